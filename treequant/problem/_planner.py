"""What a policy asks of a problem that is stated for whole paths.

A *decision stage* is a moment of decision: at the root, and after each stage or block but the last.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant.problem._errors import NO_DECISION
from treequant.problem._risk import Risk
from treequant.series._paths import Paths
from treequant.tree._decision_nodes import DecisionNodes


class Solution(NamedTuple):
    """The best decisions on one tree."""

    decisions: dict[int, Any]  # by node
    bound: float | None = None  # on the tree's least cost, where a solver was asked for one


class Planner(ABC):
    """A problem that can be solved from any decision stage on."""

    risk: Risk
    # What errors call its `decide`.
    function: ClassVar[str] = "decide"
    # Whether `solve` takes no longer than `decide` does at the root.
    solves_at_once: ClassVar[bool] = False

    @abstractmethod
    def decide(self, tree: xr.Dataset, history: xr.DataArray, taken: Sequence[Any]) -> Any:
        """Return the decision to take now, or None if none is feasible."""

    @abstractmethod
    def cost(self, taken: Sequence[Any], path: xr.DataArray) -> float:
        """Return the total cost of one path, or infinity."""

    def why_infeasible(self, tree: xr.Dataset, history: xr.DataArray, taken: Sequence[Any]) -> str:
        """Say why `decide` found no decision."""
        by_hand = " If decide has nothing to decide, let it return {}, and not None."
        return NO_DECISION + by_hand * (not taken)

    def solve(self, tree: xr.Dataset) -> Solution | None:
        """Decide at each node on the tree below it. Return None if that is not feasible."""
        nodes = DecisionNodes(tree)
        decisions: dict[int, Any] = {}
        for step in range(nodes.count):
            for node, scenario in nodes.at(step):
                taken = [decisions[earlier] for earlier in nodes.numbers[scenario, :step]]
                history = nodes.history(scenario, step)
                decisions[node] = self.decide(nodes.below(node), history, taken)
                if decisions[node] is None:
                    return None
        return Solution(decisions)

    def costs_under(self, solution: Solution, nodes: DecisionNodes) -> Array:
        """Return the cost of each of a tree's scenarios under its solution."""
        taken = ([solution.decisions[node] for node in numbers] for numbers in nodes.numbers)
        return np.array(list(map(self.cost, taken, nodes.paths.labelled())))

    def least_cost(self, tree: xr.Dataset) -> float:
        """Return a figure that no policy's cost on the tree is below."""
        if (solution := self.solve(tree)) is None:
            return np.inf
        if solution.bound is not None:
            return solution.bound
        nodes = DecisionNodes(tree)
        costs = self.costs_under(solution, nodes)
        return self.risk.estimate(costs, nodes.paths.probability()).value

    def is_idle(self, path: Paths, step: int) -> bool:
        """Tell whether the problem says that nothing is decided at a decision stage."""
        return False

    def variables(self, path: Paths) -> list[list[str]] | None:
        """Name each decision stage's variables and then the wait-and-see ones, if it can."""
        return None


@dataclass(frozen=True)
class FunctionPlanner(Planner):
    """A user's own two functions, which get copies that they are free to change."""

    decide_function: Callable[[xr.Dataset, xr.DataArray, list[Any]], Any]
    cost_function: Callable[[list[Any], xr.DataArray], Any]
    risk: Risk

    def decide(self, tree: xr.Dataset, history: xr.DataArray, taken: Sequence[Any]) -> Any:
        """Call the user's `decide`."""
        return self.decide_function(tree.copy(deep=True), history.copy(), deepcopy(list(taken)))

    def cost(self, taken: Sequence[Any], path: xr.DataArray) -> float:
        """Call the user's `cost`."""
        cost = np.asarray(self.cost_function(deepcopy(list(taken)), path.copy()), dtype=float)
        if cost.size != 1 or not cost.item() > -np.inf:
            raise ValueError(
                f"cost returned {cost.tolist()}. Return one number for the whole path, or infinity "
                "where the decisions are infeasible."
            )
        return float(cost.item())
