"""The rolling-horizon policy for whole paths: at each decision stage, a new tree and a solve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant.problem._errors import NO_DECISION, InfeasibleError, blaming
from treequant.problem._lookahead import Lookahead, Summary
from treequant.problem._planner import Planner, Solution
from treequant.problem._risk import Risk
from treequant.problem._rule import ON_THE_MEAN, PolicyRule
from treequant.problem._simulation import Simulation, Step
from treequant.series._paths import Paths
from treequant.tree._decision_nodes import DecisionNodes


@dataclass
class RollingRule(PolicyRule):
    """Its answers are the decisions, and last the path's cost."""

    result: xr.Dataset
    planner: Planner
    lookahead: Lookahead
    occasion: str
    n_jobs: int | None
    first: Any
    solved: list[Solution]  # the first tree's, once it is known; copies of the rule share it
    kept: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        tree: xr.Dataset,
        planner: Planner,
        lookahead: Lookahead,
        occasion: str,
        n_jobs: int | None,
    ) -> "RollingRule":
        """Take the first decision."""
        nothing_seen, solution = DecisionNodes(tree).history(0, 0), None
        with blaming(occasion, planner.function):
            if planner.solves_at_once:
                solution = planner.solve(tree)
                first = solution and solution.decisions[0]
            else:
                first = planner.decide(tree, nothing_seen, [])
            if first is None:
                raise InfeasibleError(planner.why_infeasible(tree, nothing_seen, []))
        solved = [] if solution is None else [solution]
        return cls(tree, planner, lookahead, occasion, n_jobs, first, solved)

    @property
    def risk(self) -> Risk:
        """The problem's measure."""
        return self.planner.risk

    @property
    def seen(self) -> list[int]:
        """The number of stages that are known at each decision stage."""
        return self.lookahead.seen

    def _step(self) -> Step:
        return partial(_answer, self.planner, self.lookahead, self.occasion)

    def begun(self, paths: Paths) -> Simulation:
        """Return the simulation along these paths, with what an interrupted one had found."""
        return Simulation(paths.values, [*self.seen, paths.values.shape[1]], self.first, self.kept)

    def finish(self, simulation: Simulation) -> None:
        """Take a simulation to its end."""
        simulation.finish(self._step(), self.n_jobs)

    def cost_of(self, answers: list[Any]) -> float:
        """Return the cost of a path with these answers; NaN if it is not finished."""
        if answers[-1] is None:
            return np.inf
        return float(answers[-1]) if len(answers) > len(self.seen) else np.nan

    def costs(self, paths: Paths) -> Array:
        """Return the cost on each path."""
        self.finish(simulation := self.begun(paths))
        return np.array([self.cost_of(simulation.answers(x)) for x in range(len(paths.values))])

    def decide(self, history: Array, taken: Sequence[Any]) -> Any:
        """Return the decision after a history, or raise if none is feasible."""
        if (decision := self._step()(history, list(taken))) is None:
            ask = partial(_asked, self.planner, self.lookahead, self.occasion, history, taken)
            raise InfeasibleError(f"After stage {len(history)}: {ask(self.planner.why_infeasible)}")
        return decision

    def solution(self) -> Solution:
        """Return the best decisions on the first tree."""
        if not self.solved:
            with blaming(self.occasion, self.planner.function):
                solution = self.planner.solve(self.result)
            if solution is None:
                raise InfeasibleError(f"At a later node of the first tree: {NO_DECISION}")
            self.solved.append(solution)
        return self.solved[0]

    def promised_costs(self, scenarios: Paths) -> Array:
        """Return the costs of the first tree's solution."""
        solution = self.solution()
        with blaming(self.occasion, "cost"):
            return self.planner.costs_under(solution, DecisionNodes(self.result))

    def least_cost(self, tree: xr.Dataset, occasion: str) -> float:
        """Solve on a tree."""
        with blaming(occasion, self.planner.function):
            return self.planner.least_cost(tree)

    def _on_one_path(self, summary: Summary) -> "RollingRule":
        lookahead, tree = self.lookahead.certain(summary, DecisionNodes(self.result).paths)
        return self.of(tree, self.planner, lookahead, ON_THE_MEAN, self.n_jobs)


def _answer(
    planner: Planner, lookahead: Lookahead, occasion: str, history: Array, taken: list[Any]
) -> Any:
    """Return the next decision, None if none is feasible, or at the end of a path its cost."""
    if len(taken) == len(lookahead.seen):
        with blaming(occasion, "cost"):
            path = Paths(history[None], lookahead.labels).beginning(0, len(history))
            return planner.cost(taken, path)
    whole = lookahead.example.values.copy()
    whole[0, : len(history)] = history
    with blaming(f"{occasion}, after stage {len(history)}", "build"):
        if taken and planner.is_idle(Paths(whole, lookahead.labels), len(taken)):
            return {}
    return _asked(planner, lookahead, occasion, history, taken, planner.decide)


def _asked(
    planner: Planner,
    lookahead: Lookahead,
    occasion: str,
    history: Array,
    taken: Sequence[Any],
    question: Callable[[xr.Dataset, xr.DataArray, Sequence[Any]], Any],
) -> Any:
    """Put a question to the planner, on the tree that follows a history."""
    tree = lookahead.tree_after(history)
    seen = Paths(history[None], lookahead.labels).beginning(0, len(history))
    with blaming(f"{occasion}, after stage {len(history)}", planner.function):
        return question(tree, seen, taken)
