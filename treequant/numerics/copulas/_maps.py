"""Many increasing functions from a normal to a value, each linear between its knots.

Where a function is flat, its value has an atom. Arrays have a row for each function, and a column
for each draw.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from treequant._support._checks import Array
from treequant.numerics._jit import kernel
from treequant.numerics._normal import normal_density
from treequant.numerics._ragged import offsets
from treequant.numerics.copulas._truncated import truncated_moments

# Every function reaches at least this many deviations to each side.
EDGE = 6.0
# As a sign of what follows, no value counts as rarer than 1 in 30,000.
_RAREST = 4.0
# Lighter atoms change no correlation that matters, and count as points.
_HEAVY = 0.02
# Even cells over the normals, each of which knows its first piece. With these few need a search.
_CELLS_A_KNOT, _MOST_CELLS = 5, 2**16
# The columns of the table: the normal that gives a knot's value, that value, and for the piece
# that starts there, the expected normal at its start and how far that rises along it.
_AT, _VALUE, _SCORE, _RISE = range(4)


class Reading(NamedTuple):
    """What values tell of their normals."""

    score: Array  # the expected normal, from the value alone
    piece: Array  # the knot that each value follows


class Maps:
    """The functions' knots, end to end."""

    def __init__(self, knots: Sequence[tuple[Array, Array]]) -> None:
        normals, values = zip(*(_tidy(*pair) for pair in knots))
        sizes = np.array([len(row_normals) for row_normals in normals])
        self.first = offsets(sizes)
        self.normal = np.concatenate(normals)
        value = np.concatenate(values)

        start, end = self.normal, np.roll(self.normal, -1)
        flat = value == np.roll(value, -1)
        flat[self.first[1:] - 1] = False
        mass = (ndtr(end) - ndtr(start)) * flat
        atom_mean = (normal_density(start) - normal_density(end)) / mass.clip(1e-9)
        score = np.where(mass > 1e-9, atom_mean, start)
        self._table = np.stack([start, value, score, (end - start) * ~flat], axis=1)
        self._heavy = mass > _HEAVY
        # The variance of each normal that its heavy atoms hide. A constant depends on no normal.
        square = mass + start * normal_density(start) - end * normal_density(end)
        hidden = (square - mass * atom_mean**2) * (self._heavy & (mass < 0.999))
        self.hidden = np.add.reduceat(hidden, self.first[:-1])
        self.varies = np.maximum.reduceat(mass, self.first[:-1]) < 0.999

        self._first_cell = offsets(np.minimum(_CELLS_A_KNOT * sizes, _MOST_CELLS))
        self._cells = np.empty(self._first_cell[-1], dtype=np.uint32)
        for row, row_normals in enumerate(normals):
            self.move_knots(row, row_normals)

    def knots(self, row: int) -> slice:
        """Return where a function's knots lie."""
        return slice(self.first[row], self.first[row + 1])

    def move_knots(self, row: int, normals: Array) -> None:
        """Let these normals give a function's values. What a value tells stays as it was."""
        self._table[self.knots(row), _AT] = normals
        cells = self._cells[self._first_cell[row] : self._first_cell[row + 1]]
        # A little early, so that rounding never puts a normal before its cell's piece.
        starts = normals[0] + (np.arange(len(cells)) - 0.01) * np.ptp(normals) / (len(cells) - 1)
        cells[:] = self.first[row] + np.searchsorted(normals[1:-1], starts, side="right")

    def draw(self, first_row: int, normals: Array) -> Reading:
        """Overwrite normals, of the functions from `first_row` on, with their values."""
        reading = Reading(np.empty(normals.shape), np.empty(normals.shape, dtype=np.uint32))
        first, first_cell = self.first[first_row:], self._first_cell[first_row:]
        _draw(self._table, first, self._cells, first_cell, normals, *reading)
        return reading

    def read(self, first_row: int, values: Array) -> Reading:
        """Return what given values tell. Nothing beyond the range is more extreme than its end."""
        reading = Reading(np.empty(values.shape), np.empty(values.shape, dtype=np.uint32))
        _read(self._table, self.first[first_row:], np.array(values, order="C"), *reading)
        return reading

    def belief(self, reading: Reading, mean: Array, deviation: Array) -> tuple[Array, Array]:
        """Return the mean and deviation of the normal behind each value, from those expected.

        A value outside the atoms tells its normal. An atom tells only an interval.
        """
        found, doubt = reading.score.copy(), np.zeros(mean.shape)
        hidden = np.flatnonzero(self._heavy.take(reading.piece))
        piece = reading.piece.take(hidden)
        ends = self.normal.take(piece), self.normal.take(piece + 1)
        cut = truncated_moments(mean.take(hidden), deviation.take(hidden), *ends)
        found.reshape(-1)[hidden], doubt.reshape(-1)[hidden] = cut
        return found, doubt


