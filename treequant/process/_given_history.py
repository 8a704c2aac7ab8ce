"""Reading the stages that a user says have been seen."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array, unmasked
from treequant.process.laws._law import Law
from treequant.series._labels import as_names
from treequant.series._paths import as_series


def seen_values(history: Any, law: Law) -> Array:
    """Return a history as (t, components), in the process's order of both."""
    values, labels, _ = as_series(_by_stage(history, law))
    if len(values) >= law.n_stages:
        raise ValueError(
            f"The history has {len(values)} stages, which leaves none of the {law.n_stages}. "
            "Pass only the stages seen so far."
        )
    return values[:, law.columns(labels, values.shape[1])]


def _by_stage(history: Any, law: Law) -> Any:
    """Return a history with a row for each stage, in the order of the stages."""
    if isinstance(history, xr.DataArray) and history.ndim == 1:
        history = history.to_series().rename(None)
    if not isinstance(history, pd.Series | pd.DataFrame):
        flat = law.n_components > 1 and np.shape(history) == (law.n_components,)
        return np.atleast_2d(unmasked(history)) if flat else history
    names = list(as_names(history.index) or ())
    stages = law.labels.stages or ()
    if isinstance(history, pd.Series):
        if law.n_components > 1 or names == list(law.labels.components or [None]):
            return history.to_frame().T
        history = history.to_frame(0)  # its name is that of a row, as often as of a component
    if not names or not set(names) <= set(stages) or names == list(stages[: len(names)]):
        return history
    if sorted(names) != sorted(stages[: len(names)]):
        raise ValueError(
            f"The history is labelled {names}, but the first stages are "
            f"{list(stages[: len(names)])}. Give those, or plain values."
        )
    return history.iloc[[names.index(stage) for stage in stages[: len(names)]]]
