"""Finding the cycle in a history.

The clock suggests periods, or else the autocorrelation does. Each is tested by adding a level for
each of its seasons to an autoregression, so that a trend or a long memory is not taken for a cycle.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, rfft
from scipy.special import fdtrc
from scipy.stats import rankdata

from treequant._support._checks import Array
from treequant.series._clock import positions, ticks, usual_step

# The chance of finding a cycle, or a periodic spread, in data that have none.
_FALSE_CYCLE, _FALSE_SPREAD = 0.002, 0.01
# A period must repeat so often, and more often to replace a shorter one, as a week does a day.
_FEWEST_CYCLES, _MANY_CYCLES = 3, 8
_LAGS = 3
# Without a clock, periods up to this are tried.
_LONGEST = 400
# A strong cycle explains this share of the variance within a period.
_STRONG = 0.2
_DAY = 86_400 * 10**6  # in the microseconds of `ticks`


class Season(NamedTuple):
    """A cycle that a history shows."""

    period: int
    is_periodic: bool  # whether the spread changes with the season, and not just the level
    is_strong: bool


class _Trial(NamedTuple):
    """What the levels of one period's seasons add to one component's autoregression."""

    chance: float  # of so much gain without a cycle
    rank_chance: float  # the same, judged by the ranks of the residuals
    criterion: float  # Schwarz's; lower is better
    spread_chance: float  # of such different spreads


def find_season(series: Array, periods: Sequence[int] | None) -> Season | None:
    """Return the cycle of a history with NaN in its gaps, among the periods or among any."""
    varying = [x for x in series.T if np.fmax.reduce(x) > np.fmin.reduce(x)]
    longest = len(series) // _FEWEST_CYCLES
    if not varying or longest < 2:
        return None
    if periods is None:
        tried = min(longest, _LONGEST)
        # Among so many periods, some put two outliers in one season. Ranks are not fooled by that.
        return _best(varying, _peak_periods(varying, tried), _FALSE_CYCLE / tried, 0.05)
    possible = [period for period in periods if period <= longest]
    if not possible:
        return None
    chance = _FALSE_CYCLE / len(periods)
    # A longer cycle leaves fewer observations for each season, so it must bring many to win.
    plentiful = [period for period in possible if period * _MANY_CYCLES <= len(series)]
    best = _best(varying, plentiful, chance)
    return best or _best(varying, possible[len(plentiful) :], chance)


def _best(
    components: list[Array], periods: list[int], chance: float, rank_chance: float = 1.0
) -> Season | None:
    """Return the period of best criterion, of those whose gain is less likely than the chances."""
    if not periods:
        return None
    trials = np.array([[_trial(values, period) for values in components] for period in periods])
    own_chance, own_rank_chance, criterion, spread_chance = np.moveaxis(trials, 2, 0)
    cyclic = (own_chance < chance / len(components)) & (own_rank_chance <= rank_chance)
    if not cyclic.any():
        return None
    # A component without any cycle would only vote for the shortest.
    votes = criterion[:, cyclic.any(axis=0)].sum(axis=1)
    best = np.where(cyclic.any(axis=1), votes, np.inf).argmin()
    strength = max(_strength(components[k], periods[best]) for k in np.flatnonzero(cyclic[best]))
    is_periodic = spread_chance[best].min() < _FALSE_SPREAD / len(components)
    return Season(periods[best], bool(is_periodic), strength > _STRONG)


def _strength(values: Array, period: int) -> float:
    """Return the share of the variance about a moving average that the seasons explain."""
    gaps = values - pd.Series(values).rolling(period, 1, center=True).mean().to_numpy()
    season = np.unique(np.flatnonzero(np.isfinite(gaps)) % period, return_inverse=True)[1]
    gaps = gaps[np.isfinite(gaps)]
    within = (_less_means(gaps[:, None], season) ** 2).sum() / (len(gaps) - season.max() - 1)
    return float(1 - within / gaps.var(ddof=1))


def clock_periods(dates: pd.Index | None) -> list[int] | None:
    """Return the steps in a day, a week and a year, as far as they suit; None without a clock."""
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 3:
        return None
    if positions(dates) is None:
        return []
    numbers, unit = ticks(dates)
    step = usual_step(numbers)
    lengths = {None: (_DAY, 7 * _DAY), "B": (5,), "D": (7, 364 if step == 7 else 365)}
    return [n // step for n in lengths.get(unit, (12,)) if n % step == 0 and n > step]


def _peak_periods(components: list[Array], longest: int) -> list[int]:
    """Return the lags at which changes are most alike, with their divisors."""
    alike = np.full(longest + 1, -np.inf)
    for values in components:
        changes = np.nan_to_num(np.diff(values))
        spectrum = np.abs(rfft(changes - changes.mean(), 2 * len(changes))) ** 2
        covariance = irfft(spectrum)[: longest + 1]
        alike = np.maximum(alike, covariance / (covariance[0] or 1.0))
    peaks = 2 + np.argsort(alike[2:])[-2:]
    return [period for period in range(2, longest + 1) if (peaks % period == 0).any()]


def _trial(values: Array, period: int) -> _Trial:
    lags = min(_LAGS, len(values) // 20 + 1)
    rows = sliding_window_view((values - np.nanmean(values)) / np.nanstd(values), lags + 1)
    whole = np.isfinite(rows).all(axis=1)
    rows = rows[whole]
    season = np.unique(np.flatnonzero(whole) % period, return_inverse=True)[1]
    count, seasons = len(rows), season.max(initial=0) + 1
    if count < 2 * seasons + lags + 1 or seasons < 2:
        return _Trial(1.0, 1.0, 0.0, 1.0)
    plain = _residuals(rows, np.zeros_like(season))
    seasonal = _residuals(rows, season)
    chance = _f_test(plain, seasonal, seasons, lags)
    if plain @ plain < 1e-18 * count:  # the lags alone continue it exactly, as they do a sine
        plain = np.diff(rows[:, -2:])[:, 0].round(9)
        chance = _differ(plain, season)
    criterion = count * np.log(seasonal @ seasonal / count + 1e-20) + seasons * np.log(count)
    return _Trial(
        chance, _differ(rankdata(plain), season), criterion, _differ(np.abs(seasonal), season)
    )


def _differ(values: Array, season: Array) -> float:
    """Return the chance that the seasons' means would differ so much by accident."""
    return _f_test(values, _less_means(values[:, None], season)[:, 0], season.max() + 1, 0)


