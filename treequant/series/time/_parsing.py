"""Labels as dates. This is the only place, outside the readers of files, that parses them."""

import datetime
import re
from functools import lru_cache

import pandas as pd

from treequant.series.time._clock import positions, ticks

_PERIODS = {"Y": r"(19|20|21)\d\d", "Q": r"\d{4}-?Q[1-4]", "M": r"\d{4}-\d\d"}
_ISO = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(?P<offset>Z|[+-]\d\d:?\d\d)?)?"
_WEEK = r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d"
_YEAR_LAST = r"(\d\d?)[./-](\d\d?)[./-](\d{4})( \d\d:\d\d(?::\d\d)?)?"
_LIKE_A_DATE = r"\d+[./-]\w+[./-]\d+|(?=.*[A-Za-z./-]).*\b(19|20|21)\d\d(?!\d)"


def as_dates(index: pd.Index) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    """Return an index of dates in any of their forms as pandas' own, or None if it holds none."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if not len(index) or index.dtype.kind in "biuf":
        return None
    if isinstance(index[0], str):
        return _from_text(tuple(map(str, index))) if looks_dated(index[0]) else None
    if not all(isinstance(x, datetime.date | pd.Period) for x in index):
        return None
    if isinstance(index[0], pd.Period):
        return pd.PeriodIndex(list(index))
    zones = {str(getattr(x, "tzinfo", None)) for x in index}
    return pd.to_datetime(list(index), utc=len(zones) > 1)


def looks_dated(label: str) -> bool:
    """Tell whether a label seems to be a date, even if it cannot be read as one."""
    return any(re.match(x, label) for x in (_LIKE_A_DATE, _PERIODS["Y"] + "$"))


@lru_cache(maxsize=8)
def _from_text(labels: tuple[str, ...]) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    try:
        for unit, form in _PERIODS.items():
            if all(re.fullmatch(form, label) for label in labels):
                return pd.PeriodIndex(labels, freq=unit)
        if all(re.fullmatch(_WEEK, label) for label in labels):
            return pd.PeriodIndex([pd.Period(label) for label in labels])
        if all(re.fullmatch(_YEAR_LAST, label) for label in labels):
            return _evenly_spaced_reading(labels)
        return _from_iso(labels)
    except ValueError:  # such as a month 13
        return None


def _from_iso(labels: tuple[str, ...]) -> pd.DatetimeIndex | None:
    found = [re.fullmatch(_ISO, label) for label in labels]
    if not all(found):
        return None
    offsets = {match["offset"] for match in found if match}
    if None in offsets and len(offsets) > 1:
        return None
    return pd.to_datetime(list(labels), format="ISO8601", utc=len(offsets) > 1)


def _evenly_spaced_reading(labels: tuple[str, ...]) -> pd.DatetimeIndex | None:
    """Read day and month in the only order that gives increasing dates on a grid."""
    readings: list[pd.DatetimeIndex] = []
    for order in (r"\3-\2-\1\4", r"\3-\1-\2\4"):
        text = [re.sub(_YEAR_LAST, order, label) for label in labels]
        dates = pd.to_datetime(text, format="ISO8601", errors="coerce")
        is_ordered = dates.is_monotonic_increasing and dates.is_unique and not dates.hasnans
        if is_ordered and positions(ticks(dates)[0]) is not None:
            readings.append(dates)
    return readings[0] if readings and readings[0].equals(readings[-1]) else None
