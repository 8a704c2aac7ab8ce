"""Lower and upper bounds on the nested distance from any process to a tree.

The upper bound simulates one bicausal coupling. The lower bound lets each path take its best
scenario with hindsight, less penalties whose mean is zero under every such coupling. Both use a
guess of the cost to go, learnt on separate draws, which affects only how tight they are.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from treequant._support._checks import Array, check_draws
from treequant._support._random import Seed
from treequant._support._tasks import chunks, run
from treequant.distance._estimate import Estimate
from treequant.distance._guides import Guide, learn_guides
from treequant.numerics._assignment import transport_many
from treequant.numerics._penalties import guessed_costs, penalize
from treequant.numerics._ragged import pick
from treequant.process._forecast import Forecast
from treequant.process._law import Law
from treequant.tree._levels import Level, Levels

# Draws on which each node's penalty is centred.
_INNER = 32
# Shares of the distance: a bracket wider than this gets more care, and a larger error more paths.
_WIDE, _NOISY = 0.04, 0.02
_TURNS = 8
# A share of the cost by which the choice between two trees may be wrong.
_TIE = 0.005
# With care, about so many branches near each path get potentials for its own conditional law.
_CANDIDATES = 48


@dataclass(frozen=True)
class Effort:
    """How many paths to simulate, and how many next values to draw at each stage."""

    n_paths: int
    draws: tuple[int, ...]
    paths_per_task: int
    may_grow: bool

    @classmethod
    def suited(
        cls,
        law: Law,
        forecast: Forecast,
        trees: list[Levels],
        n_paths: int | None = None,
        n_samples: int | None = None,
    ) -> "Effort":
        """Choose sizes for a few seconds' work a tree. One choice for all gives common draws."""
        draws, work = [], 0.0  # in rough nanoseconds a path
        for stage in range(law.n_stages):
            k = max(int(levels[stage].counts.max()) for levels in trees)
            nodes = max(len(levels[stage]) for levels in trees)
            width = forecast.width(stage)
            # Transport from m draws costs about 1 / m more; the distance falls as 1 / k^2.
            wanted = 128 if k == 1 else max(32 * k * k, 512) / (2 if law.transforms else 1)
            # A rare child's share of the draws must be near its probability.
            wanted = max(wanted, *(16 / _rarest(levels[stage]) for levels in trees))
            wanted = n_samples or min(
                wanted, max(2**16 / k, 2 * k), max(2**24 / law.n_stages / width, 8)
            )
            m = max(2 ** int(np.ceil(np.log2(wanted))), _INNER)
            draws.append(m)
            work += m * (100 + 3 * width * (k + 2) + min(k * (8 + k / 2), 300 * k))
            work += nodes * (30 + 12 * width)
        may_grow = n_paths is None
        n_paths = n_paths or int(np.clip(2e9 / work, 64 if work < 3e8 else 16, 2048))
        # Long tasks hand the interpreter between threads less often; each holds its paths' nodes.
        batch = min(max(3e8 / work, 16), n_paths / 4, 2**24 / max(len(x[-1]) for x in trees))
        check_draws(max(draws), 8 * forecast.width(0), "n_samples")
        batch = min(batch, 2**26 / max(draws) / forecast.width(0))
        return cls(n_paths, tuple(draws), int(np.clip(batch, 1, 512)), may_grow)

    def with_care(self) -> "Effort":
        """Return the sizes for careful penalties: more draws, and fewer paths if it may choose."""
        n_paths = max(self.n_paths // 4, 16) if self.may_grow else self.n_paths
        draws = tuple(2 * size for size in self.draws)
        return Effort(n_paths, draws, max(self.paths_per_task // 4, 1), self.may_grow)


def _rarest(level: Level) -> float:
    """Return the probability of a typical family's rarest child."""
    return float(np.median(np.minimum.reduceat(level.probability, level.first[:-1])))


@dataclass(frozen=True)
class Problem:
    """Bounds on the distance, to the power `order`, from one process."""

    law: Law
    forecast: Forecast
    order: int
    effort: Effort
    seed: Seed
    n_jobs: int | None

    def upper(self, levels: Levels) -> Estimate:
        """Return the upper bound alone."""
        return Estimate.mean(self._simulated(self._guides(levels), self.effort, None)[2])

    def closer(self, a: Levels, b: Levels) -> Levels:
        """Return the tree of lower upper bound, from no more common paths than it takes to tell."""
        size = max(self.effort.n_paths // _TURNS, 16)
        # The bias of fewer draws is much the same for both.
        draws = tuple(max(m // 2, _INNER) for m in self.effort.draws)
        few = Effort(size, draws, min(self.effort.paths_per_task, size // 2), False)
        guides, gaps = [replace(self, effort=few)._guides(x) for x in (a, b)], np.empty(0)
        for turn in range(max(self.effort.n_paths // size, 1)):
            first, second = (self._simulated(own, few, None, turn)[2] for own in guides)
            gaps = np.append(gaps, second - first)
            gap = Estimate.mean(gaps)
            if gap.error <= max(abs(gap.value) / 3, _TIE * first.mean()):
                break
        return b if gap.value < 0 else a

    def bounds(self, levels: Levels) -> tuple[Estimate, Estimate]:
        """Return both. Where quick ones are wide or noisy, spend more."""
        guides = self._guides(levels)
        quick = self._simulated(guides, self.effort, False)
        low, high = _best_lower(quick), Estimate.mean(quick[2])
        if not self._is_noisy(low, high) and not self._care_pays(guides, quick):
            return low, high
        careful, effort = np.empty((3, 0)), self.effort.with_care()
        for turn in range(_TURNS if effort.may_grow else 1):
            careful = np.hstack([careful, self._simulated(guides, effort, True, turn)])
            low, high = _best_lower(quick, careful), Estimate.mean(careful[2])
            if not self._is_noisy(low, high):
                break
        return low, high

    def _is_noisy(self, low: Estimate, high: Estimate) -> bool:
        return (
            self.effort.may_grow and max(low.error, high.error) > _NOISY * self.order * high.value
        )

    def _care_pays(self, guides: list[Guide], quick: Array) -> bool:
        """Try on a few paths whether careful penalties close a good part of a wide gap."""
        upper = quick[2].mean()
        gap = upper - _best_lower(quick).value
        if gap <= _WIDE * self.order * upper:
            return False
        few = replace(self.effort, n_paths=max(self.effort.n_paths // 32, 4))
        trial = self._simulated(guides, few, True, "trial")
        left = Estimate.mean(trial[2] - trial[1])
        return bool(left.value - left.error < 0.7 * gap)

    def _guides(self, levels: Levels) -> list[Guide]:
        known = self.law, self.forecast, self.order, self.effort.draws
        return learn_guides(levels, *known, self.seed.child("train"), self.n_jobs)

    def _simulated(
        self, guides: list[Guide], effort: Effort, care: bool | None, *name: Any
    ) -> Array:
        known = guides, self.law, self.forecast, self.order, effort.draws
        tasks = [
            (*known, part.stop - part.start, self.seed.child(*name, i), care)
            for i, part in enumerate(chunks(effort.n_paths, effort.paths_per_task))
        ]
        return np.hstack(run(_simulate, tasks, self.n_jobs, "scoring"))


def _best_lower(*samples: Array) -> Estimate:
    bounds = [Estimate.mean(row) for sample in samples for row in sample[:2]]
    return max(bounds, key=lambda bound: bound.value - 2 * bound.error)


def _simulate(
    guides: list[Guide],
    law: Law,
    forecast: Forecast,
    order: int,
    draws: tuple[int, ...],
    count: int,
    seed: Seed,
    care: bool | None,
) -> Array:
    """Return, for each of `count` paths, the path error, the penalized one, and the upper bound.

    `care` asks for careful penalties; None leaves the first two at zero.
    """
    rng, width, paths = seed.rng(), law.n_components, np.arange(count)
    history, node = np.empty((count, law.n_stages, width)), np.zeros(count, dtype=np.int64)
    totals, upper = np.zeros((count, 2, 1)), np.zeros(count)
    for t, (guide, size) in enumerate(zip(guides, draws)):
        level, past = guide.level, history[:, :t]
        values = law.spread(past, size, rng)
        after, prior = forecast.after(past, values), forecast.before(past)
        # The path goes on with one of the draws, chosen blindly, so its law is the process's.
        own, block = rng.integers(size, size=count), rng.integers(size // _INNER, size=count)
        uniforms, history[:, t] = rng.random((count, 1)), values[paths, own]

        following = np.empty_like(node)
        for rows, children in level.families(node):
            targets = level.value[level.target[children]]
            cost = guessed_costs(after[rows], targets, guide.blur, order)
            guess = guide.potential[children] + guide.shifts(prior[rows], node[rows])
            value, plan, _ = transport_many(cost, level.probability[children], guess)
            local = np.arange(len(rows))
            following[rows] = children[local, pick(plan[local, own[rows]], uniforms[rows])[:, 0]]
            upper[rows] += value + (level.probability * level.along(guide.remainder))[children].sum(
                axis=1
            )
        node = level.target[following]
        # Each stage adds the plan's mean of cost and guess, and takes back the guess that came
        # true. That leaves the mean unchanged and removes most of the variance.
        future = after[paths, own, None, width:], level.value[node, None, width:]
        upper -= (
            guessed_costs(*future, guide.blur[guide.lead :], order)[:, 0, 0] + guide.remainder[node]
        )

        if care is not None:
            chosen = np.hstack([_INNER * block[:, None] + np.arange(_INNER), own[:, None]])
            inner = after[paths[:, None], chosen]
            drift = np.full(size, 1 / size) @ after - inner[:, :-1].mean(axis=1)
            prices = guide.potential + guide.shifts(prior)
            known = prices, guide.remainder, prior
            extended = penalize(totals, guide.families, *known, inner, drift, guide.spread)
            if care:
                other = forecast.after(past, law.spread(past, size, rng))
                _penalize_carefully(extended, totals, guide, prices, other, after, own)
            totals = guide.least(extended)
    return np.vstack([totals.min(axis=2).T, upper])


def _penalize_carefully(
    extended: Array,
    totals: Array,
    guide: Guide,
    prices: Array,
    other: Array,
    after: Array,
    own: Array,
) -> None:
    """Redo the penalties below each path's cheapest nodes, for its whole conditional law.

    The potentials come from the `other` draws, so that they know nothing of the path's own value.
    """
    level, order, lead = guide.level, guide.order, guide.lead
    width = after.shape[2] // len(guide.blur) * lead  # of the present stage
    count = max(_CANDIDATES // level.counts.max(), 3)
    for parent in np.argsort(totals[:, 1], axis=1)[:, :count].T:
        for rows, children in level.families(parent):
            nodes, mass = level.target[children], level.probability[children]
            path, targets = (rows[:, None], children), level.value[nodes]
            cost = guessed_costs(other[rows], targets, guide.blur, order)
            potential = transport_many(cost, mass, prices[path])[2]
            cost = guessed_costs(after[rows], targets, guide.blur, order)
            least = (cost - potential[:, None]).min(axis=2)
            surprise = least[np.arange(len(rows)), own[rows]] - least.mean(axis=1)
            price = potential + guide.remainder[nodes]
            price -= (mass * price).sum(axis=1, keepdims=True)
            now = after[rows, own[rows], None, :width], targets[..., :width]
            present = guessed_costs(*now, np.zeros(lead), order)[:, 0]
            before = totals[rows, 1, parent[rows]] - surprise
            extended[:, 1][path] = before[:, None] + present - price
