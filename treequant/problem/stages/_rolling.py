"""The rolling-horizon policy for a `StageProblem`: a new tree after each period."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import xarray as xr

from treequant._support._checks import Array
from treequant.problem._lookahead import Lookahead, Summary
from treequant.problem.programs._decisions import plain
from treequant.problem.stages._outlook import TreeOutlook
from treequant.problem.stages._problem import StageProblem, model_of
from treequant.problem.stages._rule import StageRule, labelled_periods
from treequant.series._paths import Paths
from treequant.tree._dataset import from_dataset
from treequant.tree._decision_nodes import DecisionNodes
from treequant.tree._levels import Levels


@dataclass(kw_only=True)
class RollingStageRule(StageRule):
    """Its result is the first tree."""

    lookahead: Lookahead

    @classmethod
    def of(
        cls, problem: StageProblem, tree: xr.Dataset, lookahead: Lookahead
    ) -> "RollingStageRule":
        """Read the problem's state variables. Nothing is solved yet."""
        periods = labelled_periods(lookahead.example)
        model = model_of(problem, periods[0])
        return cls(result=tree, model=model, periods=periods, lookahead=lookahead)

    def outlook(self, history: Array) -> TreeOutlook:
        """Return the tree that follows a history. It is fitted when it is first needed."""
        later = self.periods[len(self.stops(len(history))) - 1 :]
        return TreeOutlook(
            self.model, partial(_levels, self.result, self.lookahead, history), later
        )

    @cached_property
    def plan(self) -> dict[int, Any]:
        """The first tree's decisions: the root's here-and-now ones, and all at each other node."""
        outlook = self.outlook(self.lookahead.example.values[0, :0])
        outlook.with_names = True
        solution, nodes = outlook.solution_from_start(), DecisionNodes(self.result)
        numbers = sorted({*nodes.numbers.ravel().tolist(), *nodes.leaves.tolist()})
        decisions = {
            node: plain(model.program, model.variables, solution.of_part(part))
            for part, (node, model) in enumerate(zip(numbers, solution.parts))
        }
        return decisions | {0: self.beginning.decided(self).decision}

    def promised_costs(self, scenarios: Paths) -> Array:
        """Return the costs of the first tree's solution."""
        outlook = self.beginning.outlook
        assert isinstance(outlook, TreeOutlook)
        return outlook.scenario_costs(outlook.solution_from_start())

    def _on_one_path(self, summary: Summary) -> "RollingStageRule":
        lookahead, tree = self.lookahead.certain(summary, DecisionNodes(self.result).paths)
        return RollingStageRule(
            result=tree,
            model=self.model,
            periods=self.periods,
            lookahead=lookahead,
            n_jobs=self.n_jobs,
        )


def _levels(first_tree: xr.Dataset, lookahead: Lookahead, history: Array) -> Levels:
    if not len(history):
        return from_dataset(first_tree)[0]
    is_over = len(history) == lookahead.example.values.shape[1]
    return [] if is_over else lookahead.levels_after(history)
