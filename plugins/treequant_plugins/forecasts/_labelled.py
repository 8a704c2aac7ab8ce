"""Reading the labelled inputs of the forecast processes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from treequant import Process
from treequant.plugin_kit import (
    labelled_paths,
    warn,
)
from treequant_plugins._shared import Array


class Labelled(NamedTuple):
    """Values of shape (n, stages, components), with their names where they have any."""

    values: Array
    components: list[str] | None = None
    stages: Any = None  # labels, or a coordinate that holds them with their times
    paths: pd.Index | None = None
    times: Array | None = None  # (n, stages): what each value is about, in UTC if it has a zone

    @classmethod
    def of_paths(cls, paths: Any) -> "Labelled":
        """Read paths in any form that `treequant.make_fan` takes."""
        matrix = labelled_paths(paths)
        names = matrix["component"].values
        components = names.tolist() if names.dtype.kind == "U" else None
        labelled = cls(matrix.values, components, matrix["stage_label"])
        index = paths.index if isinstance(paths, pd.DataFrame) else None
        if isinstance(paths, xr.DataArray):
            index = paths.indexes.get("path")
            if "time" in paths.coords and set(paths["time"].dims) == {"path", "stage"}:
                labelled = labelled._replace(times=paths["time"].transpose("path", "stage").values)
        named = index is not None and not isinstance(index, pd.RangeIndex)
        return (
            labelled._replace(paths=index.astype(str)) if index is not None and named else labelled
        )

    @classmethod
    def of_path(cls, path: Any) -> "Labelled":
        """Read one path, with a row for each stage."""
        if isinstance(path, xr.DataArray) and {"stage", "time"} & set(path.dims):
            return cls.of_paths(path.expand_dims("path"))
        table = path.to_pandas() if isinstance(path, xr.DataArray) else path
        values = cls.of_paths(np.ma.array(table, dtype=float)[None]).values
        if not isinstance(table, pd.Series | pd.DataFrame):
            return cls(values)
        named = isinstance(table, pd.DataFrame) and not isinstance(table.columns, pd.RangeIndex)
        return cls(values, list(map(str, table.columns)) if named else None, table.index)

    def of_rows(self, rows: Array) -> "Labelled":
        """Return some of the paths."""
        paths, times = (None if x is None else x[rows] for x in (self.paths, self.times))
        return self._replace(values=self.values[rows], paths=paths, times=times)

    @property
    def start(self) -> np.datetime64 | None:
        """The time of the first stage, in UTC if it has a zone."""
        labels = self.stages
        if isinstance(labels, pd.Index):
            labels = labelled_paths(pd.DataFrame(0.0, [0], labels))["stage_label"]
        is_dated = isinstance(labels, xr.DataArray) and "time" in labels.coords
        return labels["time"].values[0] if is_dated else None

    @property
    def _stage_names(self) -> list[str] | None:
        """The stages' labels as text, unless they only count."""
        names = [] if self.stages is None else list(map(str, np.asarray(self.stages, dtype=object)))
        counts = (list(map(str, range(first, first + len(names)))) for first in (0, 1))
        return None if names in counts else names

    def has_stages_of(self, other: "Labelled") -> bool:
        """Tell whether both have the same stage labels, in any order."""
        ours, theirs = self._stage_names or [], other._stage_names or []
        return 0 < len(ours) == len(set(ours)) and sorted(ours) == sorted(theirs)

    def in_stages_of(self, other: "Labelled") -> "Labelled":
        """Put the stages in the other's order. Where labels conflict, keep this one, and warn."""
        ours, theirs = self._stage_names, other._stage_names
        if ours is None or theirs is None or ours == theirs or len(ours) != len(theirs):
            return self
        if self.has_stages_of(other):
            return self._replace(
                values=self.values[:, list(map(ours.index, theirs))], stages=theirs
            )
        warn(
            f"The stages are labelled {ours[0]} to {ours[-1]} in the actuals, but {theirs[0]} to "
            f"{theirs[-1]} in the past forecasts. They were paired in order: check that they match."
        )
        return self

    def like(self, other: "Labelled", name: str) -> Array:
        """Return the values in the other's order of components."""
        if self.values.shape[1:] != other.values.shape[1:]:
            raise ValueError(
                f"{name} has (stages, components) = {self.values.shape[1:]}, but the forecast has "
                f"{other.values.shape[1:]}. Give both for the same stages and components."
            )
        if self.components is None or other.components is None:
            return self.values
        if set(self.components) != set(other.components):
            raise ValueError(
                f"{name} has the components {self.components}, but the forecast has "
                f"{other.components}. Give them the same names."
            )
        return self.values[..., [self.components.index(x) for x in other.components]]

    def names_for(self, process: Process) -> dict[str, Any]:
        """Return the attributes that give a process these labels."""
        named = process.with_labels(self.components, self.stages)
        return {"component_names": named.component_names, "stage_labels": named.stage_labels}
