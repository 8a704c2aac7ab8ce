"""The guesses that steer the bracket: learnt on separate draws, they affect only its width."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant._support._tasks import chunks, run
from treequant.numerics._assignment import transport_many
from treequant.numerics._penalties import Families, guessed_costs, nearest_elders, shifted_prices
from treequant.process._forecast import Forecast
from treequant.process._law import Law
from treequant.tree._levels import Level, Levels, expected_paths, reach, subtrees


@dataclass(frozen=True)
class Guide:
    """The guessed cost to go from one stage's nodes."""

    level: Level  # its values are the nodes' forecasts
    order: int
    lead: int  # how many entries of `blur` and `spread` belong to this stage
    blur: Array  # by later stage: the squared error still to come, which smooths order 1
    spread: Array  # by later stage: the variance that this stage reveals
    potential: Array  # each node's transport potential, less what a shift explains
    remainder: Array  # each node's cost to go, less the guess from the forecasts

    @cached_property
    def families(self) -> Families:
        """The arrays that the kernels take."""
        level = self.level
        centre = level.average(level.value)
        return Families(
            level.first, level.probability, level.value, centre, self.blur, self.order, self.lead
        )

    @cached_property
    def _elders(self) -> Array:
        return nearest_elders(self.families)

    def shifts(self, prior: Array, parent: Array | None = None) -> Array:
        """Return how the potentials of a parent's children, or of all nodes, follow the mean."""
        return shifted_prices(self.families, self._elders, prior, parent)


def learn_guides(
    levels: Levels,
    law: Law,
    forecast: Forecast,
    order: int,
    draws: tuple[int, ...],
    seed: Seed,
    n_jobs: int | None,
) -> list[Guide]:
    """Solve each node's transport problem once, after a history that is typical of the node."""
    guides, history, own_costs = _blank_guides(levels, law, forecast, order), law.root, []
    for t, guide in enumerate(guides):
        level, most = guide.level, int(guide.level.counts.max())
        size = min(2**23 // law.n_stages // len(history), 4 * draws[t], 2**16 // most)
        size = max(size, 32, min(4 * most, draws[t]))
        shared = guides[t - 1].blur[guide.lead :] if t else guide.blur, law, forecast, size
        tasks = [
            (
                replace(guide, level=subtrees([level], part)[0]),
                history[part],
                *shared,
                seed.child(t, i),
            )
            for i, part in enumerate(chunks(len(history), 2**19 / size / level.value.shape[1]))
        ]
        potential, own_cost, value = map(np.concatenate, zip(*run(_solve_nodes, tasks, n_jobs)))
        guides[t] = replace(guide, potential=potential)
        own_costs.append(own_cost)
        history = np.concatenate([history[level.parent], value[:, None]], axis=1)
    remainder = np.zeros(len(levels[-1]))
    for t, level in reversed(list(enumerate(levels))):
        guides[t] = replace(guides[t], remainder=remainder)
        remainder = own_costs[t] + level.total(level.probability * remainder)
    return guides


def _blank_guides(levels: Levels, law: Law, forecast: Forecast, order: int) -> list[Guide]:
    # Order 1 takes the norm of each of a block's stages apart.
    lead = law.stages_in_one if order == 1 else 1
    centred = [
        replace(x, value=forecast.centred(x.value[:, None], t)[:, 0]) for t, x in enumerate(levels)
    ]
    paths, probability = dict(expected_paths(centred)), reach(levels)
    # In entry (t, s), the variance of stage s that stage t reveals, and that the tree knows by t.
    revealed = forecast.variances(lead)
    known = np.zeros_like(revealed)
    for t, path in paths.items():
        squares = probability[t + 1] @ path**2
        known[t, t * lead :] = squares.reshape((len(levels) - t) * lead, -1).sum(axis=1)
    stage = np.arange(len(levels)).repeat(lead)
    by_tree = known[stage, np.arange(len(stage))] - known
    by_process = revealed.sum(axis=0) - revealed.cumsum(axis=0)
    later = stage > np.arange(len(levels))[:, None]
    blur, blank = np.abs(by_process - by_tree) * later * (order == 1), np.empty(0)
    guides = []
    for t, level in enumerate(levels):
        own = blur[t, t * lead :], revealed[t, t * lead :].copy()
        guides.append(Guide(replace(level, value=paths[t]), order, lead, *own, blank, blank))
    return guides


def _solve_nodes(
    guide: Guide,
    history: Array,
    parent_blur: Array,
    law: Law,
    forecast: Forecast,
    size: int,
    seed: Seed,
) -> tuple[Array, Array, Array]:
    """Return the children's potentials, the parents' unguessed costs, and typical next values."""
    level, order, values = guide.level, guide.order, law.spread(history, size, seed.rng())
    after, prior = forecast.after(history, values), forecast.before(history)
    after += (prior - np.full(size, 1 / size) @ after)[:, None]
    centre = guide.families.centre
    own = -guessed_costs(prior[:, None], centre[:, None], parent_blur, order).ravel()
    potential, typical = np.empty(len(level)), np.empty((len(level), law.n_components))
    for rows, children in level.families():
        cost = guessed_costs(after[rows], level.value[children], guide.blur, order)
        shifts = guide.shifts(prior[rows], rows)
        value, plan, solved = transport_many(cost, level.probability[children], shifts)
        own[rows] += value
        potential[children] = solved - shifts
        chosen = (cost + np.where(plan > 0, 0.0, cost.max())).argmin(axis=1)
        typical[children] = values[rows[:, None], chosen]
    return potential, own, typical
