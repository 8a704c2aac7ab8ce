"""One long history, laid out by the cycles that it has."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from treequant._support._checks import Array
from treequant.series._labels import DatedNames, Labels
from treequant.series._paths import as_series
from treequant.series.seasons._calendar import Calendar
from treequant.series.seasons._detection import Season, find_season, find_wave
from treequant.series.seasons._smoothing import DAYS, Places
from treequant.series.time._local import LocalGrid
from treequant.series.time._steps import YEAR
from treequant.series.time._times import Times

# A history of this many days shows the year well enough for the rest to be interpolated.
_MOST_OF_A_YEAR = 330
# With less than two years, stretches of this many days are held out in place of whole years.
_STRETCH_DAYS = 14


@dataclass(frozen=True)
class History:
    """Observations with a row for each step, and NaN in the gaps."""

    values: Array
    labels: Labels
    times: Times | None

    @classmethod
    def read(cls, data: Any, gaps: bool = True) -> "History":
        """Read a user's history. Without `gaps`, NaN is refused and rows count as steps."""
        return cls.of(*as_series(data, gaps), gaps)

    @classmethod
    def of(cls, values: Array, labels: Labels, times: Times | None, gaps: bool) -> "History":
        """Add a row for each time that is left out, if `gaps` are allowed."""
        if times is None or not gaps:
            return cls(values, labels, times)
        return cls(times.with_gaps(values), labels, times.filled())

    def until(self, count: int) -> "History":
        """Return the first rows."""
        return History(self.values[:count], self.labels, self.times and self.times[:count])

    def followed_by(self, later: "History", gap: int) -> "History":
        """Append a later history, leaving `gap` missing steps before it."""
        rows = np.pad(later.values, ((gap, 0), (0, 0)), constant_values=np.nan)
        times = None
        if self.times and self.clock:
            # Of the steps that this history allows, the later dates have settled which it is.
            steps = later.times and later.times.known_steps
            past = replace(self.times, known_steps=steps) if steps else self.times
            if ahead := past.following(len(rows)):
                times = Times(past.index.append(ahead.index), ahead.steps)
        return History(np.concatenate([self.values, rows]), self.labels, times)

    @property
    def is_dated(self) -> bool:
        """Whether its times are on a calendar."""
        return self.times is not None and self.times.is_dated and len(self.times) > 2

    @property
    def clock(self) -> dict[str, int]:
        """The steps in each cycle that its dates suggest."""
        return self.times.cycles() if self.times and not self.times.has_gaps else {}

    def future_labels(self, horizon: int) -> Labels:
        """Return the labels of the stages that follow."""
        times = self.times and self.times.following(horizon)
        return Labels(self.labels.components, None if times is None else DatedNames.of(times))

    def grid(self, period: int) -> LocalGrid:
        """Return the rows on which a cycle of `period` steps keeps to the calendar."""
        return LocalGrid.of(self.times if self.clock else None, len(self.values), period)

    def find_cycles(self) -> dict[str, Season]:
        """Return the cycles that the values show, the shortest first."""
        if not self.is_dated:
            found = find_season(self.values, None)
            return {} if found is None else {self.name_of(found.period): found}
        short = {name: steps for name, steps in self.clock.items() if name != "year"}
        cycles = self._short_cycles(short)
        if "year" in self.clock and (year := self._year()) is not None:
            cycles["year"] = year
        return cycles

    def _short_cycles(self, clock: dict[str, int]) -> dict[str, Season]:
        if not clock:
            return {}
        values = self.grid(max(clock.values())).rows(self.values)
        if (found := find_season(values, list(clock.values()))) is None:
            by_day = None
        elif found.period == clock.get("day"):
            by_day = found
        else:
            day = find_season(values, [clock["day"]]) if "day" in clock else None
            return {"week": found} if day is None else {"day": day, "week": found}
        cycles = {} if by_day is None else {"day": by_day}
        # The days' means show a week long before each of its hours does.
        days = clock.get("week", 0) // clock.get("day", 1)
        if "day" in clock and days and (week := find_season(_means(values, clock["day"]), [days])):
            cycles["week"] = Season(clock["week"], False, week.is_strong and by_day is None)
        return cycles

    def _year(self) -> Season | None:
        assert self.times is not None
        steps, step_days = self.clock["year"], self.times.step_days
        if self._has_months and (found := find_season(self.values, [steps])):
            return found
        if len(self.values) * step_days < _MOST_OF_A_YEAR or steps < 8:
            return None
        # Means over weeks hold no day or week, and their lags reach far enough to see a slow swing.
        size = max(round(7 / step_days), 1)
        means = _means(self.values, size)
        period = YEAR / step_days / size
        found = find_wave(means, period) or find_wave(means, period / 2)
        return found and found._replace(period=steps)

    @property
    def _has_months(self) -> bool:
        """Whether it has few enough seasons, and enough years, for each to have its own level."""
        return 3 * self.clock["year"] <= len(self.values) and self.clock["year"] <= 12

    def name_of(self, period: int) -> str:
        """Name a cycle by the calendar, or else by its length."""
        return {steps: name for name, steps in self.clock.items()}.get(period, f"{period} steps")

    def calendar(self, cycles: dict[str, Season], horizon: int) -> Calendar | None:
        """Return the calendar of cycles that were found, unless one counted cycle does as well."""
        is_smooth = "year" in cycles and not self._has_months
        if not is_smooth and not ("week" in cycles and "day" in self.clock):
            return self.counted_calendar(period_of(cycles), horizon)
        period = self.clock["day"] if "day" in self.clock and set(cycles) != {"year"} else 1
        plain = self._plain_calendar(period, period_of(cycles), horizon)
        local = self._local_times(period_of(cycles), horizon)
        days = (local - local[0]).days.to_numpy()
        places = replace(
            plain.places,
            weekday=local.day_of_week.to_numpy(np.int64) if "week" in cycles else None,
            day=self._days_of_the_year(local, horizon) if is_smooth else None,
            stretch=days
            // (DAYS if is_smooth and days[-horizon - 1] >= 2 * DAYS else _STRETCH_DAYS),
        )
        return replace(plain, places=places, year=self.clock["year"] if is_smooth else None)

    def counted_calendar(self, period: int, horizon: int) -> Calendar | None:
        """Return the calendar of one cycle, if the horizon skips or repeats one of its seasons."""
        # A horizon of several years may be for a lattice's cycle, whose years are equally long.
        is_for_a_cycle = period == self.clock.get("year") and horizon >= 3 * period
        if period == 1 or not self.clock or is_for_a_cycle:
            return None
        calendar = self._plain_calendar(period, period, horizon)
        return None if (calendar.ahead == np.arange(1, horizon + 1)).all() else calendar

    def _plain_calendar(self, period: int, grid_period: int, horizon: int) -> Calendar:
        assert self.times is not None
        ahead = np.arange(1, horizon + 1)
        future = self.times.following(horizon)
        if period > 1 and future is not None:
            slots = self.times.slots(self.times.dates[-1:].append(future.dates), period)
            ahead = ahead if slots is None else (slots[1:] - slots[0]).clip(1)
        count = len(self.grid(grid_period).sources())
        rows = np.append(np.arange(count), count - 1 + ahead)
        return Calendar(period, Places(rows % period, None, None, rows // period), ahead)

    def _local_times(self, grid_period: int, horizon: int) -> Any:
        assert self.times is not None
        future = self.times.following(horizon)
        assert future is not None
        return self.times.local[self.grid(grid_period).sources()].append(future.local)

    def _days_of_the_year(self, local: Any, horizon: int) -> Array:
        """Return each row's day. Later years to come repeat the first, as a lattice needs."""
        day = local.day_of_year.to_numpy(np.int64) - 1
        day -= local.is_leap_year & (day >= 59)
        if horizon > (steps := self.clock["year"]):
            day[-horizon:] = np.resize(day[-horizon:][:steps], horizon)
        return day


def period_of(cycles: dict[str, Season]) -> int:
    """Return the one period that stands for some cycles: the longest, but a year only if alone."""
    short = [found.period for name, found in cycles.items() if name != "year"]
    return max(short or [found.period for found in cycles.values()], default=1)


def _means(values: Array, size: int) -> Array:
    """Return the means of runs of rows that end with the last; NaN if over a tenth is missing."""
    runs = values[len(values) % size :].reshape(-1, size, values.shape[1])
    seen = np.isfinite(runs).sum(axis=1)
    return np.nansum(runs, axis=1) / np.where(seen >= 0.9 * size, seen, np.nan)


def windows(series: Array, length: int, step: int, seen: int = 0) -> Array:
    """Return whole windows, `step` apart, that fall in the cycle as the next observations do.

    Each begins with `seen` values, in the seasons of the history's last ones.
    """
    starts = np.arange(len(series) - seen, -1, -step)[::-1]
    starts = starts[starts + length <= len(series)]
    missing = np.append(0, np.isnan(series).any(axis=1).cumsum())
    starts = starts[missing[starts + length] == missing[starts]]
    return series[starts[:, None] + np.arange(length)]
