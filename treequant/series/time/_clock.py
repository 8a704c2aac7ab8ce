"""Counting dates in the unit that they step by."""

import numpy as np
import pandas as pd

from treequant._support._checks import Array

# A grid with more than this many steps for each date is no grid of these dates.
_SPARSEST = 20
# The attribute by which a reader says that a frame's whole-numbered index counts time.
CLOCK = "index_is_time"
DAY = 86_400 * 10**6  # in microseconds
MONTHS = ("M", "Q", "Y")


def ticks(dates: pd.Index) -> tuple[Array, str | None]:
    """Return whole numbers that are evenly spaced if the dates are, and their unit.

    The unit is one of `MONTHS` for months, "B" for working days, "D" for days, "wall" for
    microseconds on the local clock, or None for those that really pass.
    """
    if isinstance(dates, pd.PeriodIndex):
        return dates.asi8, None
    if not isinstance(dates, pd.DatetimeIndex):
        return dates.to_numpy(), None
    unit = _unit(dates)
    return counted(dates, unit), unit


def counted(dates: pd.DatetimeIndex, unit: str | None) -> Array:
    """Return dates as numbers of a unit. Days and months are those of the clock on the wall."""
    if unit is None:
        return dates.as_unit("us").asi8
    wall = dates.tz_localize(None)
    if unit == "wall":
        return wall.as_unit("us").asi8
    if unit in MONTHS:
        return np.asarray(wall.year * 12 + wall.month, dtype=np.int64)
    days = wall.to_numpy().astype("datetime64[D]")
    return np.busday_count("1970-01-01", days) if unit == "B" else days.astype(np.int64)


def _unit(dates: pd.DatetimeIndex) -> str | None:
    wall = counted(dates, "wall")
    if np.ptp(wall % DAY):
        # Every third hour on the wall is not every three hours, once the clocks have changed.
        is_local = dates.tz is not None and not _is_even(counted(dates, None)) and _is_even(wall)
        return "wall" if is_local else None
    months = counted(dates, "M")
    gaps = np.diff(np.unique(wall // DAY))
    if len(gaps) and np.median(gaps) >= 28 and len(np.unique(months)) == len(gaps) + 1:
        return {3: "Q", 12: "Y"}.get(usual_step(months), "M")
    is_working = len(dates) > 5 and (dates.day_of_week < 5).all()
    return "B" if is_working and usual_step(counted(dates, "B")) == 1 else "D"


def _is_even(numbers: Array) -> bool:
    return not ((numbers - numbers[0]) % usual_step(numbers)).any()


def usual_step(numbers: Array) -> int:
    """Return the commonest gap between distinct numbers."""
    steps = np.diff(np.sort(numbers, kind="stable"))  # quick on what is in order already
    gaps, counts = np.unique(steps[steps > 0], return_counts=True)
    return int(gaps[counts.argmax()]) if len(gaps) else 1


def positions(numbers: Array) -> Array | None:
    """Return the steps from the first of increasing ticks to each; None if they have no grid."""
    steps, rest = np.divmod(numbers - numbers[0], usual_step(numbers))
    return None if rest.any() or steps[-1] > _SPARSEST * len(numbers) else steps


def stepped(start: pd.Timestamp, count: int, step: int, unit: str | None) -> pd.DatetimeIndex:
    """Return so many dates from `start` on, each `step` units after the one before."""
    if unit is None:
        return pd.date_range(start, periods=count, freq=pd.Timedelta(microseconds=step))
    if unit in MONTHS:
        every = pd.offsets.MonthEnd(step) if start.is_month_end else pd.DateOffset(months=step)
    elif unit == "wall":
        every = pd.Timedelta(microseconds=step)
    else:
        every = pd.offsets.BDay() if unit == "B" else pd.Timedelta(days=step)
    wall = pd.date_range(start.tz_localize(None), periods=count, freq=every)
    return in_zone(wall, start.tz)


def in_zone(wall: pd.DatetimeIndex, zone: object) -> pd.DatetimeIndex:
    """Give local times their zone. A skipped one moves on, and a repeated one is the first."""
    return wall.tz_localize(zone, np.ones(len(wall), dtype=bool), "shift_forward")
