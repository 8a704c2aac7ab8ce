"""Seasons, gaps and resampled rows."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import treequant as tq
import treequant_plugins as plugins
from real_data import monthly_returns, weather
from treequant_plugins import BootstrapModel, CopulaModel, GaussianModel, VARModel, VARProcess

SLOPES = np.array([[[0.9, 0.2], [0, 0.1]], [[-0.5, 0], [0.3, 0.6]], [[0.2, -0.4], [0.1, 0.8]]])
NOISE = np.array([[1, 0.2], [3, 1], [0.5, 2]])


def periodic_history(rng, length):
    rows = [np.zeros(2)]
    for t in range(length):
        rows.append(t % 3 + SLOPES[t % 3] @ rows[-1] + NOISE[t % 3] * rng.normal(size=2))
    return np.array(rows[1:])


def test_each_season_gets_its_own_coefficients_and_noise(rng):
    history = periodic_history(rng, 30_001)  # so that stage 1 is season 1
    process = VARModel(4, season=3, periodic=True).fit(history).process_
    for season in range(3):
        later = np.arange(1 + season, len(history), 3)
        plain = np.linalg.lstsq(np.c_[history[later - 1], later * 0 + 1], history[later])[0]
        np.testing.assert_allclose(process.coefficients[season, 0], plain[:2].T, atol=0.005)
    np.testing.assert_allclose(
        np.einsum("sdd->sd", process.noise_cov), NOISE[[1, 2, 0]] ** 2, rtol=0.06
    )
    first = 1 + SLOPES[1] @ history[-1]
    np.testing.assert_allclose(process.mean[:2], [first, 2 + SLOPES[2] @ first], atol=0.15)
    variance = SLOPES[2] * NOISE[1] ** 2 @ SLOPES[2].T + np.diag(NOISE[2] ** 2)
    np.testing.assert_allclose(process.cov[2:4, 2:4], variance, atol=0.25)
    assert tq.check_process(process) is None


def test_few_observations_lean_on_the_other_seasons(rng):
    """Three years could fit each month's 8 coefficients exactly, with no noise left."""
    process = VARModel(24, 2, 12, periodic=True).fit(rng.normal(size=(36, 4))).process_
    assert 0.3 < np.median(np.diag(process.cov)) < 3 and np.diag(process.cov).max() < 30


@pytest.mark.parametrize("periodic", [False, True])
def test_no_lags_leave_the_seasonal_moments(rng, periodic):
    years = rng.normal(size=(400, 2, 1)) * [[1], [3]] + [[10], [0]]
    process = VARModel(lags=0, season=2, periodic=periodic).fit(years).process_
    np.testing.assert_allclose(process.mean, years.mean(axis=0))
    variance = years[..., 0].var(axis=0, ddof=1)
    expected = variance if periodic else [variance.mean()] * 2
    np.testing.assert_allclose(process.cov, np.diag(expected), rtol=0.02)


@pytest.mark.parametrize("transformation", ["level", "difference", "log-difference"])
def test_years_as_paths_are_the_same_history(rng, transformation):
    history = 100 + np.arange(240) + 10 * np.sin(np.arange(240) * np.pi / 6) + rng.normal(size=240)
    model = VARModel(season=12, transformation=transformation)
    by_year = model.fit(history.reshape(20, 12)).process_
    np.testing.assert_allclose(
        by_year.mean, model.set_params(horizon=12).fit(history).process_.mean
    )
    assert by_year.sample(1000, 0)[:, -1].mean() == pytest.approx(100 + 251 - 5, abs=8)


