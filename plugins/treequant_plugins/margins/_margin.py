"""One value's own distribution, as an increasing function of a standard normal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from treequant.plugin_kit import (
    NormalScores,
)
from treequant_plugins._shared import Array

# Beyond this many deviations, the tails are flat.
EDGE = 6.0
# Smaller atoms change no correlation that matters.
TIED = 0.02


@dataclass(frozen=True)
class Margin:
    """The function that is linear between knots. Where it is flat, the law has an atom."""

    normal: Array
    value: Array

    @classmethod
    def of_sample(cls, sample: Array, low: float, high: float) -> "Margin":
        """Interpolate a sample. A repeated value keeps its share of the mass."""
        value, count = np.unique(sample, return_counts=True)
        counted = (value % 1 == 0).all() and 2 * len(value) <= len(sample)
        atom = (count > 1) | counted | (len(value) == 1)
        # A single observation sits in the middle of its share; an atom spans all of it.
        end = np.cumsum(count)
        start, end = np.where(atom, [end - count, end], end - 0.5)
        keep = np.stack([np.ones_like(atom), atom], axis=1).ravel()
        normal = ndtri(np.stack([start, end], axis=1).ravel()[keep] / len(sample))
        normal = normal.clip(-EDGE, EDGE)
        knots = value.repeat(1 + atom)
        below, above = _reach(value)
        if not atom[0]:
            normal, knots = np.append(-EDGE, normal), np.append(max(value[0] - below, low), knots)
        if not atom[-1]:
            normal, knots = np.append(normal, EDGE), np.append(knots, min(value[-1] + above, high))
        return cls(normal, knots)

    @classmethod
    def of_quantiles(cls, quantiles: Array, levels: Array, low: float, high: float) -> "Margin":
        """Interpolate quantiles, and go on with normal tails as far as the bounds allow."""
        normal = ndtri(levels).clip(1 - EDGE, EDGE - 1)
        slopes = np.diff(quantiles) / np.diff(normal)
        first = quantiles[0] - slopes[0] * (normal[0] + EDGE)
        last = quantiles[-1] + slopes[-1] * (EDGE - normal[-1])
        normal, value = np.r_[-EDGE, normal, EDGE], np.r_[first, quantiles, last]
        # What would cross a bound rests on it.
        crossings = [np.interp(x, value, normal) for x in (low, high) if first < x < last]
        knots = np.union1d(normal, crossings)
        inside = np.interp(knots, normal, value).clip(low, high)
        near = 1e-12 * (last - first)
        inside = np.where(inside < low + near, low, np.where(inside > high - near, high, inside))
        return cls(knots, inside)

    @cached_property
    def _runs(self) -> tuple[Array, Array, Array]:
        """Each distinct value, and the first and last normal that gives it."""
        value, first, count = np.unique(self.value, return_index=True, return_counts=True)
        return value, self.normal[first], self.normal[first + count - 1]

    @cached_property
    def atom_mass(self) -> float:
        """The mass of the largest atom."""
        _, start, end = self._runs
        return float((ndtr(end) - ndtr(start)).max())

    def values(self, normals: Array) -> Array:
        """Return the values that standard normals stand for."""
        return np.interp(normals, self.normal, self.value)

    def ranks(self, normals: Array) -> Array:
        """Return the ranks, from 0 to 1, of the normals' values; ties get their mean rank."""
        _, start, end = self._runs
        run = (np.searchsorted(start, normals) - 1).clip(0)
        return np.where(normals < end[run], (ndtr(start) + ndtr(end))[run] / 2, ndtr(normals))


def scores_of(margins: Sequence[Margin]) -> NormalScores:
    """Return what gives the expected normal behind each of the margins' values."""
    return NormalScores([(margin.normal, margin.value) for margin in margins])


def _reach(value: Array) -> tuple[float, float]:
    """Return how far the tails go past distinct values: a few of the outer gaps, never far."""
    outer = min(4, len(value) - 1)
    most = 0.25 * (value[-1] - value[0])
    return min(value[outer] - value[0], most), min(value[-1] - value[-1 - outer], most)


def without_dust(data: Array) -> Array:
    """Turn values that are zero but for rounding into zeros. Components are the last axis."""
    largest = np.abs(data).max(axis=tuple(range(data.ndim - 1)))
    return np.where(np.abs(data) < 1e-9 * largest, 0.0, data)


def resolve_bounds(bounds: Any, data: Array, what: str = "The data") -> tuple[Array, Array]:
    """Return the least and greatest value of each stage and component of (n, stages, components).

    A side that is None stays at zero where a component's data do not cross it.
    """
    zero_below = np.where(data.min(axis=(0, 1)) >= 0, 0.0, -np.inf)
    zero_above = np.where(data.max(axis=(0, 1)) <= 0, 0.0, np.inf)
    try:
        low, high = (None, None) if bounds is None else bounds
        low = np.broadcast_to(zero_below if low is None else np.array(low, float), data.shape[1:])
        high = np.broadcast_to(zero_above if high is None else np.array(high, float), low.shape)
    except (TypeError, ValueError):
        raise ValueError(
            "bounds must be a pair (low, high). Each is None, a number, one number a component, or "
            f"an array of shape {data.shape[1:]}, not {bounds!r}."
        ) from None
    if not (inside := (low <= data) & (data <= high)).all():
        _, stage, component = where = tuple(np.argwhere(~inside)[0])
        raise ValueError(
            f"{what} hold {data[where]:g} at stage {stage + 1}, outside the bounds "
            f"{low[stage, component]:g} to {high[stage, component]:g}. Widen the bounds."
        )
    return low, high


def sample_margins(data: Array, low: Array, high: Array) -> list[Margin]:
    """Return the margin of each stage and component, stage by stage."""
    columns = data.reshape(len(data), -1).T
    return list(map(Margin.of_sample, columns, low.ravel(), high.ravel()))
