"""Calling a user's two functions, and checking what comes back."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from treequant._support._checks import Array, unmasked
from treequant._support._tasks import chunks, run_unlimited
from treequant._support._warnings import warn_once_of_each, warnings_held
from treequant.problem._errors import blaming
from treequant.problem._risk import Risk
from treequant.problem._two_stage import Recourse, shared_planner
from treequant.series._paths import Paths
from treequant.tree._fan import scenario_paths

# A user's `cost` may take microseconds a path or minutes. So it gets few calls, of several paths.
_MOST_COST_CALLS = 2**5
_FEWEST_COST_PATHS = 2**4


@dataclass(frozen=True)
class Calls:
    """The user's functions, and what to call the occasion in an error."""

    solve: Callable[[xr.Dataset], Any]
    cost: Callable[[Any, xr.DataArray], ArrayLike]
    risk: Risk
    occasion: str
    n_jobs: int | None = None

    def decision(self, result: xr.Dataset) -> Any:
        """Solve on a copy of a tree or lattice, which the user is free to change."""
        with blaming(self.occasion, "solve"):
            return self.solve(result.copy(deep=True))

    def least_cost(self, fan: xr.Dataset) -> float:
        """Return a figure that no decision's cost on a two-stage tree is below."""
        if (planner := shared_planner(self.solve, self.cost)) is not None:
            with blaming(self.occasion, "solve"):  # its solver may stop short, and gives a bound
                return planner.least_cost(fan)
        paths = scenario_paths(fan)
        return self.risk.estimate(self.costs(self.decision(fan), paths), paths.probability()).value

    def costs(self, decision: Any, paths: Paths) -> Array:
        """Return the decision's cost on each path. The parts do not depend on the workers."""
        count = len(paths.values)
        parts = chunks(count, max(2 * _FEWEST_COST_PATHS, -(-count // _MOST_COST_CALLS)))
        tasks = [(decision, Paths(paths.values[part], paths.labels)) for part in parts]
        prefer = "processes" if isinstance(self.cost, Recourse) else "threads"
        found, warnings = zip(*run_unlimited(self._checked, tasks, self.n_jobs, "costing", prefer))
        warn_once_of_each(chain(*warnings))
        costs = np.concatenate(found)
        if (bad := np.isnan(costs) | (costs == -np.inf)).any():
            raise ValueError(
                f"{self.occasion}, cost returned {costs[bad][0]} for {bad.sum():,} of {count:,} "
                f"paths, first for path {bad.argmax()} (from 0). Return a number, or infinity "
                "where the decision is infeasible."
            )
        return costs

    def _checked(self, decision: Any, paths: Paths) -> tuple[Array, list[Warning]]:
        count = len(paths.values)
        with blaming(self.occasion, "cost"), warnings_held() as warnings:
            costs = np.asarray(unmasked(self.cost(decision, paths.labelled())), dtype=float)
        if costs.shape != (count,):
            raise ValueError(
                f"{self.occasion}, cost returned the shape {costs.shape} for {count} paths. It "
                f"must return one cost a path, ({count},): sum over the stages and components."
            )
        return costs, warnings
