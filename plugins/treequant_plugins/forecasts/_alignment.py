"""Pairing past forecasts with what then happened."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from treequant.plugin_kit import (
    warn,
)
from treequant_plugins.forecasts._labelled import Labelled


def paired(forecasts: Any, actuals: Any, today: Labelled) -> tuple[Labelled, Labelled]:
    """Return both with a path for each forecast whose outcome is known, matched by their labels."""
    past = Labelled.of_paths(forecasts)
    if past.times is not None and (history := _history(actuals, past)) is not None:
        past, actual = _by_time(past, history)
    else:
        past, actual = _by_path(past, Labelled.of_paths(actuals).in_stages_of(past))
    if (
        past.times is None
        or (start := today.start) is None
        or len(actual.values) != len(past.times)
    ):
        return past, actual
    ends = pd.DataFrame(past.times).max(axis=1).to_numpy()
    # One that runs out between today's issue and its first stage is routine, and needs no word.
    if later := int((ends >= start).sum()):
        warn(
            f"Left out {later} past forecast(s) that reach today's stages or beyond, since their "
            "outcome was not yet known when today's forecast was issued."
        )
    is_known = (ends < start) & (ends <= start - _lead(past))
    return past.of_rows(is_known), actual.of_rows(is_known)


def _lead(past: Labelled) -> np.timedelta64:
    """Return how long before their first stage forecasts are issued, if their labels say."""
    if past.paths is None or past.times is None:
        return np.timedelta64(0)
    issues = pd.to_datetime(past.paths, errors="coerce", format="ISO8601", utc=True)
    leads = past.times[:, 0] - issues.tz_convert(None).to_numpy()
    return np.timedelta64(0) if np.isnat(leads).any() else np.median(leads)  # type: ignore[return-value]


def _history(actuals: Any, past: Labelled) -> pd.DataFrame | None:
    """Return the actuals with a row for each time, in UTC, if they say their times."""
    if isinstance(actuals, xr.DataArray) and "time" in actuals.dims and "path" not in actuals.dims:
        actuals = actuals.transpose("time", ...).to_pandas()
    if isinstance(actuals, pd.Series):
        actuals = actuals.to_frame()
    dated = isinstance(getattr(actuals, "index", None), pd.DatetimeIndex | pd.PeriodIndex)
    _, stages, width = past.values.shape
    # A row for each forecast and a column for each stage are paths, whatever labels the rows.
    if dated and not (stages > 1 and width == 1 and actuals.shape[1] == stages):
        index = actuals.index
        index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        return actuals.set_axis(index if index.tz is None else index.tz_convert(None))
    if (paths := Labelled.of_paths(actuals)).times is None:
        return None
    rows = paths.values.reshape(paths.times.size, -1)
    history = pd.DataFrame(rows, pd.DatetimeIndex(paths.times.ravel()), paths.components)
    return history[history.index.notna() & ~history.index.duplicated()]


def _by_time(past: Labelled, history: pd.DataFrame) -> tuple[Labelled, Labelled]:
    assert past.times is not None
    history = history.rename(columns=str)
    width = past.values.shape[2]
    if past.components and not width == history.shape[1] == 1:
        if missing := [name for name in past.components if name not in history]:
            raise ValueError(
                f"The actuals lack the components {missing}. Give them the same names."
            )
        history = history[past.components]
    if history.shape[1] != width or not history.index.is_unique:
        raise ValueError(f"The actuals must have {width} component(s), and one row for each time.")
    values = history.reindex(past.times.ravel()).to_numpy(float).reshape(past.values.shape)
    covered = np.isfinite(values).all(axis=(1, 2))
    if covered.sum() < 2:
        raise ValueError(
            f"The actuals, from {history.index.min()} to {history.index.max()}, cover fewer than "
            "two past forecasts. Check the dates and time zones of both."
        )
    _say_left_out(len(covered) - covered.sum())
    return past.of_rows(covered), past._replace(values=values).of_rows(covered)


def _by_path(past: Labelled, actual: Labelled) -> tuple[Labelled, Labelled]:
    """Match paths by name, unless equally many are merely named otherwise, as by day of issue."""
    ours, theirs = past.paths, actual.paths
    if ours is None or theirs is None or ours.equals(theirs):
        return past, actual
    rows = theirs.get_indexer(ours) if theirs.is_unique else np.full(len(ours), -1)
    if (rows >= 0).all() or (len(ours) != len(theirs) and (rows >= 0).sum() > 1):
        _say_left_out((rows < 0).sum())
        return past.of_rows(rows >= 0), actual.of_rows(rows[rows >= 0])
    if len(ours) == len(theirs):
        first = int(np.argmax(ours != theirs))
        warn(
            f"The past forecasts and the actuals are labelled differently, such as {ours[first]!r} "
            f"against {theirs[first]!r}, so they were paired in order. Check that they "
            "belong together."
        )
    return past, actual


def _say_left_out(count: int) -> None:
    if count:
        warn(f"Left out {count} past forecast(s) that the actuals do not cover.")