def _tidy(normals: Array, values: Array) -> tuple[Array, Array]:
    """Carry the ends flat to the edges, and make each atom a single piece."""
    low, high = min(normals[0], -EDGE), max(normals[-1], EDGE)
    normals = np.concatenate([[low], normals, [high]])
    values = np.concatenate([values[:1], values, values[-1:]])
    rises = np.diff(values) > 0
    kept = np.concatenate([[True], rises[:-1] | rises[1:], [True]])
    normals, values = normals[kept], values[kept]
    is_new = np.append(True, (np.diff(normals) > 0) | (np.diff(values) > 0))
    return normals[is_new], values[is_new]


@kernel
def _draw(
    table: Array,
    first: Array,
    cells: Array,
    first_cell: Array,
    normals: Array,
    score: Array,
    piece: Array,
) -> None:
    """Go over each row three times: short loops wait for several parts of the table at once."""
    one = np.uint64(1)
    for row in range(len(normals)):
        low = table[first[row], _AT]
        high = np.nextafter(table[first[row + 1] - 1, _AT], -np.inf)
        row_cells = cells[first_cell[row] : first_cell[row + 1]]
        density = (len(row_cells) - 1) / (high - low)
        given, inside, found = normals[row], score[row], piece[row]
        for i in range(len(given)):
            inside[i] = min(given[i] if given[i] > low else low, high)
            found[i] = row_cells[np.uint32((inside[i] - low) * density)]
        for i in range(len(given)):
            found[i] += np.uint32(inside[i] >= table[found[i] + one, _AT])
        for i in range(len(given)):
            k = np.uint64(found[i])
            while inside[i] >= table[k + one, _AT]:
                k += one
            share = (inside[i] - table[k, _AT]) / (table[k + one, _AT] - table[k, _AT])
            start, end = table[k, _VALUE], table[k + one, _VALUE]
            given[i] = np.nan if math.isnan(given[i]) else min(start + share * (end - start), end)
            inside[i] = min(max(table[k, _SCORE] + share * table[k, _RISE], -_RAREST), _RAREST)
            found[i] = k


@kernel
def _read(table: Array, first: Array, values: Array, score: Array, piece: Array) -> None:
    """Bisect for a whole row at a time, to the last piece that starts at or below each value."""
    for row in range(len(values)):
        last = first[row + 1] - 1
        given, found = values[row], piece[row]
        for i in range(len(given)):
            given[i] = min(max(given[i], table[first[row], _VALUE]), table[last, _VALUE])
            found[i] = first[row]
        left = last - first[row]
        while left > 1:
            half = np.uint32(left // 2)
            for i in range(len(given)):
                found[i] += half * np.uint32(table[found[i] + half, _VALUE] <= given[i])
            left -= left // 2
        for i in range(len(given)):
            k = np.int64(found[i])
            if k > first[row] and table[k - 1, _VALUE] == given[i]:  # the atom before that piece
                k -= 1
            rise = table[k + 1, _VALUE] - table[k, _VALUE]
            share = (given[i] - table[k, _VALUE]) / rise if rise > 0 else 0.0
            score[row, i] = min(max(table[k, _SCORE] + share * table[k, _RISE], -_RAREST), _RAREST)
            found[i] = k
