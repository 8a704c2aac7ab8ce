"""One data set, saved in every format and read in every layout."""

import bz2
import io
import os
import subprocess
import sys
import threading

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from click.testing import CliRunner

import treequant as tq
from treequant.cli import main
from treequant_plugins import VARModel

HOURS = pd.date_range("2022-12-26", "2025-01-05 12:00", freq="12h", name="time")
HISTORY = pd.DataFrame(
    np.random.default_rng(0).normal(50, 9, (len(HOURS), 2)).round(2), HOURS, ["north", "south"]
)


def in_parts(frame, path):
    path.mkdir()
    for number, part in enumerate((frame[:500], frame[500:])):
        part.to_parquet(path / f"part-{number}.parquet")


def netcdf(form):
    return lambda frame, path: frame.to_xarray().to_netcdf(path, engine="netcdf4", format=form)


SAVERS = {
    "csv": pd.DataFrame.to_csv,
    "bz2": lambda frame, path: path.write_bytes(bz2.compress(frame.to_csv().encode(), 1)),
    "xlsx": pd.DataFrame.to_excel,
    "parquet": pd.DataFrame.to_parquet,
    "parts": in_parts,
    "nc3": netcdf("NETCDF3_CLASSIC"),
    "nc4": netcdf("NETCDF4"),
    "nc5": netcdf("NETCDF3_64BIT_DATA"),
}


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize("form", SAVERS)
def test_every_format_gives_the_same(form, tmp_path):
    SAVERS[form](HISTORY, path := tmp_path / f"data.{form}")
    history = tq.read_history(path)
    assert (history.index == HOURS).all() and history.values.tolist() == HISTORY.values.tolist()
    years = HISTORY["2023":"2024"].drop(HISTORY.loc["2024-02-29"].index)
    for layout, length, rows in (
        ("days", 2, HISTORY),
        ("weeks", 14, HISTORY),
        ("years", 730, years),
    ):
        paths = tq.read_paths(path, layout=layout)
        np.testing.assert_array_equal(paths, rows.to_numpy().reshape(-1, length, 2))
        assert paths.component.values.tolist() == ["north", "south"]


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet", "levels", "nc"])
def test_weighted_paths_by_lead_are_the_same_in_every_format(form, tmp_path):
    leads = pd.to_timedelta([240, 6, 48], "h")
    values = HISTORY.to_numpy()[:9].reshape(3, 3, 2)
    odds = np.array([0.5, 0.2, 0.3])
    data = xr.Dataset(
        {name: (("member", "step"), values[..., i]) for i, name in enumerate(HISTORY)},
        {"member": ["a", "b", "c"], "step": leads, "probability": ("member", odds)},
    )
    long, path = data.to_dataframe(), tmp_path / f"data.{form}"
    if form == "levels":
        wide = long.drop(columns="probability").unstack("step").swaplevel(axis=1)
        wide.rename(columns=str).assign(probability=odds).to_parquet(path)
    elif form == "nc":
        data.to_netcdf(path, engine="scipy")
    elif form == "xlsx":  # with merged cells down the first column
        long.rename(index=str).to_excel(path)
    else:
        SAVERS[form](long, path)
    paths = tq.read_paths(path)
    np.testing.assert_array_equal(paths, values[:, [1, 2, 0]])
    np.testing.assert_allclose(paths.probability, odds)


@pytest.mark.parametrize("form", ["csv", "parquet", "nc4"])
def test_times_in_utc_are_converted_not_relabelled(form, tmp_path):
    months = pd.date_range("2020", periods=24, freq="MS", tz="Asia/Tokyo", name="time")
    utc = months.tz_convert(None if form == "nc4" else "UTC")
    SAVERS[form](HISTORY[:24].set_axis(utc), path := tmp_path / "months")
    assert str(tq.read_history(path, timezone="Asia/Tokyo").index[0]) == "2020-01"
    if form != "nc4":
        with pytest.warns(UserWarning, match="late on the last day of a month"):
            tq.read_history(path)


@pytest.mark.parametrize(("day", "hours"), [("2021-03-27", 71), ("2021-10-30", 73)])
def test_local_days_of_23_and_25_hours(day, hours, tmp_path):
    times = pd.date_range(day, periods=hours, freq="h", tz="Europe/Berlin", name="time")
    frame = pd.DataFrame({"load": times.hour + 0.5}, times)
    frame.to_parquet(tmp_path / "own zone")
    frame.tz_localize(None).to_csv(tmp_path / "local")
    for name, zone in (("own zone", None), ("local", "Europe/Berlin")):
        with pytest.warns(UserWarning, match="time skips was interpolated|repeated hours"):
            days = tq.read_paths(tmp_path / name, layout="days", timezone=zone)
        np.testing.assert_array_equal(days[..., 0], [np.arange(24) + 0.5] * 3)


def series(path, values, attrs=None, **time):
    times = xr.Variable("time", np.arange(len(values)), time or {"units": "days since 2001-01-01"})
    xr.Dataset({"x": ("time", values, attrs)}, {"time": times}).to_netcdf(path, engine="scipy")
    return path


