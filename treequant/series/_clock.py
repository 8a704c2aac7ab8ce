"""Dates on an even grid: where they lie on it, and which come next."""

import numpy as np
import pandas as pd

from treequant._support._checks import Array

# A grid with more than this many steps for each date is no grid of these dates.
_SPARSEST = 20
# The attribute by which a reader says that a frame's whole-numbered index counts time.
CLOCK = "index_is_time"


def ticks(dates: pd.Index) -> tuple[Array, str | None]:
    """Return whole numbers that are evenly spaced if the dates are, and their unit.

    The unit is "M", "Q" or "Y" for such periods, "B" for working days, "D" for days, or None.
    """
    if isinstance(dates, pd.PeriodIndex):
        return dates.asi8, None
    if not isinstance(dates, pd.DatetimeIndex):
        return dates.to_numpy(), None
    local = dates.tz_localize(None)
    # Days and months are those of the clock on the wall, whatever its offset.
    time_of_day = local.as_unit("us").asi8 % (86_400 * 10**6)
    if np.ptp(time_of_day):
        return dates.as_unit("us").asi8, None
    days = local.to_numpy().astype("datetime64[D]")
    months = np.asarray(local.year * 12 + local.month, dtype=np.int64)
    gaps = np.diff(np.unique(days)).astype(np.int64)
    if len(gaps) and np.median(gaps) >= 28 and len(np.unique(months)) == len(gaps) + 1:
        return months, {3: "Q", 12: "Y"}.get(usual_step(months), "M")
    working = np.busday_count(days.min(), days)
    if (local.day_of_week < 5).all() and len(dates) > 5 and usual_step(working) == 1:
        return working, "B"
    return days.astype(np.int64), "D"


def usual_step(numbers: Array) -> int:
    """Return the commonest gap between distinct numbers."""
    steps = np.diff(np.sort(numbers, kind="stable"))  # quick on what is in order already
    gaps, counts = np.unique(steps[steps > 0], return_counts=True)
    return int(gaps[counts.argmax()]) if len(gaps) else 1


def positions(dates: pd.Index) -> Array | None:
    """Return the steps from the first of increasing dates to each; None if they have no grid."""
    numbers = ticks(dates)[0]
    steps, rest = np.divmod(numbers - numbers[0], usual_step(numbers))
    return None if rest.any() or steps[-1] > _SPARSEST * len(dates) else steps


def with_gaps(values: Array, dates: pd.Index | None) -> Array:
    """Return a history with a row of NaN for each date that is left out."""
    if dates is None or (steps := positions(dates)) is None:
        return values
    rows = np.full((steps[-1] + 1, values.shape[1]), np.nan)
    rows[steps] = values
    return rows


def following(dates: pd.Index, count: int, first: bool = False) -> pd.Index | None:
    """Return so many times of the dates' grid, from their last or their `first` on."""
    start = dates[0 if first else -1]
    steps = np.arange(count)
    if isinstance(dates, pd.PeriodIndex):
        return pd.PeriodIndex.from_ordinals(
            start.ordinal + usual_step(dates.asi8) * steps, freq=dates.freq
        )
    if not isinstance(dates, pd.DatetimeIndex):
        return pd.Index(start + usual_step(dates.to_numpy()) * steps)
    if len(dates) < 3 or not (frequency := dates.freq or pd.infer_freq(dates) or _frequency(dates)):
        return None
    return pd.date_range(start, periods=count, freq=frequency)


def next_dates(dates: pd.Index | None, count: int) -> tuple[str, ...] | None:
    """Return the labels of the periods after dates that lie on a grid."""
    if not isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex):
        return None
    times = following(dates, count + 1)
    return None if times is None else tuple(times[1:].astype(str))


def _frequency(dates: pd.DatetimeIndex) -> pd.DateOffset | pd.Timedelta | None:
    """Return the step of dates with gaps, which pandas cannot infer."""
    if positions(dates) is None:
        return None
    numbers, unit = ticks(dates)
    step = usual_step(numbers)
    if unit in ("M", "Q", "Y"):
        return pd.offsets.MonthEnd(step) if dates[-1].is_month_end else pd.DateOffset(months=step)
    if unit is None:
        return pd.Timedelta(microseconds=step)
    return pd.offsets.BDay() if unit == "B" else pd.DateOffset(days=step)
