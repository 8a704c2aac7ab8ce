"""Reading one long history from a table."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from treequant._support._checks import Array, check_choice
from treequant._support._fixes import FixableError, Option, Phrase
from treequant._support._text import listed
from treequant._support._warnings import warn
from treequant.reading._errors import DROP, IF_STACKED, INTERPOLATE, FaultyFile
from treequant.reading._stage_order import stage_order
from treequant.reading.table._columns import Table
from treequant.reading.table._roles import Account, with_labels
from treequant.reading.time._columns import (
    find_timeline,
    in_stated_zone,
    weekly,
    without_skipped_hours,
)
from treequant.reading.time._stated import as_stated
from treequant.reading.time._timeline import Timeline
from treequant.series.time._inference import usual_gap
from treequant.series.time._steps import time_since_midnight
from treequant.series.time._times import CLOCK, Times
from treequant.series.time._written import month_number

# The longest run of missing values that is interpolated.
SHORT = 6


@dataclass(frozen=True)
class Series:
    """Observations in any order, with NaN where they are missing, and the cells they came from."""

    table: Table  # with a row for each observation
    timeline: Timeline
    values: Array
    names: list[str]
    columns: Array  # the table's column of each value
    account: str | Phrase


def read_series(table: Table, layout: str | None) -> Series:
    """Read a row for each time or, from rows that each hold a year or a day, a single series."""
    if layout is not None:
        check_choice(layout, "The layout of a history", ("columns", "rows"))
    series = _found_series(table, layout)
    return replace(series, timeline=as_stated(series.timeline, series.table))


def _found_series(table: Table, layout: str | None) -> Series:
    table, labels = with_labels(table)
    table = without_skipped_hours(table, labels)
    timeline = find_timeline(table, labels)
    account = Account.of(table, labels, dict.fromkeys(timeline.columns if timeline else [], "time"))
    values = table.numbers(account.used)
    guess = layout is None and table.options.columns is None
    if layout == "rows" or (guess and _parts_of_a_row(timeline, account.names)):
        return _along_rows(table, timeline, account, values, guess)
    text = f"Components: {listed(account.names, 24)}.{account.left_out()}"
    if timeline is None:
        _refuse_stacked(table, account)
        timeline = Timeline.of_numbers([], np.arange(len(values)))
    return Series(
        table, timeline, values, account.names, np.broadcast_to(account.used, values.shape), text
    )


def _refuse_stacked(table: Table, account: Account) -> None:
    """Refuse a label column that divides the rows into a few series."""
    for column in (
        i for i in account.others if table.is_text[i] and table.options.time_column is None
    ):
        codes, names = pd.factorize(table.text[:, column])
        sizes = np.bincount(codes)
        if len(names) > 1 and sizes.min() == sizes.max() > 2 * len(names):
            raise FixableError(
                f"{table.place(int(codes.argmax()), column)}: the series {listed(names)} seem to "
                "be stacked in one column.",
                IF_STACKED,
            )


def _parts_of_a_row(timeline: Timeline | None, names: list[str]) -> str | None:
    """Return what the columns are, if they divide each row's year or day."""
    index = None if timeline is None else timeline.index
    numbered = [
        re.fullmatch(r"(?i)(|w|wk|week|h|he|hr|hour|q|p|m)[ _]?(\d\d?)(:\d\d)?", x) for x in names
    ]
    counted = all(numbered) and len({match[1] for match in numbered if match}) == 1
    if isinstance(index, pd.PeriodIndex) and index.freqstr.startswith("Y"):
        if len(names) == 12 and (counted or all(map(month_number, names))):
            return "months"
        if counted and (len(names) in (52, 53) or (len(names) == 4 and names[0].upper() == "Q1")):
            return "weeks" if len(names) > 4 else "quarters"
    daily = isinstance(index, pd.DatetimeIndex) and not time_since_midnight(index).any()
    return "hours" if daily and counted and len(names) in (24, 48, 96) else None


def _along_rows(
    table: Table, timeline: Timeline | None, account: Account, values: Array, guess: bool
) -> Series:
    parts = _parts_of_a_row(timeline, account.names)
    order = stage_order(account.names, table.options.day_first)
    rows = np.arange(len(values)) if timeline is None else timeline.order(table)
    row, slot = np.divmod(np.arange(values.size), len(order))
    flat = values[rows][:, order].ravel()
    # The first and last years may be partial, and a 53rd week exists in some years only.
    seen = np.flatnonzero(np.isfinite(flat))
    real = np.arange(seen[0], seen[-1] + 1)
    real = real[np.isfinite(flat[real]) | (slot[real] != 52) | (parts != "weeks")]
    row, slot, cells = rows[row[real]], slot[real], table.take(rows[row[real]])
    if timeline is None or parts is None:
        steps = row if timeline is None else timeline.ticks[row] // usual_gap(timeline.ticks)
        times = Timeline.of_numbers([0], steps * len(order) + slot)
    elif parts == "weeks":
        times = weekly(timeline.columns, timeline.index[row].year.to_numpy(), slot + 1)
    elif parts == "hours":
        moments = timeline.index[row].tz_localize(None) + pd.to_timedelta(
            slot * 1440 / len(order), "min"
        )
        times = Timeline.of_dates(timeline.columns, in_stated_zone(cells, moments))
    else:
        first = max(month_number(account.names[order[0]]) - 1, 0)
        periods = (
            timeline.index[row].asfreq("M" if parts == "months" else "Q", "start") + first + slot
        )
        times = Timeline(timeline.columns, periods.asi8, periods)
    text: str | Phrase = (
        f"One series, along the rows: {listed(account.names, 24)}.{account.left_out()}"
    )
    if guess:
        otherwise = Phrase("If each column is a component, give {}.", Option("layout", "columns"))
        text = Phrase.joined(" ", text, otherwise)
    columns = np.array(account.used)[order][slot, None]
    return Series(cells, times, flat[real, None], ["value"], columns, text)


