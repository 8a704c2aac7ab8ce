"""A mathematical program in a form that belongs to no modelling package."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from treequant._support._checks import Array
from treequant.problem._errors import SolverError


class Status(Enum):
    """Why a solver stopped."""

    OPTIMAL = "optimal"
    LIMIT = "limit"  # with a feasible solution
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INFEASIBLE_OR_UNBOUNDED = "infeasible or unbounded"


class Outcome(NamedTuple):
    """What one run of a solver found."""

    status: Status
    cost: float = np.inf
    bound: float = -np.inf  # proven: no solution costs less
    values: Array = np.empty(0)  # by column


@dataclass(frozen=True)
class Solver:
    """A solver's name and options."""

    name: str
    options: Mapping[str, Any]

    @property
    def is_highs(self) -> bool:
        """Whether this is one of the names of HiGHS."""
        return self.name.lower() in ("highs", "appsi_highs")

    def has_option_like(self, pattern: str) -> bool:
        """Tell whether a regular expression matches part of any option's name."""
        return any(re.search(pattern, name, re.IGNORECASE) for name in self.options)

    def failure(self, status: str) -> SolverError:
        """Return the error for a run that neither found a solution nor ruled one out."""
        return SolverError(
            f"{self.name} found no solution: it ended with {status!r}. If that is a limit, "
            "raise it in solver_options."
        )


@dataclass(frozen=True)
class NativeModel(ABC):
    """A model that no matrix holds, left in its own package's form.

    A program has a column for each of its variables, and one that stands for its objective.
    """

    columns: Array
    cost_column: int

    def renumbered(self, columns: Array) -> "NativeModel":
        """Return the model for a program in which column j has become ``columns[j]``."""
        return replace(self, columns=columns[self.columns], cost_column=columns[self.cost_column])

    @staticmethod
    @abstractmethod
    def minimize(program: "Program", solver: Solver) -> Outcome:
        """Solve a program that holds such models, through their package."""


class Entries(NamedTuple):
    """A sparse matrix. Entries in the same place add up."""

    row: Array
    column: Array
    value: Array

    @classmethod
    def of(cls, row: ArrayLike, column: ArrayLike, value: ArrayLike) -> "Entries":
        """Make it from lists."""
        return cls(np.array(row, np.int64), np.array(column, np.int64), np.array(value, float))

    def summed(self) -> "Entries":
        """Return it in the order of the rows, with one entry a place, and no zeros."""
        width = self.column.max(initial=0) + 1
        places = self.row * width + self.column
        order = places.argsort(kind="stable")
        places, value = places[order], self.value[order]
        if (places[1:] == places[:-1]).any():
            places, starts = np.unique(places, return_index=True)
            value = np.add.reduceat(value, starts)
        is_kept = value != 0
        row, column = np.divmod(places[is_kept], width)
        return Entries(row, column, value[is_kept])


@dataclass(frozen=True)
class Program:
    """Minimize ``cost @ x + constant``, with bounds on x and on each row of ``entries @ x``."""

    low: Array
    high: Array
    is_integer: Array
    cost: Array
    constant: float
    entries: Entries  # as `Entries.summed` leaves them
    row_low: Array
    row_high: Array
    natives: tuple[NativeModel, ...] = ()

    @classmethod
    def around(cls, native: NativeModel, low: Array, high: Array, is_integer: Array) -> "Program":
        """Return the program of one native model, whose cost column follows these columns."""
        cost = np.append(np.zeros(len(low)), 1.0)
        bounds = np.append(low, -np.inf), np.append(high, np.inf)
        entries, no_rows = Entries.of([], [], []), np.empty(0)
        is_integer = np.append(is_integer, False)
        return cls(*bounds, is_integer, cost, 0.0, entries, no_rows, no_rows, (native,))

    @property
    def matrix(self) -> sparse.csr_array:
        """The entries, as scipy's kind of matrix."""
        row, column, value = self.entries
        return sparse.csr_array((value, (row, column)), (len(self.row_low), len(self.low)))

    def row_starts(self) -> Array:
        """Return the first entry of each row, and then the number of entries."""
        return np.searchsorted(self.entries.row, np.arange(len(self.row_low) + 1))

    def checked(self) -> "Program":
        """Return the program, if its numbers mean something."""
        finite = self.constant + self.cost.sum() + self.entries.value.sum()
        lower = np.concatenate([self.low, self.row_low, -self.high, -self.row_high])
        if not (abs(finite) < np.inf and (lower < np.inf).all()):
            raise ValueError("The model holds a number that is NaN or infinite.")
        return self

    def fixed(self, columns: Any, values: ArrayLike) -> "Program":
        """Return the program with some columns held at these values."""
        low, high = self.low.copy(), self.high.copy()
        low[columns] = high[columns] = values
        return replace(self, low=low, high=high)

    def without_cost(self) -> "Program":
        """Return the program that asks only for a feasible point."""
        return replace(self, cost=np.zeros(len(self.cost)), constant=0.0)

    def relaxed(self) -> "Program":
        """Return the program in which no column needs to be whole."""
        return replace(self, is_integer=np.zeros(len(self.low), dtype=bool))
