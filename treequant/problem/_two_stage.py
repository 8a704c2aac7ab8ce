"""A planner's first decision, as the two functions of a `Problem`."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from treequant._support._warnings import warnings_summed_up
from treequant.problem._errors import InfeasibleError
from treequant.problem._path_planner import PathPlanner
from treequant.tree._fan import check_two_stage, scenario_paths, two_stage_tree


@dataclass(frozen=True, repr=False)
class FirstStage:
    """The `solve` of a planner."""

    planner: PathPlanner

    def __call__(self, tree: xr.Dataset) -> Any:
        """Return the best decision for a tree that branches only at its root."""
        check_two_stage(tree, "Without RollingPolicy, a PathProblem")
        paths = scenario_paths(tree)
        fan = two_stage_tree(paths.values, paths.probability(), paths.labels)
        nothing_seen = paths.beginning(0, 0)
        if (decision := self.planner.decide(fan, nothing_seen, [])) is None:
            raise InfeasibleError(self.planner.why_infeasible(fan, nothing_seen, []))
        return decision

    def __repr__(self) -> str:
        return "<the solve of a PathProblem>"


@dataclass(frozen=True, repr=False)
class Recourse:
    """The `cost` of a planner. It is plain Python, which threads would not speed up."""

    planner: PathPlanner

    def __call__(self, decision: Any, paths: xr.DataArray) -> list[float]:
        """Return the decision's cost on each path."""
        with warnings_summed_up():
            return [self.planner.cost([decision], path) for path in paths]

    def __repr__(self) -> str:
        return "<the cost of a PathProblem>"


def shared_planner(solve: Any, cost: Any) -> PathPlanner | None:
    """Return the planner behind two functions, if both are those of one model."""
    if not (isinstance(solve, FirstStage) and isinstance(cost, Recourse)):
        return None
    return solve.planner if solve.planner.build == cost.planner.build else None