def test_unwritten_and_invalid_cells_are_missing(tmp_path):
    packing = {"scale_factor": 0.01, "add_offset": 10.0}
    for values, attrs in (
        (np.int16([100, -32767, 300]), packing),
        (np.int16([100, 900, 300]), packing | {"valid_range": np.int16([0, 500])}),
        (np.array([11.0, -4, 13]), {"valid_min": 0.0}),
    ):
        with pytest.warns(UserWarning, match="Interpolated 1"):
            read = tq.read_history(series(tmp_path / "a.nc", values, attrs), missing="interpolate")
        np.testing.assert_allclose(read["x"], [11, 12, 13])


def test_months_and_model_calendars(tmp_path):
    values, path = np.sqrt(np.arange(730.0)), tmp_path / "a.nc"
    monthly = tq.read_history(series(path, values, units="months since 1960-03-01"))
    assert list(map(str, monthly.index[[0, 10]])) == ["1960-03", "1961-01"]
    for calendar in ("360_day", "noleap"):
        series(path, values, units="days since 2003-01-01", calendar=calendar)
        np.testing.assert_array_equal(tq.read_history(path)["x"], values)
    np.testing.assert_array_equal(
        tq.read_paths(path, layout="years")[..., 0], values.reshape(2, -1)
    )
    with pytest.raises(ValueError, match="unknown units"):
        tq.read_history(series(path, values, units="fortnights since 2003-01-01"))


def workbook(path, rows, epoch=None, forms=()):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for column, form in forms:
        for cell in book.active[column][1:]:
            cell.number_format = form
    book.save(path)
    return path


def test_what_spreadsheets_do_to_times_and_formulas(tmp_path):
    path = tmp_path / "a.xlsx"
    drifting = [["time", "x"], *([45000 + k / 24 - 2e-8 * k, k / 7] for k in range(30))]
    read = tq.read_history(workbook(path, drifting, forms=[("A", "yyyy-mm-dd hh:mm")]))
    assert (read.index == pd.date_range("2023-03-15", periods=30, freq="h")).all()

    serials = [["date", "x"], *([43538 + k, k / 7] for k in range(5))]
    read = tq.read_history(workbook(path, serials, openpyxl.utils.datetime.MAC_EPOCH))
    assert read.index[0] == pd.Timestamp("2023-03-15")

    ending = [["date", "time", "x"]]
    ending += [[f"2023-03-1{k // 4}", (k % 4 + 1) / 4, k + 0.5] for k in range(8)]
    for form in ("h:mm", "[h]:mm"):
        days = tq.read_paths(workbook(path, ending, forms=[("B", form)]), layout="days")
        assert days.values.ravel().tolist() == [k + 0.5 for k in range(8)]

    workbook(path, [["a", "b"], [1.5, 2], [2.5, "=B2+1"], [3.5, 1]])
    with (
        pytest.warns(match="no stored value, first in B3"),
        pytest.raises(ValueError, match="row 3"),
    ):
        tq.read_paths(path)


def test_a_polars_frame_keeps_its_dates_and_probabilities():
    fitted = [
        VARModel(horizon=2, season=2).fit(frame).process_
        for frame in (HISTORY, pl.from_pandas(HISTORY.reset_index()))
    ]
    assert fitted[0].stage_labels == fitted[1].stage_labels
    np.testing.assert_array_equal(fitted[0].sample(3, 0), fitted[1].sample(3, 0))
    frame = pl.DataFrame({"name": ["a", "b"], "May": [1.0, 2], "probability": [0.3, 0.7]})
    assert tq.make_fan(frame).probability.values.tolist() == [1, 0.3, 0.7]


PATHS = pd.DataFrame(HISTORY.to_numpy()[:1000], columns=["May", "June"]).to_csv(index=False)


@pytest.mark.skipif(not os.path.exists("/dev/stdin"), reason="needs /dev/stdin")
def test_a_pipe_is_read_whole():
    command = [sys.executable, "-c", "from treequant.cli import main; main()", "inspect"]
    done = subprocess.run([*command, "/dev/stdin"], input=PATHS, capture_output=True, text=True)
    assert "1000 paths" in done.stdout


def test_a_dash_is_standard_input_and_output(monkeypatch):
    result = CliRunner().invoke(main, ["fit", "-", "--branching", "3", "-o", "-"], input=PATHS)
    assert "1000 paths" in result.stderr
    assert tq.from_frame(pd.read_csv(io.StringIO(result.stdout))).sizes["node"] == 13
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(PATHS.encode())))
    assert len(tq.read_paths("-")) == 1000


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_keeps_its_name(tmp_path):
    os.mkfifo(pipe := tmp_path / "load.csv")
    threading.Thread(target=pipe.write_text, args=[PATHS], daemon=True).start()
    assert "Read load.csv: 1000 paths" in CliRunner().invoke(main, ["inspect", str(pipe)]).output


def test_netcdf_probabilities_in_any_letter_case(tmp_path):
    flow = xr.DataArray([[1.5], [2.5]], {"Prob": ("member", [1, 3])}, ("member", "lead"), "flow")
    flow.to_netcdf(tmp_path / "a.nc", engine="scipy")
    assert tq.read_paths(tmp_path / "a.nc")["probability"].values.tolist() == [0.25, 0.75]
