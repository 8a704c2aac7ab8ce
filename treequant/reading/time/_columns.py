"""Finding the columns that tell the time, and reading them together."""

import re
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from treequant._support._checks import Array
from treequant._support._fixes import FixableError, Option, Phrase
from treequant._support._text import each, listed
from treequant._support._warnings import warn
from treequant.reading._errors import FaultyFile, give_either
from treequant.reading._options import as_list
from treequant.reading.table import _column_names as words
from treequant.reading.table._columns import Table
from treequant.reading.table._roles import Reasons, named_label
from treequant.reading.time._timeline import Timeline
from treequant.series.time._steps import in_zone, time_since_midnight
from treequant.series.time._written import (
    instants_or_days,
    irregularity,
    is_in_order,
    is_in_order_without_a_year,
    month_number,
    readings,
    time_of_day,
)

_OFFSET = re.compile(r":\d\d ?(Z|UTC|[-+]\d\d:?\d\d)$")
_NO_TIME_COLUMN = Option("time_column", [])
# Days whose offset changes fall on no more hours than this in UTC.
_MOST_OFFSETS = 4
_WITHOUT_DATES = Phrase(
    "To take the rows as they come, give {}; {} and {} then date them.",
    _NO_TIME_COLUMN,
    Option("start"),
    Option("step"),
)


def find_timeline(table: Table, labels: Reasons) -> Timeline | None:
    """Return the table's time, from dates and perhaps hours, a year and its parts, or a counter."""
    given = table.options.time_column is not None
    if given:
        labels = dict.fromkeys(map(table.find, as_list(table.options.time_column)), "time")
    for column in _date_columns(table, labels):
        required = table.keys[column] in ("date", "datum")
        if (dates := read_dates(table, column, required)) is not None:
            return _add_clock(
                table, {i: x for i, x in labels.items() if i != column}, [column], dates
            )
    year = named_label(table, labels, words.YEAR)
    if year is None and given and len(labels) > 1:
        return _from_parts(_with_parts_named(table, list(labels)), labels, next(iter(labels)))
    if year is not None and table.is_whole[year]:
        return _from_parts(table, labels, year)
    counter = next(iter(labels), None) if given else named_label(table, labels, words.STAGE)
    if counter is None and labels.get(0) in ("counts the rows", "the index", "a label"):
        one_by_one = table.is_whole[0] and (np.abs(np.diff(table.values[:, 0])) == 1).all()
        counter = 0 if one_by_one else None
    if counter is None or not (given or table.is_whole[counter]):
        return None
    _require(table, counter, table.values[:, counter] % 1 == 0, "a date")
    return Timeline.of_numbers([counter], table.values[:, counter])


def _with_parts_named(table: Table, columns: list[int]) -> Table:
    """Name time columns by their order, from the year down."""
    parts, years = ("year", "month", "day", "hour", "minute"), table.values[:, columns[0]]
    if len(columns) > len(parts) or not ((years > 1700) & (years < 2200)).all():
        raise ValueError(
            f"{table.source}: the time columns must be a date and then its hour; or a year, month, "
            "day, hour and minute in that order; or be named like those, a quarter or a week."
        )
    names = dict(enumerate(table.names)) | dict(zip(columns, parts))
    return replace(table, names=list(names.values()))


def without_skipped_hours(table: Table, labels: Reasons) -> Table:
    """Leave out the empty rows that stand for an hour which daylight saving time skips."""
    if table.options.timezone is None:
        return table
    data = [column for column in range(len(table.names)) if column not in labels]
    empty = table.blank[:, data].all(axis=1)
    if not empty.any():
        return table
    timeline = find_timeline(replace(table, options=replace(table.options, timezone=None)), labels)
    if timeline is None or not isinstance(timeline.index, pd.DatetimeIndex):
        return table
    try:
        skipped = empty & is_skipped(timeline.index, table.options.timezone)
    except (KeyError, ValueError):  # an unknown zone is named later
        return table
    # Times with offsets have no such hour, and leaving one out would make a gap.
    skipped &= ~each(lambda x: bool(_OFFSET.search(x)), table.cells(timeline.columns[0]), bool)
    if skipped.any():
        warn(f"Left out row {listed(table.lines[skipped])}, which daylight saving time skips.")
    return table.take(~skipped)


def is_skipped(local: pd.DatetimeIndex, zone: Any) -> Array:
    """Tell which local times never occur in a zone."""
    return local.tz_localize(zone, np.ones(len(local), dtype=bool), "NaT").isna()


