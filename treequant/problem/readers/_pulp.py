"""Reading a PuLP model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pulp

from treequant.problem.programs._program import Entries, Program, Solver
from treequant.problem.readers._submodel import Submodel, flattened


class Reader(Submodel):
    """PuLP's models are linear, so each becomes a matrix."""

    def __init__(self, model: Any, groups: Sequence[Any], solver: Solver) -> None:
        _check(model)
        used = model.variables()  # PuLP collects them anew at each call
        _check_categories(used)
        self._variables: list[Any] = []
        self._column: dict[str, int] = {}
        self.groups = [self._columns(flattened(x, _is_variable, "PuLP")) for x in groups]
        self._columns(used)
        listed = model.constraints
        constraints = listed() if callable(listed) else list(listed.values())
        self._constraint_names = [constraint.name for constraint in constraints]
        self.variables = range(len(self._variables))
        self.program = self._program(model, constraints).checked()

    def variable_name(self, column: int) -> str:
        """Return PuLP's name."""
        return str(self._variables[column].name)

    def constraint_name(self, row: int) -> str:
        """Return PuLP's name, or else the constraint's place."""
        return self._constraint_names[row] or f"number {row} (from 0)"

    def _columns(self, variables: Any) -> list[int]:
        columns = []
        for variable in variables:
            column = self._column.setdefault(variable.name, len(self._variables))
            if column == len(self._variables):
                self._variables.append(variable)
            elif hash(variable) != hash(self._variables[column]):
                raise ValueError(f"Two variables are named {variable.name!r}. Rename one.")
            columns.append(column)
        return columns

    def _program(self, model: Any, constraints: list[Any]) -> Program:
        terms = [
            (row, self._column[variable.name], slope)
            for row, constraint in enumerate(constraints)
            for variable, slope in constraint.items()
        ]
        entries = Entries.of(*np.reshape(terms, (-1, 3)).T).summed()
        sense = np.array([constraint.sense for constraint in constraints])
        side = np.array([-constraint.constant for constraint in constraints], dtype=float)
        row_low = np.where(sense == pulp.LpConstraintLE, -np.inf, side)
        row_high = np.where(sense == pulp.LpConstraintGE, np.inf, side)

        sign = -1.0 if model.sense == pulp.LpMaximize else 1.0
        cost = np.zeros(len(self._variables))
        for variable, slope in model.objective.items():
            cost[self._column[variable.name]] += sign * slope

        variables = self._variables
        low = np.array([-np.inf if x.lowBound is None else x.lowBound for x in variables], float)
        high = np.array([np.inf if x.upBound is None else x.upBound for x in variables], float)
        is_integer = np.array([x.cat == pulp.LpInteger for x in variables], dtype=bool)
        constant = sign * model.objective.constant
        return Program(low, high, is_integer, cost, constant, entries, row_low, row_high)


def _is_variable(thing: Any) -> bool:
    return isinstance(thing, pulp.LpVariable)


def _check(model: Any) -> None:
    if not isinstance(model, pulp.LpProblem):
        raise ValueError(f"A PuLP model must be an LpProblem, not a {type(model).__name__}.")
    if model.objective is None:
        raise ValueError("The model needs one objective, but has none.")
    if getattr(model, "sos1", None) or getattr(model, "sos2", None):
        raise ValueError(
            "The model's SOS constraints cannot be read from PuLP. Write them with binary "
            "variables."
        )


def _check_categories(variables: list[Any]) -> None:
    kinds = (pulp.LpContinuous, pulp.LpInteger)
    if others := [x for x in variables if x.cat not in kinds]:
        raise ValueError(
            f"The variable {others[0].name} has the category {others[0].cat!r}. Use 'Continuous', "
            "'Integer' or 'Binary'."
        )
