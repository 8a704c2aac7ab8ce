"""Solving one lattice state's program, with cuts fetched from the pool as they are needed."""

from dataclasses import replace
from typing import Any, NamedTuple

import highspy
import numpy as np

from treequant._support._checks import Array
from treequant.problem.cuts._pool import Place, Pool
from treequant.problem.programs._highs import highs_with, load, outcome_of, own_threads
from treequant.problem.programs._program import Program, Solver, Status
from treequant.problem.programs._scaling import Scaling, cost_unit
from treequant.problem.programs._solving import UNBOUNDED

# Slack rows of cuts are dropped once there are this many.
_MOST_ROWS = 12
# A cut that a solution misses by less than this share of its terms is met.
_MET = 1e-10
# In scaled units, the solver's own tolerance, and a distance that only rounding can explain.
_TOLERANCE, _ROUNDING = 1e-7, 2e-6
# The programs are small, already scaled, and solved from the basis before.
_QUICK = {"presolve": "off", "simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 0}
_CAREFUL: list[dict[str, Any]] = [
    {"simplex_scale_strategy": 2},
    {"presolve": "on", "primal_feasibility_tolerance": 1e-5},
    {"solver": "ipm"},
]
_OPTIMAL = highspy.HighsModelStatus.kOptimal


class Future(NamedTuple):
    """The stage that follows a lattice state."""

    pool: Pool
    probability: Array  # of each of its states
    discount: float
    price: float  # the size of a cost per scaled unit, anywhere in the problem


class Answer(NamedTuple):
    """A solved program."""

    cost: float  # of the period, and of the future by the cuts that were fetched
    unseen: float  # how much more that future costs by all the cuts
    point: Array  # that the next stage is handed
    solution: Any  # HiGHS's own, in scaled units


class Infeasible(NamedTuple):
    """A feasibility cut that rules a point out; with only a constant, every point."""

    cut: Array
    cause: Place | None  # the later state that it comes from, if not from this period itself


class Node:
    """One program in HiGHS. A column for the future's cost comes last."""

    def __init__(
        self, program: Program, entry: Array, exit: Array, future: Future | None, solver: Solver
    ) -> None:
        self._program, self._future, self._solver = program, future, solver
        self._entry, self._exit = entry.astype(np.int32), exit
        self._scaling = Scaling.of_quantities(program)
        self._units = units = self._scaling.columns
        self.entry_units, self._exit_units = units[entry], units[exit]
        self._price = future.price if future else 0.0
        self._cost_unit = cost_unit(np.append(program.cost * units, self._price))
        self._has_integers = bool(program.is_integer.any())
        self._highs = highs_with({**({} if self._has_integers else _QUICK), **solver.options})
        load(self._highs, self._scaled())
        self._theta, self._n_rows, self._n_cuts = len(units), len(program.row_low), 0
        self._cut_columns, self._place = np.unique(
            np.append(exit, self._theta), return_inverse=True
        )
        self._cut_columns = self._cut_columns.astype(np.int32)
        self._exit_list, self._row_units = exit.tolist(), np.append(self._exit_units, 1.0)
        if future is not None:
            cost = future.discount * self._price / self._cost_unit
            self._highs.addCol(cost, -np.inf, np.inf, 0, np.empty(0, np.int32), np.empty(0))
            middle = np.clip(0, program.low[exit], program.high[exit])
            self._add_row(future.pool.expected_cut(future.probability, np.append(middle, 1)), 1.0)

    def _scaled(self) -> Program:
        """Return the program in scaled units. The cost of fixed columns stays in it."""
        program = self._program
        cost = program.cost * self._units / self._cost_unit
        return replace(self._scaling.applied(program), cost=cost, constant=0.0)

    def _add_row(self, cut: Array, theta: float) -> None:
        """Add ``theta * future's cost >= cut @ point``, where `theta` is 1 or 0."""
        unit = self._price if theta else np.abs(cut[:-1] * self._exit_units).max(initial=1e-300)
        terms = cut * (self._row_units / -unit)
        terms[-1] = theta
        merged = np.bincount(self._place, terms)
        self._highs.addRow(cut[-1] / unit, np.inf, len(merged), self._cut_columns, merged)
        self._n_cuts += 1

    def solve(self, point: Array | None, slack: float = 0.0) -> Answer | None:
        """Solve for a point, or with None for the best one. Return None if it is infeasible.

        Cuts are fetched until they would add no more than `slack` to the cost.
        """
        highs, future = self._highs, self._future
        if point is not None:
            fixed = point[:-1] / self.entry_units
            highs.changeColsBounds(len(fixed), self._entry, fixed, fixed)
        added = None
        while self._run():
            solution = highs.getSolution()
            values = solution.col_value
            handed = np.array([*(values[column] for column in self._exit_list), 1.0])
            handed *= self._row_units
            cost = highs.getObjectiveValue() * self._cost_unit + self._program.constant
            if future is None:
                return Answer(cost, 0.0, handed, solution)
            theta = values[self._theta] * self._price
            cut = future.pool.expected_cut(future.probability, handed)
            height = float(cut @ handed)
            limit = self._broken_limit(handed) if future.pool.limit_states else None
            is_met = height - theta <= slack + _MET * abs(height) + _TOLERANCE * self._price
            missed = cut if limit is None else limit
            if (is_met and limit is None) or (added is not None and np.array_equal(added, missed)):
                if self._n_cuts > _MOST_ROWS and not self._has_integers:
                    self._drop_slack_rows()
                return Answer(cost, future.discount * max(height - theta, 0.0), handed, solution)
            self._add_row(added := missed, float(limit is None))
        return None

    def _run(self) -> bool:
        """Run HiGHS, and tell whether it found a solution."""
        highs = self._highs
        if not self._solver.options and not self._has_integers:
            highs.run()
            if highs.getModelStatus() == _OPTIMAL:
                return True
        # An old basis may be the trouble, or cuts that are nearly flat or nearly parallel.
        for options in _CAREFUL:
            status = self._run_afresh(options)
            if status != highspy.HighsModelStatus.kUnknown:
                break
        if status == highspy.HighsModelStatus.kModelEmpty:
            return True
        found = outcome_of(highs, self._solver, self._has_integers).status
        if found is Status.UNBOUNDED:
            raise ValueError(UNBOUNDED)
        if found is Status.LIMIT and not self._has_integers:  # its duals would give a wrong cut
            raise self._solver.failure(highs.modelStatusToString(status))
        return found in (Status.OPTIMAL, Status.LIMIT)

    def _run_afresh(self, options: dict[str, Any]) -> Any:
        highs = self._highs
        usual = {name: highs.getOptionValue(name)[1] for name in options}
        if limit := self._solver.options.get("time_limit"):  # HiGHS never resets its clock
            options = options | {"time_limit": highs.getRunTime() + limit}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.clearSolver()
        with own_threads(self._solver):
            highs.run()
        for name, value in usual.items():
            highs.setOptionValue(name, value)
        return highs.getModelStatus()

    def _broken_limit(self, point: Array) -> Array | None:
        assert self._future is not None
        limits = self._future.pool.limits[self._future.pool.limits_for(self._future.probability)]
        sizes = np.abs(limits[:, :-1] * self._exit_units).max(axis=1, initial=1e-300)
        excess = limits @ point / sizes
        return limits[excess.argmax()] if excess.max(initial=0.0) > _TOLERANCE else None

    def _drop_slack_rows(self) -> None:
        statuses = self._highs.getBasis().row_status[self._n_rows :]
        is_slack = np.array([x == highspy.HighsBasisStatus.kBasic for x in statuses])
        rows = self._n_rows + np.flatnonzero(is_slack[: -_MOST_ROWS // 3]).astype(np.int32)
        self._highs.deleteRows(len(rows), rows)
        self._n_cuts -= len(rows)

    def cut(self, point: Array, answer: Answer) -> Array:
        """Return the cut that touches the least cost at the point that was solved for."""
        duals = answer.solution.col_dual
        cut = np.array([*(duals[column] for column in self._entry), 0.0])
        cut[:-1] *= self._cost_unit / self.entry_units
        cut[-1] = answer.cost - cut @ point
        return cut

    def values(self, answer: Answer) -> Array:
        """Return an answer's columns, in the user's units."""
        values = np.array(answer.solution.col_value[: self._theta]) * self._units
        return np.where(self._program.is_integer, values.round(), values)

    def nearest_feasible(self, point: Array) -> Array | Infeasible:
        """Return a feasibility cut for a point; or a feasible point, if it differs by rounding."""
        program = self._scaled().relaxed().without_cost()
        load(highs := highs_with({"presolve": "off"}), program)
        causes: list[Place] = []
        if (future := self._future) is not None:
            for number in future.pool.limits_for(future.probability):
                limit = future.pool.limits[number]
                terms = np.bincount(self._place[:-1], limit[:-1] * self._exit_units)
                unit = np.abs(terms).max(initial=1e-300)
                highs.addRow(
                    -np.inf, -limit[-1] / unit, len(terms), self._cut_columns, terms / unit
                )
                causes.append(future.pool.limit_causes[number])
        wanted, first_row = point[:-1] / self.entry_units, highs.getNumRow()
        for column, value in zip(self._entry, wanted):
            highs.addRow(value, value, 1, np.array([column], np.int32), np.ones(1))
            for sign in (1.0, -1.0):
                row = np.array([highs.getNumRow() - 1], np.int32)
                highs.addCol(1.0, 0.0, np.inf, 1, row, np.array([sign]))
        highs.run()
        if highs.getModelStatus() != _OPTIMAL:
            is_own = not causes or _is_infeasible(program)
            return Infeasible(
                np.append(np.zeros(len(wanted)), 1.0), None if is_own else max(causes)
            )
        distance, solution = highs.getObjectiveValue(), highs.getSolution()
        if distance < _ROUNDING:
            return np.append(np.array(solution.col_value)[self._entry] * self.entry_units, 1.0)
        duals = np.array(solution.row_dual)
        slope, blame = duals[first_row:] / self.entry_units, np.abs(duals[self._n_rows : first_row])
        cause = causes[blame.argmax()] if blame.max(initial=0.0) > _TOLERANCE else None
        return Infeasible(np.append(slope, distance - slope @ point[:-1]), cause)


def _is_infeasible(program: Program) -> bool:
    load(highs := highs_with({}), program)
    highs.run()
    return bool(highs.getModelStatus() != _OPTIMAL)