def dated_columns(table: Table, labels: Reasons) -> list[int]:
    """Return the columns that begin with dates."""
    candidates = _date_columns(table, labels)
    if table.options.date_format is not None:
        return [i for i in candidates if read_dates(table.take(slice(50)), i) is not None]
    return [i for i in candidates if readings(table.cells(i)[:50])]


def _date_columns(table: Table, labels: Reasons) -> list[int]:
    """Return the columns that may hold dates: first those that are named so."""
    named = [i for i in labels if table.keys[i] in words.DATE and labels[i] != "empty"]
    others = [i for i, why in labels.items() if why in ("text", "time") and i not in named]
    # A date that never changes, such as that of issue, comes last.
    return sorted(
        named + others,
        key=lambda i: len(pd.unique(table.cells(i)[:: len(table.lines) // 999 + 1])) == 1,
    )


def _require(table: Table, column: int, read: Array, what: str) -> None:
    if not read.all():
        row = int(read.argmin())
        cause = f"{table.place(row, column)}: {table.cells(column)[row]!r} is not {what}."
        raise FaultyFile(cause, "Spell it like the others, or as 2024-01-31", [_NO_TIME_COLUMN])


def read_dates(table: Table, column: int, required: bool = False) -> pd.DatetimeIndex | None:
    """Return a column as dates, or None if it holds none."""
    text = table.cells(column)
    values = table.values[:, column]
    if table.options.date_format is not None:
        return _in_the_given_format(table, column)
    found = readings(text, table.options.day_first, table.options.timezone)
    if (
        not found
        and table.keys[column] in words.DATE
        and (dates := _serial(values, table.epoch)) is not None
    ):
        return dates
    if not found:
        if required and not table.is_whole[column]:
            _require(table, column, values % 1 == 0, "a date")
        return None
    # Of day-first and month-first, the right one gives evenly spaced dates.
    if len(found) > 1:
        found.sort(key=irregularity)
    _require(table, column, found[0].notna(), "a date")
    if len(found) > 1 and irregularity(found[0]) == irregularity(found[1]):
        row = int(np.argmax(found[0] != found[1]))
        raise FixableError(
            f"{table.place(row, column)}: {text[row]!r} could be {found[0][row]:%d %B %Y} or "
            f"{found[1][row]:%d %B %Y}.",
            give_either("day_first"),
        )
    if not is_in_order(found[0].asi8):
        _refuse_to_reorder(table, column, found)
    elif found[0].month.nunique() == 1 < found[0].year.nunique() and is_in_order_without_a_year(
        text
    ):
        warn(
            f"{text[-1]!r} was read as {found[0][-1]:%B %Y}.",
            Phrase("If that is wrong, give {}. {}", Option("date_format"), _WITHOUT_DATES),
        )
    _warn_if_months_are_shifted(table, text[0], found[0])
    return found[0]


def _in_the_given_format(table: Table, column: int) -> pd.DatetimeIndex | None:
    form = str(table.options.date_format)
    if not re.search("%[YyG]", form):
        raise FixableError(f"The date format {form!r} has no year.", _WITHOUT_DATES)
    text = pd.Index(table.cells(column), dtype=object)
    if "%y" in form:  # which must have two digits
        text = text.str.replace(r"(?<!\d)(\d)(?!\d)", r"0\1", regex=True)
    dates = pd.to_datetime(text, format=form, errors="coerce", utc="%z" in form)
    is_asked_for = table.keys[column] in words.DATE or bool(readings(table.cells(column)[:50]))
    if dates.isna().all() and not is_asked_for:
        return None
    _require(table, column, dates.notna(), f"a date of the form {form}")
    if "%z" not in form or dates.hour.nunique() > _MOST_OFFSETS:
        return dates
    # pandas cannot keep the local times of several offsets.
    local = pd.DatetimeIndex([datetime.strptime(x, form).replace(tzinfo=None) for x in text])
    return instants_or_days(dates, local, table.options.timezone)


def _refuse_to_reorder(table: Table, column: int, found: list[pd.DatetimeIndex]) -> None:
    """Refuse a reading that would sort rows which are in order under another."""
    text = table.cells(column)
    row = int(np.argmax(np.diff(found[0].asi8) < 0)) + 1
    start = f"{table.place(row, column)}: {text[row]!r} could be {found[0][row]:%d %B %Y}, which"
    start += " puts the rows in another order, or"
    if other := [dates for dates in found[1:] if is_in_order(dates.asi8)]:
        raise FixableError(
            f"{start} {other[0][row]:%d %B %Y}, which does not.", give_either("day_first")
        )
    if is_in_order_without_a_year(text):
        raise FixableError(
            f"{start} a date that lacks its year or century, which does not.",
            Phrase(
                "If it has a year, say where, as in {}. {}",
                Option("date_format", "%y-%m"),
                _WITHOUT_DATES,
            ),
        )


def _warn_if_months_are_shifted(table: Table, first: str, dates: pd.DatetimeIndex) -> None:
    """Point out stamps in UTC that look like the first of each month somewhere further east."""
    in_utc = first.upper().endswith(("Z", "+00:00", "UTC"))
    if in_utc and not table.options.timezone and (dates.is_month_end & (dates.hour >= 10)).all():
        warn(
            f"The times, such as {first}, fall late on the last day of a month.",
            Phrase(
                "If they start the next month where the data are from, give that place's {}.",
                Option("timezone"),
            ),
        )


def _serial(numbers: Array, epoch: str) -> pd.DatetimeIndex | None:
    """Return the dates that a spreadsheet's days, or Unix's seconds, stand for."""
    minutes = np.rint(1440 * numbers)  # parts of a day are rounded when they are saved
    if 10_000 < numbers.min() <= numbers.max() < 80_000 and np.ptp(1440 * numbers - minutes) < 0.2:
        return pd.Timestamp(epoch) + pd.to_timedelta(minutes, "min")
    if 10**8 < numbers.min() <= numbers.max() < 4 * 10**9 and not (numbers % 1).any():
        return pd.to_datetime(numbers, unit="s", utc=True)
    return None


def _add_clock(table: Table, labels: Reasons, used: list[int], days: pd.DatetimeIndex) -> Timeline:
    """Add the time of day from another column, if the dates have none of their own."""
    if days.tz is not None or (days[:1000] != days[:1000].normalize()).any():
        return Timeline.of_dates(used, in_stated_zone(table, days))
    for column in labels:
        if table.is_text[column] and np.isfinite(time_of_day(table.text[:5, column])).all():
            seconds = time_of_day(table.text[:, column])
            _require(table, column, np.isfinite(seconds), "a time of day")
            return Timeline.of_dates(
                [*used, column], in_stated_zone(table, days + pd.to_timedelta(seconds, "s"))
            )
    hour = named_label(table, labels, words.HOUR | words.PERIOD | {"time"})
    if hour is None and table.options.time_column is not None:
        hour = next((i for i in labels if i not in used), None)
    if hour is None or hour in used:
        return Timeline.of_dates(used, in_stated_zone(table, days))
    numbers = _hour_numbers(table, hour)
    minutes = _minutes(numbers, days, table.keys[hour])
    used = [*used, hour]
    if (minute := named_label(table, labels, words.MINUTE)) is not None:
        minutes += table.values[:, minute]
        used.append(minute)
    elapsed = pd.to_timedelta(minutes, "min")
    # Periods that are numbered on through daylight saving time count from midnight.
    if _numbered_through(numbers, days):
        return Timeline.of_dates(used, in_stated_zone(table, days) + elapsed)
    return Timeline.of_dates(used, in_stated_zone(table, days + elapsed))


def _hour_numbers(table: Table, column: int) -> Array:
    numbers = table.values[:, column]
    if table.is_text[column]:  # such as H01 or HE1
        cells = table.text[:, column]
        numbers = each(lambda x: (re.findall(r"^\D*(\d+)\D*$", x) or ["nan"])[0], cells, float)
    _require(table, column, numbers % 1 == 0, "an hour or period")
    return numbers


def _numbered_through(numbers: Array, days: pd.DatetimeIndex) -> bool:
    """Tell whether each day's numbers neither skip nor repeat."""
    by_day = pd.Series(numbers).groupby(days.to_numpy()).agg(["min", "max", "size", "nunique"])
    span = by_day["max"] - by_day["min"] + 1
    return bool(((span == by_day["size"]) & (span == by_day["nunique"])).all())


def _minutes(numbers: Array, days: pd.DatetimeIndex, key: str) -> Array:
    """Return when each numbered hour or period of a day starts."""
    if numbers.max() > 300:  # as in 0130
        return numbers // 100 * 60 + numbers % 100
    longest = int(pd.Series(numbers).groupby(days.to_numpy()).max().mode().max())
    count = next(n for n in (24, 48, 96, 144, 288, 301) if longest <= n)
    from_one = numbers.min() > 0 and (numbers.max() >= count or key not in words.HOUR)
    return (numbers - from_one) * 1440 / count


def in_stated_zone(table: Table, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Put dates in the user's time zone. Without one, those with offsets go to UTC."""
    zone = table.options.timezone
    if zone is None:
        return dates.tz_localize(None)
    # Of a repeated hour, the one that comes first in time is still summer time.
    summer = ~dates.duplicated(keep="first" if dates[0] <= dates[-1] else "last")
    try:
        moments = dates.tz_convert(zone) if dates.tz else dates.tz_localize(zone, summer, "NaT")
        if moments.hasnans and not time_since_midnight(dates).any():  # a day without a midnight
            moments = in_zone(dates, zone)
    except (KeyError, ValueError):
        raise ValueError(f"There is no time zone {zone!r}. Give one like Europe/Berlin.") from None
    if moments.hasnans:
        row = int(moments.isna().argmax())
        raise ValueError(
            f"{table.source}, row {table.lines[row]}: daylight saving time in {zone} skips "
            f"{dates[row]}, so the file is not in that time. Give its true time zone, or none."
        )
    return moments


def _from_parts(table: Table, labels: Reasons, year: int) -> Timeline:
    years = table.values[:, year]
    _require(table, year, years % 1 == 0, "a year")
    month, quarter, week, day, day_of_year = (
        named_label(table, labels, keys)
        for keys in (words.MONTH, words.QUARTER, words.WEEK, words.DAY, words.DAY_OF_YEAR)
    )
    if month is None and day_of_year is None and week is None:
        day_of_year = day

    if month is not None:
        used = [year, month] if day is None else [year, month, day]
        days = 1 if day is None else table.values[:, day]
        dates = _dates(years, _month_numbers(table, month), days)
    elif day_of_year is not None:
        used = [year, day_of_year]
        dates = _dates(years) + pd.to_timedelta(table.values[:, day_of_year] - 1, "D")
    elif week is not None:
        _require(table, week, np.isin(table.values[:, week], np.arange(1, 54)), "a week")
        return weekly([year, week], years, table.values[:, week])
    elif quarter is not None:
        used = [year, quarter]
        dates = _dates(years, _first_months(table, quarter))
    elif years.min() < 1700:  # years counted from 1, or older than timestamps
        return Timeline.of_numbers([year], years)
    else:
        used = [year]
        dates = _dates(years)

    _require(table, used[-1], dates.notna(), "part of a date")
    if used[-1] not in (day, day_of_year):
        return Timeline.of_dates(used, dates)
    return _add_clock(table, {i: why for i, why in labels.items() if i not in used}, used, dates)


def _dates(years: Array, months: Array | int = 1, days: Array | int = 1) -> pd.DatetimeIndex:
    parts = pd.DataFrame({"year": years, "month": months, "day": days})
    return pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))


def _month_numbers(table: Table, column: int) -> Array:
    named = each(month_number, table.cells(column), float)
    months = np.where(named > 0, named, table.values[:, column])
    _require(table, column, np.isin(months, np.arange(1, 13)), "a month")
    return months


def _first_months(table: Table, quarter: int) -> Array:
    first = {name: 3 * n - 2 for n in (1, 2, 3, 4) for name in (f"{n}", f"{n}.0", f"q{n}")}
    months = each(lambda cell: first.get(cell.casefold(), 0), table.cells(quarter), int)
    _require(table, quarter, months > 0, "a quarter")
    return months


def weekly(columns: list[int], years: Array, weeks: Array) -> Timeline:
    """Take weeks as ISO weeks, unless every year has equally many and that would leave gaps."""
    fourth = pd.to_datetime(pd.DataFrame({"year": years, "month": 1, "day": 4}))  # in ISO week 1
    mondays = pd.DatetimeIndex(fourth + pd.to_timedelta(7 * weeks - 7 - fourth.dt.day_of_week, "D"))
    last = pd.Series(weeks).groupby(years).max().to_numpy()[:-1]
    calendar = irregularity(mondays) == 0 and mondays.is_unique
    if calendar or not len(last) or (last.max() == 53 and last.min() < 53 and mondays.is_unique):
        return Timeline.of_dates(columns, mondays)
    count = int(weeks.max()) if weeks.max() > 52 or (last == weeks.max()).all() else 52
    if count < 52:
        warn(f"Every year has only {count} weeks. The years were joined, as cycles of that length.")
    return replace(Timeline.of_numbers(columns, years * count + weeks - 1), weeks_a_year=count)
