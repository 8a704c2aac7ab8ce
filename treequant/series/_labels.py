"""Names of components and stages, and the coordinates that hold them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array
from treequant.series._blocks import Blocks
from treequant.series.time._times import Times

Names = tuple[str, ...] | None


class DatedNames(tuple[str, ...]):
    """Stage labels that keep their times when they are sliced, or a plugin hands them on."""

    times: Times

    @classmethod
    def of(cls, times: Times, text: Iterable[str] | None = None) -> "DatedNames":
        """Name the times by the given text, or else as pandas writes them."""
        names = cls(map(str, times.index.astype(str)) if text is None else text)
        names.times = times
        return names

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        is_run = isinstance(key, slice) and part and key.step is None
        return DatedNames.of(self.times[key], part) if is_run else part


@dataclass(frozen=True)
class Labels:
    """The user's names for components and stages, and a tree's blocks; None if there are none."""

    components: Names = None
    stages: Names = None
    blocks: Blocks | None = None

    @classmethod
    def checked(
        cls, components: Any, stages: Any, n_components: int, n_stages: int | None
    ) -> "Labels":
        """Return the labels as text, if they fit the sizes."""
        labels = cls(as_names(components), as_stage_names(stages))
        for names, size, what in (
            (labels.components, n_components, "component names"),
            (labels.stages, n_stages, "stage labels"),
        ):
            if names is not None and size is not None and len(names) != size:
                raise ValueError(f"Expected {size} {what}, but got {len(names)}: {names}.")
        if labels.components and len(set(labels.components)) < n_components:
            raise ValueError(f"Component names must differ, but they are {labels.components}.")
        return labels

    @property
    def times(self) -> Times | None:
        """The stages' times, if they are dated."""
        return self.stages.times if isinstance(self.stages, DatedNames) else None

    def coordinates(self, n_components: int, n_stages: int) -> tuple[Array, Array]:
        """Return component names (0, 1, ... by default) and stage labels ("1", "2", ...)."""
        stages = self.stages or [str(stage + 1) for stage in range(n_stages)]
        return np.array(self.components or range(n_components)), np.array(stages, dtype=str)

    def of_stages(self, start: int, stop: int) -> "Labels":
        """Return the labels of a run of stages. Those that only count go on counting."""
        counted = tuple(str(stage + 1) for stage in range(start, stop)) if start else None
        stages = self.stages[start:stop] if self.stages else counted
        blocks = None
        if self.blocks is not None and stop > start:
            blocks = Blocks.from_index(self.blocks.index[start:stop])
        return Labels(self.components, stages, blocks)

    def decision_stages(self, n_stages: int) -> list[int]:
        """Return how many stages are known at each decision: those before each block."""
        return list(range(n_stages)) if self.blocks is None else self.blocks.starts[:-1].tolist()


def as_names(labels: Iterable[Any] | None) -> Names:
    """Return labels as text, or None for mere positions 0, 1, ..."""
    if labels is None:
        return None
    index = _as_index(labels)
    if index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))):
        return None
    return tuple(map(str, index.astype(str) if index.dtype.kind == "M" else index))


def as_stage_names(labels: Iterable[Any] | None) -> Names:
    """Return labels as text that keeps their times, if they are dates."""
    if labels is None or isinstance(labels, DatedNames):
        return labels
    index = _as_index(labels)
    names, times = as_names(index), Times.of(index)
    if isinstance(labels, xr.DataArray) and (stated := _stated_times(labels)) is not None:
        times = stated if times is None else stated.as_periods_named(times)
    return names if times is None else DatedNames.of(times, names)


def _stated_times(labels: xr.DataArray) -> Times | None:
    """Return the ``time`` that goes with a coordinate of labels, if there is one."""
    time = labels.coords.get("time")
    is_stated = time is not None and time.dtype.kind == "M" and time.dims == labels.dims != ()
    return Times.of_coordinate(time) if time is not None and is_stated else None


def _as_index(labels: Iterable[Any]) -> pd.Index:
    if isinstance(labels, xr.DataArray):
        if labels.dtype.kind == "M" and (zone := labels.attrs.get("timezone")):
            return pd.DatetimeIndex(labels.values).tz_localize("UTC").tz_convert(zone)
        is_indexed = labels.name in labels.indexes and labels.dtype.kind in "OM"
        labels = labels.to_index() if is_indexed else np.atleast_1d(labels.values)
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    return pd.Index([labels] if isinstance(labels, str) else list(labels), tupleize_cols=False)


def component_order(names: Names, size: int, wanted: Names, wanted_size: int) -> Array:
    """Return the positions that put components in the `wanted` order, by name if both have them."""
    if size != wanted_size:
        raise ValueError(
            f"The numbers of components differ: {size} against {wanted_size}. "
            "Use the same components on both sides."
        )
    if names is None or wanted is None:
        return np.arange(size)
    if set(names) != set(wanted):
        raise ValueError(
            f"The components differ: {list(names)} against {list(wanted)}. If they are the same "
            "quantities, give them the same names."
        )
    return np.array([names.index(name) for name in wanted])


def stage_coordinates(labels: Labels, n_stages: int, n_components: int) -> dict[str, Any]:
    """Return the coordinates of an array over ``stage`` and ``component``."""
    components, stages = labels.coordinates(n_components, n_stages)
    numbers = np.arange(1, n_stages + 1)
    coordinates = {"stage": numbers, "stage_label": ("stage", stages), "component": components}
    return coordinates | further_coordinates(labels, "stage")


def further_coordinates(labels: Labels, dimension: str) -> dict[str, Any]:
    """Return each stage's ``block`` and ``time``, where there are any."""
    blocks = {} if labels.blocks is None else {"block": (dimension, labels.blocks.index)}
    return blocks | ({} if labels.times is None else labels.times.coordinate(dimension))


def read_labels(data: xr.Dataset | xr.DataArray) -> Labels:
    """Return the labels in the coordinates ``component``, ``stage_label`` and ``time``."""
    names = np.atleast_1d(data.coords["component"].values) if "component" in data.coords else None
    return Labels(as_names(names), _stage_names(data) if "stage_label" in data.coords else None)


def _stage_names(data: xr.Dataset | xr.DataArray) -> Names:
    label = data.coords["stage_label"]
    names = as_stage_names(label)
    only_counts = names == tuple(str(stage + 1) for stage in range(label.size))
    return None if only_counts and not isinstance(names, DatedNames) else names


def followed_by(history: xr.DataArray, futures: xr.DataArray) -> xr.DataArray:
    """Return paths, (path, stage, component), that each begin with the same history."""
    if not len(history):
        return futures
    past, later = read_labels(history), read_labels(futures)
    seen, (count, ahead, width) = len(history), futures.shape
    values = np.concatenate([np.broadcast_to(history, (count, seen, width)), futures], axis=1)
    stages = (*past.coordinates(width, seen)[1], *later.coordinates(width, ahead)[1])
    if past.times and later.times:
        stages = DatedNames.of(Times(past.times.index.append(later.times.index)), stages)
    blocks = Blocks.of([*_block_lengths(history), *_block_lengths(futures)], seen + ahead)
    coordinates = stage_coordinates(Labels(later.components, stages, blocks), seen + ahead, width)
    return xr.DataArray(values, coordinates, futures.dims)


def _block_lengths(values: xr.DataArray) -> list[int]:
    blocks = values["block" if "block" in values.coords else "stage"]
    return np.unique(blocks, return_counts=True)[1].tolist()
