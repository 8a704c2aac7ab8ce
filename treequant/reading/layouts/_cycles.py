"""Cutting a history into paths where the clock starts a new day, week or year."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array, check_count
from treequant._support._fixes import Phrase
from treequant._support._text import listed
from treequant._support._warnings import warn
from treequant.reading.layouts._history import Series, fill_short, history_frame
from treequant.reading.layouts._placement import Grid, Keys, described
from treequant.reading.time._columns import is_skipped
from treequant.series._paths import CUT_FROM
from treequant.series.seasons._history import History
from treequant.series.time._inference import usual_gap

CYCLES = {"days": "D", "weeks": "W", "years": "Y"}


class _Places(NamedTuple):
    """Where each row falls."""

    start: pd.DatetimeIndex  # of its cycle
    offset: pd.Index  # within that
    moment: pd.DatetimeIndex  # which names its stage
    form: str  # of that name
    kept: Array  # whether every cycle has such a place


def cut(series: Series, cycle: str) -> xr.DataArray:
    """Return a path for each whole cycle of a dated history."""
    series.timeline.order(series.table)  # refuses a repeated time
    index = series.timeline.index
    ends_days = _ends_days(series)
    places = _places(index, cycle, ends_days, series.table.options.first_month)
    kept = places.kept
    if not kept.all():
        warn(f"Left out {(~kept).sum()} row(s) of leap days, 53rd weeks or repeated hours.")

    start = places.start[kept]
    year = "%Y" if start.month[0] == 1 else "%Y-%m"
    paths = Keys.of_values(start, start, "%Y-%m-%d" if cycle != "years" else year)
    stages = Keys.of_values(places.offset[kept], places.moment[kept], places.form)
    if ends_days:
        stages = replace(stages, names=np.char.replace(stages.names, "00:00", "24:00"))
    time = series.timeline.columns[0]
    table, values, columns = series.table.take(kept), series.values[kept], series.columns[kept]
    grid = Grid.of_rows(table, values, series.names, paths, stages, (time, time), columns)
    if getattr(index, "tz", None) is not None and cycle != "years":
        local = start.unique().sort_values().to_numpy()[:, None] + np.unique(places.offset[kept])
        grid = _with_skipped_hours(grid, is_skipped(pd.DatetimeIndex(local.ravel()), index.tz))
    text = Phrase("Stages: {}. {}", listed(stages.names, 24), series.account)
    whole = grid.without_partial_ends().paths(times=_instants(index)[kept])
    if getattr(index, "tz", None) is not None:
        whole["time"].attrs["timezone"] = str(index.tz)
    return described(whole.assign_attrs({CUT_FROM: "a history"}), text, cycle)


def cut_by_length(series: Series, length: int) -> xr.DataArray:
    """Return a path for each run of `length` steps, from the first on."""
    history = History.read(history_frame(series))
    count, rest = divmod(len(history.values), check_count(length, "length"))
    paths = history.values[: count * length].reshape(count, length, len(series.names))
    whole = np.isfinite(paths).all(axis=(1, 2))
    if not whole.any():
        raise ValueError(f"{series.table.source} holds no whole path of {length} steps.")
    if rest or not whole.all():
        warn(f"Left out the last {rest} row(s), and {(~whole).sum()} path(s) with a gap.")
    names = {"path": (np.flatnonzero(whole) + 1).astype(str), "component": np.array(series.names)}
    dims, attrs = ("path", "stage", "component"), {CUT_FROM: "a history"}
    return described(xr.DataArray(paths[whole], names, dims, attrs=attrs), series.account)


def _ends_days(series: Series) -> bool:
    """Tell whether times name the end of their step, as 24:00 shows."""
    if series.table.options.period_ending:  # they were moved to their starts already
        return False
    cells = (pd.Series(series.table.cells(i)[:2000]) for i in series.timeline.columns)
    return any(column.str.contains(r"(?:^|\d[ T])24:?00(?::00)?$").any() for column in cells)


def _with_skipped_hours(grid: Grid, skipped: Array) -> Grid:
    """Give a day of 23 hours the one that it lacks, between its neighbours."""
    skipped = skipped.reshape(grid.row.shape) & (grid.row < 0)
    if not skipped.any():
        return grid
    days = grid.path_names.names[skipped.any(axis=1)]
    warn(f"The hour that daylight saving time skips was interpolated, in {listed(days)}.")
    filled = fill_short(grid.values.reshape(grid.row.size, -1)).reshape(grid.values.shape)
    return replace(grid, values=np.where(skipped[..., None], filled, grid.values))


def _instants(index: pd.Index) -> pd.DatetimeIndex:
    """Return times that can be compared with another file's: in UTC, if they have a zone."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index if index.tz is None else index.tz_convert(None)


def _places(index: pd.Index, cycle: str, ends_days: bool, first_month: int) -> _Places:
    periods = isinstance(index, pd.PeriodIndex)
    local = index.to_timestamp() if periods else index.tz_localize(None)
    unit = pd.offsets.YearEnd(month=(first_month - 1) or 12) if cycle == "years" else CYCLES[cycle]
    if cycle == "years" and usual_gap(local.as_unit("s").asi8) == 7 * 86_400:
        return _weeks_of_years(local, unit)

    # Midnight then belongs to the day that it ends.
    within = local - pd.Timedelta(seconds=int(ends_days))
    start = within.to_period(unit).to_timestamp()
    offset = local - start
    kept = ~local.duplicated()
    if cycle == "years":  # so that a date has one stage in leap years and others
        february = pd.DatetimeIndex(start + pd.DateOffset(months=(2 - first_month) % 12))
        is_after = february.is_leap_year & (within >= february + pd.Timedelta(days=29))
        offset -= pd.to_timedelta(is_after.astype(int), "D")
        kept &= (within.month != 2) | (within.day != 29)

    day = {"days": "", "weeks": "%a", "years": "%b" if periods else "%m-%d"}[cycle]
    hour = "%H:%M" if (local != local.normalize()).any() else ""
    # It is named by that day too.
    named = local - pd.to_timedelta((within.day != local.day).astype(int), "D")
    return _Places(start, offset, named, f"{day} {hour}".strip() or "day", np.asarray(kept))


def _weeks_of_years(local: pd.DatetimeIndex, year: pd.offsets.YearEnd) -> _Places:
    """Give each week to the year of its Thursday."""
    thursday = local.normalize() + pd.to_timedelta(3 - local.day_of_week, "D")
    start = thursday.to_period(year).to_timestamp()
    week = (thursday - start).days // 7
    kept = ~local.duplicated() & (week < 52)
    # Weeks count from the year's own start. In 2001, those of the calendar began on 1 January.
    named = pd.Timestamp("2001-01-01") + pd.to_timedelta(7 * week, "D")
    return _Places(start, week, named, "week %V", kept)