def history_frame(series: Series) -> pd.DataFrame:
    """Put the observations in time order, and deal with what is missing."""
    table, timeline, missing = series.table, series.timeline, series.table.options.missing
    ordered = timeline.order(table)
    whole = ~np.isnan(series.values.sum(axis=1)[ordered])
    rows = ordered[whole] if missing == "drop" else ordered
    if missing == "error":
        if not whole.all():
            row = ordered[whole.argmin()]
            place = table.place(row, series.columns[row, np.isnan(series.values[row]).argmax()])
            fixes = [INTERPOLATE, DROP, *filled_columns(table)]
            raise FaultyFile(f"{place}: the value is missing.", "Fill it in", fixes)
        if len(gaps := timeline.gaps(rows)) and timeline.are_holidays(rows):
            after = listed([timeline.label(row) for row in rows[gaps]], 4)
            warn(f"Working days that are left out were taken as holidays: after {after}.")
        elif len(gaps):
            raise timeline.gap_error(table, rows[gaps[0]], rows[gaps[0] + 1])
    elif missing == "drop":
        _warn_of_dropped(series, ordered[~whole], rows)
        _warn_of_an_early_end(series, ordered, whole)
    frame = pd.DataFrame(series.values[rows], timeline.index[rows], series.names)
    if not timeline.columns and len(rows) == len(ordered):
        frame = frame.reset_index(drop=True)
    frame = _interpolated(frame, table.source) if missing == "interpolate" else frame
    time = f"{timeline.label(rows[0])} to {timeline.label(rows[-1])}"
    time += " (put in time order)" if (np.diff(rows) < 0).any() else ""
    time = time if timeline.columns else "no time column, so taken as oldest first"
    frame.attrs = {
        "description": Phrase("{} observations, {}. {}", len(frame), time, series.account),
        CLOCK: True,
    }
    if timeline.weeks_a_year:
        frame.attrs["weeks_a_year"] = timeline.weeks_a_year
    return frame


def filled_columns(table: Table) -> list[Option]:
    """Propose to read only the columns of data that are mostly filled, if some are not."""
    labels = with_labels(table)[1]
    data = [column for column in range(len(table.names)) if column not in labels]
    filled = [table.names[column] for column in data if table.blank[:, column].mean() < 0.5]
    is_choice = table.options.columns is None and 0 < len(filled) < len(data)
    return [Option("columns", filled)] if is_choice else []


def _warn_of_dropped(series: Series, dropped: Array, rows: Array) -> None:
    table = series.table
    if len(rows) < 2 <= len(dropped) or not len(rows):
        worst = series.names[int(np.isnan(series.values).sum(axis=0).argmax())]
        every = f"Every row{' but one' * len(rows)} of {table.source}"
        cause = f"{every} misses a value, most often {worst}."
        raise FaultyFile(cause, "Leave that out", filled_columns(table))
    if len(dropped):
        lines = np.unique(table.lines[dropped])
        warn(f"Dropped {len(dropped)} incomplete observation(s), in row {listed(lines)}.")
    if series.timeline.columns and len(gaps := series.timeline.gaps(rows)):
        after = listed([series.timeline.label(row) for row in rows[gaps[:13]]])
        even = Times(series.timeline.index[rows]).positions is not None
        effect = (
            "Seasons and windows keep to the clock"
            if even
            else "The times lie on no even grid, so rows count as steps"
        )
        warn(f"There is a gap after {after}. {effect}.")


def _warn_of_an_early_end(series: Series, ordered: Array, whole: Array) -> None:
    """Say so if dropping rows moves the present, from which a tree starts, into the past."""
    if not whole.any() or not (lost := int(whole[::-1].argmax())):
        return
    is_there = np.isfinite(series.values[ordered[-1]])
    if is_there.any():
        names = np.array(series.names)
        warn(
            f"The history now ends at {series.timeline.label(ordered[-lost - 1])}, {lost} step(s) "
            f"before the file does, because {listed(names[~is_there])} ends early. A tree starts "
            "from there.",
            Phrase(
                "To start from the file's end, give {}.",
                Option("columns", names[is_there].tolist()),
            ),
        )


def _interpolated(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    times = Times(frame.index)
    if times.positions is None:
        raise FaultyFile(
            f"The times in {source} lie on no even grid to interpolate on.", "Resample them", [DROP]
        )
    values, index = times.with_gaps(frame.to_numpy()), times.filled().index
    filled = fill_short(values)
    if np.isnan(filled).any():
        row, column = np.argwhere(np.isnan(filled))[0]
        cause = (
            f"{source}: the gap in {frame.columns[column]} at {index[row]} is at an end, or longer "
            f"than {SHORT} steps, so it is not interpolated."
        )
        raise FaultyFile(cause, "Fill it in", [DROP])
    if count := int(np.isnan(values).sum()):
        warn(f"Interpolated {count} value(s), at {listed(index[np.isnan(values).any(axis=1)])}.")
    return pd.DataFrame(filled, index, frame.columns)


def fill_short(values: Array) -> Array:
    """Interpolate short inner gaps along the first axis."""
    frame = pd.DataFrame(values.reshape(len(values), -1))
    known = frame.notna().mul(np.arange(len(frame)), axis=0).where(frame.notna())
    short = known.bfill() - known.ffill() <= SHORT + 1
    return frame.interpolate(limit_area="inside").where(short).to_numpy().reshape(values.shape)
