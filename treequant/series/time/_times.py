"""The one object that stands for time: some times, their step and their zone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array
from treequant.series.time._clock import (
    DAY,
    MONTHS,
    counted,
    in_zone,
    positions,
    stepped,
    ticks,
    usual_step,
)
from treequant.series.time._parsing import as_dates

YEAR = 365.2425  # in days
_DAYS_IN = {"B": 7 / 5, "D": 1.0, **dict.fromkeys(MONTHS, YEAR / 12)}
# The years that xarray holds in every version.
_EARLIEST, _LATEST = 1678, 2261


def _starts(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    try:
        return periods.to_timestamp()
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 counts nanoseconds, which span few centuries
        return pd.DatetimeIndex(periods.asfreq("s", how="start").asi8.astype("datetime64[s]"))


@dataclass(frozen=True, eq=False)
class Times:
    """Increasing dates or periods, or the numbers of a counter. Some may be left out."""

    index: pd.Index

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

    def coordinate(self, dimension: str) -> dict[str, Any]:
        """Return the ``time`` coordinate. xarray cannot save a zone, so that is an attribute."""
        if self.wall[0].year < _EARLIEST or self.wall[-1].year > _LATEST:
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
        return Times(self.index[rows])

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
    def wall(self) -> pd.DatetimeIndex:
        """What the local clock shows."""
        return self.dates.tz_localize(None)

    @cached_property
    def _ticks(self) -> tuple[Array, str | None]:
        return ticks(self.dates)

    @cached_property
    def _step(self) -> int:
        return usual_step(self._ticks[0])

    @property
    def step_days(self) -> float:
        """The mean length of a step."""
        return self._step * _DAYS_IN.get(self._ticks[1] or "", 1 / DAY)

    @cached_property
    def positions(self) -> Array | None:
        """The steps from the first time to each; None if they lie on no even grid."""
        return positions(self._ticks[0])

    def cycles(self) -> dict[str, int]:
        """Return the steps in a day, a week and a year, as far as the step suits them."""
        if not self.is_dated or len(self) < 3 or self.positions is None:
            return {}
        unit, step = self._ticks[1], self._step
        lengths = {"day": DAY, "week": 7 * DAY}
        if unit in _DAYS_IN:
            lengths = {"year": 12} if unit in MONTHS else {"week": 5 if unit == "B" else 7}
        found = {name: n // step for name, n in lengths.items() if n % step == 0 and n > step}
        if unit not in MONTHS and self.step_days < YEAR / 4:
            found["year"] = round(365 / self.step_days)
        return found

    def with_gaps(self, values: Array) -> Array:
        """Return a history with a row of NaN for each time that is left out."""
        if self.positions is None:
            return values
        rows = np.full((self.positions[-1] + 1, values.shape[1]), np.nan)
        rows[self.positions] = values
        return rows

    def filled(self) -> "Times":
        """Return these times with those that are left out, as `with_gaps` has its rows."""
        if self.positions is None or self.positions[-1] < len(self):
            return self
        return self._from(0, self.positions[-1] + 1)

    def following(self, count: int) -> "Times | None":
        """Return the next so many dates, if these show what their step is."""
        if not self.is_dated:
            return None
        if isinstance(self.index, pd.DatetimeIndex):
            if len(self) < 3:
                return None
            # pandas knows rules that we do not, such as office hours, but not a zone's clock.
            rule = self.index.freq or pd.DatetimeIndex(self.index, freq="infer").freq
            leaves_some_out = self.positions is None or self.positions[-1] >= len(self)
            if rule and (self.zone is None or leaves_some_out):
                return Times(pd.date_range(self.index[-1], periods=count + 1, freq=rule)[1:])
            if self.positions is None:
                return None
        return self._from(-1, count + 1)[1:]

    def _from(self, row: int, count: int) -> "Times":
        start = self.index[row]
        if isinstance(self.index, pd.PeriodIndex):
            ordinals = start.ordinal + usual_step(self.index.asi8) * np.arange(count)
            return Times(pd.PeriodIndex.from_ordinals(ordinals, freq=self.index.freq))
        if not self.is_dated:
            return Times(pd.Index(start + self._step * np.arange(count)))
        return Times(stepped(start, count, self._step, self._ticks[1]))

    def steps_to(self, other: "Times") -> Array:
        """Return how many of these times' steps after their first each of the other's lies."""
        theirs = self._comparable(other)
        together = self.dates.union(theirs)
        unit = self._ticks[1] if self._ticks[1] in MONTHS else ticks(together)[1]
        counts = counted(self.dates, unit)
        step = usual_step(counts if len(self) > 1 else counted(together, unit))
        steps, rest = np.divmod(counted(theirs, unit) - counts[0], step)
        if rest.any() or (np.diff(steps) == 0).any():
            raise ValueError(
                f"The times {other} do not go on in the steps of {self}. Give one row for each "
                "step, in the same time zone."
            )
        return steps

    def _comparable(self, other: "Times") -> pd.DatetimeIndex:
        """Return the other's dates in this zone, or as the starts of these periods."""
        if isinstance(self.index, pd.PeriodIndex) and self.step_days > 1:
            return _starts(other.wall.to_period(self.index.freq))
        are_days = all(x._ticks[1] in _DAYS_IN for x in (self, other))
        if are_days and (self.zone is None or other.zone is None):
            return in_zone(other.wall, self.zone)
        if (self.zone is None) != (other.zone is None):
            raise ValueError(
                f"Of the times {other} and {self}, only one has a time zone. Give the other its "
                "zone too, with tz_localize or the readers' timezone."
            )
        return other.dates if self.zone is None else other.dates.tz_convert(self.zone)

    def slots(self, dates: pd.DatetimeIndex, period: int) -> Array | None:
        """Return numbers for dates whose remainder by `period` is their season on the calendar.

        They rise by one a step, but skip or repeat where the clocks change, and repeat for a leap
        day or a 53rd week. None means that counting the steps gives the seasons as well.
        """
        unit, step = self._ticks[1], self._step
        if not self.is_dated or len(self) < 2 or unit in ("B", *MONTHS):
            return None
        length = step * DAY if unit == "D" else step
        wall = dates.tz_localize(None)
        if period == round(365 * DAY / length):
            day = wall.day_of_year.to_numpy(np.int64) - 1
            day -= wall.is_leap_year & (day >= 59) & (length <= DAY)  # 29 February repeats the 28th
            within = (day * DAY + counted(wall, "wall") % DAY) // length
            return wall.year.to_numpy(np.int64) * period + within.clip(max=period - 1)
        if unit is None and self.zone is not None and period * length % DAY == 0:
            return counted(wall, "wall") // length
        return None

    def written(self, rows: Array) -> list[str]:
        """Return some of the times as people write them, with only what changes along an axis."""
        wall = self.wall[rows]
        if isinstance(self.index, pd.PeriodIndex) and self.index.freqstr[0] in "QY":
            return list(self.index[rows].astype(str))
        if self._ticks[1] in MONTHS:
            return list(wall.strftime("%Y" if self._ticks[1] == "Y" else "%b %Y"))
        days = [f"{x.day} {x:%b}" for x in wall]
        upper, lower = days, list(map(str, wall.year))
        if (self.wall != self.wall.normalize()).any():
            upper, lower = list(wall.strftime("%H:%M")), days
        before = [None, *lower]
        return [x if y == z else f"{x}\n{y}" for x, y, z in zip(upper, lower, before)]

    def __str__(self) -> str:
        first, last = self.index[[0, -1]].astype(str)
        return first if len(self) == 1 else f"{first} to {last}"
