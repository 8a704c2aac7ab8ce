"""Solving a program through Pyomo: for other solvers than HiGHS, and for nonlinear models."""

from contextlib import nullcontext
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.opt import UnknownSolver
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from treequant._support._checks import Array
from treequant.problem._errors import SolverError
from treequant.problem.programs._highs import own_threads
from treequant.problem.programs._program import NativeModel, Outcome, Program, Solver, Status

_WITHOUT_SOLUTION = {
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "infeasibleOrUnbounded": Status.INFEASIBLE_OR_UNBOUNDED,
}
# These report the bound that they have proven. Others may report their solution's cost instead.
_REPORT_THEIR_BOUND = ("baron", "cplex", "gurobi", "highs", "mosek", "scip", "xpress")
# These search until their solution is optimal, unless an option says otherwise.
_EXACT_BY_DEFAULT = ("cbc", "glpk")
# Options with which a solver calls a solution optimal that is not.
_STOPS_EARLY = "gap|ratio|allow|inc"


@dataclass(frozen=True)
class PyomoModel(NativeModel):
    """A copy of a user's model, with its objective switched off."""

    block: Any
    variables: list[Any]  # one for each of `columns`
    cost: Any

    @staticmethod
    def minimize(program: Program, solver: Solver) -> Outcome:
        """Make one Pyomo model of a program and its native models, and run a solver once."""
        model = pyo.ConcreteModel()
        try:
            terms = _add_columns(model, program)
            if not _add_rows(model, program, terms):
                return Outcome(Status.INFEASIBLE)
            priced = np.flatnonzero(program.cost)
            cost = _sum_of_multiples(program.cost[priced], priced, terms)
            model.measure = pyo.Objective(expr=program.constant + cost)
            return _outcome(_run(model, solver), model, terms, program, solver)
        finally:  # they may be joined again
            for index in range(len(program.natives)):
                model.del_component(f"part{index}")


def is_available(name: str) -> bool:
    """Tell whether Pyomo finds a solver."""
    return bool(_interface(name).available(exception_flag=False))


def _interface(name: str) -> Any:
    with LoggingIntercept(module="pyomo"):  # it logs a traceback for a name that it does not know
        return pyo.SolverFactory(name)


def _add_columns(model: Any, program: Program) -> list[Any]:
    """Return the variable or expression that stands for each column."""
    terms: list[Any] = [None] * len(program.low)
    low, high = program.low.tolist(), program.high.tolist()
    model.shared = pyo.ConstraintList()
    for index, native in enumerate(program.natives):
        assert isinstance(native, PyomoModel)
        model.add_component(f"part{index}", native.block)
        terms[native.cost_column] = native.cost
        for column, variable in zip(native.columns.tolist(), native.variables):
            # Bounds, since a model whose variables are all fixed is empty to a solver.
            variable.bounds = low[column], high[column]
            if terms[column] is None:
                terms[column] = variable
            else:
                model.shared.add(variable == terms[column])
    model.x = pyo.Var([column for column, term in enumerate(terms) if term is None])
    for column, variable in model.x.items():
        variable.bounds = low[column], high[column]
        variable.domain = pyo.Integers if program.is_integer[column] else pyo.Reals
        terms[column] = variable
    return terms


def _add_rows(model: Any, program: Program, terms: list[Any]) -> bool:
    """Add the rows, and tell whether those without a variable hold."""
    model.rows = pyo.ConstraintList()
    _, column, value = program.entries
    starts, lows, highs = program.row_starts(), program.row_low.tolist(), program.row_high.tolist()
    for start, stop, low, high in zip(starts, starts[1:], lows, highs):
        if start == stop and not low - 1e-9 <= 0 <= high + 1e-9:
            return False
        if start < stop and (low > -np.inf or high < np.inf):
            body = _sum_of_multiples(value[start:stop], column[start:stop], terms)
            model.rows.add(body == low if low == high else (low, body, high))
    return True


def _sum_of_multiples(factors: Array, columns: Array, terms: list[Any]) -> Any:
    return pyo.quicksum(x * terms[column] for x, column in zip(factors.tolist(), columns.tolist()))


def _run(model: Any, solver: Solver) -> Any:
    interface = _interface(solver.name.lower() if solver.is_highs else solver.name)
    if isinstance(interface, UnknownSolver):
        raise SolverError(f"{solver.name} solves CVXPY's models only. Use another, or 'highs'.")
    arguments = {"load_solutions": False, "options": dict(solver.options)}
    try:
        if isinstance(interface, PersistentSolver):
            interface.set_instance(model)
            arguments["save_results"] = True
        with own_threads(solver) if solver.is_highs else nullcontext():
            return interface.solve(model, **arguments)
    except (ApplicationError, PyomoException, NotImplementedError) as error:
        raise SolverError(
            f"{solver.name} could not solve the model: {error} If it is not linear, or has SOS "
            "constraints, name a solver that takes that, such as solver='ipopt' or 'scip'."
        ) from error


def _outcome(
    results: Any, model: Any, terms: list[Any], program: Program, solver: Solver
) -> Outcome:
    condition = str(results.solver.termination_condition)
    if condition in _WITHOUT_SOLUTION:
        return Outcome(_WITHOUT_SOLUTION[condition])
    is_optimal = pyo.check_optimal_termination(results)
    is_feasible = condition == "feasible" or _is_finite(results.problem.upper_bound)
    if not is_optimal and not (len(results.solution) and is_feasible):
        raise solver.failure(condition)
    results.solver.status = pyo.SolverStatus.ok  # or else Pyomo logs a warning of its own
    model.solutions.load_from(results)
    # A variable that nothing uses has no value from the solver, and may take any.
    for term, resting in zip(terms, np.clip(0.0, program.low, program.high).tolist()):
        if getattr(term, "value", 0) is None:
            term.set_value(resting, skip_validation=True)
    values = np.array([pyo.value(term) for term in terms], dtype=float)
    cost = float(pyo.value(model.measure))
    bound = _proven_bound(results.problem.lower_bound, cost, is_optimal, program, solver)
    status = Status.OPTIMAL if is_optimal else Status.LIMIT
    return Outcome(status, cost, bound, values.clip(program.low, program.high))


def _proven_bound(
    reported: Any, cost: float, is_optimal: bool, program: Program, solver: Solver
) -> float:
    """Return a figure that no solution's cost is below. A local optimum proves none."""
    # HiGHS takes no other native model than a convex quadratic one.
    is_convex = not program.is_integer.any() and (solver.is_highs or not program.natives)
    if is_optimal and is_convex:
        return cost
    name = solver.name.lower()
    is_finished = is_optimal and not solver.has_option_like(_STOPS_EARLY)
    if not _is_finite(reported):
        return cost if is_finished and any(x in name for x in _EXACT_BY_DEFAULT) else -np.inf
    is_own_figure = reported < cost - 1e-6 * max(abs(cost), 1.0)
    is_proven = is_finished or is_own_figure or any(x in name for x in _REPORT_THEIR_BOUND)
    return min(float(reported), cost) if is_proven else -np.inf


def _is_finite(figure: Any) -> bool:
    return isinstance(figure, Real) and abs(float(figure)) < 1e30
