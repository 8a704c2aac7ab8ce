"""The simulation behind the bracket: paths of the process, followed through trees.

The paths know nothing of any tree, so several trees can share them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant.distance.bracket._guides import Guide
from treequant.distance.bracket._penalties import INNER, Penalties, Step
from treequant.numerics._ragged import pick
from treequant.numerics.transport._penalties import guessed_costs
from treequant.numerics.transport._shortest_paths import transport_many
from treequant.process.forecasting._regression_forecast import RegressionForecast
from treequant.process.laws._law import Law


@dataclass(frozen=True)
class Simulation:
    """Paths of a process, with so many `draws` of the next value at each stage."""

    law: Law
    forecast: RegressionForecast
    draws: tuple[int, ...]

    def upper(self, trees: list[list[Guide]], count: int, seed: Seed) -> Array:
        """Return the upper bound of each tree on each of `count` paths, (trees, paths)."""
        couplings = [_Coupling(count) for _ in trees]
        for stage, step in enumerate(self._steps(count, seed.rng())):
            for coupling, guides in zip(couplings, trees):
                coupling.advance(guides[stage], step)
        return np.array([coupling.cost for coupling in couplings])

    def bounds(self, guides: list[Guide], penalties: Penalties, count: int, seed: Seed) -> Array:
        """Return the path error, the penalized one and the upper bound, (3, paths)."""
        rng = seed.rng()
        coupling = _Coupling(count)
        totals = np.zeros((count, 2, 1))  # to each node: the plain cost, and the penalized one
        for guide, step in zip(guides, self._steps(count, rng)):
            coupling.advance(guide, step)
            totals = guide.least(penalties.extend(totals, guide, step, rng))
        return np.vstack([totals.min(axis=2).T, coupling.cost])

    def _steps(self, count: int, rng: np.random.Generator) -> Iterator[Step]:
        history = np.empty((count, self.law.n_stages, self.law.n_components))
        for stage, size in enumerate(self.draws):
            past = history[:, :stage]
            values = self.law.draw_evenly(past, size, rng)
            # The path goes on with one of the draws, chosen blindly, so its law is the process's.
            own = rng.integers(size, size=count)
            history[:, stage] = values[np.arange(count), own]
            yield Step(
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

    def advance(self, guide: Guide, step: Step) -> None:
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
