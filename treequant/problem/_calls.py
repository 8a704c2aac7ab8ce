"""Calling a user's two functions, and checking what comes back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from treequant._support._checks import Array, unmasked
from treequant._support._sizes import FEWEST_COST_PATHS, MOST_COST_CALLS
from treequant._support._tasks import chunks, run_unlimited
from treequant.series._paths import Paths


@dataclass(frozen=True)
class Calls:
    """The user's functions, and what to call the occasion in an error."""

    solve: Callable[[xr.Dataset], Any]
    cost: Callable[[Any, xr.DataArray], ArrayLike]
    occasion: str
    n_jobs: int | None = None

    def decision(self, result: xr.Dataset) -> Any:
        """Solve on a copy of a tree or lattice, which the user is free to change."""
        try:
            return self.solve(result.copy(deep=True))
        except Exception as error:
            raise self._failure("solve", error) from error

    def costs(self, decision: Any, paths: Paths) -> Array:
        """Return the decision's cost on each path. The parts do not depend on the workers."""
        count = len(paths.values)
        parts = chunks(count, max(2 * FEWEST_COST_PATHS, -(-count // MOST_COST_CALLS)))
        tasks = [(decision, Paths(paths.values[part], paths.labels)) for part in parts]
        prefer = getattr(self.cost, "preferred_workers", "threads")
        costs = np.concatenate(run_unlimited(self._checked, tasks, self.n_jobs, "costing", prefer))
        if (bad := np.isnan(costs) | (costs == -np.inf)).any():
            raise ValueError(
                f"{self.occasion}, cost returned {costs[bad][0]} for {bad.sum():,} of {count:,} "
                f"paths, first for path {bad.argmax()} (from 0). Return a number, or infinity "
                "where the decision is infeasible."
            )
        return costs

    def _checked(self, decision: Any, paths: Paths) -> Array:
        count = len(paths.values)
        try:
            answer = self.cost(decision, paths.labelled())
            costs = np.asarray(unmasked(answer), dtype=float)
        except Exception as error:
            raise self._failure("cost", error) from error
        if costs.shape != (count,):
            raise ValueError(
                f"{self.occasion}, cost returned the shape {costs.shape} for {count} paths. It "
                f"must return one cost a path, ({count},): sum over the stages and components."
            )
        return costs

    def _failure(self, function: str, error: Exception) -> RuntimeError:
        return RuntimeError(f"{self.occasion}, {function} raised {type(error).__name__}: {error}")
