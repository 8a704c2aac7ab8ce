"""Units in which a linear program's numbers are ordinary.

Solvers' tolerances are absolute, near 1e-7, and they drop tiny coefficients. So the user's units
would otherwise change the decisions. Every unit is a power of two, which causes no rounding. Sizes
in this file are logarithms to base 2.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from treequant._support._checks import Array
from treequant.problem.programs._program import Entries, Outcome, Program

# A program whose coefficients and quantities are within these sizes keeps its units.
_ORDINARY_COEFFICIENTS, _ORDINARY_QUANTITIES = (-10, 10), (-7, 20)
# Otherwise its quantities are brought within these.
_WANTED_QUANTITIES = 0, 14
# A number this much smaller than its neighbours may be a rounding error.
_NEGLIGIBLE = 40
# Solvers take a bound of this size for none.
_INFINITE = 1e20


@dataclass(frozen=True)
class Scaling:
    """The unit of each row, of each column and of the cost, and the cost that is left out."""

    rows: Array
    columns: Array
    cost: float = 1.0
    offset: float = 0.0

    @classmethod
    def of_quantities(cls, program: Program) -> "Scaling":
        """Choose the units of rows and columns, and keep the objective as it is."""
        count = len(program.row_low)
        if _is_ordinary(program):
            return cls(np.ones(count), np.ones(len(program.low)))
        units = np.exp2(_units(program).round())
        return cls(units[:count], units[count:])

    @classmethod
    def of(cls, program: Program) -> "Scaling":
        """Choose all units. Constant costs are left out, since relative gaps would count them."""
        scaling = cls.of_quantities(program)
        is_fixed = program.low == program.high
        offset = program.constant + program.cost[is_fixed] @ program.low[is_fixed]
        unit = cost_unit((program.cost * scaling.columns)[~is_fixed])
        return cls(scaling.rows, scaling.columns, unit, offset)

    def applied(self, program: Program) -> Program:
        """Return the program in these units. The cost of fixed columns joins the constant."""
        row, column, value = program.entries
        is_fixed = program.low == program.high
        constant = program.constant + program.cost[is_fixed] @ program.low[is_fixed]
        return Program(
            program.low / self.columns,
            program.high / self.columns,
            program.is_integer,
            program.cost * ~is_fixed * self.columns / self.cost,
            (constant - self.offset) / self.cost,
            Entries(row, column, value * self.columns[column] / self.rows[row]),
            program.row_low / self.rows,
            program.row_high / self.rows,
        )

    def undone(self, outcome: Outcome) -> Outcome:
        """Return an outcome in the user's units."""
        if not len(outcome.values):
            return outcome
        cost, bound = (x * self.cost + self.offset for x in (outcome.cost, outcome.bound))
        return Outcome(outcome.status, float(cost), float(bound), outcome.values * self.columns)


def cost_unit(costs: Array) -> float:
    """Return the unit in which the least and the greatest of some costs are equally far from 8."""
    costs = np.abs(costs)
    if not (greatest := costs.max(initial=0.0)):
        return 1.0
    least = costs[costs > greatest * 2.0**-_NEGLIGIBLE].min()
    return float(2.0 ** (round((np.log2(least) + np.log2(greatest)) / 2) - 3))


def _is_ordinary(program: Program) -> bool:
    _, column, value = program.entries
    on_integer = program.is_integer[column]
    bounds = program.low, program.high, program.row_low, program.row_high
    quantities = np.concatenate([*bounds, value[on_integer]])
    return _are_within(value[~on_integer], *_ORDINARY_COEFFICIENTS) and _are_within(
        quantities, *_ORDINARY_QUANTITIES
    )


def _are_within(numbers: Array, least: int, most: int) -> bool:
    numbers = np.abs(numbers)
    numbers = numbers[(numbers > 0) & (numbers < _INFINITE)]
    return numbers.min(initial=1.0) >= 2.0**least and numbers.max(initial=1.0) <= 2.0**most


def _units(program: Program) -> Array:
    """Return the size of each row's unit, and then of each column's.

    The coefficients settle the units within a connected group of rows and continuous columns, up
    to one factor. The group's quantities settle that factor. Integer columns keep their units.
    """
    count = len(program.row_low)
    is_integer = np.append(np.zeros(count, dtype=bool), program.is_integer)
    row, column = program.entries.row, count + program.entries.column
    size = np.log2(np.abs(program.entries.value))
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, row, np.where(is_integer[column], -np.inf, size))
    is_fitted = ~is_integer[column] & (size > largest[row] - _NEGLIGIBLE)
    units, group = _balanced(row[is_fitted], column[is_fitted], size[is_fitted], len(is_integer))

    low = np.append(program.row_low, program.low)
    high = np.append(program.row_high, program.high)
    quantity = _typical_quantities(low / np.exp2(units), high / np.exp2(units), group)
    units += np.where(is_integer, 0.0, _excess(quantity)[group])

    # A group with no bound but 0, as in x <= 1e9 * y, goes by its coefficients on other groups.
    across = (size + units[column] - units[row])[~is_fitted]
    borrowed = _first_in_group(group[row[~is_fitted]], across, np.abs(_excess(across)), len(group))
    return units + _excess(np.where(np.isnan(quantity), borrowed, np.nan))[group]


def _balanced(row: Array, column: Array, size: Array, count: int) -> tuple[Array, Array]:
    """Return units that bring coefficients near 1 (Curtis and Reid), and each unit's group."""
    graph = sparse.coo_array((np.ones(len(row)), (row, column)), (count, count))
    group = connected_components(graph, directed=False)[1]
    if _are_within(np.exp2(size), *_ORDINARY_COEFFICIENTS):
        return np.zeros(count), group
    ends = np.column_stack([row, column]).ravel()
    damping = 1 / np.sqrt(np.bincount(ends, minlength=count).clip(1))  # for faster convergence
    signs = np.tile([1.0, -1.0], len(row)) * damping[ends]
    incidence = sparse.csr_array((signs, ends, np.arange(0, len(ends) + 1, 2)), (len(row), count))
    return damping * lsqr(incidence, size, atol=1e-3, btol=1e-3, iter_lim=200)[0], group


def _typical_quantities(low: Array, high: Array, group: Array) -> Array:
    """Return the size of each group's quantities, or NaN if its bounds show none.

    A bound that rules out 0, such as a demand, is a real quantity, and the largest counts. Any
    other may stand for infinity, so the most ordinary of those counts, and only as a second choice.
    """
    bounds, groups = np.append(low, -high), np.tile(group, 2)
    is_given = (bounds != 0) & (np.abs(bounds) < _INFINITE)
    bounds, groups = bounds[is_given], groups[is_given]
    size, forces = np.log2(np.abs(bounds)), bounds > 0
    demand = _first_in_group(groups[forces], size[forces], -size[forces], len(group))
    limit = _first_in_group(groups, size, np.abs(_excess(size)), len(group))
    is_rounding = demand < np.minimum(limit, _WANTED_QUANTITIES[1]) - _NEGLIGIBLE
    return np.where(np.isnan(demand) | is_rounding, limit, demand)


def _excess(size: Array) -> Array:
    """Return how far sizes lie beyond those wanted; 0 for NaN."""
    return np.nan_to_num(size - size.clip(*_WANTED_QUANTITIES))


def _first_in_group(group: Array, values: Array, rank: Array, count: int) -> Array:
    """Return each group's value of the lowest rank, or NaN if it has none."""
    order = rank.argsort(kind="stable")
    present, first = np.unique(group[order], return_index=True)
    found = np.full(count, np.nan)
    found[present] = values[order[first]]
    return found
