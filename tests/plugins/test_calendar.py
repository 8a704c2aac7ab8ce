"""Seasons on the local calendar, for every built-in model."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import treequant as tq
import treequant_plugins as plugins
from treequant.series.seasons._history import History
from treequant.series.seasons._smoothing import days_apart

FILES = Path(__file__).parents[1] / "data" / "files"
QUICK = [plugins.VARModel, plugins.BootstrapModel, plugins.CopulaModel, plugins.GaussianModel]
MODELS = [*QUICK, plugins.LognormalModel, plugins.KernelModel, plugins.AutoModel]


def spike(times):
    return 50 + 40.0 * (times.hour == 19)


def year(times):
    return 100 + 10 * np.cos(2 * np.pi * (times.day_of_year - 20) / 365.25)


def week_and_year(times):
    return 2 * year(times) - 100 - 15.0 * (times.day_of_week >= 5)


def observed(truth, rng, *dates, **options):
    times = pd.date_range(*dates, **options)
    return pd.Series(truth(times) + rng.normal(size=len(times)), times)


def error(model, history, truth):
    process = model.fit(history).process_
    times = process.stage_labels.times.dates
    return np.abs(process.sample(1000, 0)[..., 0].mean(axis=0) - np.array(truth(times))).max()


@pytest.mark.parametrize("end", ["2024-04-20 23:00", "2024-03-30 21:00", "2024-10-26 21:00"])
@pytest.mark.parametrize("season", [24, "auto"])
@pytest.mark.parametrize("kind", QUICK)
def test_the_evening_stays_at_seven_when_the_clocks_change(rng, kind, season, end):
    prices = observed(spike, rng, "2024", end, freq="h", tz="Europe/Berlin")
    assert error(kind(horizon=26, season=season), prices, spike) < 1


def test_windows_keep_to_the_wall_clock(rng):
    prices = observed(spike, rng, "2024", "2024-11-05 23:00", freq="h", tz="Europe/Berlin")
    days = tq.Windows(24, step=24).fit_transform(prices)[..., 0]
    assert len(days) == 310 and (days.argmax("stage") == 19).all()
    assert days[90, 2] == pytest.approx(prices["2024-03-31"].iloc[1:3].mean())
    assert days[300, 2] == prices["2024-10-27"].iloc[2]


@pytest.mark.parametrize("season", [52, "auto"])
@pytest.mark.parametrize("kind", QUICK)
def test_sixty_years_of_weeks_do_not_drift(rng, kind, season):
    weeks = observed(year, rng, "1960", "2020-03-01", freq="W")
    assert error(kind(horizon=13, season=season), weeks, year) < 1


@pytest.mark.parametrize("kind", MODELS)
def test_the_week_and_the_year_combine(rng, kind):
    days = observed(week_and_year, rng, "2015", "2024-07-10")
    model = kind(horizon=7, season="auto")
    assert error(model, days, week_and_year) < 1
    assert model.cycles_ == ("week", "year") and model.season_ == 7


@pytest.mark.parametrize("kind", QUICK)
def test_one_year_of_sun_gives_january_its_own_noon(kind):
    sun = tq.read_history(FILES / "sun_one_year.csv")
    drawn = kind(horizon=8, season="auto").fit(sun).process_.sample(2000, 0)[..., 0]
    january = sun["sun"].to_numpy()[: 20 * 8].reshape(20, 8)
    assert (january[:, 2] == 0).all() and not drawn[:, (january == 0).all(axis=0)].any()
    assert abs(drawn[:, 4].mean() - january[:, 4].mean()) < january[:, 4].std()
    assert drawn[:, 4].std() == pytest.approx(january[:, 4].std(), rel=0.4)


@pytest.mark.parametrize("kind", QUICK)
def test_the_spread_follows_the_year_and_sundays_stay_closed(rng, kind):
    times = pd.date_range("2016", "2024-01-12")
    size = np.where(times.day_of_week == 6, 0, (year(times) - 88) / 2)
    sales = pd.Series(size * (10 + rng.normal(size=len(times))), times)
    drawn = kind(horizon=3, season="auto").fit(sales).process_.sample(4000, 0)[..., 0]
    np.testing.assert_allclose(drawn.mean(axis=0), [110, 0, 110], rtol=0.05)
    np.testing.assert_allclose(drawn.std(axis=0), [11, 0, 11], rtol=0.2)


@pytest.mark.parametrize("transformation", ["level", "difference"])
def test_a_trend_is_no_yearly_effect(rng, transformation):
    def growing(times):
        return week_and_year(times) + 0.03 * (times - pd.Timestamp("2018")).days

    days = observed(growing, rng, "2018", "2023-12-29")
    model = plugins.VARModel(7, 3, "auto", transformation)
    assert error(model, days, growing) < 3


def cycles_found(values, step):
    series = pd.Series(values, pd.date_range("2019", periods=len(values), freq=step))
    return History.read(series).find_cycles()


@pytest.mark.parametrize(("step", "count", "period"), [("MS", 60, 12), ("D", 1095, 365.25)])
@pytest.mark.parametrize("memory", [0, 0.6])
def test_a_smooth_year_is_found(rng, step, count, period, memory):
    wave = np.sqrt(2 * 0.85) * np.sin(2 * np.pi * np.arange(count) / period + 1)
    noise = lfilter([np.sqrt(0.15 * (1 - memory**2))], [1, -memory], rng.normal(size=(40, count)))
    assert np.mean(["year" in cycles_found(wave + each, step) for each in noise]) >= 0.9


def test_false_cycles_are_rare(rng):
    sizes = [("MS", 24), ("MS", 60), ("W", 150), ("D", 365), ("D", 1100), ("6h", 1500)]
    alarms = [
        bool(cycles_found(lfilter([1], [1, -memory], rng.normal(size=count)), step))
        for step, count in sizes * 15
        for memory in (0, 0.9, 1)
    ]
    assert np.mean(alarms) <= 0.02


def test_undated_weeks_have_a_year_of_52():
    history = tq.read_history(FILES / "weekly_undated.csv")
    assert plugins.VARModel(2, season="auto").fit(history).season_ == 52


def test_a_strong_cycle_that_is_not_kept_is_named(rng):
    days = observed(week_and_year, rng, "2020", "2024")
    with pytest.warns(UserWarning, match=r"cycle of 365 steps \(the year\)"):
        plugins.VARModel(7, season=7).fit(days)

    class Counting(plugins.VARModel):
        learns_calendar = False

    with pytest.warns(UserWarning, match="the year.*Counting follows one cycle only"):
        assert Counting(7, season="auto").fit(days).cycles_ == ("week",)
    with pytest.warns(UserWarning, match="not evenly spaced"):
        jolted = days.index + pd.to_timedelta(rng.random(len(days)), "h")
        plugins.VARModel(7, season="auto").fit(days.set_axis(jolted))


@pytest.mark.parametrize("season", ["winter", 0, ("DJF",), 2.5])
@pytest.mark.parametrize("horizon", [None, 2])
def test_a_plugin_may_mean_something_else_by_season(rng, season, horizon):
    class Own(tq.Model):
        def __init__(self, season, horizon):
            self.season, self.horizon = season, horizon

        def learn(self, paths):
            return plugins.GaussianProcess([1, 2], np.eye(2))

    assert Own(season, horizon).fit(rng.normal(size=(9, 1 if horizon else 2))).season == season
    with pytest.raises(ValueError, match="season"):
        plugins.VARModel(horizon, season=season).fit(rng.normal(size=(9, 2)))


@pytest.mark.parametrize(
    ("truth", "dates", "cycle", "season"),
    [
        (year, ("2000", "2020-06-01", None, "W"), 52, 52),
        (year, ("2000", "2020-06-01", None, "W"), 52, "auto"),
        (week_and_year, ("2018", "2023-04-01"), 7, "auto"),
    ],
)
@pytest.mark.filterwarnings("ignore:The history has a strong", "ignore:The lattice keeps")
def test_a_dated_history_still_makes_a_cycle(rng, truth, dates, cycle, season):
    model = plugins.VARModel(5 * cycle if cycle > 7 else 140, season=season)
    estimator = tq.MarkovLattice(2, model=model, cycle=cycle, n_samples=2000, random_state=0)
    assert estimator.fit(observed(truth, rng, *dates)).lattice_.sizes["stage"] == cycle


def test_the_spread_may_follow_one_weekday_where_the_level_does_not(rng):
    days = pd.date_range("2020-01-06", periods=700)  # it ends on a Sunday
    deviation = np.where(days.day_of_week == 2, 4.0, 1.0)
    history = pd.Series(1000 - 50.0 * (days.day_of_week >= 5), days)
    history += deviation * rng.normal(size=len(days))
    process = plugins.VARModel(7, season="auto").fit(history).process_
    found = np.asarray(process.sample(4000, 0)).std(axis=0).ravel()
    assert found[2] > 2 * np.delete(found, 2).max()


def test_days_are_apart_by_the_shorter_way_round():
    apart = days_apart(np.array([10, 3, 364, 0, 50]), np.array([3, 10, 0, 364, 50]))
    assert apart.tolist() == [7, 7, 1, 1, 0]
