"""The stages seen so far: of several paths, or one table of stages by components."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import unmasked
from treequant.series._frames import as_pandas
from treequant.series._labels import Labels, as_names, as_stage_names, read_labels
from treequant.series._paths import Paths, as_paths, as_series, as_table
from treequant.series.time._parsing import as_dates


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
        data = as_table(data)
    names_components = isinstance(data, pd.Series) and as_names(data.index) == (
        labels.components or ()
    )
    if np.ndim(data) == 1 and (n_components > 1 or names_components):  # a single stage
        is_dated = as_dates(pd.Index([getattr(data, "name", None)])) is not None
        data = pd.DataFrame([data]) if is_dated else pd.DataFrame([data]).reset_index(drop=True)
    if isinstance(data, pd.DataFrame | pd.Series):
        stages = stages or as_stage_names(data.index)
        # Text may name the stages in any order, which is put right later.
        data = data.reset_index(drop=True) if data.index.dtype.kind == "O" else data
    values, given, _ = as_series(data)
    components = None if isinstance(data, pd.Series) else given.components
    return Paths(values[None], Labels(components, stages))


def _has_labels(data: xr.DataArray) -> bool:
    return "stage" in data.dims and "stage_label" in data.coords
