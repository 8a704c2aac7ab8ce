"""Linear models, handed to HiGHS as one matrix. Pyomo's own interface takes ten times as long."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo

from treequant._support._checks import Array
from treequant._support._tasks import interruptibly
from treequant.problem._risk import Risk
from treequant.problem.programs._linear import NotLinearError, add_terms
from treequant.problem.programs._program import Bounds, Ending, Outcome, Program, Solver
from treequant.problem.programs._scenario import Scenario

# A linear program of so few entries needs no presolve, nor a thread that Ctrl-C can abandon.
_QUICK_ENTRIES = 500
# The kinds of Pyomo component that a matrix holds, or that do not matter to it.
_LINEAR_KINDS = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Expression, pyo.Param}
_LINEAR_KINDS |= {pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck}
_WITHOUT_SOLUTION = {
    "kInfeasible": Ending.INFEASIBLE,
    "kUnbounded": Ending.UNBOUNDED,
    "kUnboundedOrInfeasible": Ending.INFEASIBLE_OR_UNBOUNDED,
}


class _Rows:
    """A sparse matrix that grows a row at a time, with each row's bounds."""

    def __init__(self) -> None:
        self.columns: list[int] = []
        self.slopes: list[float] = []
        self.starts = [0]
        self.low: list[float] = []
        self.high: list[float] = []

    def append(self, terms: dict[int, float], low: float, high: float) -> None:
        self.columns += terms
        self.slopes += terms.values()
        self.starts.append(len(self.columns))
        self.low.append(low)
        self.high.append(high)

    def for_highs(self) -> list[Array]:
        numbers = [np.array(x, dtype=float) for x in (self.low, self.high, self.slopes)]
        places = [np.array(x, dtype=np.int32) for x in (self.starts, self.columns)]
        return [*numbers[:2], *places, numbers[2]]


class MatrixProgram(Program):
    """Reads each model once and never changes it, so `build` may return the same one every time."""

    def __init__(self, mass: Array, risk: Risk, solver: Solver) -> None:
        super().__init__(mass, risk, solver)
        self._rows = _Rows()
        self._objective: dict[int, float] = defaultdict(float, {self.threshold: risk.weight})
        self._constant = 0.0
        self._n_scenarios = 0

    def _add_model(self, scenario: Scenario, columns: dict[int, int]) -> None:
        if scenario.model.collect_ctypes(active=True) - _LINEAR_KINDS:
            raise NotLinearError
        for constraint in scenario.model.component_data_objects(pyo.Constraint, active=True):
            low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
            terms, constant = self._terms(body, 1.0, columns)
            low, high = -np.inf if low is None else low, np.inf if high is None else high
            self._rows.append(terms, low - constant, high - constant)
        self._add_cost(*self._terms(scenario.objective.expr, scenario.sign, columns))
        self._n_scenarios += 1

    def _add_cost(self, terms: dict[int, float], constant: float) -> None:
        mass, weight = float(self.mass[self._n_scenarios]), self.risk.weight
        for column, slope in terms.items():
            self._objective[column] += (1 - weight) * mass * slope
        self._constant += (1 - weight) * mass * constant
        if weight:  # cost <= threshold + excess
            excess = self.excess[self._n_scenarios]
            self._objective[excess] = weight * mass / self.risk.tail
            self._rows.append(terms | {self.threshold: -1.0, excess: -1.0}, -np.inf, -constant)

    def _terms(
        self, expression: Any, factor: float, columns: dict[int, int]
    ) -> tuple[dict[int, float], float]:
        """Return each column's coefficient in `factor` times an expression, and the constant."""
        variables: list[Any] = []
        slopes: list[float] = []
        constant = add_terms(expression, factor, variables, slopes)
        if not abs(constant + sum(slopes)) < np.inf:
            raise ValueError("The model holds a number that is NaN or infinite.")
        terms: dict[int, float] = {}
        for variable, slope in zip(variables, slopes):
            column = columns.get(id(variable)) or self._column_of(variable, columns)
            terms[column] = terms.get(column, 0.0) + slope
        return terms, constant

    def minimize(self, bounds: Bounds, options: Mapping[str, Any]) -> Outcome:
        """Run HiGHS once."""
        costs = np.zeros(len(bounds.low))
        costs[list(self._objective)] = list(self._objective.values())
        return self._run(costs, self._constant, bounds, options)

    def is_feasible(self, bounds: Bounds) -> bool:
        """Run HiGHS without the objective."""
        outcome = self._run(np.zeros(len(bounds.low)), 0.0, bounds, self.solver.options)
        return outcome.ending in (Ending.OPTIMAL, Ending.LIMIT)

    def _run(
        self, costs: Array, constant: float, bounds: Bounds, options: Mapping[str, Any]
    ) -> Outcome:
        is_whole = np.zeros(len(costs), dtype=np.int32)
        is_whole[self.integers()] = 1
        is_whole[(bounds.low == bounds.high) & (bounds.low == bounds.low.round())] = 0
        has_integers = bool(is_whole.any())
        sizes = len(costs), len(self._rows.low), len(self._rows.slopes)
        is_quick = sizes[2] <= _QUICK_ENTRIES and not has_integers
        highs = _reused_highs(tuple(options.items())) if is_quick else highs_with(options)
        form = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
        rows = self._rows.for_highs()
        passed = highs.passModel(*sizes, *form, constant, costs, *bounds, *rows, is_whole)
        if passed == highspy.HighsStatus.kError:
            raise ValueError("HiGHS refuses the model. Look for a number of 1e15 or more in it.")
        interruptibly(highs.run, not is_quick)
        return self._outcome(highs, has_integers)

    def _outcome(self, highs: Any, has_integers: bool) -> Outcome:
        status, info = highs.getModelStatus(), highs.getInfo()
        if status.name in _WITHOUT_SOLUTION:
            return Outcome(_WITHOUT_SOLUTION[status.name])
        is_optimal = status.name == "kOptimal"
        if not is_optimal and info.primal_solution_status != highspy.kSolutionStatusFeasible:
            raise self.solver.no_solution(highs.modelStatusToString(status))
        cost = info.objective_function_value
        bound = info.mip_dual_bound if has_integers else cost if is_optimal else -np.inf
        ending = Ending.OPTIMAL if is_optimal else Ending.LIMIT
        return Outcome(ending, cost, bound, np.array(highs.getSolution().col_value))


def highs_with(options: Mapping[str, Any]) -> Any:
    """Return a silent HiGHS with these options, which it would otherwise ignore if misspelt."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(
                f"HiGHS does not take the option {name}={value!r}. Check its spelling and its "
                "value. Common ones are time_limit, mip_rel_gap and mip_max_nodes."
            )
    return highs


@lru_cache(maxsize=4)
def _reused_highs(options: tuple[tuple[str, Any], ...]) -> Any:
    """Return one HiGHS for all quick runs, which take turns: making it costs as much as a run."""
    return highs_with({"presolve": "off", **dict(options)})
