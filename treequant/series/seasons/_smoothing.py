"""A level for each season that changes with the kind of day, and smoothly with the year."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from treequant._support._checks import Array

DAYS = 365
# The deviations, in days, of the Gaussian weights that are tried. None is no yearly effect.
_WIDTHS = (None, 56.0, 28.0, 14.0, 7.0)
# The kind of each day from Monday on: all alike, with Saturday and Sunday apart, or all different.
_ALIKE, _WEEKEND, _EACH = (0,) * 7, (0, 0, 0, 0, 0, 1, 2), tuple(range(7))
_FOLDS = 4


@dataclass(frozen=True)
class Places:
    """Where each row lies in the cycles that are kept."""

    season: Array  # in the shortest cycle, such as the hour of the day
    weekday: Array | None
    day: Array | None  # of the year, from 0
    stretch: Array  # rows of one stretch are held out together

    def __getitem__(self, rows: Array | slice) -> "Places":
        arrays = self.season, self.weekday, self.day, self.stretch
        return Places(*(None if x is None else x[rows] for x in arrays))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Smoother:
    """How finely one quantity follows the week and the year."""

    width: float | None = None
    kinds: tuple[int, ...] = _ALIKE
    scales: bool = False  # whether each kind of day has its own multiple of the yearly effect
    # A second pass restores the peaks that smoothing flattens, but may cross zero.
    passes: int = 2

    def chosen(self, values: Array, places: Places) -> "Smoother":
        """Return the smoother that best predicts held-out stretches. NaN is a gap."""
        best = replace(self, kinds=_ALIKE if places.weekday is None else _EACH)
        if places.day is not None:
            options = [replace(best, width=width) for width in _WIDTHS]
            best = min(options, key=lambda x: x._held_out_error(values, places))
        if places.weekday is not None:
            options = [replace(best, kinds=kinds) for kinds in (_ALIKE, _WEEKEND, _EACH)]
            options += [replace(x, scales=True) for x in options[1:] if best.width]
            best = min(options, key=lambda x: x._held_out_error(values, places))
        return best

    def _held_out_error(self, values: Array, places: Places) -> float:
        error = 0.0
        for fold in range(_FOLDS):
            out = places.stretch % _FOLDS == fold
            fitted = self.fitted(np.where(out, np.nan, values), places)
            error += np.nansum((values - fitted)[out] ** 2)
        return error

    def fitted(self, values: Array, places: Places) -> Array:
        """Return the level of every row, also of those whose value is NaN."""
        seen = np.isfinite(values)
        level = group_means(values, seen, places.season)
        rest = values - level
        group = places.season
        if places.weekday is not None:
            group = 7 * group + np.array(self.kinds)[places.weekday]
        weekly = group_means(rest, seen, group)
        if self.width is None or places.day is None:
            return level + weekly
        yearly = np.zeros(len(values))
        for _ in range(self.passes):
            yearly += _smoothed(rest - weekly - yearly, seen, places, self.width)
        if self.scales:
            power = group_means(yearly**2, seen, group) + 1e-300
            yearly *= group_means(yearly * (rest - weekly), seen, group) / power
        return level + yearly + group_means(rest - yearly, seen, group)


def group_means(values: Array, seen: Array, group: Array) -> Array:
    """Return each row's group's mean over the rows seen, or zero."""
    size = group.max() + 1
    counts = np.bincount(group[seen], minlength=size)
    return (np.bincount(group[seen], values[seen], size) / counts.clip(1))[group]


def _smoothed(values: Array, seen: Array, places: Places, width: float) -> Array:
    cell = DAYS * places.season + places.day
    size = DAYS * (places.season.max() + 1)
    sums, counts = (
        np.bincount(cell[seen], x, size).reshape(-1, DAYS) for x in (values[seen], None)
    )
    weights = _weights(width)
    return (sums @ weights / (counts @ weights + 1e-9)).ravel()[cell]


@lru_cache
def _weights(width: float) -> Array:
    days = np.arange(DAYS)
    return np.exp(-0.5 * (days_apart(days[:, None], days) / width) ** 2).round(12)


def days_apart(a: Array, b: Array) -> Array:
    """Return the distance between days of the year, the shorter way round."""
    return np.abs((a - b + DAYS // 2) % DAYS - DAYS // 2)
