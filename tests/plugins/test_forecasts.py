import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import treequant as tq
from treequant_plugins import forecast_process, quantile_process
from treequant_plugins.forecasts._minimum import refined

COV = np.kron(0.8 ** np.abs(np.subtract.outer(range(4), range(4))), [[1, -0.5], [-0.5, 1]])


def past(rng, size=1500):
    forecasts = rng.uniform(50, 400, (size, 1, 2)) * rng.uniform(0.9, 1.1, (size, 4, 2))
    return forecasts, rng.multivariate_normal(np.zeros(8), COV, size).reshape(size, 4, 2)


@pytest.mark.parametrize("level", [60, 380])
def test_errors_scale_only_where_the_data_say_so(rng, level):
    forecasts, noise = past(rng)
    actuals = forecasts + 3 + noise * np.stack([0.1 * forecasts[..., 0], 5 + 0 * noise[..., 0]], 2)
    process = forecast_process(np.full((4, 2), level), forecasts, actuals)
    drawn = process.sample(20_000, 0)
    np.testing.assert_allclose(drawn.std(axis=0), [[0.1 * level, 5]] * 4, rtol=0.12)
    np.testing.assert_allclose(drawn[..., 1].mean(axis=0), level + 3, atol=0.5)
    np.testing.assert_allclose(np.corrcoef(drawn.reshape(-1, 8).T), COV, atol=0.06)
    assert tq.check_process(process) is None


def test_bounds_and_nights(rng):
    forecasts = rng.uniform(0, 100, (300, 3)) * (rng.random((300, 3)) < [0, 0.5, 1])
    actuals = (forecasts + 15 * rng.normal(size=(300, 3)) * (forecasts > 0)).clip(0, 100)
    drawn = forecast_process([0, 0, 95], forecasts, actuals, (0, 100)).sample(2000, 0)[..., 0]
    assert not drawn[:, :2].any() and drawn.max() == 100 and 0.2 < (drawn[:, 2] == 100).mean() < 0.5


def test_labels_and_bad_forecasts(rng):
    forecasts, noise = past(rng, 30)
    today = pd.DataFrame({"b": 100.0, "a": 200.0}, pd.date_range("2030-01-01", periods=4))
    named = [
        xr.DataArray(x, {"component": ["a", "b"]}, ("path", "stage", "component"))
        for x in (forecasts, forecasts + noise * [20, 1])
    ]
    process = forecast_process(today, *named)
    assert process.component_names == ("b", "a") and process.stage_labels[0] == "2030-01-01"
    assert np.ptp(process.sample(200, 0)[..., 0]) < 20
    with pytest.raises(ValueError, match="30 past forecasts and 29 actuals"):
        forecast_process(today, forecasts, forecasts[1:])
    with pytest.raises(ValueError, match="same stages and components"):
        forecast_process(today[:3], forecasts, forecasts)


def test_normal_quantiles_give_the_gaussian_process():
    mean, deviation, levels = np.array([-1, 5, 2]), np.array([1, 2, 0.5]), [0.9, 0.1, 0.5]
    quantiles = stats.norm.ppf(np.c_[levels], mean, deviation)
    process = quantile_process(quantiles, levels, correlation=-0.7)
    drawn = process.sample(50_000, 0)[..., 0]
    expected = np.outer(deviation, deviation) * (-0.7) ** np.abs(
        np.subtract.outer(range(3), range(3))
    )
    np.testing.assert_allclose(np.cov(drawn.T), expected, atol=0.05)
    assert tq.check_process(process) is None


def test_quantiles_are_kept_with_atoms_and_the_dependence_of_paths(rng):
    table = pd.DataFrame(
        {"P10": [0, 1, 20], "P50": [0, 10, 25], "P90": [4, 30, 29]}, ["a", "b", "c"]
    )
    paths = past(rng)[1][:, :3, 0]
    process = quantile_process(table, [0.1, 0.5, 0.9], paths=paths, bounds=(None, 30))
    drawn = process.sample(50_000, 0)[..., 0]
    np.testing.assert_allclose(np.quantile(drawn, [0.1, 0.5, 0.9], axis=0), table.T, atol=0.3)
    assert (drawn.min(), drawn.max()) == (0, 30) and process.stage_labels == ("a", "b", "c")
    assert stats.spearmanr(drawn[:, 1], drawn[:, 2]).statistic == pytest.approx(0.78, abs=0.04)


