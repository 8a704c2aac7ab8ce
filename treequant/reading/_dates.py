"""Dates as people write them, and whether they are evenly spaced."""

import re
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

from treequant._support._checks import Array
from treequant.tree._clock import ticks, usual_step

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(r"[ t]+(\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?) ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_LAYOUTS = {
    3: ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y", "%Y %b %d"),
    2: ("%Y %m", "%m %Y", "%b %Y", "%Y %b"),
    1: ("%Y%m%d", "%Y%m"),
}


def month_number(cell: str) -> int:
    """Return the number of an English month name, or 0."""
    word = cell.casefold().rstrip(".")
    known = word[:3] in _MONTHS and word.isalpha() and len(word) <= 9
    return _MONTHS.index(word[:3]) + 1 if known else 0


def _split(cell: str) -> tuple[str, pd.Timedelta]:
    """Return the date as plain words, and the time of day in UTC."""
    text, offset = _WEEKDAY.sub("", cell.casefold()), pd.Timedelta(0)
    if clock := _CLOCK.search(text):
        try:
            moment = pd.Timestamp(
                f"2000-01-01 {clock[1]} {clock[2] or ''} {(clock[3] or 'z').upper()}"
            )
        except ValueError:
            return "", offset
        text, offset = text[: clock.start()], moment - pd.Timestamp("2000-01-01", tz="UTC")
    quarter = re.search(r"q([1-4])(?!\d)|^([1-4])q", text)
    if quarter and (year := re.search(r"\d{4}", text)):
        return f"{year[0]} {3 * int(quarter[1] or quarter[2]) - 2}", offset
    if week := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)", text):
        fourth = pd.Timestamp(int(week[1]), 1, 4)  # always in ISO week 1
        return (
            f"{fourth + pd.Timedelta(days=7 * int(week[2]) - 7 - fourth.weekday()):%Y %m %d}",
            offset,
        )
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th|m(?=\d)|[年月日])", " ", text))
    return " ".join(word[:3] if month_number(word) else word for word in words), offset


def readings(text: Array, day_first: bool | None = None) -> list[pd.DatetimeIndex]:
    """Return the distinct ways to read the most cells as dates; NaT marks the others."""
    iso = pd.to_datetime(pd.Index(text, dtype=object), format="ISO8601", errors="coerce", utc=True)
    if not iso.hasnans and all(cell[4:5] == "-" for cell in text):
        return [iso.tz_localize(None)]
    words, offsets = zip(*map(_split, text))
    found: list[pd.DatetimeIndex] = []
    for dates in _candidates(pd.Index(words, dtype=object), day_first):
        dates = dates + pd.TimedeltaIndex(offsets)
        if not any(dates.equals(other) for other in found):
            found.append(dates)
    most = max((int(dates.notna().sum()) for dates in found), default=0)
    return [dates for dates in found if dates.notna().sum() == most > len(text) / 2]


def _candidates(words: pd.Index, day_first: bool | None) -> Iterator[pd.DatetimeIndex]:
    size = int(np.median([len(word.split()) for word in words]))
    barred = {True: "%m %d %Y", False: "%d %m %Y", None: ""}[day_first]
    for layout in _LAYOUTS.get(size, ()):
        if layout == barred or (size == 1 and len(words[len(words) // 2]) != len(layout) + 2):
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield pd.to_datetime(words, format=layout, errors="coerce")
            if not layout.endswith("%Y") and layout != "%Y %m %d":
                continue
            short = pd.to_datetime(words, format=layout.replace("%Y", "%y"), errors="coerce")
        # A history with two-digit years begins after their widest gap, and ends by 2068.
        years = np.unique(short.dropna().year % 100)
        if len(years) > 1 and np.diff(years).max() > 100 - np.ptp(years):
            start = years[np.diff(years).argmax() + 1]
            short = short.where((short.year < 2000 + start), short - pd.DateOffset(years=100))
        yield short


def irregularity(dates: pd.DatetimeIndex) -> int:
    """Count the gaps that differ from the usual one."""
    numbers = ticks(dates.dropna())[0]
    return int((np.diff(np.sort(numbers)) != usual_step(numbers)).sum())
