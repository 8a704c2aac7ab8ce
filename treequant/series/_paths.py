"""Observed paths and histories, read from arrays, DataFrames and DataArrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from treequant._support._checks import Array, check_finite, unmasked
from treequant._support._text import listed
from treequant._support._warnings import warn
from treequant.series._dimensions import PATH_NAMES, STAGE_NAMES, first_of, names_a_stage
from treequant.series._frames import as_pandas
from treequant.series._labels import (
    Labels,
    Names,
    as_names,
    as_stage_names,
    component_order,
    read_labels,
    stage_coordinates,
)
from treequant.series.time._parsing import as_dates, looks_dated
from treequant.series.time._times import CLOCK, Times

# The attribute of paths that are stretches of one history, and so start at different times.
CUT_FROM = "cut_from"


@dataclass(frozen=True)
class Paths:
    """Finite values of shape (paths, stages, components), with their labels."""

    values: Array
    labels: Labels
    mass: Array | None = None  # where the paths came with probabilities
    names: Names = None

    def probability(self, given: ArrayLike | None = None, name: str = "probability") -> Array:
        """Return the given weights, else the paths' own, else equal ones, as probabilities."""
        count = len(self.values)
        given = self.mass if given is None else given
        mass = np.ones(count) if given is None else check_finite(given, name)
        if mass.shape != (count,) or mass.min() < 0 or not mass.any():
            raise ValueError(f"{name} must be {count} non-negative numbers, not all zero.")
        return mass / mass.sum()

    @property
    def has_whole_numbers(self) -> bool:
        """Whether some component that varies is always a whole number."""
        is_whole = (self.values % 1 == 0).all(axis=(0, 1))
        return bool((is_whole & np.ptp(self.values, axis=0).any(axis=0)).any())

    def labelled(self) -> xr.DataArray:
        """Return a copy of the values as (path, stage, component), with their labels."""
        coordinates = stage_coordinates(self.labels, *self.values.shape[1:])
        return xr.DataArray(self.values.copy(), coordinates, ("path", "stage", "component"))

    def beginning(self, path: int, n_stages: int) -> xr.DataArray:
        """Return a copy of one path's first stages as (stage, component), with their labels."""
        values = self.values[path, :n_stages].copy()
        coordinates = stage_coordinates(self.labels.of_stages(0, n_stages), *values.shape)
        return xr.DataArray(values, coordinates, ("stage", "component"))

    def aligned(self, labels: Labels, n_stages: int, n_components: int) -> Array:
        """Return the values in the layout of a tree or process with these labels and sizes."""
        if self.values.shape[1] != n_stages:
            raise ValueError(
                f"The paths have {self.values.shape[1]} stages, but {n_stages} are expected. "
                "Give them as (paths, stages) or (paths, stages, components)."
            )
        given, values = self.labels, self.values
        order = component_order(given.components, values.shape[2], labels.components, n_components)
        if (
            given.stages
            and labels.stages
            and len(set(given.stages) & set(labels.stages)) == n_stages
        ):
            values = values[:, [given.stages.index(label) for label in labels.stages]]
        return np.ascontiguousarray(values[:, :, order])


def as_paths(data: Any, least: int = 1, gaps: bool = False) -> Paths:
    """Read at least `least` paths, which may hold NaN if `gaps` are allowed.

    A DataArray is read by the names of its dimensions.
    """
    data = as_pandas(data)
    labels = Labels()
    mass = None
    names = None
    if isinstance(data, xr.DataArray):
        data, labels = _from_data_array(data)
        mass = data["probability"].values if "probability" in data.coords else None
        names = as_names(data["path"].values)
        data = data.values
    elif isinstance(data, pd.DataFrame):
        if "probability" in data.columns:
            mass = np.ravel(data["probability"])
            data = data.drop(columns="probability")
        names = as_names(data.index)
        data, labels = _from_frame(data)
    values = check_array(
        unmasked(data),
        dtype=np.float64,
        allow_nd=True,
        ensure_all_finite=False,
        ensure_min_samples=least,
    )
    if values.ndim > 3 or not values.size:
        raise ValueError(
            f"Paths must be (paths, stages) or (paths, stages, components), not {values.shape}."
        )
    values = values.reshape(*values.shape[:2], -1)
    if (bad := np.isinf(values) if gaps else ~np.isfinite(values)).any():
        path, stage, _ = np.argwhere(bad)[0]
        raise ValueError(
            f"The data hold NaN or infinity in row {path} (from 0), stage "
            f"{labels.stages[stage] if labels.stages else stage + 1}, or are masked there. "
            "Drop or fill in that path."
        )
    checked = Labels.checked(labels.components, labels.stages, values.shape[2], values.shape[1])
    return Paths(np.array(values, order="C"), checked, mass, names)


