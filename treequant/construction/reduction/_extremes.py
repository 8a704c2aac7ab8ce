"""Setting extreme paths aside, so that they stay as they are."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from treequant._support._checks import Array, check_choice
from treequant.numerics._ragged import offsets
from treequant.series._paths import Paths
from treequant.tree._levels import Level, Levels

Extremes = Mapping[Any, str | Sequence[str]] | Callable[[xr.DataArray], ArrayLike] | None

# For one component's (paths, stages), the figure whose greatest value marks the extreme path.
_KINDS: dict[str, Callable[[Array], Array]] = {
    "max": lambda values: values.max(axis=1),
    "min": lambda values: -values.min(axis=1),
    "max_mean": lambda values: values.mean(axis=1),
    "min_mean": lambda values: -values.mean(axis=1),
}


def extreme_paths(extremes: Extremes, paths: Paths, mass: Array) -> Array:
    """Tell for each path whether it is one that the user named. Impossible ones never are."""
    if extremes is None:
        positions = []
    elif callable(extremes):
        positions = _positions(extremes(paths.labelled()), len(mass))
    else:
        positions = list(_named(extremes, paths, mass))
    return np.isin(np.arange(len(mass)), positions) & (mass > 0)


def _named(extremes: Any, paths: Paths, mass: Array) -> Iterator[int]:
    if not isinstance(extremes, Mapping):
        raise TypeError(
            "extremes must be a dict by component, such as {'load': 'max'}, or a function from "
            f"paths to positions, not {extremes!r}."
        )
    names = paths.labels.components or tuple(map(str, range(paths.values.shape[2])))
    for name, kinds in extremes.items():
        if str(name) not in names:
            raise ValueError(f"extremes names {name!r}; the components are {list(names)}.")
        values = paths.values[..., names.index(str(name))]
        for kind in kinds if isinstance(kinds, list | tuple) else [kinds]:
            figure = _KINDS[check_choice(kind, f"The extreme of {name!r}", _KINDS)](values)
            yield int(np.where(mass > 0, figure, -np.inf).argmax())


def _positions(answer: ArrayLike, count: int) -> list[int]:
    """Read positions from 0, or a mark for each path."""
    array = np.atleast_1d(answer)
    if array.dtype.kind == "b" and array.shape == (count,):
        return np.flatnonzero(array).tolist()
    if array.size and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= count):
        raise ValueError(
            f"The function given as extremes must return positions from 0 to {count - 1}, or true "
            f"or false for each path, not {array}."
        )
    return array.ravel().tolist()


def beside(levels: Levels, paths: Array, mass: Array) -> Levels:
    """Return the tree with a branch from the root for each path, at its own probability."""
    result = []
    for stage, level in enumerate(levels):
        value = np.concatenate([level.value, paths[:, stage]])
        if stage:
            counts = np.append(level.counts, np.ones(len(paths), dtype=np.int64))
            probability = np.append(level.probability, np.ones(len(paths)))
        else:
            counts = np.array([len(value)])
            probability = np.append(level.probability * (1 - mass.sum()), mass)
        result.append(Level(offsets(counts), probability, value))
    return result
