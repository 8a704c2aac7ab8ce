"""Labels as dates, whatever their type. Text is read as a file's column of dates is."""

import datetime
import re
from functools import lru_cache

import numpy as np
import pandas as pd

from treequant.series.time._written import irregularity, readings

_PERIODS = {"Y": r"(19|20|21)\d\d", "Q": r"\d{4}-?Q[1-4]", "M": r"\d{4}-\d\d"}
_ISO = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(?P<offset>Z|[+-]\d\d:?\d\d)?)?"
_WEEK = r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d"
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
        offsets = {match["offset"] if (match := re.fullmatch(_ISO, x)) else "" for x in labels}
        if "" not in offsets:  # as we write them ourselves, so the offsets must be kept
            is_mixed = None in offsets and len(offsets) > 1
            utc = len(offsets) > 1
            return None if is_mixed else pd.to_datetime(list(labels), format="ISO8601", utc=utc)
    except ValueError:  # such as a month 13
        return None
    found = [x for x in readings(np.array(labels, dtype=object)) if not x.hasnans]
    found = [x for x in found if x.is_monotonic_increasing] or found
    # Of day-first and month-first, the right one gives evenly spaced dates.
    faults = list(map(irregularity, found))
    return found[int(np.argmin(faults))] if faults.count(min(faults, default=0)) == 1 else None