def check_not_a_history(data: Any) -> None:
    """Refuse one series, and warn of a dated table of components, where paths are to be fitted."""
    data = as_pandas(data)
    advice = "Give the model a horizon, as in model=VARModel(horizon=4), or cut paths with Windows."
    if isinstance(data, pd.Series):
        raise ValueError(f"A Series is one history, but paths are expected here. {advice}")
    if not isinstance(data, pd.DataFrame) or data.columns.nlevels > 1:
        return
    names = [str(name) for name in data.columns if name != "probability"]
    times = None if all(map(names_a_stage, names)) else Times.of(data.index)
    if times is not None and times.step_days < 300 and as_dates(pd.Index(names)) is None:
        warn(
            f"The rows are dated, yet each was read as a path, with {listed(names, 4)} as its "
            f"stages. If they are one history of several components: {advice}"
        )


def as_series(data: Any, gaps: bool = False) -> tuple[Array, Labels, Times | None]:
    """Read one history as (time, components), with its component names and times."""
    data = as_pandas(data)
    if isinstance(data, xr.DataArray):
        data = as_table(data)
    if isinstance(data, pd.Series):
        data = data.to_frame()
    data, frame = unmasked(data), isinstance(data, pd.DataFrame)
    if isinstance(data, list | tuple | range | np.ndarray) and np.ndim(data) == 1:
        data = np.reshape(data, (-1, 1))
    times = _times_of(data) if frame else None
    values = check_array(data, dtype=np.float64, ensure_all_finite=False)
    labels = Labels.checked(data.columns if frame else None, None, values.shape[1], None)
    check_finite(np.where(np.isnan(values), 0.0, values) if gaps else values, "The history")
    return np.array(values, order="C"), labels, times


def as_table(data: xr.DataArray) -> Any:
    """Return a history with a row for each time, in its zone."""
    zone = data["time"].attrs.get("timezone") if "time" in data.dims else None
    data = data.transpose(..., "component") if "component" in data.dims else data
    data = data.transpose("time", ...) if "time" in data.dims else data
    table: Any = data.to_pandas() if data.ndim in (1, 2) else data.values
    return table.tz_localize("UTC").tz_convert(zone) if zone else table


def _times_of(frame: pd.DataFrame) -> Times | None:
    """Return a history's dates, or the counter that a reader found."""
    is_counted = frame.attrs.get(CLOCK, False) and frame.index.dtype.kind == "i"
    index = frame.index if is_counted else as_dates(frame.index)
    if index is None and len(frame) > 2 and _looks_dated(frame.index[0]):
        warn(
            f"The history's labels, such as {frame.index[0]!r}, look like dates but cannot be read "
            "as such, so its rows count as steps. Convert them with pd.to_datetime."
        )
    if index is None or not len(index):
        return None
    if not (index.is_monotonic_increasing and index.is_unique):
        raise ValueError("The history's dates must increase. Sort it, and remove repeated dates.")
    return Times(index)


def _looks_dated(label: Any) -> bool:
    return isinstance(label, str) and looks_dated(label)


def _from_data_array(data: xr.DataArray) -> tuple[xr.DataArray, Labels]:
    if data.ndim not in (2, 3):
        raise ValueError(
            f"Paths need the dimensions path, stage and perhaps component: {data.dims}."
        )
    for role, names in (("path", PATH_NAMES), ("stage", STAGE_NAMES)):
        if (name := first_of(data.dims, names)) not in (None, role) and role not in data.dims:
            data = data.drop_vars(role, errors="ignore").rename({name: role})
    roles = ["path", "stage", "component"][: data.ndim]
    unknown = [dim for dim in data.dims if dim not in roles]
    if (
        len(unknown) > 1
        and unknown != [f"dim_{axis}" for axis in range(data.ndim)]
        or "component" in unknown
    ):
        raise ValueError(
            f"Cannot tell which of the dimensions {data.dims} is which. Rename them to "
            f"{', '.join(roles)}, or select along one of them."
        )
    data = data.rename(dict(zip(unknown, (role for role in roles if role not in data.dims))))
    labels = read_labels(data)
    if "stage_label" not in data.coords and "stage" in data.coords:
        labels = Labels(labels.components, as_stage_names(data["stage"]))
    return data.transpose(*roles), labels


def _from_frame(frame: pd.DataFrame) -> tuple[Any, Labels]:
    columns = frame.columns
    if not isinstance(columns, pd.MultiIndex):
        return frame, Labels(None, as_stage_names(columns))
    if set(columns.names) != {"stage", "component"}:
        raise ValueError("Name the two levels of the columns 'stage' and 'component'.")
    frame = frame.reorder_levels(["stage", "component"], axis=1)
    stages, components = (frame.columns.unique(level) for level in ("stage", "component"))
    full = frame.reindex(columns=pd.MultiIndex.from_product([stages, components]))
    values = full.to_numpy(dtype=float).reshape(len(frame), len(stages), len(components))
    return values, Labels(as_names(components), as_stage_names(stages))
