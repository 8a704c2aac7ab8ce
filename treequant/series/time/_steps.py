"""The ways in which dates go on. Lengths and clock readings are in microseconds."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.tseries.offsets import BaseOffset

from treequant._support._checks import Array

HOUR = 3_600 * 10**6
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 365.2425  # in days


def microseconds(dates: pd.DatetimeIndex) -> Array:
    """Return the instants since 1970."""
    return dates.as_unit("us").asi8


def are_same(first: pd.DatetimeIndex, second: pd.DatetimeIndex) -> bool:
    """Tell whether dates are the same instants. pandas 2 would compare their units too."""
    return np.array_equal(microseconds(first), microseconds(second))


def local_clock(dates: pd.DatetimeIndex) -> Array:
    """Return the local times since 1970."""
    return microseconds(dates.tz_localize(None))


def time_since_midnight(dates: pd.DatetimeIndex) -> Array:
    """Return the local time of day. pandas' `normalize` fails where a zone skips a midnight."""
    return local_clock(dates) % DAY


def in_zone(local: pd.DatetimeIndex, zone: object) -> pd.DatetimeIndex:
    """Give local times their zone. A skipped one moves on, and a repeated one is the first."""
    return local.tz_localize(zone, np.ones(len(local), dtype=bool), "shift_forward")


def month_numbers(dates: pd.DatetimeIndex) -> Array:
    """Return the local months since 1970."""
    return dates.tz_localize(None).to_numpy().astype("M8[M]").astype(np.int64)


class Step(ABC):
    """A rule for the next date. Each `start` is an index of one date that obeys it."""

    @abstractmethod
    def count(self, start: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> Array | None:
        """Return the steps from `start` to each of some increasing dates, if all obey the rule."""

    @abstractmethod
    def dates(self, start: pd.DatetimeIndex, steps: Array) -> pd.DatetimeIndex:
        """Return the dates that lie these increasing numbers of steps after `start`."""


@dataclass(frozen=True)
class Offset(Step):
    """Any offset of pandas, in local time."""

    offset: BaseOffset

    def count(self, start: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> Array | None:
        """Look the dates up in pandas' range."""
        both = start.append(dates).tz_localize(None)
        grid = in_zone(pd.date_range(both.min(), both.max(), freq=self.offset), start.tz)
        found = pd.Index(np.unique(local_clock(grid))).get_indexer(microseconds(both))
        return None if found.min() < 0 else found[1:] - found[0]

    def dates(self, start: pd.DatetimeIndex, steps: Array) -> pd.DatetimeIndex:
        """Take them from pandas' range."""
        grid = pd.date_range(start.tz_localize(None)[0], periods=steps[-1] + 1, freq=self.offset)
        return in_zone(grid[steps], start.tz)


@dataclass(frozen=True)
class Monthly(Step):
    """Every few months. Any stamp within a month stands for that month."""

    months: int
    day: BaseOffset  # leads from the last day of the month before to the usual stamp's day
    time_of_day: int

    def count(self, start: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> Array | None:
        """Count by the months alone."""
        steps, rest = np.divmod(month_numbers(dates) - month_numbers(start), self.months)
        return None if rest.any() else steps

    def dates(self, start: pd.DatetimeIndex, steps: Array) -> pd.DatetimeIndex:
        """Return the usual stamps."""
        months = (month_numbers(start) + self.months * steps).astype("M8[M]")
        eves = pd.DatetimeIndex((months.astype("M8[D]") - 1).astype("M8[us]"))
        days = pd.DatetimeIndex(np.array([(eve + self.day).asm8 for eve in eves], "M8[us]"))
        return in_zone(days + np.timedelta64(self.time_of_day, "us"), start.tz)


@dataclass(frozen=True, eq=False)
class Repeating(Step):
    """The same places in every stretch of one length: one for even steps, or a week's open times.

    This is pandas' ticks, days, business days and business hours as arithmetic, which is far
    quicker than its ranges, and also holds opening hours that differ by weekday.
    """

    length: int
    places: Array
    is_local: bool  # whether it follows local time through daylight saving, or the time that passes
    time_of_day: int | None = None  # if any stamp within a day stands for that day: the usual one

    def _clock(self, dates: pd.DatetimeIndex) -> Array:
        clock = local_clock(dates) if self.is_local else microseconds(dates)
        return clock if self.time_of_day is None else clock - clock % DAY

    def numbers(self, dates: pd.DatetimeIndex) -> Array:
        """Return the number of the last place at or before each date, counted from 1970."""
        stretch, within = np.divmod(self._clock(dates), self.length)
        return stretch * len(self.places) + np.searchsorted(self.places, within, "right") - 1

    def count(self, start: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> Array | None:
        """Count the places."""
        steps = self.numbers(dates) - self.numbers(start)
        is_exact = np.array_equal(self._clock(self.dates(start, steps)), self._clock(dates))
        return steps if is_exact else None

    def dates(self, start: pd.DatetimeIndex, steps: Array) -> pd.DatetimeIndex:
        """Return the places."""
        stretch, place = np.divmod(self.numbers(start) + steps, len(self.places))
        clock = stretch * self.length + self.places[place] + (self.time_of_day or 0)
        dates = pd.DatetimeIndex(clock.astype("M8[us]"))
        if self.is_local or start.tz is None:
            return in_zone(dates, start.tz)
        return dates.tz_localize("UTC").tz_convert(start.tz)

    @property
    def has_closed_times(self) -> bool:
        """Whether it leaves out nights or some days of the week."""
        return len(self.places) > 1

    def cycles(self) -> dict[str, int]:
        """Return the steps in a day and in a week, where those are whole and always the same."""
        if not self.has_closed_times:
            spans = {"day": DAY, "week": WEEK}.items()
            found = {name: span // self.length for name, span in spans if span % self.length == 0}
        else:
            a_day = np.unique(self.places // DAY, return_counts=True)[1]
            found = {"day": 0 if np.ptp(a_day) else int(a_day[0]), "week": len(self.places)}
        return {name: steps for name, steps in found.items() if steps > 1}
