"""The guesses that steer the bracket: learnt on separate draws, they affect only its width."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant._support._sizes import BRACKET_PAIRS, TASK_VALUES
from treequant._support._tasks import chunks, run, with_bar
from treequant.numerics._ragged import offsets
from treequant.numerics.transport._penalties import (
    Families,
    guessed_costs,
    nearest_elders,
    shifted_prices,
)
from treequant.numerics.transport._shortest_paths import transport_many
from treequant.process.forecasting._regression_forecast import RegressionForecast
from treequant.process.laws._law import Law
from treequant.tree._levels import Level, Levels, Merging, expected_paths, reach

# Draws, and steps of transport, that learning all approximations may take: a few seconds each.
_APPROXIMATION_DRAWS = 2**23
_APPROXIMATION_STEPS = 2**29


@dataclass(frozen=True)
class ValueApproximation:
    """The guessed cost to go from one stage's nodes."""

    level: Level  # its values are the nodes' forecasts
    order: int
    lead: int  # how many entries of `blur` and `innovation_variance` belong to this stage
    blur: Array  # by later stage: the squared error still to come, which smooths order 1
    innovation_variance: Array  # by later stage: the variance that this stage reveals
    potential: Array  # each branch's transport potential, less what a shift explains
    remainder: Array  # each node's cost to go, less the guess from the forecasts

    @cached_property
    def families(self) -> Families:
        """The arrays that the kernels take."""
        level = self.level
        centre = level.average(level.value)
        return Families(
            level.first,
            level.probability,
            level.target,
            level.value,
            centre,
            self.blur,
            self.order,
            self.lead,
        )

    @cached_property
    def _elders(self) -> Array:
        return nearest_elders(self.families)

    def shifts(self, prior: Array, parent: Array | None = None) -> Array:
        """Return how the potentials of a parent's children, or of all nodes, follow the mean."""
        return shifted_prices(self.families, self._elders, prior, parent)

    def least(self, totals: Array) -> Array:
        """Return the least of the totals, along their last axis, of the branches into each node."""
        level = self.level
        if not isinstance(level, Merging):
            return totals
        ranked = np.argsort(level.target, kind="stable")
        return np.minimum.reduceat(
            totals[..., ranked], offsets(np.bincount(level.target))[:-1], axis=-1
        )


def learn_approximations(
    levels: Levels,
    law: Law,
    forecast: RegressionForecast,
    order: int,
    draws: tuple[int, ...],
    seed: Seed,
    n_jobs: int | None,
) -> list[ValueApproximation]:
    """Solve each node's transport problem once, after a history that is typical of the node."""
    approximations = blank_approximations(levels, law, forecast, order)
    history = law.root
    stage_costs = []
    for t, (approximation, mass) in enumerate(
        zip(with_bar(approximations, "preparing to score"), reach(levels))
    ):
        level = approximation.level
        size = _sample_size(level, law, draws[t])
        tasks = [
            (_part(approximation, part), history[part], law, forecast, size, seed.child(t, i))
            for i, part in enumerate(
                chunks(len(history), TASK_VALUES / size / level.value.shape[1])
            )
        ]
        potential, cost, value = map(np.concatenate, zip(*run(_solve_nodes, tasks, n_jobs)))
        approximations[t] = replace(approximation, potential=potential)
        stage_costs.append(cost - _guessed(approximations[t - 1], history, forecast) if t else cost)
        branch = _likeliest_branches(level, mass)
        history = np.concatenate([history[level.parent[branch]], value[branch, None]], axis=1)
    remainder = np.zeros(len(levels[-1].value))
    for t, level in reversed(list(enumerate(levels))):
        approximations[t] = replace(approximations[t], remainder=remainder)
        remainder = stage_costs[t] + level.average(remainder[:, None])[:, 0]
    return approximations


