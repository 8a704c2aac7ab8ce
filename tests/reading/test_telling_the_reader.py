"""Files that the reader must not guess at, and the options by which a user says what they hold."""

import shlex
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner

import treequant as tq
from treequant.cli import main
from treequant_plugins import VARModel

FILES = Path(__file__).parents[1] / "data" / "files"
pytestmark = pytest.mark.filterwarnings("ignore:(Skipped|Dropped|Left out|There is a gap)")


def run(command):
    name, source, *words = shlex.split(command)
    return CliRunner().invoke(main, [name, str(FILES / source), *words]).output


@pytest.mark.parametrize("missing", ["error", "drop"])
@pytest.mark.parametrize("name", ["month_day_no_year.csv", "year_number_month.csv"])
def test_dates_of_two_parts_never_reorder_a_file(name, missing):
    with pytest.raises(
        ValueError, match=r"2001, which puts the rows in another order.*time_column"
    ):
        tq.read_history(FILES / name, missing=missing)
    values = tq.read_history(FILES / name, time_column=[]).to_numpy().ravel()
    assert (np.diff(values) > 0).all()


def test_the_user_may_say_how_dates_are_written(file):
    years = tq.read_paths(FILES / "year_number_month.csv", layout="years", date_format="%y-%m")
    assert years.shape == (3, 12, 1) and years[0, -1] == 112.5
    with pytest.raises(ValueError, match="has no year"):
        tq.read_history(FILES / "year_number_month.csv", date_format="%m-%d")
    with pytest.warns(UserWarning, match="'01-03' was read as January 2003"):
        tq.read_history(file("when,x|01-01,1.5|01-02,2.5|01-03,4.5"))
    days = tq.read_paths(file("name,01-30,01-31,02-01|a,1.5,2.5,3.5|b,4.5,5.5,6.5"))
    assert days[0, :, 0].values.tolist() == [1.5, 2.5, 3.5]
    rows = [f"{day:02}/01/2024,{day}.5" for day in range(2, 13)]
    with pytest.raises(ValueError, match="which does not. Give day_first"):
        tq.read_history(file("|".join(["date,x", "01/01/2024,1", "01/02/2024,2", *rows])))


def test_half_converted_dates_and_unnamed_parts():
    weeks = tq.read_history(FILES / "dates_half_converted.csv").index
    assert list(weeks) == list(pd.date_range("2023-03-03", periods=20, freq="7D"))
    days = tq.read_paths(FILES / "unnamed_time_parts.csv", layout="days", time_column=list("1234"))
    np.testing.assert_array_equal(
        days, np.loadtxt(FILES / "unnamed_time_parts.csv", delimiter=",")[:, 4:].reshape(5, 24, 2)
    )


def test_a_number_that_repeats_with_the_dates_is_a_member(file):
    table = pd.read_csv(FILES / "ensemble_long.csv")
    expected = table.pivot(index="ensemble", columns="time", values="level")
    renamed = file(table.rename(columns={"ensemble": "k"}).to_csv(index=False))
    for path in (FILES / "ensemble_long.csv", renamed):
        np.testing.assert_array_equal(tq.read_paths(path)[..., 0], expected)


@pytest.mark.parametrize("named", [{}, {"path_column": "ensemble", "stage_column": "time"}])
def test_a_further_key_is_spread_or_picked(named):
    path = FILES / "ensemble_two_sites.csv"
    expected = pd.read_csv(path).set_index(["ensemble", "time", "site"])["level"].to_xarray()
    spread = tq.read_paths(path, component_column="site", **named)
    np.testing.assert_array_equal(spread.sel(component=["LOWER", "UPPER"]), expected)
    picked = tq.read_paths(path, where={"Site": "lower"}, **named)
    np.testing.assert_array_equal(picked[..., 0], expected[..., 0])
    with pytest.raises(ValueError, match="component_column=.*where="):
        tq.read_paths(path, **named)
    with pytest.raises(ValueError, match="has no 'middle'. It has: UPPER, LOWER"):
        tq.read_paths(path, where={"site": "middle"})