def test_independent_paths_are_not_joined(rng):
    walks = rng.normal(size=(200, 12)).cumsum(axis=1)
    assert VARModel(season=12).fit(walks).process_.noise_cov.item() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_gap_shifts_no_season(rng, periodic):
    week = np.array([100, 100, 100, 100, 100, 20, 20])
    days = pd.Series(
        np.tile(week, 20) + rng.normal(size=140), pd.date_range("2024-01-01", periods=140)
    )
    model = VARModel(7, season=7, periodic=periodic)
    dropped = model.fit(days.drop(days.index[[30, 31, 32, 90]])).process_
    days.iloc[[30, 31, 32, 90]] = np.nan
    np.testing.assert_array_equal(dropped.mean, model.fit(days.to_numpy()).process_.mean)
    np.testing.assert_allclose(dropped.mean[:, 0], week, atol=1.5)
    assert dropped.stage_labels[0] == "2024-05-20"
    windows = tq.Windows(7, 7).fit_transform(days.dropna())
    assert len(windows) == 18 and np.abs(windows[..., 0] - week).max() < 5


def test_a_gap_costs_only_the_rows_that_touch_it(rng):
    history = rng.normal(size=50).cumsum()
    history[20] = np.nan
    pairs = np.delete(np.c_[history[:-1], history[1:]], [19, 20], axis=0)
    assert VARModel(1).fit(history).process_.coefficients.item() == pytest.approx(
        np.polyfit(*pairs.T, 1)[0]
    )
    with pytest.raises(ValueError, match="starts from the last 1 observation"):
        VARModel(1).fit(history[:21])
    with pytest.raises(ValueError, match="needs a season"):
        VARModel(1, periodic=True).fit(history)


def test_the_bootstrap_draws_whole_rows_independently():
    returns = monthly_returns().iloc[:40, :3]
    process = BootstrapModel(2).fit(returns).process_
    drawn = process.sample(20_000, 0)
    assert {tuple(row) for row in drawn.reshape(-1, 3)} == {tuple(row) for row in returns.values}
    assert abs(np.corrcoef(drawn[..., 0].T)[0, 1]) < 0.03
    np.testing.assert_allclose(process.moments_next(drawn[:1, :1])[1][0], returns.cov(ddof=0))
    assert tq.check_process(process) is None and process.component_names == ("AAPL", "AMD", "BAC")


def test_the_score_of_one_value_is_its_ranked_probability_score(rng):
    """For N(0, 1) at its mean, that is 2 phi(0) - 1 / sqrt(pi)."""
    model = GaussianModel().fit(np.array([[-1], [0], [1]]))
    assert -model.score([[0]]) == pytest.approx(np.sqrt(2 / np.pi) - np.pi**-0.5, abs=2e-3)


def test_the_score_ranks_models(rng):
    skewed = np.exp(rng.normal(size=(600, 2)))
    assert CopulaModel().fit(skewed[:300]).score(skewed[300:]) > GaussianModel().fit(
        skewed[:300]
    ).score(skewed[300:])
    grid = {"lags": [0, 1], "periodic": [False, True]}
    search = GridSearchCV(VARModel(1, season=3), grid, cv=TimeSeriesSplit(2), error_score="raise")
    assert search.fit(periodic_history(rng, 600)).best_params_ == {"lags": 1, "periodic": True}


def test_each_lag_of_each_season_is_in_its_own_unit(rng):
    unit = np.array([[1, 30], [10, 2], [100, 5], [3, 0.1]])
    scores = lfilter([1], [1, -0.3, -0.5], rng.normal(size=(40_000, 2)), axis=0)
    history = scores * np.tile(unit, (10_000, 1))
    process = VARModel(4, lags=2, season=4, periodic=True).fit(history).process_
    for season, lag in np.ndindex(4, 2):
        standard = (
            process.coefficients[season, lag] * unit[season - lag - 1] / unit[season, :, None]
        )
        np.testing.assert_allclose(standard, [0.3, 0.5][lag] * np.eye(2), atol=0.04)


