"""What one more unit of a fixed column would cost."""

from collections.abc import Callable

import numpy as np

from treequant._support._checks import Array
from treequant.problem.programs._highs import highs_with, load, outcome_of
from treequant.problem.programs._program import Outcome, Program, Solver, Status
from treequant.problem.programs._scaling import Scaling
from treequant.problem.programs._solving import HIGHS, solved

# Steps beyond the tolerance of a linear solver, and of a nonlinear one, as shares of the value.
LINEAR_STEP, _NONLINEAR_STEP = 1e-5, 1e-3


def right_slope(slope_at: Callable[[float], float | None], step: float) -> float:
    """Return the slope a step to the right, or else to the left; NaN if both are infeasible.

    At a kink, such as an empty store, a solver's dual may be any number between the two.
    """
    slopes = (slope_at(move) for move in (step, -step))
    return next((slope for slope in slopes if slope is not None), np.nan)


def marginal_costs(program: Program, columns: Array, outcome: Outcome, solver: Solver) -> Array:
    """Return the least cost's slope in each of some fixed columns, with the integers held."""
    is_whole = program.is_integer
    at_solution = program.fixed(is_whole, outcome.values[is_whole].round()).relaxed()
    duals = None if program.natives else _Duals(at_solution)

    def slope(column: int) -> float:
        if duals and not is_whole[column]:
            return duals.slope(column)
        value = program.low[column]

        def difference(move: float) -> float | None:
            moved = (program if is_whole[column] else at_solution).fixed(column, value + move)
            found = solved(moved, solver)
            return found and (found.cost - outcome.cost) / move

        step = 1.0 if is_whole[column] else _NONLINEAR_STEP * max(abs(value), 1.0)
        return right_slope(difference, step)

    return np.array([slope(column) for column in columns])


class _Duals:
    """A linear program that is solved again, from its last basis, after small moves."""

    def __init__(self, program: Program) -> None:
        self._program, self._scaling = program, Scaling.of(program)
        self._highs = highs_with({})
        load(self._highs, self._scaling.applied(program))

    def slope(self, column: int) -> float:
        """Return the slope in one fixed column."""
        unit = self._scaling.columns[column]
        value = self._program.low[column] / unit

        def reduced_cost(move: float) -> float | None:
            self._highs.changeColBounds(int(column), value + move, value + move)
            self._highs.run()
            if outcome_of(self._highs, HIGHS).status is not Status.OPTIMAL:
                return None
            return float(self._highs.getSolution().col_dual[column])

        slope = right_slope(reduced_cost, LINEAR_STEP * max(abs(value), 1.0))
        self._highs.changeColBounds(int(column), value, value)
        # Scaling moved the column's own cost into the constant.
        return float(slope * self._scaling.cost / unit + self._program.cost[column])
