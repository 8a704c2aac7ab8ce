"""The tests behind the search for cycles, against statsmodels and SciPy."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.stats import f_oneway

from treequant.series.seasons import _detection as detection
from treequant.series.seasons._detection import Season, find_season, find_wave


def wave(count, period):
    return np.sin(2 * np.pi * np.arange(count) / period)


def autoregression(values, lags, *more):
    """Regress on the lags, a constant, and more columns, each a function of the row's number."""
    rows = sm.tsa.lagmat(values, lags, trim="both")
    times = np.arange(len(rows))
    design = np.column_stack([rows, np.ones(len(rows)), *(column(times) for column in more)])
    return sm.OLS(values[lags:], design).fit()


@pytest.mark.parametrize(("count", "lags"), [(38, 2), (120, 3)])
def test_a_wave_is_judged_by_the_f_test(count, lags, rng):
    values = 1e-7 * (5 + 0.5 * wave(count, 9.5) + rng.normal(size=count))
    turn = 2 * np.pi / 9.5
    plain = autoregression(1e7 * values, lags, lambda t: t)
    wavy = autoregression(
        1e7 * values, lags, lambda t: t, lambda t: np.sin(turn * t), lambda t: np.cos(turn * t)
    )
    assert detection._wave_p_value(values, 9.5) == pytest.approx(wavy.compare_f_test(plain)[1])


def test_seasonal_levels_are_judged_by_the_f_test(rng):
    values = 0.4 * wave(90, 4) + rng.normal(size=90)
    seasonal = autoregression(values, 3, *(lambda t, k=k: t % 4 == k for k in (1, 2, 3)))
    trial = detection._trial(values, 4)
    assert trial.p_value == pytest.approx(seasonal.compare_f_test(autoregression(values, 3))[1])
    spreads = f_oneway(*(np.abs(seasonal.resid)[k::4] for k in range(4)))
    assert trial.spread_p_value == pytest.approx(spreads.pvalue)


def test_a_random_walk_of_two_periods_is_seldom_a_wave(rng):
    walks = rng.normal(size=(100, 104)).cumsum(axis=1)
    assert sum(detection._wave_p_value(x, 52) < 0.05 for x in walks) <= 2


def test_a_wave_is_strong_or_periodic_if_any_component_s_is(rng):
    cycle, noise = wave(2000, 20), rng.normal(size=(3, 2000))
    faint, strong = 0.3 * cycle + noise[0], 3 * cycle + noise[1]
    uneven = 0.3 * cycle + (1 + 0.5 * cycle) * noise[2]
    assert find_wave(faint[:, None], 20) == Season(20, False, False)
    assert find_wave(np.c_[faint, strong], 20) == Season(20, False, True)
    assert find_wave(np.c_[faint, uneven], 20) == Season(20, True, False)


@pytest.mark.parametrize("search", [lambda x: find_season(x, [8]), lambda x: find_wave(x, 8)])
def test_many_components_do_not_make_a_spread_periodic_by_chance(search, rng):
    series = 2 * wave(160, 8)[:, None] + rng.normal(size=(160, 40))
    assert search(series) == Season(8, False, True)


def test_many_periods_do_not_make_a_cycle_by_chance(rng):
    assert not any(find_season(x, range(2, 26)) for x in rng.normal(size=(8, 200, 1)))


def test_a_smooth_cycle_is_found_where_a_level_for_each_season_is_not(rng):
    series = (0.65 * wave(300, 100) + rng.normal(size=300))[:, None]
    assert detection._trial(series[:, 0], 100).p_value > 0.002
    assert find_season(series, [100]).period == 100


def test_the_strongest_period_does_not_hang_on_units_or_level(rng):
    clear = 1000 + wave(600, 23.5) + 0.3 * rng.normal(size=600)
    loud = 1e4 * rng.normal(size=600)
    assert detection._strongest_period([clear, loud], 200) == pytest.approx(23.5, abs=0.1)


def test_the_last_value_is_taken_out_before_the_spectrum(rng):
    values = 50 + 3 * rng.normal(size=500).cumsum()
    slope = sm.tsa.acf(values, nlags=1)[1]
    wanted = (values - values.mean())[1:] - slope * (values - values.mean())[:-1]
    np.testing.assert_allclose(detection._residuals_in_place(values), wanted, atol=1e-9)
