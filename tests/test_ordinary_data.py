"""Ordinary data that must give the right answer, or a word that leads to it."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.signal import lfilter

import treequant as tq
from real_data import weather
from treequant.cli import main
from treequant_plugins import GaussianProcess, VARModel, forecast_process

FILES = Path(__file__).parent / "data" / "files"


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(FILES)

    def run(words):
        """Return the tree's mean path, if there is one, and what was printed."""
        result = CliRunner().invoke(main, ["fit", *shlex.split(words), "-o", f"{tmp_path}/o.nc"])
        return None if result.exit_code else mean_path(tq.load(tmp_path / "o.nc")), result.output

    return run


def mean_path(tree):
    matrix = tq.scenarios(tree)
    return matrix["value"].weighted(matrix["probability"]).mean("scenario").values


def expected(history, horizon, **options):
    return mean_path(
        tq.NestedDistanceTree(1, model=VARModel(horizon, **options)).fit(history).tree_
    )


@pytest.mark.filterwarnings("ignore:The data never go below")
@pytest.mark.parametrize(("start", "days"), [(0, 365), (0, 340), (90, 365), (170, 350), (300, 365)])
def test_a_real_year_of_sun_keeps_its_yearly_cycle(start, days):
    sun = weather()["sun"].to_numpy().reshape(365, 24)
    hours = pd.date_range("2001", periods=2 * 8760, freq="h")[24 * start :][: 24 * days]
    history = pd.Series(np.roll(sun, -start, axis=0)[:days].ravel(), hours)
    around = sun[(start + days + np.arange(-20, 20)) % 365, 12].mean()
    assert expected(history, 24, season="auto")[12, 0] == pytest.approx(around, rel=0.2)


def test_a_cloudy_year_shows_its_cycle_on_most_seeds_and_a_walk_seldom():
    days = pd.date_range("2023", periods=365)
    clear = 200 - 100 * np.cos(2 * np.pi * np.arange(365) / 365)

    def has_a_year(values):
        return "year" in VARModel(2, season="auto").fit(pd.Series(values, days)).cycles_

    noise = np.random.default_rng(0).normal(size=(60, 365))
    clouds = 1 / (1 + np.exp(-1 - lfilter([0.9], [1, -0.6], noise)))
    assert np.mean([has_a_year(x) for x in clear * clouds]) > 0.8  # 0.90 +- 0.04
    assert np.mean([has_a_year(x) for x in noise.cumsum(axis=1)]) <= 0.05


def test_the_command_line_keeps_the_year_of_sun(fit):
    day, _ = fit("sun_cloudy_spells.csv --horizon 8 --scenarios 5")
    assert day[4, 0] == pytest.approx(297, abs=45) and abs(day[[2, 6]]).max() < 10


def test_a_trend_that_the_model_forgets_is_named():
    sales = tq.read_history(FILES / "slow_growth.csv")
    with pytest.warns(UserWarning, match="has a trend.*136.*151.7"):
        expected(sales, 12, season=12)
    assert expected(sales, 12, season=12, transformation="difference").mean() > 150


@pytest.mark.parametrize("memory", [0.5, 0.9, 1.0])
def test_histories_without_a_trend_seldom_get_that_warning(memory):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for noise in np.random.default_rng(0).normal(size=(40, 144)):
            expected(lfilter([1], [1, -memory], noise), 12, season=1)
    assert sum("has a trend" in str(x.message) for x in caught) <= 1


@pytest.mark.parametrize("weeks", [700, 900, 1100, 1350])
def test_undated_weeks_get_the_shortest_period_that_explains_them(weeks):
    history = tq.read_history(FILES / "weekly_with_holidays.csv")[:weeks]
    assert VARModel(2, season="auto").fit(history).season_ == 52


@pytest.mark.parametrize("names", [["apples", "pears", "plums"], ["sku1", "sku2", "sku3"]])
def test_dated_rows_of_products_are_not_taken_as_paths_in_silence(names, rng, fit, tmp_path):
    weeks = pd.date_range("2024", periods=30, freq="W", name="date")
    frame = pd.DataFrame(rng.normal(50, size=(30, 3)), weeks, names)
    for model in ("gaussian", "empirical"):
        with pytest.warns(UserWarning, match="rows are dated.*horizon"):
            tq.NestedDistanceTree(2, model=model).fit(frame)
    with pytest.raises(ValueError, match="A Series is one history.*horizon"):
        tq.NestedDistanceTree(2).fit(frame[names[0]])
    frame.to_csv(tmp_path / "x.csv")
    assert "give --horizon" in fit(f"{tmp_path}/x.csv --branching 2")[1]


