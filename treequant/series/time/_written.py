"""Dates as people write them. This is the only parser, for files and for labels alike."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from treequant._support._checks import Array
from treequant._support._text import each
from treequant.series.time._inference import ticks, usual_gap

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?\s?([ap]m)?"
_STAMP = re.compile(r"([^:\n]*?)(?:[ t]+(\d\d?:[^\n]*)|:[^\n]*)?\n")
_ZONE = re.compile(r" ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)$")
_SPAN = re.compile(r"(?<=\d)(\s[-–]\s| to |/(?=\d{4}-\d\d-))\d.{3,}$")
_JOINED = re.compile(r"(\d{8})[:T_ ](\d\d)(\d\d)(?:00)?$")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d(:[\d.]+)?)?)?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_TWO_PARTS = rf"(\d\d?|{'|'.join(_MONTHS)}) \d\d?"
_LAYOUTS = {
    3: ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y", "%Y %b %d"),
    2: ("%Y %m", "%m %Y", "%b %Y", "%Y %b"),
    1: ("%Y%m%d", "%Y%m", "%Y%m%d%H", "%Y%m%d%H%M"),
}


def month_number(cell: str) -> int:
    """Return the number of an English month name, or 0."""
    word = cell.casefold().rstrip(".")
    known = word[:3] in _MONTHS and word.isalpha() and len(word) <= 9
    return _MONTHS.index(word[:3]) + 1 if known else 0


def is_stamp(values: Array) -> bool:
    """Tell whether whole numbers are evenly spaced times, written like 202401 or 2024013118."""
    head = values[:200]
    if len(head) < 3 or not 170_001 <= head.min() <= head.max() < 2.2e11 or np.ptp(head) == 0:
        return False
    found = readings(head.astype(np.int64).astype(str).astype(object))
    return any(not x.hasnans and 4 * irregularity(x) < x.nunique() for x in found)


def _seconds(cell: str) -> float:
    if hours := re.fullmatch(r"(\d\d?)\s?[-–]\s?\d\d?", cell):
        return 3600 * int(hours[1])
    clock = re.fullmatch(rf"{_TIME}(?:\s?[-–]\s?\d\d?:\d\d.*)?", cell.casefold())
    if not clock:
        return np.nan
    hour = int(clock[1])
    minute = int(clock[2])
    second = float(clock[3] or 0)
    hour = hour % 12 + 12 * (clock[4] == "pm") if clock[4] else hour
    return 3600 * hour + 60 * minute + second if hour <= 24 and minute < 60 else np.nan


def time_of_day(text: Array) -> Array:
    """Return the seconds since midnight of cells like 13:30 or 13-14; NaN for any other."""
    return each(_seconds, text, float)


def _zone(cell: str) -> float:
    """Return an offset from UTC in seconds."""
    digits = re.sub(r"\D", "", cell).ljust(4, "0")
    return (-1 if "-" in cell else 1) * (3600 * int(digits[:2]) + 60 * int(digits[2:]))


def _words(cell: str) -> str:
    """Return a date as plain words."""
    text = _WEEKDAY.sub("", cell.casefold())
    quarter = re.search(r"q([1-4])(?!\d)|^([1-4])q", text)
    if quarter and (year := re.search(r"\d{4}", text)):
        return f"{year[0]} {3 * int(quarter[1] or quarter[2]) - 2}"
    if week := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)", text):
        fourth = pd.Timestamp(int(week[1]), 1, 4)  # always in ISO week 1
        return f"{fourth + pd.Timedelta(days=7 * int(week[2]) - 7 - fourth.weekday()):%Y %m %d}"
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th|m(?=\d)|[年月日])", " ", text))
    return " ".join(word[:3] if month_number(word) else word for word in words)


def readings(
    text: Array, day_first: bool | None = None, zone: str | None = None
) -> list[pd.DatetimeIndex]:
    """Return the distinct ways to read the most cells as dates; NaT marks the others.

    A span is read as its start, and times with offsets by the rule of `instants_or_days`.
    """
    if _PLAIN_ISO.fullmatch(text[0]):
        with suppress(ValueError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            iso = pd.to_datetime(pd.Index(text, dtype=object), format="ISO8601")
            if isinstance(iso, pd.DatetimeIndex) and not iso.hasnans and iso.tz is None:
                return [iso]
    if len(text) > 2000 and not readings(text[:: len(text) // 200], day_first):
        return []
    dates, clocks = _dates_and_clocks(text)
    codes, distinct = pd.factorize(dates)
    since_midnight = pd.to_timedelta(
        each(lambda x: _seconds(_ZONE.sub("", x)) if x else 0, clocks, float), "s"
    )
    offset = each(lambda x: _zone(mark[0]) if (mark := _ZONE.search(x)) else np.nan, clocks, float)
    found: list[pd.DatetimeIndex] = []
    for days in _candidates(pd.Index(list(map(_words, distinct)), dtype=object), day_first):
        moments = days[codes] + since_midnight
        if np.isfinite(offset).any():
            utc = (moments - pd.to_timedelta(np.nan_to_num(offset), "s")).tz_localize("UTC")
            moments = instants_or_days(utc, moments, zone)
        if not any(moments.equals(other) for other in found):
            found.append(moments)
    most = max((int(x.notna().sum()) for x in found), default=0)
    return [x for x in found if x.notna().sum() == most > len(text) / 2]


def instants_or_days(
    utc: pd.DatetimeIndex, local: pd.DatetimeIndex, zone: str | None
) -> pd.DatetimeIndex:
    """Return times that were written with offsets: in UTC, unless all are at one time of day.

    Those are days or months, and stay on their own day, unless they are midnight in `zone`.
    """
    are_days = (local - local.normalize()).nunique() <= 1
    return local if are_days and not _are_midnights(utc, zone) else utc


def _are_midnights(moments: pd.DatetimeIndex, zone: str | None) -> bool:
    with suppress(KeyError, ValueError):  # an unknown zone is named later
        local = moments.dropna().tz_convert(zone).tz_localize(None)
        return zone is not None and bool((local == local.normalize()).all())
    return False


def _dates_and_clocks(text: Array) -> tuple[Array, Array]:
    """Split each cell into its date, and its time of day with any offset."""
    if _JOINED.fullmatch(text[0]):
        text = np.array([_JOINED.sub(r"\1 \2:\3", cell) for cell in text], dtype=object)
    if _SPAN.search(text[0]):
        text = np.array([_SPAN.sub("", cell) for cell in text], dtype=object)
    if len(text) > 2000 and (aligned := _aligned(text)):
        return aligned
    # One pass over all the cells is far faster than a call for each.
    parts = _STAMP.findall("\n".join(text).casefold() + "\n")
    if len(parts) != len(text):  # some cell has several lines, and so is no date
        return np.full(len(text), "", dtype=object), np.full(len(text), "", dtype=object)
    dates, clocks = np.array(parts, dtype=object).T
    return dates, clocks


def _aligned(text: Array) -> tuple[Array, Array] | None:
    """Split cells whose times all start at one place, which leaves few distinct parts to check."""
    cells = pd.Series(text, dtype="string").str
    cut = text[0].rfind(" ", 0, text[0].find(":")) + 1
    (day, days), (time, times) = cells.slice(0, cut).factorize(), cells.slice(cut).factorize()
    if not (days.str.fullmatch("[^:]*[^ :] ").all() and times.str.match(r"\d\d?:").all()):
        return None
    days, times = (x.str.casefold().to_numpy(object) for x in (days.str.rstrip(), times))
    return days[day], times[time]


def _candidates(words: pd.Index, day_first: bool | None) -> Iterator[pd.DatetimeIndex]:
    size = int(np.median([len(word.split()) for word in words]))
    barred = {True: "%m %d %Y", False: "%d %m %Y", None: ""}[day_first]
    for layout in _LAYOUTS.get(size, ()):
        if layout == barred or (size == 1 and len(words[len(words) // 2]) != len(layout) + 2):
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield (full := pd.to_datetime(words, format=layout, errors="coerce"))
            if not layout.endswith("%Y") and layout != "%Y %m %d":
                continue
            short = pd.to_datetime(words, format=layout.replace("%Y", "%y"), errors="coerce")
        # A history with two-digit years begins after their widest gap, and ends by 2068.
        years = np.unique(short.dropna().year % 100)
        if len(years) > 1 and np.diff(years).max() > 100 - np.ptp(years):
            start = years[np.diff(years).argmax() + 1]
            short = short.where((short.year < 2000 + start), short - pd.DateOffset(years=100))
        yield short
        # A spreadsheet converts only the dates that it can, and leaves the others as they were.
        if size == 3 and (0 < full.notna().sum() < len(full)) and short.notna().any():
            yield full.where(full.notna(), short)


def is_in_order(keys: Array) -> bool:
    """Tell whether keys never fall, or never rise."""
    steps = np.diff(keys)
    return bool((steps >= 0).all() or (steps <= 0).all())


def is_in_order_without_a_year(text: Array) -> bool:
    """Tell whether cells of two small parts, as in 01-02, are in order if neither is a year."""
    if not re.fullmatch(_TWO_PARTS, _words(_dates_and_clocks(text[:1])[0][0])):
        return False
    codes, distinct = pd.factorize(_dates_and_clocks(text)[0])
    words = [_words(cell).split() for cell in distinct]
    if not all(re.fullmatch(_TWO_PARTS, " ".join(parts)) for parts in words):
        return False
    parts = np.array([[month_number(x) or int(x) for x in pieces] for pieces in words])[codes]
    for keys in (parts @ [100, 1], parts @ [1, 100]):
        # It may pass a new year, but then not go on for a whole one.
        wraps = (np.diff(keys) < 0).sum() == 1 and keys[-1] < keys[0]
        if is_in_order(keys) or (wraps and len(distinct) > 31):
            return True
    return False


def irregularity(dates: pd.DatetimeIndex) -> int:
    """Count the gaps that differ from the usual one."""
    numbers = ticks(dates.dropna().unique())[0]
    return int((np.diff(np.sort(numbers)) != usual_gap(numbers)).sum())
