"""Data frames of any library, with their dates as the index."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def as_pandas(data: Any) -> Any:
    """Return a pandas frame whose index is the first column of dates, or else of text.

    Anything else is returned as it is.
    """
    if isinstance(data, pd.DataFrame):
        return _indexed(data)
    if isinstance(data, np.ndarray | list | tuple | pd.Series | xr.DataArray):
        return data
    if not type(data).__module__.startswith(("polars", "pyarrow")) and not hasattr(data, "columns"):
        return data
    import narwhals as nw

    frame = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(frame, nw.Series):
        return _column(frame).rename(frame.name or None)
    if frame is data:
        return data
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    return _indexed(pd.DataFrame({name: _column(frame[name]) for name in frame.columns}))


def _column(series: Any) -> pd.Series:
    column = pd.Series(series.to_numpy())
    zone = getattr(series.dtype, "time_zone", None)
    return column.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else column


def _indexed(frame: pd.DataFrame) -> pd.DataFrame:
    others = [i for i, kind in enumerate(frame.dtypes) if kind.kind not in "biuf"]
    if not others or frame.empty or frame.shape[1] == 1 or not frame.columns.is_unique:
        return frame
    firsts = {frame.columns[i]: frame.iloc[0, i] for i in others}
    dated = [name for name, x in firsts.items() if isinstance(x, datetime.date | pd.Period)]
    named = [name for name, x in firsts.items() if isinstance(x, str) and not _is_number(x)]
    return frame.set_index([*dated, *named][0]) if dated or named else frame


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
