"""Any Pyomo models, joined as blocks of one, for any solver that Pyomo knows."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from treequant._support._checks import Array
from treequant.problem._risk import Risk
from treequant.problem.programs._program import Bounds, Ending, Outcome, Program, Solver
from treequant.problem.programs._scenario import Scenario

_WITHOUT_SOLUTION = {
    "infeasible": Ending.INFEASIBLE,
    "unbounded": Ending.UNBOUNDED,
    "infeasibleOrUnbounded": Ending.INFEASIBLE_OR_UNBOUNDED,
}


class JoinedProgram(Program):
    """Takes the scenarios' models over, and changes them."""

    def __init__(self, mass: Array, risk: Risk, solver: Solver) -> None:
        super().__init__(mass, risk, solver)
        self._model = model = pyo.ConcreteModel()
        model.shared = pyo.ConstraintList()
        model.tail = pyo.Var([self.threshold, *self.excess])
        self._variables: dict[int, Any] = dict(model.tail.items())  # the first of each column
        self._costs: list[Any] = []

    def _add_model(self, scenario: Scenario, columns: dict[int, int]) -> None:
        for variable in scenario.model.component_data_objects(pyo.Var):
            if variable.fixed and id(variable) not in columns:
                continue
            first = self._variables.setdefault(self._column_of(variable, columns), variable)
            if first is not variable and not (first.fixed or variable.fixed):
                self._model.shared.add(variable == first)
            elif first.fixed:  # the column's bounds hold the value, and must reach a free variable
                self._variables[columns[id(variable)]] = variable
        scenario.objective.deactivate()
        self._model.add_component(f"scenario{len(self._costs)}", scenario.model)
        self._costs.append(scenario.sign * scenario.objective.expr)

    @cached_property
    def _measure(self) -> Any:
        """The objective, with any constraints that its tail needs."""
        model, mass, weight = self._model, self.mass.tolist(), self.risk.weight
        mean = sum(share * cost for share, cost in zip(mass, self._costs))
        if not weight:
            return mean
        threshold, excess = model.tail[self.threshold], [model.tail[x] for x in self.excess]
        model.beyond = pyo.ConstraintList()
        for cost, beyond in zip(self._costs, excess):
            model.beyond.add(cost <= threshold + beyond)
        tail = (
            threshold + sum(share * beyond for share, beyond in zip(mass, excess)) / self.risk.tail
        )
        return (1 - weight) * mean + weight * tail

    def minimize(self, bounds: Bounds, options: Mapping[str, Any]) -> Outcome:
        """Run the solver once."""
        return self._run(self._measure, bounds, options)

    def is_feasible(self, bounds: Bounds) -> bool:
        """Run the solver without the objective."""
        outcome = self._run(0.0, bounds, self.solver.options)
        return outcome.ending in (Ending.OPTIMAL, Ending.LIMIT)

    def _run(self, objective: Any, bounds: Bounds, options: Mapping[str, Any]) -> Outcome:
        model = self._model
        # Bounds, since a model whose variables are all fixed is empty to a solver.
        for column, variable in self._variables.items():
            variable.bounds = float(bounds.low[column]), float(bounds.high[column])
        model.del_component("measure")
        model.measure = pyo.Objective(expr=objective)
        solver = pyo.SolverFactory(self.solver.name)
        if isinstance(solver, PersistentSolver):
            solver.set_instance(model)
            extra = {"save_results": True}
        else:
            extra = {}
        results = solver.solve(model, load_solutions=False, options=dict(options), **extra)
        return self._outcome(results, bounds)

    def _outcome(self, results: Any, bounds: Bounds) -> Outcome:
        condition = str(results.solver.termination_condition)
        if condition in _WITHOUT_SOLUTION:
            return Outcome(_WITHOUT_SOLUTION[condition])
        is_optimal = pyo.check_optimal_termination(results)
        bound = results.problem.lower_bound
        incumbent = results.problem.upper_bound
        if not is_optimal and not (len(results.solution) and _is_finite(incumbent)):
            raise self.solver.no_solution(condition)
        results.solver.status = pyo.SolverStatus.ok  # or else Pyomo logs a warning of its own
        self._model.solutions.load_from(results)
        # A variable that nothing uses has no value from the solver, and may take any.
        values = np.zeros(len(bounds.low))
        for column, variable in self._variables.items():
            if variable.value is None:
                resting = min(max(0.0, bounds.low[column]), bounds.high[column])
                variable.set_value(resting, skip_validation=True)
            values[column] = variable.value
        cost = float(pyo.value(self._model.measure))
        if not _is_finite(bound):
            bound = cost if is_optimal else -np.inf
        ending = Ending.OPTIMAL if is_optimal else Ending.LIMIT
        return Outcome(ending, cost, min(bound, cost), values.clip(*bounds))


def _is_finite(figure: Any) -> bool:
    return isinstance(figure, Real) and abs(float(figure)) < 1e30
