"""Finding the step by which some dates go on."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandas.tseries import offsets

from treequant._support._checks import Array
from treequant.series.time._steps import (
    DAY,
    HOUR,
    WEEK,
    Monthly,
    Offset,
    Repeating,
    Step,
    local_clock,
    microseconds,
    month_numbers,
    time_since_midnight,
)

# The weekdays that are open, counted from the Thursday on which 1970 began.
_EVERY_DAY, _TO_FRIDAY, _TO_SATURDAY = range(7), (0, 1, 4, 5, 6), (0, 1, 2, 4, 5, 6)
# A time that is missing on this many days, or in this many weeks, is closed and not a gap.
_CLOSED_AFTER = 3
# Opening times, and days without a fixed stamp, are believed if the dates fill this share of them.
_LEAST_FILLED = 0.75
_MONTH_DAYS = offsets.MonthBegin(), offsets.MonthEnd(), offsets.BMonthBegin(), offsets.BMonthEnd()


def steps_of(dates: pd.DatetimeIndex) -> tuple[Step, ...]:
    """Return the steps that increasing dates cannot tell apart, the likeliest first.

    An index's own `freq` wins.
    """
    if dates.freq is None:
        return inferred(dates)
    if not isinstance(dates.freq, offsets.Tick | offsets.Day):
        return Offset(dates.freq), *(x for x in inferred(dates) if isinstance(x, Monthly))
    is_local = isinstance(dates.freq, offsets.Day)
    length = dates.freq.n * DAY if is_local else max(dates.freq.nanos // 1000, 1)
    return _best(dates, [_even(dates, is_local, length)]) or inferred(dates)


def inferred(dates: pd.DatetimeIndex) -> tuple[Step, ...]:
    """Return the steps that increasing dates obey with the fewest gaps."""
    if len(dates) < 2:
        return ()
    months = list(_monthly(dates))
    exact = [x for x in months if _stamps_agree(x, dates)][:1]
    if exact and len(dates) > 12:
        return tuple(exact)
    found = _best(dates, [*exact, *_repeating(dates)])
    return found or _by_pandas(dates) or tuple(months[-1:]) or _best(dates, list(_daily(dates)))


def _best(dates: pd.DatetimeIndex, steps: list[Step]) -> tuple[Step, ...]:
    spans = {}
    for step in steps:
        counts = step.count(dates[:1], dates)
        if counts is not None and (np.diff(counts) > 0).all():
            is_guess = isinstance(step, Repeating) and (
                step.has_closed_times or step.time_of_day is not None
            )
            if not is_guess or len(dates) >= _LEAST_FILLED * (counts[-1] + 1):
                spans[step] = counts[-1]
    return tuple(step for step, span in spans.items() if span == min(spans.values()))


def _monthly(dates: pd.DatetimeIndex) -> Iterator[Monthly]:
    """Yield the ways to stamp months, if the dates are months apart. The last fits loose stamps."""
    if np.median(np.diff(microseconds(dates))) < 27 * DAY:
        return
    numbers = month_numbers(dates)
    months = usual_gap(numbers)
    if (np.diff(numbers) == 0).any() or (np.diff(numbers) % months).any():
        return
    time_of_day, days = _commonest(time_since_midnight(dates)), dates.day.to_numpy()
    numbered = [pd.DateOffset(months=1, day=int(day)) for day in (days.max(), _commonest(days))]
    usual = offsets.MonthEnd() if np.median(days) > 28 else numbered[1]
    for day in (*_MONTH_DAYS, numbered[0], usual):
        yield Monthly(months, day, time_of_day)


def _stamps_agree(step: Monthly, dates: pd.DatetimeIndex) -> bool:
    """Tell whether the latest dates fall on a monthly step's own days."""
    dates = dates[-60:]
    steps = step.count(dates[:1], dates)
    return steps is not None and np.array_equal(step.dates(dates[:1], steps).day, dates.day)