def test_crossing_quantiles_and_bad_input():
    with pytest.warns(UserWarning, match="cross in 1 place.*stage 2"):
        process = quantile_process([[1, 6], [2, 4]], [0.25, 0.75], correlation=0)
    assert np.quantile(process.sample(20_000, 0)[:, 1], 0.75) == pytest.approx(6, abs=0.05)
    for levels, options, message in [
        ([10, 90], {}, "such as 0.1 for P10"),
        ([0.1, 0.5, 0.9], {}, "3 levels but 2 sets"),
        ([0.1, 0.9], {}, "either past paths or a correlation"),
        ([0.1, 0.9], {"correlation": 1.5}, "from -1 to 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            quantile_process([[1, 4], [2, 6]], levels, **options)


def test_errors_of_one_size_are_seldom_scaled(rng):
    """A test at 5 % raises 14 or more alarms in 100 once in two thousand times."""
    alarms = 0
    for _ in range(100):
        forecasts = rng.uniform(50, 150, (100, 1))
        actuals = forecasts + rng.normal(size=(100, 1))
        low, high = (forecast_process([x], forecasts, actuals).sample(50, 0) for x in (60, 140))
        alarms += not np.isclose(low.std(), high.std())
    assert 0 < alarms < 14


def test_one_correlation_links_each_component_with_its_own_past():
    quantiles = np.broadcast_to(stats.norm.ppf([0.1, 0.9])[:, None, None], (2, 3, 2))
    drawn = quantile_process(quantiles, [0.1, 0.9], correlation=0.8).sample(20_000, 0)
    stage, component = np.divmod(np.arange(6), 2)
    expected = 0.8 ** np.abs(stage[:, None] - stage) * (component[:, None] == component)
    np.testing.assert_allclose(np.cov(drawn.reshape(-1, 6).T), expected, atol=0.03)


def test_only_a_forecast_that_is_on_the_bound_today_is_certain(rng):
    forecasts = rng.uniform(20, 80, (200, 2))
    forecasts[:100] = 0
    actuals = forecasts + rng.normal(size=(200, 2)) * (forecasts > 0)
    drawn = forecast_process([0, 50], forecasts, actuals).sample(500, 0)[..., 0]
    assert not drawn[:, 0].any() and drawn[:, 1].std() > 0.5


def test_a_forecast_on_the_bound_that_has_been_wrong_is_not_certain(rng):
    forecasts = rng.uniform(20, 80, (200, 1)) * (rng.random((200, 1)) < 0.5)
    actuals = (forecasts + rng.normal(size=(200, 1))).clip(0)
    assert 0.3 < (forecast_process([0], forecasts, actuals).sample(500, 0) > 0).mean() < 0.7


OUTCOMES = {
    "cut off": lambda level, noise: level + 15 * noise,
    "biased": lambda level, noise: 0.85 * level + 2 * noise,
    "proportional": lambda level, noise: level * (1 + 0.15 * noise),
    "skewed": lambda level, noise: level + 24 * np.expm1(noise / 2),
}


@pytest.mark.parametrize("kind", OUTCOMES)
def test_quantiles_are_calibrated_across_the_range(rng, kind):
    def outcomes(level, count):
        noise = rng.multivariate_normal(np.zeros(4), COV[::2, ::2], count)
        return OUTCOMES[kind](level, noise).clip(0, 100)

    forecasts = rng.uniform(0, 100, (2000, 4))
    actuals = outcomes(forecasts, 2000)
    for level in (2, 15, 50, 85, 98):
        drawn = forecast_process([level] * 4, forecasts, actuals, (0, 100)).sample(10_000, 0)[
            ..., 0
        ]
        truth = outcomes(level, 10_000)
        for share, quantile in zip((0.05, 0.95), np.quantile(drawn, [0.05, 0.95], axis=0)):
            # On a bound, the quantile stands for all the shares that rest there.
            assert (truth < quantile).mean() - 0.02 < share < (truth <= quantile).mean() + 0.02
        assert drawn.sum(axis=1).std() == pytest.approx(truth.sum(axis=1).std(), rel=0.1)


def test_a_forecast_outside_the_bounds_is_told(rng):
    forecasts = rng.uniform(1, 9, (30, 2))
    with pytest.warns(UserWarning, match="At stage 2 it is -5, and they are 0 to inf"):
        forecast_process([3, -5], forecasts, forecasts + rng.random((30, 2)))


@pytest.mark.filterwarnings("ignore:Left out the partial")
def test_files_whose_days_start_at_other_hours_are_matched_by_time(rng, tmp_path):
    hours = pd.date_range("2024-01-02 06:00", periods=160, freq="6h", tz="UTC")
    load = 100 + 50 * (hours.hour == 12) + rng.normal(size=160)
    issued = (hours - pd.Timedelta("6h")).normalize() - pd.Timedelta("6h")
    pd.DataFrame({"issued": issued, "valid": hours, "load": load}).to_csv(
        tmp_path / "f.csv", index=False
    )
    pd.Series(load + 2, hours, name="load").to_csv(tmp_path / "a.csv")
    forecasts = tq.read_paths(tmp_path / "f.csv")
    with pytest.warns(UserWarning, match="Left out 1 past"):
        days = tq.read_paths(tmp_path / "a.csv", layout="days")
        by_days = forecast_process(forecasts[-1], forecasts[:-1], days)
    history = tq.read_history(tmp_path / "a.csv").tz_localize("UTC").tz_convert("Asia/Tokyo")
    for process in (by_days, forecast_process(forecasts[-1], forecasts[:-1], history)):
        np.testing.assert_allclose(process.sample(9, 0) - forecasts[-1].values, 2, atol=1e-6)
    with pytest.raises(ValueError, match="cover fewer than two"):
        forecast_process(forecasts[-1], forecasts[:-1], history.shift(400, freq="D"))


def test_labels_are_matched_and_conflicts_are_told(rng):
    forecasts = pd.DataFrame(
        rng.uniform(1, 99, (20, 2)), [f"day {n}" for n in range(20)], ["am", "pm"]
    )
    actuals = forecasts + [1, 7]
    today = pd.Series({"pm": 60.0, "am": 30.0})

    def bias(past_actuals):
        return forecast_process(today, forecasts, past_actuals).sample(9, 0)[..., 0] - today.values

    np.testing.assert_allclose(bias(actuals.iloc[::-1, ::-1]), [[7, 1]] * 9)
    with pytest.warns(UserWarning, match="Left out 3 past"):
        np.testing.assert_allclose(bias(actuals[3:]), [[7, 1]] * 9)
    for other in (actuals.add_suffix("!", axis=0), actuals.add_suffix("!", axis=1)):
        with pytest.warns(UserWarning, match="paired in order"):
            np.testing.assert_allclose(bias(other), [[7, 1]] * 9)


def test_rounding_in_the_past_stays_rounding_in_the_draws(rng):
    forecasts = rng.uniform(1, 9, (150, 1)) + rng.normal(0, 0.3, (150, 8)).clip(-0.9, 0.9)
    noise = rng.normal(size=(150, 8)).cumsum(axis=1) * np.sqrt(forecasts) / 2
    actuals = (forecasts + noise).clip(0, 10)
    drawn = [
        forecast_process(forecasts[0], forecasts * factor, actuals, (0, 10)).sample(100, 0)
        for factor in (1, 1 + 1e-14)
    ]
    np.testing.assert_allclose(*drawn, atol=1e-9, rtol=0)


def test_a_rough_minimum_is_refined_but_stays_within_its_limits():
    def loss(x):
        return np.cosh(x - [1, 5]).sum(), np.sinh(x - [1, 5])

    found = refined(loss, np.array([1.001, 2.0]), [(0, 2), (0, 2)])
    np.testing.assert_allclose(found, [1, 2], rtol=0, atol=1e-10)
