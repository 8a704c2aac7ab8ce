"""The stages seen so far: of several paths, or one table of stages by components."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array, unmasked
from treequant.series._clock import ticks, usual_step
from treequant.series._frames import as_pandas
from treequant.series._labels import Labels, as_names
from treequant.series._paths import Paths, as_paths, as_series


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
    dated = isinstance(data.index, pd.DatetimeIndex | pd.PeriodIndex)
    return names == labels.components or (dated and not set(names) & set(labels.stages or ()))


def as_so_far(data: Any, labels: Labels, n_components: int) -> Paths:
    """Read paths, or one history as a single path."""
    if is_one_history(data, labels, n_components):
        return as_one_history(data, labels, n_components)
    return as_paths(as_pandas(data))


def as_one_history(data: Any, labels: Labels, n_components: int) -> Paths:
    """Read a table of stages by components as a single path."""
    data = unmasked(as_pandas(data))
    if isinstance(data, xr.DataArray):
        data = data.swap_dims(stage="stage_label") if _has_labels(data) else data
        data = data.transpose(..., "component", missing_dims="ignore").to_pandas()
    names_components = isinstance(data, pd.Series) and as_names(data.index) == (
        labels.components or ()
    )
    if np.ndim(data) == 1 and (n_components > 1 or names_components):  # a single stage
        data = pd.DataFrame([data]).reset_index(drop=True)
    values, own, _ = as_series(data)
    stages = as_names(data.index) if isinstance(data, pd.DataFrame | pd.Series) else None
    components = None if isinstance(data, pd.Series) else own.components
    return Paths(values[None], Labels(components, stages))


def _has_labels(data: xr.DataArray) -> bool:
    return "stage" in data.dims and "stage_label" in data.coords


def placed(
    paths: Paths, labels: Labels, shape: tuple[int, int], is_cycle: bool = False
) -> tuple[Array, int]:
    """Return the values in a result's layout, and the stage at which they start, from 0."""
    n_stages, n_components = shape
    own, seen = paths.labels.stages, paths.values.shape[1]
    start = _start(own, labels.stages, is_cycle) if own and labels.stages else 0
    if start + seen > n_stages and not is_cycle:
        raise ValueError(
            f"The history runs to stage {start + seen}, but there are only {n_stages}. Pass the "
            "stages seen since the first, as (paths, stages) or (paths, stages, components)."
        )
    # The same labels in another order are put right.
    expected = (np.arange(start, start + seen) % n_stages).tolist()
    stages = labels.stages and tuple(labels.stages[stage] for stage in expected)
    return paths.aligned(replace(labels, stages=stages), seen, n_components), start


def _start(own: tuple[str, ...], known: tuple[str, ...], is_cycle: bool) -> int:
    """Return the stage of the first label. Labels that are all unknown are taken in order."""
    if is_cycle and (start := _phase_of_dates(own, known)) is not None:
        return start
    if not set(own) & set(known) or len(set(known)) < len(known):
        return 0
    if set(own) <= set(known):
        stages = np.array([known.index(label) for label in own])
        if is_cycle and (np.diff(stages) % len(known) == 1).all():
            return int(stages[0])
        if (np.diff(np.sort(stages)) == 1).all():
            return int(stages.min())
    elif len(own) == len(known) and not is_cycle:  # a later period of the same length
        return 0
    raise ValueError(
        f"The history's stages, {own[0]} to {own[-1]}, are not a run of the result's, {known[0]} "
        f"to {known[-1]}. Pass stages that follow each other, or an array without labels."
    )


def _phase_of_dates(own: tuple[str, ...], known: tuple[str, ...]) -> int | None:
    """Return where in the cycle dated stages start, however many rounds later; None if undated."""
    try:
        dates = pd.to_datetime(list(known + own), format="ISO8601", utc=len(known[0]) > 19)
    except ValueError:
        return None
    numbers = ticks(dates)[0]
    steps, rest = np.divmod(numbers[len(known) :] - numbers[0], usual_step(numbers[: len(known)]))
    if rest.any() or (np.diff(steps) != 1).any():
        raise ValueError(
            f"The history's dates, {own[0]} to {own[-1]}, do not go on in the lattice's steps, "
            f"{', '.join(known[:2])} and so on. Give one row for each step, with none left out."
        )
    return int(steps[0] % len(known))
