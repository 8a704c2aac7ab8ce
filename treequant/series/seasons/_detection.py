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

# The chance of finding a cycle, or a periodic spread, in data that have none.
_FALSE_CYCLE, _FALSE_SPREAD = 0.002, 0.01
# A period must repeat so often, and more often to replace a shorter one, as a week does a day.
_FEWEST_CYCLES, _MANY_CYCLES = 3, 8
_LAGS = 3
# Without a clock, periods up to this are tried.
_LONGEST = 400
# A strong cycle explains this share of the variance within a period.
_STRONG = 0.2
# A cycle of this many steps may be smooth. The lags then continue it well, and a level for each
# season adds little, so one wave is tried too.
_SMOOTH = 8
# With under three cycles, a random walk often looks like one wave, but seldom by so large an F.
_WAVE_OF_A_WALK = 9.5


class Season(NamedTuple):
    """A cycle that a history shows."""

    period: int
    is_periodic: bool  # whether the spread changes with the season, and not just the level
    is_strong: bool


class _Trial(NamedTuple):
    """What the levels of one period's seasons add to one component's autoregression."""

    p_value: float  # of so much gain without a cycle
    rank_p_value: float  # the same, judged by the ranks of the residuals
    criterion: float  # Schwarz's; lower is better
    spread_p_value: float  # of such different spreads


def find_season(series: Array, periods: Sequence[int] | None) -> Season | None:
    """Return the cycle of a history with NaN in its gaps, among the periods or among any."""
    varying = _varying(series)
    longest = len(series) // _FEWEST_CYCLES
    if not varying or longest < 2:
        return None
    if periods is None:
        tried = min(longest, _LONGEST)
        # Among many periods, some put two outliers in one season. Ranks are not fooled by that.
        found = _best(varying, _peak_periods(varying, tried), _FALSE_CYCLE / tried, 0.05)
        return _or_a_fraction(_or_a_wave(found, varying, tried), varying)
    possible = [period for period in periods if period <= longest]
    if not possible:
        return None
    p_value = _FALSE_CYCLE / len(periods)
    # A longer cycle leaves fewer observations for each season, so it must bring many to win.
    plentiful = [period for period in possible if period * _MANY_CYCLES <= len(series)]
    best = _best(varying, plentiful, p_value)
    best = best or _best(varying, possible[len(plentiful) :], p_value)
    waves = (_as_wave(varying, x, p_value) for x in possible if x >= _SMOOTH)
    return best or next(filter(None, waves), None)


def find_wave(series: Array, period: float) -> Season | None:
    """Return a smooth cycle of this length, even from a history that holds it only once."""
    return _as_wave(_varying(series), period, _FALSE_CYCLE)


def _varying(series: Array) -> list[Array]:
    return [x for x in series.T if len(x) and np.fmax.reduce(x) > np.fmin.reduce(x)]


def _as_wave(components: list[Array], period: float, p_value: float) -> Season | None:
    cyclic = [x for x in components if _wave_p_value(x, period) < p_value / len(components)]
    if not cyclic:
        return None
    steps = round(period)
    is_periodic = min(_trial(x, steps).spread_p_value for x in components) < _FALSE_SPREAD / len(
        components
    )
    strength = max(1 - np.nanvar(_less_waves(x, period)) / np.nanvar(x) for x in cyclic)
    return Season(steps, bool(is_periodic), bool(strength > _STRONG))


def _waves(count: int, period: float, harmonics: int) -> Array:
    angles = np.outer(np.arange(count), np.arange(1, harmonics + 1)) * 2 * np.pi / period
    return np.hstack([np.sin(angles), np.cos(angles)])


def _less_waves(values: Array, period: float, harmonics: int = 2) -> Array:
    waves, seen = _waves(len(values), period, harmonics), np.isfinite(values)
    design = np.c_[waves, np.ones(len(values))]
    return values - waves @ np.linalg.lstsq(design[seen], values[seen])[0][:-1]


def _wave_p_value(values: Array, period: float) -> float:
    """Return the chance that one wave would add so much to an autoregression with a trend."""
    # Over few cycles, several lags would follow the wave itself, and a trend half of it.
    is_short = len(values) <= _FEWEST_CYCLES * period + 1
    rows, times = _lagged(values, 1 if is_short else _LAGS)
    freedom = len(rows) - rows.shape[1] - 3
    if freedom < 8:
        return 1.0
    waves = _waves(len(values), period, 1)[times]

    def f_ratio(*columns: Array) -> float:
        plain = np.column_stack([rows[:, :-1], np.ones(len(rows)), *columns])
        before, after = (
            ((rows[:, -1] - x @ np.linalg.lstsq(x, rows[:, -1])[0]) ** 2).sum()
            for x in (plain, np.c_[plain, waves])
        )
        return float(max(before - after, 0.0) / 2 / (after / freedom + 1e-12))

    if is_short and f_ratio() < _WAVE_OF_A_WALK:
        return 1.0
    return float(fdtrc(2, freedom, f_ratio(times / len(values))))


