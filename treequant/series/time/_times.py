"""The one object that stands for time: some times, their step and their zone."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pandas.tseries.offsets import QuarterEnd, YearEnd

from treequant._support._checks import Array
from treequant.series.time._inference import inferred, steps_of, usual_gap
from treequant.series.time._parsing import as_dates
from treequant.series.time._steps import (
    DAY,
    YEAR,
    Monthly,
    Offset,
    Repeating,
    Step,
    in_zone,
    local_clock,
    microseconds,
    month_numbers,
    time_since_midnight,
)

# The attribute by which a reader says that a frame's whole-numbered index counts time.
CLOCK = "index_is_time"
# A grid with more than this many steps for each date is no grid of these dates.
_SPARSEST = 20
# The years that xarray holds in every version.
_EARLIEST, _LATEST = 1678, 2261


def _starts(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    try:
        return periods.to_timestamp()
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 counts nanoseconds, which span few centuries
        return pd.DatetimeIndex(periods.asfreq("s", how="start").asi8.astype("datetime64[s]"))


class _Placement(NamedTuple):
    """Where later dates lie under one step."""

    step: Step
    first: int
    gaps: int


@dataclass(frozen=True, eq=False)
class Times:
    """Increasing dates or periods, or the numbers of a counter. Some may be left out."""

    index: pd.Index
    known_steps: tuple[Step, ...] | None = None  # those of the times that these come from
    before: pd.DatetimeIndex | None = None  # if they continue a history: its last date

    @classmethod
    def of(cls, labels: pd.Index) -> "Times | None":
        """Return the times that labels stand for, if they are dates that increase."""
        dates = as_dates(labels)
        if dates is None or dates.hasnans or not dates.is_monotonic_increasing:
            return None
        return cls(dates) if len(dates) and dates.is_unique else None

    @classmethod
    def of_coordinate(cls, time: xr.DataArray) -> "Times | None":
        """Undo `coordinate`."""
        dates = pd.DatetimeIndex(time.values)
        if zone := time.attrs.get("timezone"):
            dates = dates.tz_localize("UTC").tz_convert(zone)
        return cls.of(dates)

    def as_periods_named(self, labels: "Times") -> "Times":
        """Return these starts as periods, if their labels are such: 2025Q2 says more than a date.

        The starts show where a fiscal year ends, which its labels do not.
        """
        if not isinstance(periods := labels.index, pd.PeriodIndex):
            return self
        if (kind := periods.freqstr[0]) not in "QY":
            return labels
        months_early = int(month_numbers(labels.dates)[0] - month_numbers(self.dates)[0])
        last = 12 - months_early % 12
        period = QuarterEnd(startingMonth=last) if kind == "Q" else YearEnd(month=last)
        return Times(self.local.to_period(period))

    def coordinate(self, dimension: str) -> dict[str, Any]:
        """Return the ``time`` coordinate. xarray cannot save a zone, so that is an attribute."""
        if self.local[0].year < _EARLIEST or self.local[-1].year > _LATEST:
            return {}
        if self.zone is None:
            return {"time": (dimension, self.dates.as_unit("ns").to_numpy())}
        instants = self.dates.tz_convert(None).as_unit("ns").to_numpy()
        return {"time": (dimension, instants, {"timezone": self._zone_name()})}

    def _zone_name(self) -> str:
        """Return a name that pandas reads back: the zone's own, or else its offset."""
        name = str(self.zone)
        if "'" in name:  # dateutil's zones show only their file
            name = name.split("'")[1].rpartition("zoneinfo/")[2]
        try:
            pd.Timestamp(0, tz=name)
        except (KeyError, ValueError):
            return str(pd.Timestamp(self.dates[0].isoformat()).tz)
        return name

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: Any) -> "Times":
        first = range(len(self))[rows.start or 0] if isinstance(rows, slice) else 0
        before = self.dates[first - 1 : first] if first and self.before is not None else self.before
        return Times(self.index[rows], self.known_steps, before)

    @property
    def is_dated(self) -> bool:
        """Whether they are on a calendar, and not just counted."""
        return isinstance(self.index, pd.DatetimeIndex | pd.PeriodIndex)

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The times as dates; of periods, their starts."""
        return _starts(self.index) if isinstance(self.index, pd.PeriodIndex) else self.index

    @property
    def zone(self) -> Any:
        """The time zone, if there is one."""
        return getattr(self.index, "tz", None)

    @cached_property
    def local(self) -> pd.DatetimeIndex:
        """The local times, without their zone."""
        return self.dates.tz_localize(None)

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """The steps that the dates cannot tell apart, the likeliest first."""
        if self.known_steps is not None or not self.is_dated:
            return self.known_steps or ()
        if not isinstance(self.index, pd.PeriodIndex):
            return steps_of(self.dates)
        periods = self.index if len(self) > 1 else pd.period_range(self.index[0], periods=2)
        return inferred(pd.DatetimeIndex(_starts(periods), freq=None))

    @cached_property
    def _regular(self) -> Step | None:
        """The step that gives the seasons. A pandas offset may also skip holidays."""
        steps = self.steps
        if steps and isinstance(steps[0], Offset):
            steps = inferred(self.dates) or steps
        return steps[0] if steps else None

    @property
    def step_days(self) -> float:
        """The mean length of a step."""
        step = self._regular
        if isinstance(step, Monthly):
            return step.months * YEAR / 12
        if isinstance(step, Repeating):
            return step.length / len(step.places) / DAY
        return float(np.ptp(microseconds(self.dates)) / max(len(self) - 1, 1) / DAY) or 1.0

    @cached_property
    def positions(self) -> Array | None:
        """The steps from the first time to each; None if they lie on no grid."""
        if len(self) == 1 or (isinstance(self.index, pd.DatetimeIndex) and self.index.freq):
            return np.arange(len(self))
        if self.is_dated:
            steps = self.steps[0].count(self.dates[:1], self.dates) if self.steps else None
        else:
            numbers = self.index.to_numpy()
            steps, rest = np.divmod(numbers - numbers[0], usual_gap(numbers))
            steps = None if rest.any() else steps
        return None if steps is None or steps[-1] > _SPARSEST * len(self) else steps

    def cycles(self) -> dict[str, int]:
        """Return the steps in a day, a week and a year, as far as the step suits them."""
        if not self.is_dated or len(self) < 3 or self.positions is None:
            return {}
        step = self._regular
        if isinstance(step, Monthly):
            return {"year": 12 // step.months} if step.months in (1, 2, 3, 4, 6) else {}
        found = step.cycles() if isinstance(step, Repeating) else {}
        return found | ({"year": round(365 / self.step_days)} if self.step_days < YEAR / 4 else {})

    def with_gaps(self, values: Array) -> Array:
        """Return a history with a row of NaN for each time that is left out."""
        if self.positions is None:
            return values
        rows = np.full((self.positions[-1] + 1, values.shape[1]), np.nan)
        rows[self.positions] = values
        return rows

    def filled(self) -> "Times":
        """Return these times with those that are left out, as `with_gaps` has its rows."""
        if self.positions is None or not self.has_gaps:
            return self
        steps = np.arange(self.positions[-1] + 1)
        if not self.is_dated:
            return Times(pd.Index(self.index[0] + usual_gap(self.index.to_numpy()) * steps))
        return self._of_dates(self.steps[0].dates(self.dates[:1], steps))

    def _of_dates(self, dates: pd.DatetimeIndex) -> "Times":
        """Return other dates of the same steps, as periods if these are."""
        is_periods = isinstance(self.index, pd.PeriodIndex)
        return Times(dates.to_period(self.index.freq) if is_periods else dates, self.steps)

    def following(self, count: int) -> "Times | None":
        """Return the next `count` dates, if these show what their step is."""
        shows_step = len(self) > 2 or self.known_steps or getattr(self.index, "freq", None)
        if not self.steps or not shows_step or self.positions is None:
            return None
        last = self.dates[-1:]
        dates = self.steps[0].dates(last, np.arange(1, count + 1))
        return replace(self._of_dates(dates), before=last)

    def placed(self, other: "Times") -> tuple[int, "Times"]:
        """Return the step, from these times' first, at which the other's start, and those times.

        They come back in this zone and with this step, so that their gaps are this step's gaps.
        Where these times allow several steps, the other's dates settle it.
        """
        theirs = self._comparable(other)
        start = self.dates[:1] if self.before is None else self.before
        fitting: list[_Placement] = []
        for step in self.steps or inferred(self.dates.union(theirs)):
            counts = step.count(start, theirs)
            if counts is not None and (np.diff(counts) > 0).all():
                first = int(counts[0]) - (self.before is not None)
                fitting.append(_Placement(step, first, int(np.ptp(counts)) + 1 - len(counts)))
        among = self.dates.get_indexer(theirs)
        if among[0] >= 0 and (np.diff(among) == 1).all():  # whatever lies between these times
            return int(among[0]), Times(theirs, tuple(x.step for x in fitting if not x.gaps))
        if not fitting:
            raise ValueError(
                f"The times {other} do not go on in the steps of {self}. Give one row for each "
                "step, in the same time zone."
            )
        best = min(fitting, key=lambda x: (x.gaps, x.first != 0))
        return best.first, Times(theirs, (best.step,))

    @property
    def has_gaps(self) -> bool:
        """Whether some times of the grid are left out."""
        return self.positions is not None and bool(self.positions[-1] >= len(self))

    def _comparable(self, other: "Times") -> pd.DatetimeIndex:
        """Return the other's dates in this zone, or as the starts of these periods."""
        dates = pd.DatetimeIndex(other.dates, freq=None)
        if isinstance(self.index, pd.PeriodIndex) and self.step_days > 1.5:
            dates = _starts(other.local.to_period(self.index.freq))
            return pd.DatetimeIndex(dates, freq=None)
        if (self.zone is None) == (other.zone is None):
            return dates if self.zone is None else dates.tz_convert(self.zone)
        if self._are_days and other._are_days:
            return in_zone(dates.tz_localize(None), self.zone)
        raise ValueError(
            f"Of the times {other} and {self}, only one has a time zone. Give the other its "
            "zone too, with tz_localize or the readers' timezone."
        )

    @property
    def _are_days(self) -> bool:
        return not np.ptp(time_since_midnight(self.dates))

    def slots(self, dates: pd.DatetimeIndex, period: int) -> Array | None:
        """Return numbers for dates whose remainder by `period` is their season on the calendar.

        They rise by one a step, but skip a holiday, skip or repeat at daylight saving time, and
        repeat for a leap day or a 53rd week. None means that counting the steps does as well.
        """
        step = self._regular
        if not isinstance(step, Repeating):
            return None
        if step.has_closed_times:
            skips_holidays = isinstance(self.steps[0], Offset) and period == len(step.places)
            return step.numbers(dates) if skips_holidays else None
        length, local = step.length, dates.tz_localize(None)
        if period == round(365 * DAY / length):
            day = local.day_of_year.to_numpy(np.int64) - 1
            day -= local.is_leap_year & (day >= 59) & (length <= DAY)  # 29 February is the 28th
            within = (day * DAY + time_since_midnight(local)) // length
            return local.year.to_numpy(np.int64) * period + within.clip(max=period - 1)
        if not step.is_local and self.zone is not None and period * length % DAY == 0:
            usual = local_clock(self.dates[-1:]) % length
            return (local_clock(local) - usual + length // 2) // length
        return None

    def written(self, rows: Array) -> list[str]:
        """Return some of the times as people write them, with only what changes along an axis."""
        local = self.local[rows]
        if isinstance(self.index, pd.PeriodIndex) and self.index.freqstr[0] in "QY":
            return list(self.index[rows].astype(str))
        if isinstance(self._regular, Monthly):
            return list(local.strftime("%Y" if self._regular.months == 12 else "%b %Y"))
        days = [f"{x.day} {x:%b}" for x in local]
        upper, lower = days, list(map(str, local.year))
        if time_since_midnight(self.dates).any():
            upper, lower = list(local.strftime("%H:%M")), days
        before = [None, *lower]
        return [x if y == z else f"{x}\n{y}" for x, y, z in zip(upper, lower, before)]

    def __str__(self) -> str:
        first, last = self.index[[0, -1]].astype(str)
        return first if len(self) == 1 else f"{first} to {last}"