@pytest.mark.parametrize("names", [[0, 1], ["00:00", "01:00"], ["HE1", "HE2"], ["Mon", "Tue"]])
def test_dated_days_by_hours_are_paths(names, rng):
    frame = pd.DataFrame(rng.normal(size=(30, 2)), pd.date_range("2024", periods=30), names)
    assert tq.NestedDistanceTree(2).fit(frame).topology_.n_stages == 2


def test_forecasts_and_actuals_in_one_table(fit, rng):
    words = "backtest_one_table.csv --columns model --actuals backtest_one_table.csv --branching 2"
    assert "--actual-columns y" in fit(words)[1]
    assert fit(f"{words} --actual-columns y")[0][:, 0] == pytest.approx([99, 102, 100], abs=4)
    same = rng.normal(size=(9, 2))
    with pytest.raises(ValueError, match="equal their actuals"):
        forecast_process(same[0], same, same)


def test_a_series_that_ends_early_is_named(fit):
    words = "one_series_ends_early.csv --horizon 2 --branching 2 --missing drop"
    output = fit(words)[1]
    assert "30 step(s) before the file does" in output and "--columns a,b" in output
    assert fit(f"{words} --columns a,b")[0][0, 0] == pytest.approx(109.3, abs=1)


@pytest.mark.parametrize("layout", [None, "columns"])
def test_columns_of_several_components_and_members(layout):
    paths = tq.read_paths(FILES / "samples_by_component.csv", layout=layout)
    assert paths.shape == (20, 6, 2) and list(paths["component"]) == ["load", "price"]
    assert paths[:, 0].mean("path").values == pytest.approx([496.92, 41.598], abs=0.01)


def test_a_typical_year_keeps_its_order():
    with pytest.warns(UserWarning, match="typical year"):
        days = tq.read_paths(FILES / "typical_year_mixed.csv", layout="days")
    assert days[:, 0, 0].values.tolist() == list(range(1, 366))


def test_quantile_levels_in_a_column_of_any_name(fit):
    words = "levels_in_id_column.csv --quantiles 0.1,0.5,0.9 --correlation 0.8 --branching 2"
    output = fit(f"{words} --where location=A")[1]
    assert "column output_type_id" in output and "a --where for each other column" in output
    means = fit(f"{words} --where location=A --where output_type=quantile")[0]
    assert means[:, 0] == pytest.approx([200, 220, 240, 260], abs=1)


def test_months_with_stray_times_keep_their_cycle(fit):
    year = fit("month_end_stray_time.csv --horizon 12 --scenarios 5")[0][:, 0]
    assert year[5] > 300 and year[11] < 60


def test_twelve_am_is_midnight_and_twelve_pm_is_noon(file):
    hours = pd.date_range("2024-05-13 10:00", periods=16, freq="h")
    rows = "|".join(f"{x:%m/%d/%Y %I:%M %p},{x.hour + 0.5}" for x in hours)
    history = tq.read_history(file(f"time,load|{rows}"))
    assert list(history.index) == list(hours) and (history["load"] == hours.hour + 0.5).all()


def test_the_days_around_a_leap_day_keep_their_dates(tmp_path):
    days = pd.date_range("2023", "2024-12-31", name="date")
    series = pd.Series(100 * days.month + days.day + 0.5, days, name="x")
    series.to_csv(tmp_path / "x.csv")
    with pytest.warns(UserWarning, match="leap days"):
        years = tq.read_paths(tmp_path / "x.csv", layout="years")
    for paths in (years, tq.Windows(365, step=365).transform(series)):
        np.testing.assert_array_equal(paths[..., 0], [series[:365]] * 2)


def test_a_model_s_backtest_learns_from_no_row_that_it_is_scored_on():
    class Recording(tq.Model):
        def __init__(self, horizon=2):
            self.horizon = horizon

        def learn(self, paths):
            latest.append(paths.max())
            return GaussianProcess(paths.max() + [1, 2], np.zeros((2, 2)))

    latest, rows = [], np.arange(16.0)
    assert Recording().fit(rows[:10]).score(rows[10:]) == pytest.approx(0, abs=1e-9)
    assert sorted(latest) == [9, 11, 13]