def _less_means(rows: Array, season: Array) -> Array:
    sums = np.stack([np.bincount(season, column) for column in rows.T], axis=1)
    return rows - (sums / np.bincount(season)[:, None])[season]


def _residuals(rows: Array, season: Array) -> Array:
    """Regress the last column on the others, and on a level for each season."""
    centred = _less_means(rows, season)
    earlier, latest = centred[:, :-1], centred[:, -1]
    return latest - earlier @ np.linalg.lstsq(earlier, latest)[0]


def _f_test(without: Array, within: Array, seasons: int, lags: int) -> float:
    """Return the chance that seasonal levels would lower the residuals so far by accident."""
    freedom = len(within) - seasons - lags
    after = within @ within + 1e-20
    gain = max(without.var() * len(without) - after, 0.0)
    return float(fdtrc(seasons - 1, freedom, gain / (seasons - 1) / (after / freedom)))


def in_season(series: Array, length: int, step: int, seen: int = 0) -> Array:
    """Return whole windows, `step` apart, that fall in the cycle as the next observations do.

    Each begins with so many `seen` values, in the seasons of the history's last ones.
    """
    starts = np.arange(len(series) - seen, -1, -step)[::-1]
    windows = series[starts[starts + length <= len(series), None] + np.arange(length)]
    return windows[np.isfinite(windows).all(axis=(1, 2))]
