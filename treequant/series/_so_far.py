"""The stages seen so far: of several paths, or one table of stages by components."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array, unmasked
from treequant.series._frames import as_pandas
from treequant.series._labels import Labels, as_names, as_stage_names, read_labels
from treequant.series._paths import Paths, as_paths, as_series
from treequant.series.time._local import LocalGrid
from treequant.series.time._parsing import as_dates, looks_dated
from treequant.series.time._times import Times


def is_one_history(data: Any, labels: Labels, n_components: int) -> bool:
    """Tell a table of stages by components from paths."""
    data = as_pandas(data)
    dimensions = np.ndim(data) if hasattr(data, "ndim") else np.asarray(data).ndim
    if isinstance(data, xr.DataArray) and dimensions == 2 and "component" in data.dims:
        return True
    if dimensions != 2 or isinstance(getattr(data, "columns", None), pd.MultiIndex):
        return dimensions == 1
    if n_components > 1:
        return True
    if not isinstance(data, pd.DataFrame) or data.shape[1] > 1:
        return False
    # One column may be a stage of many paths, unless its name or its dates say otherwise.
    names = as_names(data.columns) or ()
    dated = as_dates(data.index) is not None
    return names == labels.components or (dated and not set(names) & set(labels.stages or ()))


def as_so_far(data: Any, labels: Labels, n_components: int) -> Paths:
    """Read paths, or one history as a single path."""
    if is_one_history(data, labels, n_components):
        return as_one_history(data, labels, n_components)
    return as_paths(as_pandas(data))


def as_one_history(data: Any, labels: Labels, n_components: int) -> Paths:
    """Read a table of stages by components as a single path."""
    data = unmasked(as_pandas(data))
    stages = None
    if isinstance(data, xr.DataArray):
        stages = read_labels(data).stages if _has_labels(data) else None
        data = data.swap_dims(stage="stage_label") if _has_labels(data) else data
        data = data.transpose(..., "component", missing_dims="ignore").to_pandas()
    names_components = isinstance(data, pd.Series) and as_names(data.index) == (
        labels.components or ()
    )
    if np.ndim(data) == 1 and (n_components > 1 or names_components):  # a single stage
        data = pd.DataFrame([data]).reset_index(drop=True)
    if isinstance(data, pd.DataFrame | pd.Series):
        stages = stages or as_stage_names(data.index)
        # Text may name the stages in any order, which is put right later.
        data = data.reset_index(drop=True) if data.index.dtype.kind == "O" else data
    values, given, _ = as_series(data)
    components = None if isinstance(data, pd.Series) else given.components
    return Paths(values[None], Labels(components, stages))


def _has_labels(data: xr.DataArray) -> bool:
    return "stage" in data.dims and "stage_label" in data.coords


@dataclass(frozen=True)
class Placed:
    """Paths in a result's layout."""

    values: Array
    start: int  # the stage of their first column, from 0
    columns: Array | slice  # the column of each stage that was given


def placed(paths: Paths, labels: Labels, shape: tuple[int, int], is_cycle: bool = False) -> Placed:
    """Find the stages of a result that paths belong to."""
    n_stages, n_components = shape
    given, seen = paths.labels.stages, paths.values.shape[1]
    if is_cycle and labels.times and paths.labels.times:
        values = paths.aligned(replace(labels, stages=None), seen, n_components)
        return _in_cycle(values, paths.labels.times, labels.times)
    start = _start(paths.labels, labels, is_cycle) if given and labels.stages else 0
    if start + seen > n_stages and not is_cycle:
        raise ValueError(
            f"The history runs to stage {start + seen}, but there are only {n_stages}. Pass the "
            "stages seen since the first, as (paths, stages) or (paths, stages, components)."
        )
    # The same labels in another order are put right.
    expected = (np.arange(start, start + seen) % n_stages).tolist()
    stages = labels.stages and tuple(labels.stages[stage] for stage in expected)
    values = paths.aligned(replace(labels, stages=stages), seen, n_components)
    return Placed(values, start, slice(None))


def _in_cycle(values: Array, given: Times, known: Times) -> Placed:
    """Place dated stages in a dated cycle by the calendar, however many rounds later they are."""
    steps, period = known.steps_to(given), len(known)
    if (np.diff(steps) != 1).any():
        raise ValueError(
            f"The history's dates, {given}, do not go on in the lattice's steps. Give one row for "
            "each step, with none left out."
        )
    zone = known.zone if given.zone and _has_local_clock(known) else given.zone
    dates = given.dates.tz_convert(zone) if given.zone else given.dates
    first = (
        known.dates[:1] if zone is None or known.zone is None else known.dates[:1].tz_convert(zone)
    )
    slots, origin = known.slots(dates, period), known.slots(first, period)
    steps = steps if slots is None or origin is None else slots - origin[0]
    grid = LocalGrid(steps - steps.min())
    rows = grid.rows(values.swapaxes(0, 1)).swapaxes(0, 1)
    return Placed(rows, int(steps.min() % period), grid.slots.clip(max=rows.shape[1] - 1))


def _has_local_clock(times: Times) -> bool:
    """Tell a zone, or UTC, from a mere offset, which is all that labels keep of a zone."""
    return not times.zone.utcoffset(None)


def _start(seen: Labels, labels: Labels, is_cycle: bool) -> int:
    """Return the stage of the first label. Labels that are all unknown are taken in order."""
    given, known = seen.stages or (), labels.stages or ()
    if seen.times and labels.times and labels.times.positions is not None:
        steps = labels.times.steps_to(seen.times)
        if steps[0] >= 0 and steps[-1] < len(known) and (np.diff(steps) == 1).all():
            return int(steps[0])
    if not set(given) & set(known) or len(set(known)) < len(known):
        if is_cycle and labels.times and looks_dated(given[0]):
            raise ValueError(
                f"The history's dates, {given[0]} to {given[-1]}, cannot be placed in the cycle "
                f"that starts at {known[0]}. Give them as dates, such as a DatetimeIndex."
            )
        return 0
    if set(given) <= set(known):
        stages = np.array([known.index(label) for label in given])
        if is_cycle and (np.diff(stages) % len(known) == 1).all():
            return int(stages[0])
        if (np.diff(np.sort(stages)) == 1).all():
            return int(stages.min())
    elif len(given) == len(known) and not is_cycle:  # a later period of the same length
        return 0
    raise ValueError(
        f"The history's stages, {given[0]} to {given[-1]}, are not a run of the result's, "
        f"{known[0]} to {known[-1]}. Pass stages that follow each other, or an array without "
        "labels."
    )