def test_a_process_takes_its_parameters_with_or_without_seasons():
    slope, noise = np.array([[0.5, 0.2], [0, -0.3]]), np.array([np.eye(2), np.diag([4, 9])] * 2)
    process = VARProcess(slope, noise[:3], [1, 2], 2, intercept=[10, 20])
    first = [10, 20] + slope @ [1, 2]
    np.testing.assert_allclose(process.mean, [first, [10, 20] + slope @ first])
    np.testing.assert_allclose(process.cov[2:, 2:], slope @ slope.T + noise[1])
    with pytest.raises(ValueError, match="history needs 2 observations, not 1"):
        VARProcess([0.5], 1, [3], 2, transformation="difference")
    for wrong in ({"coefficients": np.ones((3, 2))}, {"history": [1]}, {"intercept": [1, 2, 3]}):
        arguments = {"coefficients": slope, "history": [1, 2]} | wrong
        with pytest.raises(ValueError, match="With 2 components"):
            VARProcess(noise_cov=np.eye(2), n_stages=2, **arguments)


def test_overlapping_windows_with_a_gap_are_one_history(rng):
    history = rng.normal(size=40).cumsum()
    history[17] = np.nan
    windows = np.lib.stride_tricks.sliding_window_view(history, 5)
    np.testing.assert_allclose(
        VARModel().fit(windows).process_.cov, VARModel(5).fit(history).process_.cov
    )


def test_years_are_joined_where_they_go_on_however_weakly(rng):
    history = rng.normal(size=(400, 4))
    history[:, 3] += 3 * history[:, 2]
    history[1:, 0] += 0.1 * history[:-1, 3]
    by_year = VARModel(season=4).fit(history).process_
    np.testing.assert_allclose(by_year.cov, VARModel(4, season=4).fit(history.ravel()).process_.cov)


FROM_A_HISTORY = [
    VARModel,
    BootstrapModel,
    CopulaModel,
    GaussianModel,
    plugins.GaussianMixtureModel,
    plugins.KernelModel,
    plugins.AutoModel,
]


@pytest.mark.parametrize("season", [6, "auto"])
@pytest.mark.parametrize("kind", FROM_A_HISTORY)
def test_every_model_keeps_the_day_and_the_night(kind, season):
    sun = weather()[["sun"]].iloc[3600:5206:4].copy()  # ends in the morning
    sun.iloc[50:53] = np.nan
    model = kind(horizon=7, season=season).fit(sun)
    drawn = model.process_.sample(2000, 0)[..., 0]
    usual = (
        sun["sun"]
        .groupby(sun.index.hour)
        .mean()[pd.DatetimeIndex(model.process_.stage_labels).hour]
    )
    assert model.season_ == 6 and not drawn[:, usual == 0].any()
    np.testing.assert_allclose(drawn.mean(axis=0)[2:], usual[2:], rtol=0.15, atol=1)


def test_a_fit_that_ignores_a_strong_cycle_warns():
    sun = weather()["sun"][:1000]
    for model in (VARModel(3), CopulaModel(horizon=3)):
        with pytest.warns(UserWarning, match="cycle of 24 steps.*season='auto'"):
            model.fit(sun)
    with pytest.warns(UserWarning, match="Windows step=24"):
        tq.Windows(24).fit(sun)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        VARModel(3, season=1).fit(sun)
        VARModel(3).fit(monthly_returns())
        tq.Windows(30, step=48).fit(sun)
        assert VARModel(3, season="auto", periodic=True).fit(monthly_returns()).season_ is None


def test_auto_finds_the_seasons_of_paths_and_their_spread(rng):
    years = periodic_history(rng, 600).reshape(100, 6, 2)
    found = VARModel(season="auto").fit(years).process_
    np.testing.assert_array_equal(
        found.cov, VARModel(season=3, periodic=True).fit(years).process_.cov
    )


def test_the_wettest_season_keeps_its_deviation(rng):
    unit = np.geomspace(1, 20, 12)
    shares = []
    for _ in range(100):
        years = lfilter([0.8], [1, -0.6], rng.normal(size=132)).reshape(11, 12)[1:] * unit
        process = VARModel(36, season=12, periodic=True).fit(years.ravel()).process_
        shares.append(np.sqrt(np.diag(process.cov))[-12:] / years.std(axis=0, ddof=1))
    np.testing.assert_allclose(np.mean(shares, axis=0), 1, atol=0.05)
