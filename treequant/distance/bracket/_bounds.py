"""Lower and upper bounds on the nested distance from any process to a tree.

The upper bound simulates one bicausal coupling. The lower bound lets each path take its best
scenario with hindsight, less penalties whose mean is zero under every such coupling. Both use a
guess of the cost to go, learnt on separate draws, which affects only how tight they are.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant._support._tasks import chunks, run
from treequant.distance.bracket._approximations import (
    ValueApproximation,
    blank_approximations,
    learn_approximations,
)
from treequant.distance.bracket._effort import Effort
from treequant.distance.bracket._penalties import CarefulPenalties, Penalties, care_can_help
from treequant.distance.bracket._simulation import Simulation
from treequant.numerics._estimate import Estimate
from treequant.process.forecasting._regression_forecast import RegressionForecast
from treequant.process.laws._law import Law
from treequant.tree._levels import Levels

# Shares of the distance: a bracket wider than this gets more care, and a larger error more paths.
_WIDE, _NOISY = 0.04, 0.02
_MOST_BATCHES = 8
# A share of the cost by which the choice between two trees may be wrong.
_TIE = 0.005


class _Costs(NamedTuple):
    """What each simulated path gives."""

    plain: Array  # to its nearest scenario
    penalized: Array
    upper: Array


@dataclass(frozen=True)
class Bracket:
    """Bounds on the distance, to the power `order`, from one process."""

    law: Law
    forecast: RegressionForecast
    order: int
    effort: Effort
    seed: Seed
    n_jobs: int | None
    penalties: Penalties = Penalties()

    def upper(self, levels: Levels, ceiling: float = np.inf) -> Estimate:
        """Return the upper bound alone; from a few paths, if they put it far above the ceiling."""
        approximations = [self._approximations(levels)]
        if ceiling < np.inf:
            few = replace(self.effort, n_paths=max(self.effort.n_paths // 16, 16))
            rough = Estimate.mean(replace(self, effort=few)._uppers(approximations, "rough")[0])
            if rough.value - 2 * rough.error > ceiling:
                return rough
        return Estimate.mean(self._uppers(approximations)[0])

    def closer(self, a: Levels, b: Levels) -> Levels:
        """Return the tree of lower upper bound, from no more common paths than it takes to tell."""
        brief = replace(self, effort=self.effort.for_choosing(2 * _MOST_BATCHES))
        # What learnt approximations take out of the variance cancels in a gap; their own noise
        # stays.
        trees = [
            blank_approximations(levels, self.law, self.forecast, self.order) for levels in (a, b)
        ]
        gaps = np.empty(0)
        for batch in range(max(self.effort.n_paths // brief.effort.n_paths, 1)):
            first, second = brief._uppers(trees, batch)
            gaps = np.append(gaps, second - first)
            gap = Estimate.mean(gaps)
            if gap.error <= max(abs(gap.value) / 3, _TIE * first.mean()):
                break
        return b if gap.value < 0 else a

    def bounds(self, levels: Levels) -> tuple[Estimate, Estimate]:
        """Return both. Where quick ones are wide or noisy, spend more."""
        approximations = self._approximations(levels)
        quick = self._costs(approximations)
        low = _best_lower(quick)
        high = Estimate.mean(quick.upper)
        noisy = self._is_noisy(low, high)
        if care_can_help(levels) and (noisy or self._care_pays(approximations, quick)):
            return self._careful(self.effort.with_care())._refined(approximations, quick, [])
        return self._refined(approximations, quick, [quick]) if noisy else (low, high)

    def _careful(self, effort: Effort) -> "Bracket":
        return replace(self, effort=effort, penalties=CarefulPenalties(self.law, self.forecast))

    def _refined(
        self, approximations: list[ValueApproximation], quick: _Costs, batches: list[_Costs]
    ) -> tuple[Estimate, Estimate]:
        """Add to the batches of paths until the bounds are no longer noisy."""
        for batch in range(_MOST_BATCHES if self.effort.may_grow else 1):
            batches = [*batches, self._costs(approximations, batch)]
            pooled = _Costs(*np.hstack(batches))
            low = _best_lower(quick, pooled)
            high = Estimate.mean(pooled.upper)
            if not self._is_noisy(low, high):
                break
        return low, high

    def _is_noisy(self, low: Estimate, high: Estimate) -> bool:
        error = max(low.error, high.error)
        return self.effort.may_grow and error > _NOISY * self.order * high.value

    def _care_pays(self, approximations: list[ValueApproximation], quick: _Costs) -> bool:
        """Try on a few paths whether careful penalties close a good part of a wide gap."""
        upper = quick.upper.mean()
        gap = upper - _best_lower(quick).value
        if gap <= _WIDE * self.order * upper:
            return False
        few = replace(self.effort, n_paths=max(self.effort.n_paths // 32, 4))
        trial = self._careful(few)._costs(approximations, "trial")
        left = Estimate.mean(trial.upper - trial.penalized)
        return bool(left.value - left.error < 0.7 * gap)

    def _approximations(self, levels: Levels) -> list[ValueApproximation]:
        seed = self.seed.child("train")
        return learn_approximations(
            levels, self.law, self.forecast, self.order, self.effort.draws, seed, self.n_jobs
        )

    @property
    def _simulation(self) -> Simulation:
        return Simulation(self.law, self.forecast, self.effort.draws)

    def _uppers(self, trees: list[list[ValueApproximation]], *stream: int | str) -> Array:
        return self._run(partial(self._simulation.upper, trees), stream)

    def _costs(self, approximations: list[ValueApproximation], *stream: int | str) -> _Costs:
        return _Costs(
            *self._run(partial(self._simulation.bounds, approximations, self.penalties), stream)
        )

    def _run(self, simulate: Callable[[int, Seed], Array], stream: tuple[int | str, ...]) -> Array:
        parts = chunks(self.effort.n_paths, self.effort.paths_per_task)
        tasks = [
            (part.stop - part.start, self.seed.child(*stream, index))
            for index, part in enumerate(parts)
        ]
        return np.hstack(run(simulate, tasks, self.n_jobs, "scoring"))


def _best_lower(*samples: _Costs) -> Estimate:
    bounds = [Estimate.mean(row) for costs in samples for row in (costs.plain, costs.penalized)]
    return surest_lower(bounds)


def surest_lower(bounds: list[Estimate]) -> Estimate:
    """Return the lower bound that is highest once its noise is allowed for."""
    return max(bounds, key=lambda bound: bound.value - 2 * bound.error)
