"""The simulation behind the bracket: paths of the process, followed through trees.

The paths know nothing of any tree, so several trees can share them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant.distance._guides import Guide
from treequant.numerics._assignment import transport_many
from treequant.numerics._penalties import guessed_costs, penalize
from treequant.numerics._ragged import pick
from treequant.process._forecast import Forecast
from treequant.process._law import Law
from treequant.tree._levels import Level, Levels, Merging

# Draws on which each node's penalty is centred.
INNER = 32
# With care, about so many branches near each path get potentials for its own conditional law.
_CANDIDATES = 48


class _Step(NamedTuple):
    """One stage of some paths. Each array has a row for each path."""

    past: Array
    prior: Array  # the forecast before the stage
    after: Array  # the forecast after each draw
    own: Array  # the draw that the path goes on with
    block: Array  # which run of `INNER` draws centres its penalties
    uniform: Array  # chooses among the children that its draw is coupled with


@dataclass(frozen=True)
class Simulation:
    """Paths of a process, with so many `draws` of the next value at each stage."""

    law: Law
    forecast: Forecast
    draws: tuple[int, ...]

    def upper(self, trees: list[list[Guide]], count: int, seed: Seed) -> Array:
        """Return the upper bound of each tree on each of `count` paths, (trees, paths)."""
        couplings = [_Coupling(count) for _ in trees]
        for stage, step in enumerate(self._steps(count, seed.rng())):
            for coupling, guides in zip(couplings, trees):
                coupling.advance(guides[stage], step)
        return np.array([coupling.cost for coupling in couplings])

    def bounds(self, guides: list[Guide], careful: bool, count: int, seed: Seed) -> Array:
        """Return the path error, the penalized one and the upper bound, (3, paths)."""
        rng = seed.rng()
        coupling = _Coupling(count)
        totals = np.zeros((count, 2, 1))  # to each node: the plain cost, and the penalized one
        for guide, step in zip(guides, self._steps(count, rng)):
            coupling.advance(guide, step)
            prices = guide.potential + guide.shifts(step.prior)
            extended = _penalized(totals, guide, prices, step)
            if careful:
                values = self.law.spread(step.past, step.after.shape[1], rng)
                other = self.forecast.after(step.past, values)
                _penalize_carefully(extended, totals, guide, prices, step, other)
            totals = guide.least(extended)
        return np.vstack([totals.min(axis=2).T, coupling.cost])

    def _steps(self, count: int, rng: np.random.Generator) -> Iterator[_Step]:
        history = np.empty((count, self.law.n_stages, self.law.n_components))
        for stage, size in enumerate(self.draws):
            past = history[:, :stage]
            values = self.law.spread(past, size, rng)
            # The path goes on with one of the draws, chosen blindly, so its law is the process's.
            own = rng.integers(size, size=count)
            history[:, stage] = values[np.arange(count), own]
            yield _Step(
                past=past,
                prior=self.forecast.before(past),
                after=self.forecast.after(past, values),
                own=own,
                block=rng.integers(size // INNER, size=count),
                uniform=rng.random((count, 1)),
            )


class _Coupling:
    """Paths that go down a tree by the optimal transport of each stage's draws."""

    def __init__(self, count: int) -> None:
        self.node = np.zeros(count, dtype=np.int64)
        self.cost = np.zeros(count)

    def advance(self, guide: Guide, step: _Step) -> None:
        """Add the plan's mean of cost and guess, and take back the guess that came true.

        That leaves the mean unchanged and removes most of the variance.
        """
        level = guide.level
        branch = np.empty_like(self.node)
        remainders = level.probability * level.along(guide.remainder)
        for rows, children in level.families(self.node):
            targets = level.value[level.target[children]]
            cost = guessed_costs(step.after[rows], targets, guide.blur, guide.order)
            guess = guide.potential[children] + guide.shifts(step.prior[rows], self.node[rows])
            value, plan, _ = transport_many(cost, level.probability[children], guess)
            self.cost[rows] += value + remainders[children].sum(axis=1)

            local = np.arange(len(rows))
            sibling = pick(plan[local, step.own[rows]], step.uniform[rows])[:, 0]
            branch[rows] = children[local, sibling]
        self.node = level.target[branch]

        width = step.past.shape[2]
        expected = step.after[np.arange(len(branch)), step.own, None, width:]
        planned = level.value[self.node, None, width:]
        guessed = guessed_costs(expected, planned, guide.blur[guide.lead :], guide.order)
        self.cost -= guessed[:, 0, 0] + guide.remainder[self.node]


def _penalized(totals: Array, guide: Guide, prices: Array, step: _Step) -> Array:
    """Extend each path's totals along every branch."""
    count, size, _ = step.after.shape
    chosen = np.hstack([INNER * step.block[:, None] + np.arange(INNER), step.own[:, None]])
    inner = step.after[np.arange(count)[:, None], chosen]
    drift = np.full(size, 1 / size) @ step.after - inner[:, :-1].mean(axis=1)
    return penalize(
        totals, guide.families, prices, guide.remainder, step.prior, inner, drift, guide.spread
    )


def _careful_parents(level: Level) -> int:
    return max(_CANDIDATES // int(level.counts.max()), 3)


def care_can_help(levels: Levels) -> bool:
    """Tell whether care reaches all that a path may choose with hindsight.

    In a tree a path stays near its cheapest nodes. In a lattice it can go by any state left out.
    """
    merging = (level for level in levels if isinstance(level, Merging))
    return all(len(level.counts) <= _careful_parents(level) for level in merging)


def _penalize_carefully(
    extended: Array, totals: Array, guide: Guide, prices: Array, step: _Step, other: Array
) -> None:
    """Redo the penalties below each path's cheapest nodes, for its whole conditional law.

    The potentials come from the `other` draws, so that they know nothing of the path's own value.
    """
    level, order = guide.level, guide.order
    width = step.past.shape[2]
    for parent in np.argsort(totals[:, 1], axis=1)[:, : _careful_parents(level)].T:
        for rows, children in level.families(parent):
            nodes, mass = level.target[children], level.probability[children]
            targets = level.value[nodes]
            cost = guessed_costs(other[rows], targets, guide.blur, order)
            potential = transport_many(cost, mass, prices[rows[:, None], children])[2]

            cost = guessed_costs(step.after[rows], targets, guide.blur, order)
            least = (cost - potential[:, None]).min(axis=2)
            surprise = least[np.arange(len(rows)), step.own[rows]] - least.mean(axis=1)
            price = potential + guide.remainder[nodes]
            price -= (mass * price).sum(axis=1, keepdims=True)

            value = step.after[rows, step.own[rows], None, :width]
            present = guessed_costs(value, targets[..., :width], np.zeros(guide.lead), order)[:, 0]
            before = totals[rows, 1, parent[rows]] - surprise
            extended[rows[:, None], 1, children] = before[:, None] + present - price
