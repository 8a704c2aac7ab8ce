"""Data frames of other libraries, such as polars, as pandas holds them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def as_pandas(data: Any) -> Any:
    """Return another library's frame with its first dates, or else text, as the index.

    Anything else is returned as it is.
    """
    known = np.ndarray | list | tuple | pd.DataFrame | pd.Series | xr.DataArray
    if isinstance(data, known) or not hasattr(data, "columns"):
        return data
    import narwhals as nw

    frame = nw.from_native(data, eager_only=True, pass_through=True)
    if frame is data:
        return data
    table = pd.DataFrame({name: frame[name].to_numpy() for name in frame.columns})
    dated = [name for name, kind in frame.schema.items() if kind in (nw.Date, nw.Datetime)]
    if dated:
        dates = pd.DatetimeIndex(table.pop(dated[0]))
        zone = getattr(frame.schema[dated[0]], "time_zone", None)
        return table.set_index(dates.tz_localize("UTC").tz_convert(zone) if zone else dates)
    named = [name for name, kind in frame.schema.items() if kind in (nw.String, nw.Categorical)]
    return table.set_index(named[0]) if named else table
