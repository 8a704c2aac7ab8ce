"""The level and spread that a history has at each place in its cycles."""

from dataclasses import dataclass, field, replace

import numpy as np

from treequant._support._checks import Array
from treequant.series.seasons._smoothing import DAYS, Places, Smoother, days_apart, group_means

# Stretches are taken from within this many days of the year, or else the nearest this many.
_NEAR_DAYS, _FEWEST_STRETCHES = 45, 100
# No spread counts as less than this share of its season's, lest one residual become an outlier.
_LEAST_SPREAD = 0.1
# Zeros on this many days of the year in a row are the rule, if chance would hardly give them.
_RESTING_DAYS, _RESTING_P_VALUE = 21, 1e-3
_BEGINNING = 48


@dataclass(frozen=True, eq=False)
class Calendar:
    """The places of a history's rows in its cycles, and then those of the stages to come."""

    period: int  # of the shortest cycle. Row i is in its season i % period.
    places: Places
    ahead: Array  # how many rows after the last each stage would lie
    year: int | None = None  # its rows
    # Each component's smoothers of level and spread, by how a series begins. Its shorter parts,
    # which are fitted to rank models, then need no choice of their own.
    _chosen: dict[bytes, list[tuple[Smoother, Smoother]]] = field(default_factory=dict, repr=False)

    def __sklearn_clone__(self) -> "Calendar":
        return self

    @property
    def _count(self) -> int:
        return len(self.places.season) - len(self.ahead)

    def until(self, count: int) -> "Calendar":
        """Return the calendar of the first rows, whose stages to come are the rows that follow."""
        if count == self._count:
            return self
        ahead = np.arange(1, len(self.ahead) + 1)
        return replace(self, places=self.places[: count + len(ahead)], ahead=ahead)

    def _smoothers(self, values: Array) -> tuple[Smoother, Smoother]:
        """Choose how finely one component's level and spread follow the week and the year."""
        values = np.where(_resting(values, self.places), np.nan, values)
        steady = self._without_trend(values)
        level = Smoother().chosen(steady, self.places)
        sizes = np.abs(values - level.fitted(steady, self.places))
        return level, Smoother(passes=1).chosen(sizes, self.places)

    def _without_trend(self, values: Array) -> Array:
        """Take out a trend, which would pass for a rise within each year."""
        if self.year is None or len(values) < 1.5 * self.year:
            return values
        growth = np.ma.masked_invalid(values[self.year :] - values[: -self.year]).mean()
        return (
            values
            - np.ma.filled(growth, 0.0) * (np.arange(len(values)) - len(values) / 2) / self.year
        )

    def profile(self, series: Array) -> "Profile":
        """Return the level and spread of the history, or of a transform of its last rows."""
        lacking = np.full((self._count - len(series), series.shape[1]), np.nan)
        padded = np.concatenate(
            [lacking, series, np.full((len(self.ahead), series.shape[1]), np.nan)]
        )
        if (key := series[:_BEGINNING].tobytes()) not in self._chosen:
            self._chosen[key] = list(map(self._smoothers, padded.T))
        pairs = [
            self._level_and_spread(x, *smoothers)
            for x, smoothers in zip(padded.T, self._chosen[key])
        ]
        level, spread = np.transpose(pairs, (1, 2, 0))[:, len(lacking) :]
        return Profile(series, level, spread, self.period, self.ahead, self.places[len(lacking) :])

    def _level_and_spread(self, values: Array, levels: Smoother, sizes: Smoother) -> Array:
        resting = _resting(values, self.places)
        values = np.where(resting, np.nan, values)
        level = levels.fitted(self._without_trend(values), self.places)
        size = np.abs(values - level)
        usual = group_means(size, np.isfinite(size), self.places.season)
        spread = np.ones(len(values))
        np.divide(sizes.fitted(size, self.places), usual, out=spread, where=usual > 0)
        return np.where(resting, 0.0, [level, spread.clip(_LEAST_SPREAD)])


