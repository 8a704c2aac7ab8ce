"""Names of components and stages, and the coordinates that hold them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array
from treequant.series._blocks import Blocks

Names = tuple[str, ...] | None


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
        labels = cls(as_names(components), as_names(stages))
        for names, size, what in (
            (labels.components, n_components, "component names"),
            (labels.stages, n_stages, "stage labels"),
        ):
            if names is not None and size is not None and len(names) != size:
                raise ValueError(f"Expected {size} {what}, but got {len(names)}: {names}.")
        if labels.components and len(set(labels.components)) < n_components:
            raise ValueError(f"Component names must differ, but they are {labels.components}.")
        return labels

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

    def turns(self, n_stages: int) -> list[int]:
        """Return how many stages are known at each decision: those before each block."""
        return list(range(n_stages)) if self.blocks is None else self.blocks.starts[:-1].tolist()


def as_names(labels: Iterable[Any] | None) -> Names:
    """Return labels as text, or None for mere positions 0, 1, ..."""
    if labels is None:
        return None
    index = pd.Index([labels] if isinstance(labels, str) else list(labels), tupleize_cols=False)
    if index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))):
        return None
    return tuple(map(str, index.astype(str) if index.dtype.kind == "M" else index))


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
    return coordinates | block_coordinate(labels, "stage")


def block_coordinate(labels: Labels, dimension: str) -> dict[str, Any]:
    """Return the coordinate of each stage's block, if there are blocks."""
    return {} if labels.blocks is None else {"block": (dimension, labels.blocks.index)}


def read_labels(data: xr.Dataset | xr.DataArray) -> Labels:
    """Return the labels in the ``component`` and ``stage_label`` coordinates."""
    components, stages = (
        as_names(np.atleast_1d(data.coords[name].values)) if name in data.coords else None
        for name in ("component", "stage_label")
    )
    if stages and stages == tuple(str(stage + 1) for stage in range(len(stages))):
        stages = None
    return Labels(components, stages)


def followed_by(history: xr.DataArray, futures: xr.DataArray) -> xr.DataArray:
    """Return paths, (path, stage, component), that each begin with the same history."""
    if not len(history):
        return futures
    past, later = read_labels(history), read_labels(futures)
    seen, (count, ahead, width) = len(history), futures.shape
    values = np.concatenate([np.broadcast_to(history, (count, seen, width)), futures], axis=1)
    stages = (*past.coordinates(width, seen)[1], *later.coordinates(width, ahead)[1])
    blocks = Blocks.of([*_block_lengths(history), *_block_lengths(futures)], seen + ahead)
    coordinates = stage_coordinates(Labels(later.components, stages, blocks), seen + ahead, width)
    return xr.DataArray(values, coordinates, futures.dims)


def _block_lengths(values: xr.DataArray) -> list[int]:
    blocks = values["block" if "block" in values.coords else "stage"]
    return np.unique(blocks, return_counts=True)[1].tolist()