def _sample_size(level: Level, law: Law, draws: int) -> int:
    """Return the draws for each parent: more than a path gets, within a few seconds in all."""
    parents = len(level.counts)
    most = int(level.counts.max())
    drawing = _APPROXIMATION_DRAWS // law.n_stages // parents // max(law.n_components // 8, 1)
    coupling = _APPROXIMATION_STEPS // law.n_stages // len(level) // (16 + most)
    size = min(4 * draws, BRACKET_PAIRS // most, drawing, coupling)
    return max(size, 32, min(4 * most, draws))


def _part(approximation: ValueApproximation, parents: slice) -> ValueApproximation:
    """Return the approximation of a run of parents, with a node for each branch."""
    level, first = approximation.level, approximation.level.first[parents.start : parents.stop + 1]
    span = slice(first[0], first[-1])
    part = Level(first - first[0], level.probability[span], level.value[level.target[span]])
    return replace(approximation, level=part)


def _guessed(
    approximation: ValueApproximation, history: Array, forecast: RegressionForecast
) -> Array:
    """Return the guessed cost to go from each of an approximation's nodes and its history."""
    node_futures = approximation.level.value[:, None, history.shape[2] :]
    blur = approximation.blur[approximation.lead :]
    return guessed_costs(
        forecast.later(history)[:, None], node_futures, blur, approximation.order
    ).ravel()


def _likeliest_branches(level: Level, mass: Array) -> Array:
    """Return the likeliest branch into each node, given the parents' probabilities."""
    if not isinstance(level, Merging):
        return level.target
    ranked = np.lexsort((mass[level.parent] * level.probability, level.target))
    return ranked[np.cumsum(np.bincount(level.target)) - 1]


def blank_approximations(
    levels: Levels, law: Law, forecast: RegressionForecast, order: int
) -> list[ValueApproximation]:
    """Return approximations that guess from the forecasts alone, and so take no draws."""
    centred = [
        replace(level, value=forecast.centred(level.value[:, None], stage)[:, 0])
        for stage, level in enumerate(levels)
    ]
    probability = reach(levels)
    approximations: list[ValueApproximation] = []
    squares = {}
    for stage, path in expected_paths(centred):
        squares[stage] = probability[stage + 1] @ path**2
        level = replace(levels[stage], value=forecast.reduced(path, stage))
        sharp = np.zeros(level.value.shape[1])
        potential, remainder = np.zeros(len(level)), np.zeros(len(level.value))
        approximations.insert(
            0,
            ValueApproximation(level, order, law.n_components, sharp, sharp, potential, remainder),
        )
    return (
        approximations
        if order == 2
        else _blurred(approximations, squares, law.stages_in_one, forecast)
    )


def _blurred(
    approximations: list[ValueApproximation],
    squares: dict[int, Array],
    lead: int,
    forecast: RegressionForecast,
) -> list[ValueApproximation]:
    """Fit them to order 1, which takes the norm of each stage apart, also inside a block."""
    # In entry (t, s), the variance of stage s that stage t reveals, and that the tree knows by t.
    revealed = forecast.variances(lead)
    known = np.zeros_like(revealed)
    for t, stage_squares in squares.items():
        known[t, t * lead :] = stage_squares.reshape((len(approximations) - t) * lead, -1).sum(
            axis=1
        )
    stage = np.arange(len(approximations)).repeat(lead)
    by_tree = known[stage, np.arange(len(stage))] - known
    by_process = revealed.sum(axis=0) - revealed.cumsum(axis=0)
    blur = np.abs(by_process - by_tree) * (stage > np.arange(len(approximations))[:, None])
    return [
        replace(
            approximation,
            lead=lead,
            blur=blur[t, t * lead :],
            innovation_variance=revealed[t, t * lead :].copy(),
        )
        for t, approximation in enumerate(approximations)
    ]


def _solve_nodes(
    approximation: ValueApproximation,
    history: Array,
    law: Law,
    forecast: RegressionForecast,
    size: int,
    seed: Seed,
) -> tuple[Array, Array, Array]:
    """Return the children's potentials, the parents' costs, and typical next values."""
    level = approximation.level
    order = approximation.order
    values = law.draw_evenly(history, size, seed.rng())
    after = forecast.after(history, values)
    prior = forecast.before(history)
    after += (prior - np.full(size, 1 / size) @ after)[:, None]
    node_costs = np.zeros(len(history))
    potential, typical = np.empty(len(level)), np.empty((len(level), law.n_components))
    for rows, children in level.families():
        cost = guessed_costs(after[rows], level.value[children], approximation.blur, order)
        shifts = approximation.shifts(prior[rows], rows)
        value, plan, solved = transport_many(cost, level.probability[children], shifts)
        node_costs[rows] += value
        potential[children] = solved - shifts
        chosen = (cost + np.where(plan > 0, 0.0, cost.max())).argmin(axis=1)
        typical[children] = values[rows[:, None], chosen]
    return potential, node_costs, typical