def test_weeks_by_product_with_a_promotion(file):
    weeks = pd.date_range("2024-01-01", periods=4, freq="7D").astype(str)
    rows = [f"{w},{p},P{p},{10 * p + t}.5,{t % 2}" for p in (7, 3) for t, w in enumerate(weeks)]
    path = file("|".join(["date,product_id,name,sales,promotion", *rows]))
    sales = tq.read_history(path, ["sales"], component_column="product_id")
    assert sales.to_dict("list") == {"7": [70.5, 71.5, 72.5, 73.5], "3": [30.5, 31.5, 32.5, 33.5]}
    both = tq.read_history(path, component_column="name")
    assert list(both) == ["P7 sales", "P7 promotion", "P3 sales", "P3 promotion"]
    assert tq.read_history(path, ["sales"], where={"product_id": 3}).equals(
        sales[["3"]].set_axis(["sales"], axis=1)
    )
    with pytest.raises(ValueError, match="column P3: the value is missing"):
        tq.read_history(
            file("|".join(["date,id,name,sales,z", *rows[:-1]])), ["sales"], component_column="name"
        )


@pytest.mark.parametrize(
    "options", ["", "--stage-column target_end_date", "--path-column quantile"]
)
def test_quantiles_by_date_of_issue(tmp_path, options):
    size = f"--branching 1 --correlation 0.8 -o {tmp_path / 'o.nc'}"
    output = run(f"fit quantiles_two_dates.csv --quantiles 0.1,0.5,0.9 {size} {options}")
    assert "Wrote" in output, output
    np.testing.assert_allclose(tq.load(tmp_path / "o.nc").value[1:, 0], [200, 220, 240, 260], 0.01)


def test_undated_steps_are_cut_by_a_length_or_given_dates(file):
    path = FILES / "hour_counter.csv"
    expected = pd.read_csv(path).to_numpy()[:, 1:].reshape(10, 24, 2)
    np.testing.assert_array_equal(tq.read_paths(path, length=24), expected)
    dated = {"start": "2024-01-01 01:00", "step": "1h", "period_ending": True}
    np.testing.assert_array_equal(tq.read_paths(path, layout="days", **dated), expected)
    assert "--length" in run("inspect hour_counter.csv --layout days")
    assert "10 paths of 24" in run("inspect hour_counter.csv --length 24")

    gappy = file("step,x|1,0.5|2,1.5|4,3.5|5,4.5|6,5.5|7,6.5")
    paths = tq.read_paths(gappy, length=2, missing="drop")
    assert paths[..., 0].values.tolist() == [[0.5, 1.5], [4.5, 5.5]]
    hours = tq.read_history(gappy, start="2024-03-31", step="1h", timezone="CET", missing="drop")
    assert list(hours.index.hour) == [0, 1, 4, 5, 6, 7]
    for wrong, message in [({"step": None}, "go together"), ({"step": "W"}, "give 7D")]:
        with pytest.raises(ValueError, match=message):
            tq.read_history(path, **{"start": "2024-01-01", "step": "D"} | wrong)


def test_stamps_may_end_their_period():
    days = tq.read_paths(FILES / "period_ending_midnight.csv", layout="days", period_ending=True)
    np.testing.assert_array_equal(days[..., 0], 100 * np.arange(1, 6)[:, None] + np.arange(1, 7))


@pytest.mark.parametrize(
    ("content", "advised"),
    [
        ("x,y|1.5,2|,3|2.5,1|3.5,4", "use missing='interpolate' or missing='drop'."),
        ("x,y|,2|1.5,3|2.5,1|3.5,4", "use missing='drop'."),
        ("x,y|,2|1.5,|2.5,|,4|1,2", "Fill it in."),
        ("x,y|9000,2.5|,3|,1|,4", "use columns=['y']."),
        ("date,x|2024-01-01,1.5|2024-01-02,2|soon,3", "use time_column=[]."),
    ],
)
def test_only_options_that_work_are_advised(file, content, advised):
    with pytest.raises(ValueError) as error:
        tq.read_history(file(content))
    assert str(error.value).endswith(advised)


