"""Dates on an even grid: where they lie on it, and which come next."""

import numpy as np
import pandas as pd

from treequant._support._checks import Array

# A grid with more than this many steps for each date is no grid of these dates.
_SPARSEST = 20


def ticks(dates: pd.Index) -> tuple[Array, str | None]:
    """Return whole numbers that are evenly spaced if the dates are, and their unit.

    The unit is "M", "Q" or "Y" for such periods, "B" for working days, "D" for days, or None.
    """
    if isinstance(dates, pd.PeriodIndex):
        return dates.asi8, None
    local = dates.tz_localize(None)
    # Days and months are those of the clock on the wall, whatever its offset.
    time_of_day = local - local.normalize()
    if not (time_of_day == time_of_day[0]).all():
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
    gaps, counts = np.unique(np.diff(np.unique(numbers)), return_counts=True)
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


def next_dates(dates: pd.Index | None, count: int) -> tuple[str, ...] | None:
    """Return the labels of the periods after dates that lie on a grid."""
    if isinstance(dates, pd.PeriodIndex):
        step = usual_step(dates.asi8) // dates.freq.n or 1
        return tuple(str(dates[-1] + step * (ahead + 1)) for ahead in range(count))
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 3:
        return None
    if not (frequency := dates.freq or pd.infer_freq(dates) or _frequency(dates)):
        return None
    return tuple(pd.date_range(dates[-1], periods=count + 1, freq=frequency)[1:].astype(str))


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
