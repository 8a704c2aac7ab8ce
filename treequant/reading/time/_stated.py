"""Times as the user states them: a start and a step, or stamps that end their period."""

import numpy as np
import pandas as pd

from treequant._support._mends import MendableError, Option, Phrase
from treequant.reading.table._columns import Table
from treequant.reading.time._columns import in_zone
from treequant.reading.time._timeline import Timeline
from treequant.series.time._times import Times


def as_stated(timeline: Timeline, table: Table) -> Timeline:
    """Apply ``start``, ``step`` and ``period_ending``."""
    if table.options.start is not None:
        timeline = _dated(timeline, table)
    return _at_their_starts(timeline, table) if table.options.period_ending else timeline


def _dated(timeline: Timeline, table: Table) -> Timeline:
    """Give dates to rows, or to a counter, whose gaps stay gaps."""
    start, step = table.options.start, table.options.step
    if Times(timeline.index).is_dated:
        raise MendableError(
            Phrase("{} has dates of its own, so it needs no {}.", table.source, Option("start")),
            "To overrule them, give no time column.",
        )
    order = timeline.order(table)
    if (steps := Times(timeline.index[order]).positions) is None:
        raise ValueError(f"{table.source} counts in uneven steps, so they cannot be given dates.")
    try:
        first = pd.Timestamp(start)
        first = first if first.tz else in_zone(table, pd.DatetimeIndex([first]))[0]
        dates = pd.date_range(first, periods=steps[-1] + 1, freq=step)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Give a start such as 2024-01-01 and a step such as 15min, 1h, 1D, 7D or MS: {error}"
        ) from None
    if dates[0] != first or not dates.is_monotonic_increasing:
        raise ValueError(f"Steps of {step} do not go on from {start}. For weeks, give 7D.")
    return Timeline.of_dates(timeline.columns or [0], dates[steps[np.argsort(order)]])


def _at_their_starts(timeline: Timeline, table: Table) -> Timeline:
    if not isinstance(timeline.index, pd.DatetimeIndex):
        raise MendableError(
            Phrase("{} needs times of day or days.", Option("period_ending")),
            "For months, years or counted rows, leave it out.",
        )
    times = Times(timeline.index[timeline.order(table)]).filled()
    if times.positions is None or len(times) < 2:
        raise ValueError(f"The times in {table.source} have no even step to move them back by.")
    step = pd.Timedelta(days=times.step_days).round("us")
    back = step if times.step_days < 1 else pd.DateOffset(days=int(times.step_days))
    return Timeline.of_dates(timeline.columns, timeline.index - back)
