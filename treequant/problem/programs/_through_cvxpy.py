"""Solving a program through CVXPY: for convex models, and for the solvers that it knows."""

import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from treequant._support._checks import Array
from treequant.problem._errors import SolverError
from treequant.problem.programs._program import NativeModel, Outcome, Program, Solver, Status

_WITHOUT_SOLUTION = {
    cp.INFEASIBLE: Status.INFEASIBLE,
    cp.INFEASIBLE_INACCURATE: Status.INFEASIBLE,
    cp.UNBOUNDED: Status.UNBOUNDED,
    cp.UNBOUNDED_INACCURATE: Status.UNBOUNDED,
    "infeasible_or_unbounded": Status.INFEASIBLE_OR_UNBOUNDED,
}
# Where the solvers of integer programs keep their bound and their solution's cost.
_BOUND_AND_COST = [("mip_dual_bound", "objective_function_value"), ("ObjBound", "ObjVal")]


@dataclass(frozen=True)
class CvxpyModel(NativeModel):
    """A copy of a user's problem, with the values that its parameters had."""

    variables: list[Any]  # their elements are `columns`, in column-major order
    constraints: list[Any]
    cost: Any

    @staticmethod
    def minimize(program: Program, solver: Solver) -> Outcome:
        """Make one CVXPY problem of a program and its native models, and run a solver once."""
        natives = [x for x in program.natives if isinstance(x, CvxpyModel)]
        columns = _Columns(program, natives)
        constraints = [x for native in natives for x in native.constraints] + columns.constraints
        cost = columns.times(sparse.csr_array(program.cost[None]))[0]
        problem = cp.Problem(cp.Minimize(cost), constraints)
        _run(problem, solver)
        if problem.status in _WITHOUT_SOLUTION:
            return Outcome(_WITHOUT_SOLUTION[problem.status])
        is_optimal = problem.status == cp.OPTIMAL
        # At its limit, only a search over integers is sure to hold a feasible point.
        is_feasible = problem.status == cp.OPTIMAL_INACCURATE or problem.is_mixed_integer()
        if not (is_optimal or is_feasible) or not np.isfinite(problem.value or 0.0):
            raise solver.failure(problem.status)
        value = float(problem.value) + program.constant
        status = Status.OPTIMAL if is_optimal else Status.LIMIT
        return Outcome(status, value, value - _proven_gap(problem, solver), columns.values())


class _Columns:
    """A program's columns as CVXPY's expressions, with the constraints of its bounds and rows."""

    def __init__(self, program: Program, natives: list[CvxpyModel]) -> None:
        self._program, self._natives = program, natives
        self._cost_columns = np.array([native.cost_column for native in natives])
        taken = np.concatenate([native.columns for native in natives])
        others = np.setdiff1d(np.arange(len(program.low)), np.append(taken, self._cost_columns))
        variables = [x for native in natives for x in native.variables]
        for is_integer in (False, True):
            if len(alike := others[program.is_integer[others] == is_integer]):
                variables.append(cp.Variable(len(alike), integer=is_integer))
                taken = np.append(taken, alike)
        elements = cp.hstack([cp.vec(variable, order="F") for variable in variables])
        self._columns, first, position = np.unique(taken, return_index=True, return_inverse=True)
        self._vector = elements[first]
        repeated = np.flatnonzero(first[position] != np.arange(len(taken)))
        self.constraints = [
            *([elements[repeated] == self._vector[position[repeated]]] if len(repeated) else []),
            *self._between(sparse.eye_array(len(program.low)).tocsr(), program.low, program.high),
            *self._between(program.matrix, program.row_low, program.row_high),
        ]

    def times(self, matrix: sparse.csr_array) -> Any:
        """Return ``matrix @ x``. The models' costs are kept apart, since they are only convex."""
        product = matrix[:, self._columns] @ self._vector
        on_costs = matrix[:, self._cost_columns]
        if not on_costs.count_nonzero():
            return product
        if matrix.shape[0] > 1:
            return product + on_costs @ cp.hstack([native.cost for native in self._natives])
        # As a plain sum, a quadratic objective stays one, which solvers take more exactly.
        weights = on_costs.toarray()[0].tolist()
        return product + cp.sum([x * native.cost for x, native in zip(weights, self._natives)])

    def _between(self, matrix: sparse.csr_array, low: Array, high: Array) -> list[Any]:
        constraints = []
        if (rows := low == high).any():
            constraints.append(self.times(matrix[rows]) == low[rows])
        if (rows := (low > -np.inf) & (low < high)).any():
            constraints.append(self.times(matrix[rows]) >= low[rows])
        if (rows := (high < np.inf) & (low < high)).any():
            constraints.append(self.times(matrix[rows]) <= high[rows])
        return constraints

    def values(self) -> Array:
        """Return the solution, by column."""
        values = np.zeros(len(self._program.low))
        values[self._columns] = self._vector.value
        values[self._cost_columns] = [float(native.cost.value) for native in self._natives]
        return values.clip(self._program.low, self._program.high)


def _run(problem: Any, solver: Solver) -> None:
    name: str | None = solver.name.upper()
    if solver.is_highs and not problem.is_lp():  # the default stands for a solver that suits it
        name = None if problem.is_mixed_integer() else cp.CLARABEL
    try:
        with warnings.catch_warnings():  # they speak of a problem that the user never wrote
            warnings.simplefilter("ignore")
            problem.solve(solver=name, canon_backend=cp.SCIPY_CANON_BACKEND, **solver.options)
    except (cp.SolverError, TypeError) as error:
        raise SolverError(
            f"CVXPY could not solve the model: {error} Choose the solver by name, among "
            f"{', '.join(cp.installed_solvers())}, and give only options that it takes."
        ) from error


def _proven_gap(problem: Any, solver: Solver) -> float:
    """Return how far the solution may be above the optimum."""
    if not problem.is_mixed_integer():
        return 0.0 if problem.status == cp.OPTIMAL else np.inf
    stats = problem.solver_stats.extra_stats
    for bound, cost in _BOUND_AND_COST:
        if hasattr(stats, bound):
            return float(getattr(stats, cost) - getattr(stats, bound))
    is_exact = problem.solver_stats.solver_name == cp.SCIP and not solver.options
    return 0.0 if is_exact and problem.status == cp.OPTIMAL else np.inf
