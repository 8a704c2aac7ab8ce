"""A history's dates go on as pandas continues them, and later data are matched by their times."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pandas.tseries import offsets

import treequant as tq
from treequant_plugins import BootstrapModel, GaussianProcess, VARModel, forecast_process

ZONES = [None, "UTC", "Europe/Berlin", "America/Santiago", "Africa/Cairo", "Asia/Kolkata"]
SIX_DAYS = "Mon Tue Wed Thu Fri Sat"
SHOP = offsets.CustomBusinessHour(weekmask=SIX_DAYS, start="08:00", end="20:00")
FREQUENCIES = [
    *[
        "min",
        "15min",
        "h",
        "2h",
        "6h",
        "12h",
        "D",
        "2D",
        "B",
        "W-WED",
        "2W",
        "MS",
        "ME",
        "BME",
        "BMS",
        "QS-FEB",
        "QE-MAR",
        "YS-JUL",
    ],
    *["bh", "SMS", "WOM-3FRI"],
    pd.DateOffset(months=1, day=28),
    pd.DateOffset(months=1, day=30),
    offsets.CustomBusinessDay(weekmask=SIX_DAYS),
    SHOP,
]
STARTS = ["2024-03-25", "2024-10-21", "2024-09-02", "2024-04-22", "2023-11-28"]
BUY_THE_MEAN = tq.MultistageProblem(
    lambda tree, history, taken: float(tree["value"][1, 0]),
    lambda taken, path: float(np.abs(path.values[:, 0] - taken).sum()),
)


def wide_index(fitted):
    return tq.to_frame(fitted.tree_, "wide").index


def noisy(index, level=0.0):
    return pd.Series(level + np.random.default_rng(0).normal(size=len(index)), index)


def policy(horizon=3):
    trees = tq.StagewiseKWTree(1, model=VARModel(horizon, season=1))
    return tq.RollingPolicy(trees, problem=BUY_THE_MEAN)


@settings(max_examples=80)
@given(
    st.sampled_from(FREQUENCIES),
    st.sampled_from(ZONES),
    st.sampled_from(STARTS),
    st.integers(30, 110),
    st.booleans(),
)
def test_any_frequency_goes_on_and_only_its_continuation_is_taken(step, zone, start, cut, has_freq):
    if isinstance(step, str) and step[-1] in "hn" and step != "bh":
        index = pd.date_range(start, periods=cut + 4, freq=step, tz=zone)
    else:
        noon = pd.Timestamp(start) + pd.Timedelta("12h")
        index = pd.date_range(
            pd.date_range(noon, periods=2, freq=step)[1], None, cut + 4, step, zone
        )
    assume(step not in ("bh", SHOP) or has_freq or cut > 84)  # a weekend must have been seen
    series = noisy(index if has_freq else pd.DatetimeIndex(list(index)))
    fitted = policy().fit(series[:cut])
    # Without a change of the clocks so far, only the held-out dates show that these are not local.
    if has_freq or step not in ("2h", "6h", "12h") or len(set(index.hour)) <= 24 // int(step[:-1]):
        assert list(wide_index(fitted)) == list(index[cut : cut + 3])
    true, shifted = series[cut : cut + 3], series[cut + 1 :]
    plain = fitted.simulate(true.values[None])["cost"].item()
    assert fitted.simulate(true)["cost"].item() == plain == -fitted.score(true)
    assert tq.assess(BUY_THE_MEAN, fitted, true)["cost"] == plain
    assert fitted.decide(true[:1], [0]) == fitted.decide(true.values[:1], [0])
    assert np.isfinite(fitted.model_.score(true))
    for refuses in (fitted.simulate, fitted.score, lambda rows: fitted.decide(rows[:1], [0])):
        for rows in (shifted, series[cut - 1 : cut + 2]):
            with pytest.raises(ValueError, match="held-out times|is dated"):
                refuses(rows)


def forecast(history, horizon, season):
    fitted = tq.StagewiseKWTree(1, model=VARModel(horizon, season=season)).fit(history)
    return tq.to_frame(fitted.tree_, "wide").iloc[:, 0]


def test_a_history_shorter_than_a_day():
    minutes = pd.date_range("2024-05-06", periods=1003, freq="min")
    assert list(forecast(noisy(minutes[:1000]), 3, "auto").index) == list(minutes[1000:])


@pytest.mark.parametrize("season", [4, "auto"])
@pytest.mark.parametrize("is_local", [True, False])
def test_a_peak_stays_at_its_local_time(season, is_local):
    past = pd.date_range("2024-06-01", "2024-10-26 18:00", freq="6h", tz="Europe/Berlin")
    past = pd.DatetimeIndex(list(past)) if is_local else past
    ahead = forecast(noisy(past, 50.0 * (past.hour == 18)), 8, season)
    assert set(ahead.index[ahead > 40].hour) == {18 if is_local else 17}


@pytest.mark.parametrize("season", [True, "auto"])
@pytest.mark.parametrize("has_freq", [True, False])
@pytest.mark.parametrize(
    ("step", "period", "is_peak"),
    [
        (offsets.CustomBusinessDay(weekmask=SIX_DAYS), 6, lambda x: x.day_of_week == 5),
        (
            offsets.CustomBusinessDay(holidays=["2024-02-07", "2025-07-15"]),
            5,
            lambda x: x.day_of_week == 4,
        ),
        (SHOP, 12, lambda x: x.hour == 17),
        (SHOP, 72, lambda x: (x.hour == 11) & (x.day_of_week == 5)),
    ],
)
def test_opening_times_have_their_season(step, period, is_peak, has_freq, season):
    index = pd.date_range("2024-01-01 08:00", periods=max(400, 12 * period) + period, freq=step)
    assume_known_holiday = has_freq or period != 5
    past = index[:-period] if assume_known_holiday else index[: -2 * period]
    past = past if has_freq else pd.DatetimeIndex(list(past))
    ahead = forecast(
        noisy(past, 50.0 * is_peak(past)), period, period if season is True else season
    )
    assert list(ahead > 25) == list(is_peak(ahead.index))
    assert not assume_known_holiday or list(ahead.index) == list(index[-period:])


def test_a_short_saturday_is_read_and_continued(tmp_path):
    halves = pd.date_range("2024-01-01", "2024-02-12 10:00", freq="30min")
    closes = np.select([halves.day_of_week < 5, halves.day_of_week == 5], [18, 13], 0)
    is_open = halves[(halves.hour >= 9) & (halves.hour < closes)]
    noisy(is_open[:-5]).rename_axis("time").rename("sales").to_csv(tmp_path / "shop.csv")
    assert list(forecast(tq.read_history(tmp_path / "shop.csv"), 5, 1).index) == list(is_open[-5:])


def test_a_leap_day_does_not_move_the_year():
    days = pd.date_range("2017-02-20", "2024-02-25")
    ahead = forecast(noisy(days, 50.0 * ((days.month == 3) & (days.day == 1))), 9, 365)
    assert ahead.idxmax() == pd.Timestamp("2024-03-01")


@pytest.mark.parametrize("frequency", ["Q-MAR", "Y-JUN", "Q-NOV", "W-WED"])
def test_fiscal_periods_keep_their_months(frequency, tmp_path):
    periods = pd.period_range("1990", periods=33, freq=frequency)
    series = noisy(periods)
    fitted = tq.StagewiseKWTree(1, model=VARModel(3)).fit(series[:30])
    assert list(wide_index(fitted)) == list(periods[30:].to_timestamp())
    assert fitted.score(series[30:]) == fitted.score(series.values[None, 30:])
    for name, write in (("tree.nc", tq.save), ("tree.json", tq.export)):
        write(fitted.tree_, tmp_path / name)
        assert tq.load(tmp_path / name).equals(fitted.tree_)
    if frequency[0] != "W":
        with pytest.warns(UserWarning, match="do not tell their times"):
            tq.export(fitted.tree_, tmp_path / "tree.csv")


def test_five_business_days_across_a_weekend():
    series = noisy(pd.DatetimeIndex(list(pd.bdate_range("2024-01-03", periods=65))))
    fitted = policy(5).fit(series[:60])
    assert fitted.score(series[60:]) == fitted.score(series.values[None, 60:])
    assert fitted.model_.score(series[60:]) == fitted.model_.score(series.values[60:])


@pytest.mark.parametrize("form", ["%Y/%m/%d", "%b %Y", "%d.%m.%Y", "%m/%d/%Y", "%d %B %Y"])
def test_text_in_an_index_is_read_as_in_a_file(form):
    months = pd.date_range("2010", periods=38, freq="MS")
    text = noisy(months[:36]).to_csv(date_format=form)
    frame = pd.read_csv(io.StringIO(text), index_col=0)
    assert list(forecast(frame, 2, 1).index) == list(months[36:])


def test_dates_that_cannot_be_read_are_not_lost_in_silence():
    with pytest.warns(UserWarning, match="look like dates"):
        VARModel(1).fit(noisy([f"01/{month:02}/2024" for month in range(1, 13)]))


def test_a_stale_row_is_refused_in_any_form():
    weeks = pd.date_range("2024-01-01", periods=43, freq="7D")
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(43, 2)), weeks, ["a", "b"])
    fitted = policy().fit(frame[:40])
    assert fitted.decide(frame.iloc[40], [0]) == fitted.decide(frame.values[40], [0])
    for stale in (frame.iloc[39], frame[39:40], frame[:1].reset_index(), frame.iloc[41]):
        with pytest.raises(ValueError, match="is dated"):
            fitted.decide(stale, [0])
        with pytest.raises(ValueError, match="is dated"):
            fitted.process_.given(stale)


def test_a_process_without_memory_takes_a_later_round():
    series = noisy(pd.date_range("2024-01-01", periods=60))
    trees = tq.StagewiseKWTree(1, model=BootstrapModel(2, season=7), random_state=0)
    fitted = tq.RollingPolicy(trees, problem=BUY_THE_MEAN).fit(series[:42])
    assert fitted.decide(series[49:50], [0]) == fitted.decide(series[42:43], [0])
    with pytest.raises(ValueError, match="is dated"):
        fitted.decide(series[50:51], [0])


def test_later_dates_for_a_process_that_follows_no_history_get_a_warning():
    days = pd.date_range("2024-01-01", periods=9)
    process = GaussianProcess([0, 0], np.eye(2)).with_labels(stage_labels=days[:2])
    with pytest.warns(UserWarning, match="taken as the first stages"):
        assert process.given(noisy(days[7:8])).n_stages == 1


@pytest.mark.parametrize("is_dated", [True, False])
def test_windows_of_later_weeks_are_refused_for_a_fit_to_the_end_of_a_history(is_dated):
    series = noisy(pd.date_range("2024-01-01", periods=60, freq="7D"))
    series = series if is_dated else series.values
    fitted, later = policy().fit(series[:40]), tq.Windows(3).transform(series[40:])
    order = tq.Problem(lambda tree: 0, lambda decision, paths: paths.values[:, 0, 0])
    for judge in (
        lambda: tq.assess(BUY_THE_MEAN, fitted, later),
        lambda: tq.assess(order, fitted.tree_, later),
        lambda: fitted.simulate(later),
        lambda: fitted.estimator_.score(later),
    ):
        with pytest.raises(ValueError, match="call backtest"):
            judge()
    assert fitted.score(later[:1]) == fitted.score(series[40:43])


@pytest.mark.parametrize("zone", ["America/Santiago", "Africa/Cairo"])
@pytest.mark.parametrize("step", ["h", "D"])
def test_a_zone_that_skips_a_midnight(zone, step, tmp_path):
    index = pd.date_range("2024-04-10", "2024-09-20", freq=step)
    index = index.tz_localize(zone, nonexistent="shift_forward", ambiguous="NaT").dropna().unique()
    written = index.tz_localize(None) if step == "h" else index.date
    noisy(written).rename_axis("time").rename("load").to_csv(tmp_path / "load.csv")
    history = tq.read_history(tmp_path / "load.csv", timezone=zone)
    assert list(history.index) == list(index)
    assert list(forecast(history[:-2], 2, "auto").index) == list(index[-2:])


def test_a_start_is_read_with_the_day_first(file):
    rows = file("x|1.5|2.5|3.5")
    history = tq.read_history(rows, start="01/02/2024", step="1D", day_first=True)
    assert history.index[0] == pd.Timestamp(2024, 2, 1)
    with pytest.warns(UserWarning, match="read as 02 January"):
        tq.read_history(rows, start="01/02/2024", step="1D")


@pytest.mark.parametrize("kind", ["mid-month", "23:59", "last working day"])
def test_any_stamp_stands_for_its_month(kind, tmp_path):
    months = pd.period_range("1980-01", periods=120, freq="M")
    starts, ends = months.to_timestamp(), (months + 1).to_timestamp()
    stamps = {
        "mid-month": starts + (ends - starts) / 2,
        "23:59": ends - pd.to_timedelta(np.where(months.year % 4 == 1, 1, 1440), "min"),
        "last working day": ends - offsets.BDay() - pd.to_timedelta(1 * (months.month == 12), "D"),
    }[kind]
    series = noisy(stamps, 50.0 * (months.month == 6)).rename_axis("time").rename("flow")
    series.to_csv(tmp_path / "flow.csv")
    assert tq.read_history(tmp_path / "flow.csv").index.equals(months)
    assert forecast(series, 12, "auto").idxmax().month == 6


def test_bounds_and_flags_in_netcdf_are_not_data(tmp_path):
    edges = (pd.date_range("2000", periods=25, freq="MS") - pd.Timestamp("2000")).days.to_numpy()
    time = "time", edges[1:] * 1.0, {"units": "days since 2000-01-01", "bounds": "time_bnd"}
    variables = {
        "flow": ("time", np.arange(24.0), {"ancillary_variables": "quality"}),
        "quality": ("time", np.ones(24)),
        "time_bnd": (("time", "nv"), np.c_[edges[:-1], edges[1:]] * 1.0),
    }
    xr.Dataset(variables, {"time": time}).to_netcdf(tmp_path / "flow.nc", engine="scipy")
    history = tq.read_history(tmp_path / "flow.nc")
    assert list(history.columns) == ["flow"] and str(history.index[0]) == "2000-01"


@pytest.mark.filterwarnings("ignore:Left out|Dropped")
@pytest.mark.parametrize(("step", "stages"), [("MS", 12), ("D", 365), ("W-THU", 52)])
@pytest.mark.parametrize("month", ["October", 2, 3])
def test_a_year_starts_in_any_month(step, stages, month, tmp_path):
    dates = pd.date_range("2001-01-01", "2006-12-31", freq=step)
    pd.DataFrame({"date": dates, "flow": 100.5 * dates.month}).to_csv(
        tmp_path / "x.csv", index=False
    )
    years = tq.read_paths(tmp_path / "x.csv", layout="years", year_start=month)
    first = 10 if month == "October" else month
    assert years.shape == (5, stages, 1) and years["path"][0] == f"2001-{first:02}"
    assert (years[:, 0] == 100.5 * first).all() and (years[:, -1] == 100.5 * (first - 1)).all()


def issued_daily(tmp_path, rng):
    """Return forecasts for tomorrow and the day after, issued at noon, and the actuals."""
    days = pd.date_range("2024-01-01", periods=40)
    actual = noisy(days, 100.0)
    rows = [
        (day + pd.Timedelta("12h"), days[i + lead], actual.iloc[i + lead] + rng.normal())
        for i, day in enumerate(days[:-2])
        for lead in (1, 2)
    ]
    pd.DataFrame(rows, columns=["issue_time", "valid_time", "load"]).to_csv(
        tmp_path / "f.csv", index=False
    )
    return tq.read_paths(
        tmp_path / "f.csv", path_column="issue_time", stage_column="valid_time"
    ), actual


def test_a_forecast_keeps_its_times_and_learns_only_from_what_was_known(tmp_path, rng):
    forecasts, actual = issued_daily(tmp_path, rng)
    with pytest.warns(UserWarning, match="Left out 19 past forecast.*not yet known"):
        process = forecast_process(forecasts[20], forecasts, actual)
    known = forecast_process(forecasts[20], forecasts[:19], actual)
    np.testing.assert_array_equal(process.sample(3, 0), known.sample(3, 0))
    fitted = tq.StagewiseKWTree(2, random_state=0).fit(process)
    assert list(wide_index(fitted)) == list(actual.index[21:23])


def test_a_forecast_keeps_its_zone(rng):
    hours = pd.date_range("2024-03-31", periods=4, freq="h", tz="Europe/Berlin")
    time = "time", hours.tz_convert(None), {"timezone": "Europe/Berlin"}
    for today in (pd.Series(9.0, hours), xr.DataArray(np.full(4, 9.0), {"time": time})):
        process = forecast_process(today, *rng.normal(9, size=(2, 30, 4)))
        index = wide_index(tq.StagewiseKWTree(1, random_state=0).fit(process))
        assert list(index) == list(hours) and str(index.tz) == "Europe/Berlin"
