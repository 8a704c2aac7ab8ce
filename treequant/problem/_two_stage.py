"""A planner's first turn, as the two functions of a `Problem`."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from treequant._support._warnings import warnings_summed_up
from treequant.problem._planner import Planner
from treequant.tree._fan import check_two_stage, scenario_paths, two_stage_tree

NO_DECISION = (
    "No decision is feasible in all the tree's scenarios. Price what cannot be met, such as a "
    "shortage, in the objective."
)


@dataclass(frozen=True)
class FirstStage:
    """The `solve` of a planner."""

    planner: Planner

    def __call__(self, tree: xr.Dataset) -> Any:
        """Return the best decision for a tree that branches only at its root."""
        check_two_stage(tree, "Without RollingPolicy, pyomo_problem")
        paths = scenario_paths(tree)
        fan = two_stage_tree(paths.values, paths.probability(), paths.labels)
        if (decision := self.planner.decide(fan, paths.beginning(0, 0), [])) is None:
            raise RuntimeError(NO_DECISION)
        return decision


@dataclass(frozen=True)
class Recourse:
    """The `cost` of a planner. It is plain Python, which threads would not speed up."""

    planner: Planner

    def __call__(self, decision: Any, paths: xr.DataArray) -> list[float]:
        """Return the decision's cost on each path."""
        with warnings_summed_up():
            return [self.planner.cost([decision], path) for path in paths]