def _repeating(dates: pd.DatetimeIndex) -> list[Step]:
    """Return even steps and opening times, in the order in which ties are settled."""
    local, passing = _even(dates, is_local=True), _even(dates, is_local=False)
    divides_days = local.length % DAY == 0 or (local.length >= 2 * HOUR and DAY % local.length == 0)
    if dates.tz is None:
        even = [local]
    elif divides_days:
        even = [local, passing]
    else:
        even = [passing if _best(dates, [passing]) else local]
    clock = local_clock(dates)
    is_whole = len(dates) > np.ptp(microseconds(dates)) // passing.length
    if local.length > 4 * DAY or (is_whole and local.length != DAY) or np.ptp(clock) < DAY:
        return list(even)
    return [*even, *_opening_times(clock)]


def _even(dates: pd.DatetimeIndex, is_local: bool, length: int | None = None) -> Repeating:
    clock = local_clock(dates) if is_local else microseconds(dates)
    length = length or usual_gap(clock)
    return Repeating(length, np.array([_commonest(clock[-9:] % length)]), is_local)


def _opening_times(clock: Array, time_of_day: int | None = None) -> Iterator[Repeating]:
    """Yield the same hours on the usual sets of days, and then just the times that were seen."""
    hours = np.unique(clock % DAY)
    if len(hours) == 1 or len(np.unique(clock // DAY)) >= _CLOSED_AFTER:
        for days in (_TO_FRIDAY, _TO_SATURDAY, _EVERY_DAY):
            places = np.add.outer(DAY * np.array(days), hours).ravel()
            if np.ptp(np.diff(places, append=places[0] + WEEK)):  # or else it is an even step
                yield Repeating(WEEK, places, True, time_of_day)
    seen = np.unique(clock % WEEK)
    if np.ptp(clock) >= _CLOSED_AFTER * WEEK and np.ptp(np.diff(seen, append=seen[0] + WEEK)):
        yield Repeating(WEEK, seen, True, time_of_day)


def _by_pandas(dates: pd.DatetimeIndex) -> tuple[Step, ...]:
    """Try the rarer rules that pandas knows, such as the third Friday, and twice a month."""
    if len(dates) < 3 or usual_gap(microseconds(dates)) < 13 * DAY:
        return ()
    found = pd.DatetimeIndex(dates.tz_localize(None), freq="infer").freq
    known = found, offsets.SemiMonthBegin(), offsets.SemiMonthEnd()
    return _best(dates, [Offset(offset) for offset in known if offset])[:1]


def _daily(dates: pd.DatetimeIndex) -> Iterator[Step]:
    """Yield the steps of whole days, for dates of which some stray from the usual time of day."""
    time_of_day = time_since_midnight(dates)
    days, usual = local_clock(dates) - time_of_day, _commonest(time_of_day[-9:])
    if np.mean(time_of_day == _commonest(time_of_day)) < 0.5:
        return
    length = usual_gap(days)
    yield Repeating(length, days[-1:] % length, True, usual)
    yield from _opening_times(days, usual)


def _commonest(numbers: Array) -> int:
    values, counts = np.unique(numbers, return_counts=True)
    return int(values[counts.argmax()])


def usual_gap(numbers: Array) -> int:
    """Return the commonest gap between distinct numbers."""
    gaps = np.diff(np.sort(numbers, kind="stable"))  # quick on what is in order already
    return _commonest(gaps[gaps > 0]) if gaps.any() else 1


def ticks(dates: pd.DatetimeIndex) -> tuple[Array, Step | None]:
    """Return whole numbers that are evenly spaced if dates in any order are, and their step."""
    distinct, rows = np.unique(microseconds(dates), return_index=True, return_inverse=True)[1:]
    ordered = dates[distinct]
    for step in inferred(ordered):
        if (counts := step.count(ordered[:1], ordered)) is not None:
            return counts[rows], step
    return microseconds(dates), None
