"""The extensive form: scenarios' models, joined at the decisions that they share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant.problem._risk import Risk
from treequant.problem.programs._scenario import Scenario


class Ending(Enum):
    """Why a solver stopped."""

    OPTIMAL = "optimal"
    LIMIT = "limit"  # with a feasible solution
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible or unbounded"


class Outcome(NamedTuple):
    """What one run of a solver found."""

    ending: Ending
    cost: float = np.inf
    bound: float = -np.inf  # no solution costs less
    values: Array = np.empty(0)  # by column


class Bounds(NamedTuple):
    """The least and the greatest value of each column."""

    low: Array
    high: Array

    def fixed(self, columns: Array, values: Array) -> "Bounds":
        """Return the bounds with some columns held at these values."""
        low, high = self.low.copy(), self.high.copy()
        low[columns] = high[columns] = values
        return Bounds(low, high)


@dataclass(frozen=True)
class Solver:
    """A solver's name in Pyomo, and its options."""

    name: str
    options: Mapping[str, Any]

    @property
    def is_highs(self) -> bool:
        """Whether this is one of Pyomo's names for HiGHS."""
        return self.name in ("highs", "appsi_highs")

    def no_solution(self, condition: str) -> RuntimeError:
        """Return the error for a run that neither found a solution nor ruled one out."""
        return RuntimeError(
            f"{self.name} found no solution: it ended with {condition!r}. If that is a limit, "
            "raise it in solver_options."
        )


class Program(ABC):
    """Each variable is a numbered column. Scenarios at one node share that node's columns.

    With a tail, the columns `threshold` and `excess` are those of Rockafellar and Uryasev.
    """

    def __init__(self, mass: Array, risk: Risk, solver: Solver) -> None:
        self.mass, self.risk, self.solver = mass, risk, solver
        self.decided: dict[tuple[int, int], dict[str, int]] = {}  # by turn and node
        self._low: list[float] = []
        self._high: list[float] = []
        self._integers: set[int] = set()
        self.threshold = self._new_column(-np.inf if risk.weight else 0.0)
        self.excess = [self._new_column(0.0) for _ in mass] if risk.weight else []

    def add(self, scenario: Scenario, nodes: Sequence[int]) -> dict[int, int]:
        """Add the next scenario, which is at these nodes. Return its columns by variable's id."""
        columns = {}
        for turn, (entry, node) in enumerate(zip(scenario.entries, nodes)):
            if (turn, node) not in self.decided:
                self.decided[turn, node] = {name: self._new_column() for name in entry}
            if (shared := self.decided[turn, node]).keys() != entry.keys():
                raise ValueError(
                    f"build must list the same variables in entry {turn} for all scenarios that "
                    "are alike until then."
                )
            for name, variable in entry.items():
                columns[id(variable)] = self._restricted(shared[name], variable)
        self._add_model(scenario, columns)
        return columns

    def _column_of(self, variable: Any, columns: dict[int, int]) -> int:
        """Return a variable's column; a new one if the scenario has not used it so far."""
        if (key := id(variable)) not in columns:
            columns[key] = self._restricted(self._new_column(), variable)
        return columns[key]

    def _new_column(self, low: float = -np.inf) -> int:
        self._low.append(low)
        self._high.append(np.inf)
        return len(self._low) - 1

    def _restricted(self, column: int, variable: Any) -> int:
        """Narrow a column to what one scenario's variable allows."""
        low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
        if low is not None and low > self._low[column]:
            self._low[column] = low
        if high is not None and high < self._high[column]:
            self._high[column] = high
        if variable.is_integer():
            self._integers.add(column)
        return column

    def bounds(self) -> Bounds:
        """Return what the models allow."""
        return Bounds(np.array(self._low, dtype=float), np.array(self._high, dtype=float))

    def integers(self) -> Array:
        """Return the columns that must be whole."""
        return np.array(sorted(self._integers), dtype=np.int64)

    def plain(self, columns: Mapping[str, int], values: Array) -> dict[str, float]:
        """Return named columns' values as Python's own numbers."""
        return {
            name: round(values[column]) if column in self._integers else float(values[column]) + 0.0
            for name, column in columns.items()
        }

    @abstractmethod
    def _add_model(self, scenario: Scenario, columns: dict[int, int]) -> None:
        """Add a scenario's constraints and cost, and give its other variables their columns."""

    @abstractmethod
    def minimize(self, bounds: Bounds, options: Mapping[str, Any]) -> Outcome:
        """Run the solver once."""

    @abstractmethod
    def is_feasible(self, bounds: Bounds) -> bool:
        """Run the solver without the objective."""
