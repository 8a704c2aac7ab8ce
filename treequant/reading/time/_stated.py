"""Times as the user states them: a start and a step, or stamps that end their period."""

from typing import Any

import numpy as np
import pandas as pd

from treequant._support._fixes import FixableError, Option, Phrase
from treequant._support._warnings import warn
from treequant.reading.table._columns import Table
from treequant.reading.time._columns import in_stated_zone
from treequant.reading.time._timeline import Timeline
from treequant.series.time._inference import usual_gap
from treequant.series.time._steps import Repeating, in_zone, local_clock
from treequant.series.time._times import Times
from treequant.series.time._written import readings

_TYPICAL_YEAR = 2001  # any without a leap day


def as_stated(timeline: Timeline, table: Table) -> Timeline:
    """Apply ``start``, ``step`` and ``period_ending``, and put a typical year into one year."""
    timeline = _in_one_year(timeline)
    if table.options.start is not None:
        timeline = _dated(timeline, table)
    return _at_their_starts(timeline, table) if table.options.period_ending else timeline


def _in_one_year(timeline: Timeline) -> Timeline:
    """Keep the order of a typical year, whose months come from different years."""
    index = timeline.index
    if (
        not isinstance(index, pd.DatetimeIndex)
        or index.tz
        or not (np.diff(timeline.ticks) < 0).any()
    ):
        return timeline
    # A stamp of 24:00 belongs to the day, and so to the year, that it ends.
    nudge = pd.Timedelta(seconds=int(index[0] != index[0].normalize()))
    dates = index - nudge
    years = pd.Series(dates.year).groupby(dates.month.to_numpy()).unique()
    if len(years) < 12 or years.map(len).max() > 1 or dates.year.nunique() < 3:
        return timeline
    leap_days = (dates.is_leap_year & (dates.month > 2)).astype(int)
    days = pd.to_timedelta(dates.day_of_year - 1 - leap_days, "D")
    moved = pd.Timestamp(_TYPICAL_YEAR, 1, 1) + days + (dates - dates.normalize()) + nudge
    if not (moved.is_monotonic_increasing and moved.is_unique):
        return timeline
    warn(
        "The months come from different years, as in a typical year. They were kept in the file's "
        f"order, and dated in {_TYPICAL_YEAR}."
    )
    return Timeline.of_dates(timeline.columns, moved)


def _dated(timeline: Timeline, table: Table) -> Timeline:
    """Give dates to rows, or to a counter, whose gaps stay gaps."""
    start, step = table.options.start, table.options.step
    if Times(timeline.index).is_dated:
        raise FixableError(
            Phrase("{} has dates of its own, so it needs no {}.", table.source, Option("start")),
            "To overrule them, give no time column.",
        )
    order = timeline.order(table)
    if (steps := Times(timeline.index[order]).positions) is None:
        raise ValueError(f"{table.source} counts in uneven steps, so they cannot be given dates.")
    try:
        first = _start_time(start, table.options.day_first)
        first = first if first.tz else in_stated_zone(table, pd.DatetimeIndex([first]))[0]
        dates = pd.date_range(first, periods=steps[-1] + 1, freq=step)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Give a start such as 2024-01-01 and a step such as 15min, 1h, 1D, 7D or MS: {error}"
        ) from None
    if dates[0] != first or not dates.is_monotonic_increasing:
        raise ValueError(f"Steps of {step} do not go on from {start}. For weeks, give 7D.")
    return Timeline.of_dates(timeline.columns or [0], dates[steps[np.argsort(order)]])


def _start_time(start: Any, day_first: bool | None) -> pd.Timestamp:
    """Read `start` in the same order of day and month as the file's own dates."""
    found = readings(np.array([start], dtype=object)) if isinstance(start, str) else []
    if len(found) < 2:
        return pd.Timestamp(start)
    first = pd.to_datetime(start, dayfirst=bool(day_first))
    if day_first is None:
        warn(
            f"The start {start!r} was read as {first:%d %B %Y}.",
            Phrase("If the day comes first, give {}.", Option("day_first", True)),
        )
    return first


def _at_their_starts(timeline: Timeline, table: Table) -> Timeline:
    if not isinstance(timeline.index, pd.DatetimeIndex):
        raise FixableError(
            Phrase("{} needs times of day or days.", Option("period_ending")),
            "For months, years or counted rows, leave it out.",
        )
    times = Times(timeline.index[timeline.order(table)]).filled()
    if times.positions is None or len(times) < 2:
        raise ValueError(f"The times in {table.source} have no even step to move them back by.")
    step = pd.Timedelta(microseconds=usual_gap(local_clock(times.dates)))
    grid = times.steps[0]
    if isinstance(grid, Repeating) and not grid.is_local:
        return Timeline.of_dates(timeline.columns, timeline.index - step)
    starts = in_zone(timeline.index.tz_localize(None) - step, times.zone)
    return Timeline.of_dates(timeline.columns, starts)