@dataclass(frozen=True)
class Profile:
    """A history with the level and spread of each of its rows, and then of each stage to come.

    The spread is a multiple of its season's usual one, and zero where the value always is.
    """

    series: Array
    level: Array
    spread: Array
    period: int
    ahead: Array
    _places: Places

    @property
    def residuals(self) -> Array:
        """The history less its level, over its spread."""
        level, spread = self.level[: len(self.series)], self.spread[: len(self.series)]
        return (self.series - level) / np.where(spread > 0, spread, np.inf)

    def stretches(self, stages: Array) -> Array:
        """Return past stretches, (stretches, stages, components), as if they fell on these stages.

        Stage 0 is the last observation. Each stretch comes from the same seasons, at a near time of
        year, and is moved to the stages' level and spread.
        """
        last = len(self.series) - 1
        targets, offsets = last + stages, np.append(0, self.ahead)[stages]
        starts = np.arange(last, -offsets[-1] - 1, -self.period)
        starts = starts[(starts + offsets[0] >= 0) & (starts + offsets[-1] <= last)][::-1]
        missing = np.append(0, np.isnan(self.series).any(axis=1).cumsum())
        starts = starts[missing[starts + offsets[-1] + 1] == missing[starts + offsets[0]]]
        rows = self._nearest(starts[:, None] + offsets, targets)
        return self._moved(rows, targets)

    def _nearest(self, rows: Array, targets: Array) -> Array:
        # A value that had to be zero says nothing of one that need not be.
        is_mute = ((self.spread[rows] == 0) & (self.spread[targets] > 0)).any(axis=(1, 2))
        rows = rows[~is_mute] if (~is_mute).sum() > 2 else rows
        if (day := self._places.day) is None or len(rows) <= _FEWEST_STRETCHES:
            return rows
        apart = days_apart(day[rows[:, 0]], day[targets[0]])
        return rows[apart <= max(_NEAR_DAYS, np.sort(apart)[_FEWEST_STRETCHES - 1])]

    def _moved(self, rows: Array, targets: Array) -> Array:
        values, level, spread = self.series[rows], self.level[rows], self.spread[rows]
        factor = self.spread[targets] / np.where(spread > 0, spread, np.inf)
        moved = self.level[targets] + factor * (values - level)
        # The data's range, their zeros, a capacity and whole numbers are all kept.
        low, high = np.nanmin(self.series, axis=0), np.nanmax(self.series, axis=0)
        stays = (level == self.level[targets]) & (factor == 1)
        for end in (low, high):
            is_atom = (self.series == end).sum(axis=0) > max(1, len(self.series) // 100)
            stays |= (values == end) & is_atom & (factor > 0)
        moved = np.where(stays, values, moved.clip(low, high))
        is_whole = (np.nan_to_num(self.series) % 1 == 0).all(axis=0)
        return np.where(is_whole, moved.round(), moved)


def _resting(values: Array, places: Places) -> Array:
    """Mark the rows whose season is always zero at that time of year, or on that weekday."""
    resting = np.zeros(len(values), dtype=bool)
    if (values == 0).sum() < 4:
        return resting
    seen = np.isfinite(values)
    active = seen & (values != 0)
    if places.weekday is not None:
        group = 7 * places.season + places.weekday
        zeros = 1 - group_means(active, seen, places.season)
        p_value = zeros ** np.bincount(group, seen)[group]
        resting |= (group_means(active, seen, group) == 0) & (p_value < _RESTING_P_VALUE)
    if places.day is not None:
        for season in np.unique(places.season[active]):
            in_season = places.season == season
            resting[in_season] |= _resting_days(
                places.day[in_season], seen[in_season], active[in_season]
            )
    return resting


def _resting_days(day: Array, seen: Array, active: Array) -> Array:
    """Mark one season's rows that lie in a long run of days of the year without any value."""
    ends = np.unique(day[active])
    run = np.searchsorted(ends, day) % len(ends)
    inside = ~np.isin(day, ends)
    length = (ends - np.roll(ends, 1) - 1) % DAYS
    count = np.bincount(run, seen & inside, len(ends))
    zeros_elsewhere = 1 - active.sum() / (seen.sum() - count + 1)
    is_rule = (length >= _RESTING_DAYS) & (zeros_elsewhere**count * len(ends) < _RESTING_P_VALUE)
    return inside & is_rule[run]
