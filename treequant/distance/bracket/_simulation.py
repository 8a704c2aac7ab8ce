"""The simulation behind the bracket: paths of the process, followed through trees.

The paths know nothing of any tree, so several trees can share them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant.distance.bracket._approximations import ValueApproximation
from treequant.distance.bracket._penalties import INNER, Penalties, Step
from treequant.numerics._ragged import pick
from treequant.numerics.transport._penalties import guessed_costs
from treequant.numerics.transport._shortest_paths import transport_many
from treequant.process.forecasting._regression_forecast import RegressionForecast
from treequant.process.laws._law import Law


@dataclass(frozen=True)
class Simulation:
    """Paths of a process, with `draws` of the next value at each stage."""

    law: Law
    forecast: RegressionForecast
    draws: tuple[int, ...]

    def upper(self, trees: list[list[ValueApproximation]], count: int, seed: Seed) -> Array:
        """Return the upper bound of each tree on each of `count` paths, (trees, paths)."""
        couplings = [_Coupling(count) for _ in trees]
        for stage, step in enumerate(self._steps(count, seed.rng())):
            for coupling, approximations in zip(couplings, trees):
                coupling.advance(approximations[stage], step)
        return np.array([coupling.cost for coupling in couplings])

    def bounds(
        self, approximations: list[ValueApproximation], penalties: Penalties, count: int, seed: Seed
    ) -> Array:
        """Return the path error, the penalized one and the upper bound, (3, paths)."""
        rng = seed.rng()
        coupling = _Coupling(count)
        totals = np.zeros((count, 2, 1))  # to each node: the plain cost, and the penalized one
        for approximation, step in zip(approximations, self._steps(count, rng)):
            coupling.advance(approximation, step)
            totals = approximation.least(penalties.extend(totals, approximation, step, rng))
        return np.vstack([totals.min(axis=2).T, coupling.cost])

    def _steps(self, count: int, rng: np.random.Generator) -> Iterator[Step]:
        history = np.empty((count, self.law.n_stages, self.law.n_components))
        for stage, size in enumerate(self.draws):
            past = history[:, :stage]
            values = self.law.draw_evenly(past, size, rng)
            # The path goes on with one of the draws, chosen blindly, so its law is the process's.
            taken = rng.integers(size, size=count)
            history[:, stage] = values[np.arange(count), taken]
            yield Step(
                past=past,
                prior=self.forecast.before(past),
                after=self.forecast.after(past, values),
                taken=taken,
                block=rng.integers(size // INNER, size=count),
                uniform=rng.random((count, 1)),
            )


class _Coupling:
    """Paths that go down a tree by the optimal transport of each stage's draws."""

    def __init__(self, count: int) -> None:
        self.node = np.zeros(count, dtype=np.int64)
        self.cost = np.zeros(count)

    def advance(self, approximation: ValueApproximation, step: Step) -> None:
        """Add the plan's mean of cost and guess, and take back the guess that came true.

        That leaves the mean unchanged and removes most of the variance.
        """
        level = approximation.level
        branch = np.empty_like(self.node)
        remainders = level.probability * level.along(approximation.remainder)
        for rows, children in level.families(self.node):
            targets = level.value[level.target[children]]
            cost = guessed_costs(step.after[rows], targets, approximation.blur, approximation.order)
            guess = approximation.potential[children] + approximation.shifts(
                step.prior[rows], self.node[rows]
            )
            value, plan, _ = transport_many(cost, level.probability[children], guess)
            self.cost[rows] += value + remainders[children].sum(axis=1)

            local = np.arange(len(rows))
            sibling = pick(plan[local, step.taken[rows]], step.uniform[rows])[:, 0]
            branch[rows] = children[local, sibling]
        self.node = level.target[branch]

        width = step.past.shape[2]
        expected = step.after[np.arange(len(branch)), step.taken, None, width:]
        planned = level.value[self.node, None, width:]
        guessed = guessed_costs(
            expected, planned, approximation.blur[approximation.lead :], approximation.order
        )
        self.cost -= guessed[:, 0, 0] + approximation.remainder[self.node]
