"""Costs between points, and between distributions on the line."""

import numpy as np

from treequant._support._checks import Array
from treequant.numerics._jit import kernel


def power(difference: Array, order: int) -> Array:
    """Return the Euclidean norm along the last axis, to the power `order`."""
    squares = np.einsum("...d,...d->...", difference, difference)
    return squares if order == 2 else np.sqrt(squares)


def row_marks(points: Array) -> Array:
    """Return a number for each point along the last axis, exactly equal for equal points."""
    return (points * np.sqrt(np.arange(2, points.shape[-1] + 2))).sum(axis=-1)


def add_costs(cost: Array, a: Array, b: Array, order: int) -> None:
    """Add ``|a[i] - b[j]| ** order`` to ``cost[i, j]``, for points in rows."""
    _add_costs(cost, np.ascontiguousarray(a), np.array(b.T, order="C"), order, np.empty(len(b)))


def path_costs(a: Array, b: Array, order: int) -> Array:
    """Return the cost between all pairs of paths, each set (paths, stages, components)."""
    cost = np.zeros((len(a), len(b)))
    for stage in range(a.shape[1]):
        add_costs(cost, a[:, stage], b[:, stage], order)
    return cost


def line_costs(a: tuple[Array, Array, Array], b: tuple[Array, Array, Array], order: int) -> Array:
    """Return the transport cost between all pairs of distributions on the line.

    Each side is (offsets, masses, points), with the points of each distribution sorted.
    """
    values = np.zeros((len(a[0]) - 1, len(b[0]) - 1))
    shared_a, shared_b = shared_masses(*a[:2]), shared_masses(*b[:2])
    if shared_a is None or shared_b is None:
        _merge_each(*a, *b, order, values)
        return values
    # One merge serves every pair, and the loop over pairs vectorizes.
    ends_a, ends_b = np.cumsum(shared_a), np.cumsum(shared_b)
    cuts = np.unique(np.concatenate([[0.0], ends_a[:-1], ends_b[:-1], [1.0]]))
    i, j = (np.searchsorted(ends[:-1], cuts[:-1], side="right") for ends in (ends_a, ends_b))
    points_a = np.ascontiguousarray(a[2].reshape(len(values), -1)[:, i])
    points_b = np.ascontiguousarray(b[2].reshape(values.shape[1], -1).T[j])
    _merge_alike(points_a, points_b, np.diff(cuts), order, values)
    return values


def shared_masses(first: Array, mass: Array) -> Array | None:
    """Return the masses that all distributions have, or None if they differ."""
    if (np.diff(first) != first[1]).any():
        return None
    rows = mass.reshape(-1, first[1])
    return rows[0] if (rows == rows[0]).all() else None


@kernel
def _add_costs(cost: Array, a: Array, b: Array, order: int, squares: Array) -> None:
    """Take `a` as (rows, components) and `b` as (components, columns)."""
    for i in range(cost.shape[0]):
        row = cost[i]
        target = row if order == 2 else squares
        if order == 1:
            for j in range(len(row)):
                squares[j] = 0.0
        for d in range(a.shape[1]):
            x, y = a[i, d], b[d]
            for j in range(len(row)):
                target[j] += (x - y[j]) * (x - y[j])
        if order == 1:
            for j in range(len(row)):
                row[j] += np.sqrt(squares[j])


@kernel
def _merge_alike(a: Array, b: Array, mass: Array, order: int, values: Array) -> None:
    """Take `a` as (rows, pieces), `b` as (pieces, columns) and `mass` as (pieces,)."""
    for i in range(values.shape[0]):
        row = values[i]
        for k in range(len(mass)):
            x, y, weight = a[i, k], b[k], mass[k]
            for j in range(len(row)):
                gap = abs(x - y[j])
                row[j] += weight * (gap * gap if order == 2 else gap)


@kernel
def _merge_each(
    first_a: Array,
    mass_a: Array,
    a: Array,
    first_b: Array,
    mass_b: Array,
    b: Array,
    order: int,
    values: Array,
) -> None:
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            i, j, total = first_a[row], first_b[column], 0.0
            left_a, left_b = mass_a[i], mass_b[j]
            while True:
                gap = abs(a[i] - b[j])
                amount = min(left_a, left_b)
                total += amount * (gap * gap if order == 2 else gap)
                if left_a <= left_b:
                    i += 1
                    if i == first_a[row + 1]:
                        break
                    left_a = mass_a[i]
                    left_b = left_b - amount
                else:
                    j += 1
                    if j == first_b[column + 1]:
                        break
                    left_a = left_a - amount
                    left_b = mass_b[j]
            values[row, column] = total
