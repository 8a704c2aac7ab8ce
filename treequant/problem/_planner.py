"""What a policy asks of a problem of several stages.

A *turn* is a moment of decision: at the root, and after each stage or block but the last.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from treequant.problem._risk import Risk
from treequant.series._paths import Paths
from treequant.tree._turns import Turns


class Plan(NamedTuple):
    """The best decisions on one tree."""

    decisions: dict[int, Any]  # by node
    bound: float | None = None  # on the tree's least cost, where a solver gives one


class Planner(ABC):
    """A problem that can be solved from any turn on."""

    risk: Risk
    # Whether `plan` takes no longer than `decide` does at the root.
    plans_at_once = False

    @abstractmethod
    def decide(self, tree: xr.Dataset, history: xr.DataArray, taken: Sequence[Any]) -> Any:
        """Return the decision to take now, or None if none is feasible."""

    @abstractmethod
    def cost(self, taken: Sequence[Any], path: xr.DataArray) -> float:
        """Return the total cost of one path, or infinity."""

    def plan(self, tree: xr.Dataset) -> Plan | None:
        """Decide at each node on the tree below it. Return None if that is not feasible."""
        turns = Turns(tree)
        decisions: dict[int, Any] = {}
        for turn in range(turns.count):
            for node, scenario in turns.nodes_at(turn):
                taken = [decisions[earlier] for earlier in turns.nodes[scenario, :turn]]
                history = turns.history(scenario, turn)
                decisions[node] = self.decide(turns.below(node), history, taken)
                if decisions[node] is None:
                    return None
        return Plan(decisions)

    def costs_under(self, plan: Plan, turns: Turns) -> np.ndarray[Any, Any]:
        """Return the cost of each of a tree's scenarios under its plan."""
        taken = ([plan.decisions[node] for node in nodes] for nodes in turns.nodes)
        return np.array(list(map(self.cost, taken, turns.paths.labelled())))

    def least_cost(self, tree: xr.Dataset) -> float:
        """Return a figure that no policy's cost on the tree is below."""
        if (plan := self.plan(tree)) is None:
            return np.inf
        if plan.bound is not None:
            return plan.bound
        turns = Turns(tree)
        return self.risk.estimate(self.costs_under(plan, turns), turns.paths.probability()).value

    def count_turns(self, path: Paths) -> int | None:
        """Return how many turns the problem has on this path, if it says so."""
        return None

    def is_idle(self, path: Paths, turn: int) -> bool:
        """Tell whether the problem says that nothing is decided at a turn."""
        return False

    def variables(self, path: Paths) -> list[list[str]] | None:
        """Name what is decided at each turn and, last, with hindsight, if the problem says so."""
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