def _or_a_fraction(found: Season | None, components: list[Array]) -> Season | None:
    """Prefer a shorter period that explains as much: a year of 52.18 weeks also repeats in 261."""
    if found is None:
        return None

    def p_value(period: float) -> float:
        return min(_trial(values, period).p_value for values in components)

    fractions = [found.period / k for k in range(2, 9) if found.period / k >= _SMOOTH]
    best = min([found.period, *(x for x in fractions if x % 1)], key=p_value)
    return found._replace(period=round(best)) if p_value(best) < _FALSE_CYCLE / _LONGEST else found


def _or_a_wave(found: Season | None, components: list[Array], longest: int) -> Season | None:
    """Prefer a wave that explains the period found: a year of 52.18 weeks also repeats in 209."""
    if longest < _SMOOTH or (period := _strongest_period(components, longest)) is None:
        return found
    count = len(components[0])
    p_value = _FALSE_CYCLE / count
    # The peak may be an overtone.
    multiples = (k * period for k in range(4, 1, -1) if k * period <= longest)
    period = next((x for x in multiples if _as_wave(components, x, p_value)), period)
    if found is not None:
        if abs(found.period - period) < max(0.5, period**2 / count / 2):
            return found
        rest = [_less_waves(x, period, min(6, int(period / 2.5))) for x in components]
        if _best(rest, [found.period], _FALSE_CYCLE / longest):
            return found
    return _as_wave(components, period, p_value) or found


def _strongest_period(components: list[Array], longest: int) -> float | None:
    """Return the period, seldom a whole number, of the highest peak in the spectrum."""
    size = 8 * len(components[0])
    first, last = -(-size // longest), size // _SMOOTH
    if first > last:
        return None
    power = np.zeros(last + 1)
    for values in components:
        residual = _residuals_in_place(values)
        power += np.abs(rfft(residual, size)[: last + 1]) ** 2 / (residual @ residual + 1e-300)
    return size / (first + int(power[first:].argmax()))


def _residuals_in_place(values: Array) -> Array:
    """Return what the last value does not explain, with zeros in the gaps."""
    centred = np.nan_to_num(values - np.nanmean(values))
    return centred[1:] - centred[:-1] * (centred[1:] @ centred[:-1]) / (centred @ centred)


def _lagged(values: Array, most: int = _LAGS) -> tuple[Array, Array]:
    """Return each standardized value after its lags, where none is missing, and their positions."""
    lags = min(most, len(values) // 20 + 1)
    rows = sliding_window_view((values - np.nanmean(values)) / np.nanstd(values), lags + 1)
    whole = np.flatnonzero(np.isfinite(rows).all(axis=1))
    return rows[whole], whole


def _best(
    components: list[Array], periods: list[int], p_value: float, rank_p_value: float = 1.0
) -> Season | None:
    """Return the period of best criterion, of those whose gain is less likely than the chances."""
    if not periods:
        return None
    trials = np.array([[_trial(values, period) for values in components] for period in periods])
    level_p_values, rank_p_values, criterion, spread_p_value = np.moveaxis(trials, 2, 0)
    cyclic = (level_p_values < p_value / len(components)) & (rank_p_values <= rank_p_value)
    if not cyclic.any():
        return None
    # A component without any cycle would only vote for the shortest.
    votes = criterion[:, cyclic.any(axis=0)].sum(axis=1)
    best = np.where(cyclic.any(axis=1), votes, np.inf).argmin()
    strength = max(_strength(components[k], periods[best]) for k in np.flatnonzero(cyclic[best]))
    is_periodic = spread_p_value[best].min() < _FALSE_SPREAD / len(components)
    return Season(periods[best], bool(is_periodic), strength > _STRONG)


def _strength(values: Array, period: int) -> float:
    """Return the share of the variance about a moving average that the seasons explain."""
    gaps = values - pd.Series(values).rolling(period, 1, center=True).mean().to_numpy()
    season = np.unique(np.flatnonzero(np.isfinite(gaps)) % period, return_inverse=True)[1]
    gaps = gaps[np.isfinite(gaps)]
    within = (_less_means(gaps[:, None], season) ** 2).sum() / (len(gaps) - season.max() - 1)
    return float(1 - within / gaps.var(ddof=1))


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


def _trial(values: Array, period: float) -> _Trial:
    rows, times = _lagged(values)
    lags = rows.shape[1] - 1
    season = np.unique(np.minimum(times % period // 1, round(period) - 1), return_inverse=True)[1]
    count, seasons = len(rows), season.max(initial=0) + 1
    if count < 2 * seasons + lags + 1 or seasons < 2:
        return _Trial(1.0, 1.0, 0.0, 1.0)
    plain = _residuals(rows, np.zeros_like(season))
    seasonal = _residuals(rows, season)
    p_value = _f_test(plain, seasonal, seasons, lags)
    if plain @ plain < 1e-18 * count:  # the lags alone continue it exactly, as they do a sine
        plain = np.diff(rows[:, -2:])[:, 0].round(9)
        p_value = _differ(plain, season)
    criterion = count * np.log(seasonal @ seasonal / count + 1e-20) + seasons * np.log(count)
    return _Trial(
        p_value, _differ(rankdata(plain), season), criterion, _differ(np.abs(seasonal), season)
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
