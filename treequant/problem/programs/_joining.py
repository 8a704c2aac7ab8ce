"""The extensive form: the programs of a tree's nodes or scenarios, joined into one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from treequant._support._checks import Array
from treequant.numerics._ragged import offsets
from treequant.problem._risk import Risk
from treequant.problem.programs._program import Entries, Program


class Link(NamedTuple):
    """Columns of two parts that are the same variables."""

    part: int
    columns: Sequence[int]
    other_part: int
    other_columns: Sequence[int]


class Scenarios(NamedTuple):
    """The parts whose costs add up to each scenario's."""

    parts: Array  # (scenarios, k)
    discounts: Array  # (k,)
    mass: Array


@dataclass(frozen=True)
class ExtensiveForm:
    """A joined program. With a tail, it has the columns and rows of Rockafellar and Uryasev."""

    program: Program
    columns: list[Array]  # of each part: where its columns went
    row_starts: Array  # of each part: its first row
    threshold: int | None = None  # the column of the value at risk, less `offset`
    offset: float = 0.0

    @classmethod
    def alone(cls, program: Program) -> "ExtensiveForm":
        """Return the form of a single part, whose cost is certain."""
        return cls(program, [np.arange(len(program.low))], np.array([0, len(program.row_low)]))

    @classmethod
    def of(
        cls, parts: Sequence[Program], links: Sequence[Link], scenarios: Scenarios, risk: Risk
    ) -> "ExtensiveForm":
        """Join parts. A shared column meets the bounds of every part, and is whole if one is."""
        starts = offsets(np.array([len(part.low) for part in parts]))
        row_starts = offsets(np.array([len(part.row_low) for part in parts]))
        size, merged = _merged_columns(links, starts)
        columns = np.split(merged, starts[1:-1])

        def stacked(name: str) -> Array:
            return np.concatenate([getattr(part, name) for part in parts])

        low, high = np.full(size, -np.inf), np.full(size, np.inf)
        np.maximum.at(low, merged, stacked("low"))
        np.minimum.at(high, merged, stacked("high"))
        is_integer = np.bincount(merged, stacked("is_integer"), size) > 0

        row, column, value = map(np.concatenate, zip(*(part.entries for part in parts)))
        owner = np.repeat(np.arange(len(parts)), [len(part.entries.row) for part in parts])
        entries = Entries(row + row_starts[owner], merged[column + starts[owner]], value).summed()

        shares = np.outer(scenarios.mass, scenarios.discounts)
        weight = np.bincount(scenarios.parts.ravel(), shares.ravel(), len(parts))
        costs, constants = stacked("cost"), np.array([part.constant for part in parts])
        mean = np.bincount(merged, costs * weight.repeat(np.diff(starts)), size)

        natives = (x.renumbered(new) for part, new in zip(parts, columns) for x in part.natives)
        rows = entries, stacked("row_low"), stacked("row_high")
        program = Program(low, high, is_integer, mean, weight @ constants, *rows, tuple(natives))
        if not risk.weight:
            return cls(program, columns, row_starts)
        by_part = sparse.csr_array((costs, merged, starts), (len(parts), size))
        by_scenario = sum(x * by_part[k] for x, k in zip(scenarios.discounts, scenarios.parts.T))
        constants = constants[scenarios.parts] @ scenarios.discounts
        with_tail = _with_tail(program, by_scenario, constants, scenarios.mass, risk)
        return cls(with_tail, columns, row_starts, size, program.constant)

    def with_value_at_risk(self, value: float) -> "ExtensiveForm":
        """Return the form whose tail begins at this cost."""
        return replace(self, program=self.program.fixed(self.threshold, value - self.offset))

    def value_at_risk(self, values: Array) -> float:
        """Return the cost at which a solution's tail begins."""
        return float(values[self.threshold] + self.offset)

    def part_of_row(self, row: int) -> tuple[int, int]:
        """Return the part that a row came from, and its number there."""
        part = int(np.searchsorted(self.row_starts, row, side="right")) - 1
        return part, row - int(self.row_starts[part])


def _merged_columns(links: Sequence[Link], starts: Array) -> tuple[int, Array]:
    """Return the number of distinct columns, and which of them each part's column is."""
    first = starts.tolist()
    one = [first[link.part] + column for link in links for column in link.columns]
    other = [first[link.other_part] + column for link in links for column in link.other_columns]
    if not one:
        return first[-1], np.arange(first[-1])
    graph = sparse.coo_array((np.ones(len(one)), (one, other)), (first[-1],) * 2)
    size, merged = connected_components(graph, directed=False)
    return size, merged.astype(np.int64)


def _with_tail(
    mean: Program, costs: sparse.csr_array, constants: Array, mass: Array, risk: Risk
) -> Program:
    """Add a threshold, each scenario's excess over it, and ``cost <= threshold + excess``.

    The threshold is counted from the mean's constant, which would otherwise swamp the tolerances.
    """
    count = len(mass)
    tail_rows = [costs, -np.ones((count, 1)), -sparse.eye_array(count)]
    matrix = sparse.block_array([[mean.matrix, None, None], tail_rows], format="coo")
    tail_cost = risk.weight * np.append(1.0, mass / risk.tail)
    return replace(
        mean,
        low=np.concatenate([mean.low, [-np.inf], np.zeros(count)]),
        high=np.append(mean.high, np.full(count + 1, np.inf)),
        is_integer=np.pad(mean.is_integer, (0, count + 1)),
        cost=np.append((1 - risk.weight) * mean.cost, tail_cost),
        entries=Entries.of(matrix.row, matrix.col, matrix.data).summed(),
        row_low=np.append(mean.row_low, np.full(count, -np.inf)),
        row_high=np.append(mean.row_high, mean.constant - constants),
    )
