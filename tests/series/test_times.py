"""Dates, from a history to the result and back, in every zone, step and form."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import TimeSeriesSplit, cross_val_score

import treequant as tq
from treequant_plugins import BootstrapModel, GaussianProcess, VARModel

ZONES = [None, "UTC", "Europe/Berlin", "America/New_York", "Australia/Lord_Howe", "Asia/Kolkata"]
STEPS = ["15min", "30min", "h", "3h", "D", "B", "W", "MS", "ME", "QS", "YS"]


def arrow(series):
    kind = f"timestamp[us, tz={series.index.tz}]" if series.index.tz else "timestamp[us]"
    return series.set_axis(series.index.astype(f"{kind}[pyarrow]"))


FORMS = {
    "index": lambda series: series,
    "seconds": lambda series: series.set_axis(series.index.as_unit("s")),
    "objects": lambda series: series.set_axis(series.index.astype(object)),
    "arrow": arrow,
    "column": lambda series: series.rename("x").rename_axis("when").reset_index(),
    "polars": lambda series: pl.from_pandas(series.rename("x").rename_axis("when").reset_index()),
}


def times_of(data):
    times = pd.DatetimeIndex(data["time"].values)
    zone = data["time"].attrs.get("timezone")
    return times.tz_localize("UTC").tz_convert(zone) if zone else times


@settings(max_examples=120)
@given(
    st.sampled_from(ZONES),
    st.sampled_from(STEPS),
    st.sampled_from(list(FORMS)),
    st.sampled_from(["2024-03-30 12:00", "2024-10-26 09:00", "2023-11-04", "2024-04-06"]),
    st.integers(30, 60),
)
def test_the_stages_go_on_from_any_dated_history(zone, step, form, start, count):
    times = pd.date_range(start, periods=count + 3, freq=step, tz=zone)
    history = pd.Series(np.arange(count) * 2.0, times[:count]).drop(times[[5, 6, count - 4]])
    model = VARModel(3, 0, 1, "difference")
    tree = tq.StagewiseKWTree(1, model=model).fit(FORMS[form](history)).tree_
    np.testing.assert_allclose(tree["value"][1:, 0], 2 * np.arange(count, count + 3))
    assert list(times_of(tree)) == list(tq.to_frame(tree, "wide").index) == list(times[count:])
    assert str(times_of(tree).tz) == str(zone)


def test_every_third_hour_on_the_wall():
    times = pd.date_range("2024-03-20", "2024-04-01", freq="3h").tz_localize("Europe/Berlin")
    for count in (85, len(times) - 2):
        history = pd.Series(times.hour[:count] * 1.0, times[:count])
        process = BootstrapModel(2, season=8).fit(history).process_
        assert process.sample(1, 0).ravel().tolist() == list(times.hour[count : count + 2])


def hourly(rng, end="2024-03-31 11:00"):
    times = pd.date_range("2024-02-01", end, freq="h", tz="Europe/Berlin")
    return pd.Series(50 * np.sin(times.hour * np.pi / 12) + rng.normal(size=len(times)), times)


def estimator(horizon, **options):
    return tq.NestedDistanceTree(3, model=VARModel(horizon, season=24), blocks=horizon, **options)


@pytest.mark.parametrize("name", ["tree.nc", "tree.json", "tree.csv"])
def test_files_keep_the_times(rng, tmp_path, name):
    tree = estimator(6).fit(hourly(rng, "2024-03-30 22:00")).tree_
    (tq.save if name.endswith("nc") else tq.export)(tree, tmp_path / name)
    loaded = tq.load(tmp_path / name)
    assert loaded.equals(tree) and tree.attrs["format_version"] == 4
    assert name.endswith("csv") or loaded["time"].attrs == {"timezone": "Europe/Berlin"}
    assert "time" not in tq.to_frame(tree).columns
    tree.to_netcdf(tmp_path / "plain.nc", engine="scipy")


def test_the_wide_table_has_a_column_for_each_scenario_and_component():
    values = [[0, 0], [1, 2], [3, 4], [5, 6]]
    tree = tq.make_tree([-1, 0, 1, 1], [1, 1, 0.3, 0.7], values, component_names=["a", "b"])
    wide = tq.to_frame(tree, "wide")
    assert wide[1].to_dict("list") == {"a": [1, 5], "b": [2, 6]} and list(wide.index) == ["1", "2"]
    assert tree.attrs["format_version"] == 1 and "time" not in tree.coords


def test_a_policy_gives_its_functions_the_times(rng):
    seen = []

    def decide(tree, history, taken):
        seen.append(times_of(tree))
        return 0

    def cost(taken, path):
        seen.append(times_of(path))
        return 0

    trees = tq.NestedDistanceTree(2, model=VARModel(3, season=24))
    policy = tq.RollingPolicy(trees, problem=tq.MultistageProblem(decide, cost))
    prices = hourly(rng, "2024-03-31 04:00")
    policy.fit(prices[:-3]).score(prices[-3:])
    assert [list(x.hour) for x in seen] == [[1, 3, 4], [3, 4], [4], [1, 3, 4]]
    again = pickle.loads(pickle.dumps(policy.process_.given([1.0])))
    assert list(times_of(tq.StagewiseKWTree(1).fit(again).tree_)) == list(prices.index[-2:])


def mean_path(tree):
    matrix = tq.scenarios(tree)
    return (matrix["value"] * matrix["probability"]).sum("scenario")


MISS = tq.Problem(mean_path, lambda mean, paths: abs(paths - mean).mean(["stage", "component"]))
GATE = TimeSeriesSplit(3, test_size=24, gap=12)


def test_a_gate_closure_compares_the_same_hours(rng):
    prices = hourly(rng, "2024-04-01 23:00")
    assert -cross_val_score(estimator(36), prices, cv=GATE, scoring=MISS.score).min() < 1.3
    lattice = tq.MarkovLattice(1, model=VARModel(36, season=24), n_samples=500)
    for judged in (estimator(36), VARModel(36, season=24), lattice):
        assert -cross_val_score(judged, prices, cv=GATE, error_score="raise").min() < 1.6 * 24**0.5
    fitted = estimator(36).fit(prices[:-36])
    for result in (fitted, fitted.tree_):
        assert tq.assess(MISS, result, prices[-24:].tz_convert("UTC"))["cost"] < 1.3


@pytest.mark.parametrize("kind", [estimator, lambda horizon: VARModel(horizon, season=24)])
def test_times_that_are_not_planned_are_refused(rng, kind):
    prices = hourly(rng)
    fitted = kind(24).fit(prices[100:-36])
    for held_out, message in [
        (prices[-24:], "horizon=36"),
        (prices[:100], "TimeSeriesSplit"),
        (prices[-36:].tz_localize(None), "only one has a time zone"),
        (prices[-36:].shift(freq="20min"), "do not go on in the steps"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted.score(held_out)


def test_a_process_without_memory_is_judged_on_every_day_in_its_hours(rng):
    prices = hourly(rng, "2024-04-05 23:00")
    fitted = tq.StagewiseKWTree(1, model=BootstrapModel(5, season=24)).fit(prices[:1000])
    verdict = tq.assess(MISS, fitted, prices[1013:])
    assert verdict.attrs["n_paths"] == 23 and verdict["cost"] < 1.3


def cycle_of(labels):
    count = len(labels)
    process = GaussianProcess(np.tile(10 * np.arange(count), 3), np.eye(3 * count))
    lattice = tq.MarkovLattice(2, cycle=count, n_samples=200, random_state=0).fit(process).lattice_
    lattice["value"][:] = 10 * np.arange(count)[:, None, None] + [[0], [3]]
    lattice = lattice.assign_coords(stage_label=("stage", list(labels.astype(str))))
    if getattr(labels, "tz", None):
        lattice.coords["time"] = "stage", labels.tz_convert(None), {"timezone": str(labels.tz)}
    return lattice


QUARTERS = pd.period_range("2025Q1", periods=4, freq="Q")
WEEK = pd.date_range("2025-01-06", periods=7)
DAY = pd.date_range("2025-01-06", periods=24, freq="h", tz="Europe/Berlin")
SPRING = pd.date_range("2025-03-30", periods=6, freq="h", tz="Europe/Berlin")
AUTUMN = pd.date_range("2025-10-26", periods=6, freq="h", tz="Europe/Berlin")


@pytest.mark.filterwarnings("ignore:The lattice keeps")
@pytest.mark.parametrize(
    ("labels", "later", "stages"),
    [
        (QUARTERS, ["2027Q2", "2027Q3"], [1, 2]),
        (QUARTERS, pd.period_range("2027Q4", periods=2, freq="Q"), [3, 0]),
        (QUARTERS, pd.to_datetime(["2027-06-30", "2027-09-30"]), [1, 2]),
        (WEEK, ["13.03.2025", "14.03.2025"], [3, 4]),
        (WEEK, ["3 March 2025", "4 March 2025"], [0, 1]),
        (DAY, SPRING, [0, 1, 3, 4, 5, 6]),
        (DAY, AUTUMN.tz_convert("UTC"), [0, 1, 2, 2, 3, 4]),
        (pd.date_range("2025", periods=52, freq="W"), pd.to_datetime(["2055-01-10"]), [1]),
    ],
)
def test_a_cycle_is_entered_by_the_calendar(labels, later, stages):
    states = np.arange(len(stages)) % 2 if len(set(stages)) == len(stages) else np.zeros(6)
    history = pd.Series(10.0 * np.array(stages) + 3 * states, later)
    assert tq.locate(cycle_of(labels), history)[0].tolist() == list(states)


@pytest.mark.filterwarnings("ignore:The lattice keeps")
@pytest.mark.parametrize(
    ("labels", "later", "message"),
    [
        (DAY, SPRING.tz_localize(None)[3:5], "only one has a time zone"),
        (WEEK, ["01/02/2025", "02/02/2025"], "cannot be placed"),
    ],
)
def test_dates_that_cannot_be_placed_are_refused(labels, later, message):
    with pytest.raises(ValueError, match=message):
        tq.locate(cycle_of(labels), pd.Series([0.0, 10.0], later))


@pytest.mark.parametrize(
    ("start", "step", "written"),
    [
        ("2024-03-03 23:00", "h", ["23:00\n3 Mar", "00:00\n4 Mar", "01:00"]),
        ("2024-12-31", "D", ["31 Dec\n2024", "1 Jan\n2025", "2 Jan"]),
        ("2024-12-01", "MS", ["Dec 2024", "Jan 2025", "Feb 2025"]),
    ],
)
def test_pictures_write_dates_as_people_do(start, step, written):
    paths = xr.DataArray(
        [[1, 2, 3]], {"time": pd.date_range(start, periods=3, freq=step)}, ("path", "time")
    )
    axes = tq.plot.tree(tq.make_fan(paths))
    assert [label.get_text() for label in axes.get_xticklabels()] == written


@pytest.mark.parametrize("start", ["1650", "2250"])
def test_years_that_xarray_cannot_hold_stay_labels(rng, start):
    history = pd.Series(rng.normal(size=20), pd.period_range(start, periods=20, freq="Y"))
    tree = tq.NestedDistanceTree(2, model=VARModel(2)).fit(history).tree_
    assert "time" not in tree.coords
    assert tree["stage_label"].values.tolist() == [str(int(start) + 20), str(int(start) + 21)]


def test_a_column_named_for_a_stage_is_many_paths_even_with_dates():
    process = GaussianProcess([0, 0], np.eye(2)).with_labels(["flow"], ["May", "June"])
    tree = tq.NestedDistanceTree(2).fit(process).tree_
    for years in (pd.RangeIndex(3), pd.date_range("2020", periods=3, freq="YS")):
        found = tq.locate(tree, pd.DataFrame({"May": [-1.0, 1.0, -2.0]}, years))
        np.testing.assert_array_equal(np.sign(tree["value"].values[found, 0]), [[-1], [1], [-1]])


def test_a_policy_refuses_a_gap_and_names_the_stage(rng):
    prices = hourly(rng)
    problem = tq.MultistageProblem(lambda tree, history, taken: 0, lambda taken, path: 0.0)
    trees = tq.NestedDistanceTree(2, model=VARModel(3, season=24))
    policy = tq.RollingPolicy(trees, problem=problem)
    with pytest.raises(ValueError, match="start at stage 3, but a policy must see every stage"):
        problem.score(policy.fit(prices[:-3]), prices[-1:])
