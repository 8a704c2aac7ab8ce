"""Cutting a history into paths where the clock starts a new day, week or year."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array
from treequant._support._warnings import warn
from treequant.reading._options import listed
from treequant.reading.layouts._history import Series
from treequant.reading.layouts._placement import Grid, Keys, described
from treequant.series._clock import usual_step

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
    places = _places(index, cycle)
    kept = places.kept
    if not kept.all():
        warn(f"Left out {(~kept).sum()} row(s) of leap days, 53rd weeks or repeated hours.")

    start = places.start[kept]
    paths = Keys.of_values(start, start, "%Y" if cycle == "years" else "%Y-%m-%d")
    stages = Keys.of_values(places.offset[kept], places.moment[kept], places.form)
    time = series.timeline.columns[0]
    table, values, columns = series.table.take(kept), series.values[kept], series.columns[kept]
    grid = Grid.of_rows(table, values, series.names, paths, stages, (time, time), columns)
    text = f"Stages: {listed(stages.names, 24)}. {series.account}"
    return described(grid.without_partial_ends().paths(times=_instants(index)[kept]), text, cycle)


def _instants(index: pd.Index) -> pd.DatetimeIndex:
    """Return times that can be compared with another file's: in UTC, if they have a zone."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index if index.tz is None else index.tz_convert(None)


def _places(index: pd.Index, cycle: str) -> _Places:
    periods = isinstance(index, pd.PeriodIndex)
    wall = index.to_timestamp() if periods else index.tz_localize(None)
    if cycle == "years" and usual_step(wall.as_unit("s").asi8) == 7 * 86_400:
        return _weeks_of_years(wall)

    start = wall.to_period(CYCLES[cycle]).to_timestamp()
    offset = wall - start
    kept = ~wall.duplicated()
    if cycle == "years":  # so that a date has one stage in leap years and others
        offset -= pd.to_timedelta((wall.is_leap_year & (wall.month > 2)).astype(int), "D")
        kept &= (wall.month != 2) | (wall.day != 29)

    day = {"days": "", "weeks": "%a", "years": "%b" if periods else "%m-%d"}[cycle]
    hour = "%H:%M" if (wall != wall.normalize()).any() else ""
    return _Places(start, offset, wall, f"{day} {hour}".strip() or "day", np.asarray(kept))


def _weeks_of_years(wall: pd.DatetimeIndex) -> _Places:
    """Give each week to the year of its Thursday."""
    thursday = wall.normalize() + pd.to_timedelta(3 - wall.day_of_week, "D")
    week = (thursday.day_of_year - 1) // 7
    kept = ~wall.duplicated() & (week < 52)
    return _Places(thursday.to_period("Y").to_timestamp(), week, thursday, "week %V", kept)
