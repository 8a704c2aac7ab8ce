"""Giving each component of a few points its own law, inside bounds.

Points are (sets, points, components), with masses (sets, points) that sum to 1 in each set. A
point without mass is padding.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._tasks import chunks

# From levels u, (sets, levels, components), to the integral of each quantile function up to u.
Integral = Callable[[Array], Array]

_CACHED_VALUES = 2**14


class Box(NamedTuple):
    """The least and greatest value of each component; either may be infinite."""

    low: Array
    high: Array

    def excludes(self, points: Array) -> Array:
        """Tell which values lie outside."""
        return (points < self.low) | (points > self.high)


def average(points: Array, mass: Array) -> Array:
    """Return each set's mean, (sets, 1, components). That of equal points is exact."""
    return points[:, :1] + mass[:, None] @ (points - points[:, :1])


def deviation(points: Array, mass: Array) -> Array:
    """Return each set's standard deviations, (sets, 1, components)."""
    return np.sqrt(mass[:, None] @ (points - average(points, mass)) ** 2)


class SampleIntegral:
    """The `Integral` of weighted samples, less their means. It is piecewise linear."""

    def __init__(self, draws: Array, mass: Array) -> None:
        rows = _transposed(draws)
        self._levels = None
        if (mass == mass[:, :1]).all():
            rows.sort()
            relative_weights = mass[:, None]
        else:
            ranked = np.argsort(rows)
            rows = np.take_along_axis(rows, ranked, axis=2)
            relative_weights = np.take_along_axis(mass[:, None], ranked, axis=2)
            self._starts = 2.0 * np.arange(rows[..., 0].size).reshape(*rows.shape[:2], 1)
            self._levels = (_running(relative_weights) + self._starts).ravel()
        least = rows[..., :1].copy()
        rows -= least  # so that the mean of equal draws is exact
        excess = np.einsum("...n,...n->...", rows, relative_weights)[..., None]
        rows -= excess
        rows *= relative_weights
        self.mean = (least + excess).swapaxes(1, 2)
        self._sums = _running(rows)

    def __call__(self, levels: Array) -> Array:
        """Evaluate at levels (sets, levels, components)."""
        if self._levels is None:  # the draws are equally likely
            count = self._sums.shape[2] - 1
            places = count * levels.swapaxes(1, 2)
            before = places.astype(np.int64).clip(0, count - 1)
            start, end = (np.take_along_axis(self._sums, x, axis=2) for x in (before, before + 1))
            return (start + (places - before) * (end - start)).swapaxes(1, 2)
        # All rows go on one axis, two apart, so that a single interpolation serves them.
        return np.interp(levels + self._starts.swapaxes(1, 2), self._levels, self._sums.ravel())


def _transposed(draws: Array) -> Array:
    """Return a copy with a row for each component. A few draws at a time stay in the cache."""
    sets, size, width = draws.shape
    rows = np.empty((sets, width, size))
    for part in chunks(size, max(_CACHED_VALUES / width, 64)):
        rows[..., part] = draws[:, part].swapaxes(1, 2)
    return rows


def _running(terms: Array) -> Array:
    sums = np.zeros((*terms.shape[:2], terms.shape[2] + 1))
    np.cumsum(terms, axis=2, out=sums[..., 1:])
    return sums


def band_means(points: Array, mass: Array, integral: Integral) -> Array:
    """Rank the points in each component, and give each the mean of its own quantile band."""
    ranked = np.argsort(points, axis=1)
    widths = np.take_along_axis(mass[..., None], ranked, axis=1)
    edges = np.pad(np.cumsum(widths, axis=1), ((0, 0), (1, 0), (0, 0))).clip(0, 1)
    means = np.diff(integral(edges), axis=1) / np.maximum(widths, 1e-12)
    result = np.empty_like(points)
    np.put_along_axis(result, ranked, means, axis=1)
    return result


def stretch_inside(points: Array, mass: Array, mean: Array, target: Array, box: Box) -> Array:
    """Shift and stretch each component to a mean and a `target` deviation.

    A point on a bound stays there, so zeros stay zeros. The bounds win over the deviation.
    """
    near = 1e-7 * target
    points = np.where(points <= box.low + near, box.low, points)
    points = np.where(points >= box.high - near, box.high, points)
    for _ in range(min(points.shape[1], 20)):
        free = mass[..., None] * ((box.low < points) & (points < box.high))
        moved = _stretched(points - mean, mass[..., None] - free, free, target) + mean
        moved = np.where(free > 0, moved, points)
        points = moved.clip(*box)
        if (points == moved).all():
            break
    return shift_inside(points, mass, mean, box)


def _stretched(x: Array, fixed: Array, free: Array, target: Array) -> Array:
    """Map the free points linearly, so that all together have mean zero and the deviation."""

    def total(terms: Array) -> Array:
        return terms.sum(axis=1, keepdims=True)

    share = np.maximum(total(free), 1e-300)
    movable = total(free) > 0
    wanted_mean = -total(fixed * x) * movable / share
    wanted_square = (target**2 - total(fixed * x**2)) * movable / share
    wanted_variance = (wanted_square - wanted_mean**2).clip(0)
    centred = x - total(free * x) / share
    variance = total(free * centred**2) / share
    spread_out = variance > 1e-18 * target**2
    ratio = np.divide(wanted_variance, variance, out=np.zeros_like(variance), where=spread_out)
    return wanted_mean + centred * np.sqrt(ratio)


def shift_inside(points: Array, mass: Array, mean: Array, box: Box) -> Array:
    """Clip, and restore a mean inside the box by moving all points towards one bound."""
    points = points.clip(*box)
    present = average(points, mass)
    gap = mean - present
    # What rounding leaves is not worth lifting a point off its bound.
    gap[np.abs(gap) <= 1e-12 * deviation(points, mass)] = 0.0
    bound = np.where(gap > 0, box.high, box.low)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (bound - points) / (bound - present)
    return (points + gap * np.where(np.isfinite(share), share, 1.0)).clip(*box)