def test_reports_with_settings_summaries_and_trailers():
    for options in ("", "--missing drop"):
        assert "use --columns north_mw,south_mw" in run(
            f"inspect settings_beside_series.csv --horizon 2 {options}"
        )
    assert tq.read_history(FILES / "station_ids_and_means.xlsx").shape == (48, 3)
    assert tq.read_paths(FILES / "tagged_report.csv", layout="columns", missing="drop").shape == (
        2,
        24,
        1,
    )


def test_parts_are_read_in_order_and_keep_their_late_columns(tmp_path):
    for part in range(12):
        frame = pd.DataFrame({"x": [part + 0.5]} | ({"y": [1.5]} if part else {}))
        frame.to_parquet(tmp_path / f"part.{part}.parquet")
    assert tq.read_history(tmp_path, ["x"])["x"].tolist() == list(np.arange(12) + 0.5)
    with pytest.raises(ValueError, match="column y: the value is missing"):
        tq.read_history(tmp_path)


@pytest.mark.filterwarnings("ignore:(numpy.ndarray size|Setting the shape)")
@pytest.mark.parametrize(
    ("kind", "marks", "stored"),
    [
        ("i8", {}, [5, 6, None, 9]),
        ("u8", {}, [5, 6, None, 9]),
        ("i1", {"_Unsigned": "true", "valid_range": np.int8([10, -56])}, [20, -100, -10, 5, 90]),
        ("i2", {"scale_factor": 0.5, "valid_max": np.int16(100)}, [20, 150, 80, 7]),
    ],
)
def test_netcdf_masks_what_its_own_library_masks(tmp_path, kind, marks, stored):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as data:
        data.createDimension("time", len(stored))
        variable = data.createVariable("x", kind, ("time",), fill_value=1 if marks else None)
        for index, value in enumerate(stored):
            if value is not None:
                variable[index] = value
        variable.setncatts(marks)
    with netCDF4.Dataset(tmp_path / "a.nc") as data:
        expected = data["x"][:].compressed()
    assert len(expected) < len(stored)
    np.testing.assert_array_equal(tq.read_history(tmp_path / "a.nc", missing="drop")["x"], expected)


def test_a_stale_valid_range_is_named_and_can_be_overruled():
    assert "--no-valid-range" in run("inspect stale_valid_range.nc --layout years")
    assert "4 paths" in run("inspect stale_valid_range.nc --layout years --no-valid-range")


def test_every_kind_of_polars_table(rng):
    values = rng.normal(size=30).cumsum()
    frame = pl.DataFrame({"x": values})
    names = [f"day {number}" for number in range(30)]
    named = frame.with_columns(name=pl.Series(names, dtype=pl.Enum(names)))
    for data in (frame["x"], frame.lazy(), named):
        assert VARModel(2).fit(data).process_.mean == pytest.approx(
            VARModel(2).fit(values).process_.mean
        )
    paths = named.with_columns(y=values**2).lazy()
    estimator = tq.StagewiseKWTree(2).fit(paths)
    np.testing.assert_array_equal(
        estimator.predict(paths), estimator.predict(np.c_[values, values**2])
    )


@pytest.mark.parametrize("name", ["flow", None])
@pytest.mark.parametrize("index", [pd.date_range("2025", periods=5), None])
def test_a_series_keeps_its_header(file, name, index):
    series = pd.Series([1.5, 4.5, 2.5, 0.5, 7.5], index, name=name)
    history = tq.read_history(file(series.to_csv()))
    assert history.to_dict("list") == {name or "0": series.tolist()}


def test_a_header_alone_and_an_accent_in_two_spellings(file):
    with pytest.raises(ValueError, match="no rows of numbers"):
        tq.read_history(file("3 Mo,6 Mo"))
    rows = "scenario,stage,x|Zu\u0308rich,1,1.5|Z\xfcrich,2,2.5|Bern,1,3.5|Bern,2,4.5"
    assert tq.read_paths(file(rows))["path"].values.tolist() == ["Z\xfcrich", "Bern"]


@pytest.mark.parametrize("cell", ["", "about 2", "#DIV/0!"])
def test_a_bad_first_value_is_no_title(file, cell):
    with pytest.raises(ValueError, match="row 2, column flow"):
        tq.read_history(
            file(f"day,flow|2025-06-01,{cell}|2025-06-02,1.5|2025-06-03,2.5|2025-06-04,1")
        )
