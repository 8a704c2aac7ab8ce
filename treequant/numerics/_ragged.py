"""Rows of unequal length, stored end to end with offsets."""

from collections.abc import Iterator

import numpy as np

from treequant._support._checks import Array


def offsets(counts: Array) -> Array:
    """Return where each row starts, and where the last one ends."""
    first = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=first[1:])
    return first


def groups(counts: Array) -> Iterator[tuple[int, Array]]:
    """Yield each distinct length with the rows that have it."""
    for count in np.flatnonzero(np.bincount(counts)):
        yield int(count), np.flatnonzero(counts == count)


def members(first: Array, rows: Array, count: int) -> Array:
    """Return the items of rows that all have `count` items, shape (rows, count)."""
    return first[rows, None] + np.arange(count)


def spans(starts: Array, counts: Array) -> Array:
    """Return the ranges `start, ..., start + count - 1`, end to end."""
    first = offsets(counts)
    return np.repeat(starts - first[:-1], counts) + np.arange(first[-1])


def pick(weights: Array, uniforms: Array, rows: Array | None = None) -> Array:
    """Draw columns in proportion to each row of `weights`, one for each of its `uniforms`.

    With `rows`, those are the rows of `weights` that the rows of `uniforms` belong to.
    """
    cumulative = np.cumsum(weights, axis=1)
    shift = np.arange(len(weights))[:, None]
    flat = (cumulative / cumulative[:, -1:] + shift).ravel()
    shift = shift if rows is None else rows[:, None]
    # Rounding must not carry a draw into the next row.
    levels = np.minimum(uniforms + shift, np.nextafter(shift + 1.0, 0))
    return np.searchsorted(flat, levels, side="right") - shift * weights.shape[1]


def padded(first: Array) -> tuple[Array, Array]:
    """Return each row's items, (rows, longest), padded with its first; and which are real."""
    real = np.arange(np.diff(first).max()) < np.diff(first)[:, None]
    return first[:-1, None] + np.arange(real.shape[1]) * real, real
