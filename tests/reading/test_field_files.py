"""Files shaped like those that grid operators, gauges, markets and ensembles publish."""

import gzip
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import treequant as tq
from treequant.cli import main

FILES = Path(__file__).parents[1] / "data" / "files"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def fit(tmp_path):
    def run(name, options):
        command = ["fit", str(FILES / name), "-o", str(tmp_path / "o.nc"), *shlex.split(options)]
        result = CliRunner().invoke(main, command)
        assert result.exit_code == 0, result.output
        return tq.load(tmp_path / "o.nc"), result.output

    return run


@pytest.mark.parametrize(
    ("name", "options", "components", "first", "count"),
    [
        ("column_T.csv", {}, ["sun", "T", "load"], "2021-03-01 00:00:00", 10),
        ("gauge_daily.rdb", {}, ["flow"], "2020-06-01 00:00:00", 10),
        ("gauge_daily.rdb", {"columns": ["flow"]}, ["flow"], "2020-06-01 00:00:00", 10),
        ("year_week_second_header.csv", {}, ["Upper", "Middle", "Lower", "Side"], "8004", 12),
        ("yyyymm_named_month.csv", {}, ["a", "b"], "2019-07", 12),
        ("interval_stamps.csv", {"missing": "interpolate"}, ["price"], "2022-01-13 00:00:00", 12),
        ("daily_with_offset.csv", {}, ["Close"], "2023-01-09 00:00:00", 10),
        ("year_week.csv", {}, ["inflow"], "2001-01-01 00:00:00", 156),
        ("year_by_month.csv", {}, ["value"], "2000-01", 240),
        (
            "autumn_clock_change.csv",
            {"timezone": "CET"},
            ["price"],
            "2023-10-28 22:00:00+02:00",
            10,
        ),
        ("datum_uhrzeit.csv", {}, ["Wind"], "2022-01-13 20:00:00", 10),
        ("date_hour_number.csv", {}, ["price"], "2020-01-01 00:00:00", 48),
        ("empty_heading_column.csv", {}, ["price"], "2022-01-13 00:00:00", 8),
        ("monthly_then_annual.csv", {}, ["a", "b"], "2019-01", 24),
        ("monthly_then_annual.csv", {"header_row": 30}, ["a", "b"], "2019", 2),
        ("sentinel.csv", {"missing_values": -99.99, "missing": "drop"}, ["a", "b"], "2020-05", 8),
        ("sentinel.csv", {"missing_values": []}, ["a", "b"], "2020-01", 12),
        (
            "three_header_rows_two_tickers.csv",
            {},
            ["Close AAA", "Close BBB", "Volume AAA", "Volume BBB"],
            "2023-01-09 00:00:00",
            10,
        ),
    ],
)
def test_histories(name, options, components, first, count):
    history = tq.read_history(FILES / name, **options)
    assert (list(history.columns), str(history.index[0]), len(history)) == (
        components,
        first,
        count,
    )


@pytest.mark.parametrize(
    ("name", "options", "shape", "first_path"),
    [
        ("currency_column.csv", {}, (3, 2, 2), [37.33, 41.48, 17.66, 42.09]),
        ("members_in_columns.csv", {}, (6, 4, 1), [107.61, 216.21, 305.14, 407.52]),
        ("members_no_header.csv", {}, (4, 5, 1), [243.59, 206.58, 218.78]),
        ("probability_Pr.csv", {}, (5, 1, 1), [35.01]),
        ("year_week.csv", {}, (3, 52, 1), [25.51, 41.67]),
        ("year_week.csv", {"layout": "years"}, (3, 52, 1), [25.51, 41.67]),
        ("date_hour_number.csv", {"layout": "days"}, (2, 24, 1), [18.67, 22.88]),
        ("issue_and_valid_time.csv", {}, (4, 3, 1), [38.47, 40.19, 13.12]),
        (
            "issue_and_valid_time.csv",
            {"path_column": "issued", "stage_column": "valid", "missing": "drop"},
            (4, 3, 1),
            [38.47],
        ),
        ("units_dashes.csv", {}, (5, 2, 1), [47.25, 16.22]),
    ],
)
def test_paths(name, options, shape, first_path):
    paths = tq.read_paths(FILES / name, **options)
    assert (
        paths.shape == shape and paths.values[0].ravel()[: len(first_path)].tolist() == first_path
    )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (
            "sentinel.csv",
            "row 3, column b: -99.99 seems to stand for a missing value.*missing_values='-99.99'",
        ),
        ("interval_stamps.csv", "skips from 2022-01-13 03:00:00 to 2022-01-13 07:00:00"),
        ("autumn_clock_change.csv", "repeats row 6.*timezone="),
    ],
)
def test_refusals(name, message):
    with pytest.raises(ValueError, match=message):
        tq.read_history(FILES / name)


def test_guesses_are_told():
    with pytest.warns(UserWarning, match="rows are dated.*read_history"):
        tq.read_paths(FILES / "history_without_horizon.csv")
    with pytest.warns(UserWarning, match="second table starts at row 30"):
        tq.read_history(FILES / "monthly_then_annual.csv")
    assert "layout='rows'" in tq.read_paths(FILES / "members_in_columns.csv").description
    text = tq.read_history(FILES / "gauge_daily.rdb").attrs["description"]
    assert "agency_cd (text), site_no (an identifier), datetime (time), flow_cd (text)" in text


def test_a_gap_shifts_no_weekday_and_loses_no_label(fit):
    tree, _ = fit("season_gap.csv", "--horizon 7 --branching 1 --missing drop --set season=7")
    np.testing.assert_allclose(tree.value[1:, 0], [100] * 5 + [20] * 2, atol=1.5)
    tree, _ = fit("holiday_labels.csv", "--horizon 2 --branching 1 --missing drop")
    assert tree.stage_label.values.tolist() == ["2023-01-30", "2023-01-31"]
    tree, _ = fit("year_by_month.csv", "--horizon 2 --branching 2")
    assert tree.stage_label.values.tolist() == ["2020-01", "2020-02"]


def test_probabilities_negative_nodes_and_ensembles(fit):
    tree, _ = fit("probability_Pr.csv", "--branching 1")
    table = pd.read_csv(FILES / "probability_Pr.csv")
    assert tree.value[1, 0] == pytest.approx(table.wind @ table.Pr)
    assert "--model copula" in fit("skewed_positive.csv", "--branching 4")[1]
    members = xr.load_dataarray(FILES / "ensemble.nc")
    for tree in (
        fit("ensemble.nc", "--branching 1")[0],
        tq.NestedDistanceTree(1).fit(members).tree_,
    ):
        np.testing.assert_allclose(tree.value[1:, 0], members.mean("member"))


def test_select_names_what_it_kept_and_inspect_shows_the_numbers():
    output = (
        CliRunner()
        .invoke(main, ["select", str(FILES / "probability_Pr.csv"), "--scenarios", "2"])
        .output
    )
    assert "s0                       0.9\n" in output
    output = CliRunner().invoke(main, ["inspect", str(FILES / "members_in_columns.csv")]).output
    assert "6 paths (one a column) of 4 stages" in output and "407.52" in output


def test_containers(tmp_path):
    assert tq.read_paths(FILES / "zipped.csv.zip").size > 0
    expected = tq.read_history(FILES / "column_T.csv")
    (tmp_path / "a.gz").write_bytes(gzip.compress((FILES / "column_T.csv").read_bytes()))
    expected.rename_axis("date").to_parquet(tmp_path / "b.parquet")
    expected.rename_axis("time").to_xarray().to_netcdf(tmp_path / "c.nc", engine="h5netcdf")
    for name in ("a.gz", "b.parquet", "c.nc"):
        found = tq.read_history(tmp_path / name)
        assert (
            found.values.tolist() == expected.values.tolist()
            and (found.index == expected.index).all()
        )
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(bytes(10**6), 1) * 300)
    with pytest.raises(ValueError, match="unpacks to over 200 MB"):
        tq.read_history(tmp_path / "bomb.gz")


def test_starts_members_and_sites_of_netcdf(rng, tmp_path):
    flow = xr.DataArray(
        rng.normal(size=(2, 3, 4, 5)), {"site": ["n", "s"]}, ("site", "lead", "init", "member")
    )
    flow.to_dataset(name="flow").to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    paths = tq.read_paths(tmp_path / "a.nc")
    np.testing.assert_array_equal(paths, flow.values.transpose(2, 3, 1, 0).reshape(20, 3, 2))
    assert paths.component.values.tolist() == ["n", "s"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a,b|-$1.5,2.5%|($3.25),-4%", {"a": [-1.5, -3.25], "b": [0.025, -0.04]}),
        ("a;b|1,5 MW;12,25 €|2,25 MW;1.300,5 €", {"a": [1.5, 2.25], "b": [12.25, 1300.5]}),
        (
            "a,T,total|1.5,3,9.5|2.5,-2,1|0.5,7,4|1,7,2",
            {"a": [1.5, 2.5, 0.5, 1], "T": [3, -2, 7, 7], "total": [9.5, 1, 4, 2]},
        ),
        ("t,NO,site|1,5.5,12|2,7.5,12|3,1,12", {"NO": [5.5, 7.5, 1]}),
        ("a,b|1 kW,1.5|2 MW,2.5|3 GW,0.5", {"b": [1.5, 2.5, 0.5]}),
    ],
)
def test_marks_and_names(file, content, expected):
    assert tq.read_history(file(content)).to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "times"),
    [
        ("date,hour,x|2024-01-01,23:00-00:00,1|2024-01-02,00:00-01:00,2", ["01 23:00", "02 00:00"]),
        ("date,hour,x|2024-01-01,22-23,1|2024-01-01,23-24,2", ["01 22:00", "01 23:00"]),
        ("date,time,x|01/21/2024,23:00,1|01/21/2024,24:00,2", ["21 23:00", "22 00:00"]),
        (
            "date,period,x|2024-01-01,48,1|2024-01-02,1,2|2024-01-02,2,2",
            ["01 23:30", "02 00:00", "02 00:30"],
        ),
        ("s,x|2024013122,1|2024013123,2|2024020100,4", ["31 22:00", "31 23:00", "01 00:00"]),
        ("year,month,day,hour,x|2024,1,1,23,1|2024,1,2,0,2", ["01 23:00", "02 00:00"]),
        (
            "time,x|2024-10-27T02:00+02:00,1|2024-10-27T02:00+01:00,2|2024-10-27T03:00+01:00,2",
            ["27 00:00", "27 01:00", "27 02:00"],
        ),
        (
            "day,x|2024-03-30T00:00+01:00,1|2024-03-31T00:00+01:00,2|2024-04-01T00:00+02:00,2",
            ["30 00:00", "31 00:00", "01 00:00"],
        ),
    ],
)
def test_times(file, content, times):
    assert list(tq.read_history(file(content)).index.strftime("%d %H:%M")) == times


def test_a_day_of_fifty_periods(file):
    days = {"2023-10-28": 48, "2023-10-29": 50, "2023-10-30": 48}
    rows = "".join(f"|{day},{k + 1},{k}.5" for day, count in days.items() for k in range(count))
    history = tq.read_history(file("date,period,x" + rows), timezone="Europe/London")
    assert len(history) == 146 and set(np.diff(history.index)) == {pd.Timedelta("30min")}


def test_days_follow_the_clock_across_a_gap(file):
    hours = pd.date_range("2024-01-01 20:00", "2024-01-05 03:00", freq="h").delete([30, 31])
    path = file("time,x" + "".join(f"|{x},{x.hour}.5" for x in hours))
    for missing, count in (("drop", 2), ("interpolate", 3)):
        paths = tq.read_paths(path, layout="days", missing=missing)
        np.testing.assert_allclose(paths[..., 0], [np.arange(24) + 0.5] * count)
    with pytest.raises(ValueError, match="path 2024-01-03 has no stage 02:00"):
        tq.read_paths(path, layout="days")


def test_rows_without_a_time_keep_their_seasons(file):
    rows = "".join(
        f"|{10 * (t % 3) + 0.1 * (t % 2)},1.5" if t != 13 else "|,1.5" for t in range(30)
    )
    history = tq.read_history(file("x,y" + rows), ["x"], missing="drop")
    windows = tq.Windows(3, 3).fit_transform(history)
    np.testing.assert_allclose(windows[..., 0], [[0, 10, 20]] * 9, atol=0.11)


@pytest.mark.parametrize(
    "dialect", [{}, {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}]
)
def test_a_long_file_reads_like_a_short_one(rng, tmp_path, dialect):
    frame = pd.DataFrame(
        rng.normal(size=(6000, 2)), pd.date_range("2024-01-01", periods=6000, freq="h"), ["a", "b"]
    )
    frame.iloc[5000, 1] = np.nan
    frame.to_csv(tmp_path / "a.csv", **dialect)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = tq.read_history(tmp_path / "a.csv", missing="drop")
    assert found.values.tolist() == frame.dropna().values.tolist() and found.index.equals(
        frame.dropna().index
    )
    with pytest.raises(ValueError, match="row 5002, column b: the value is missing"):
        tq.read_history(tmp_path / "a.csv")
    frame.astype(object).fillna("oops").to_csv(tmp_path / "a.csv", sep=dialect.get("sep", ","))
    with pytest.raises(ValueError, match="row 5002, column b: 'oops'"):
        tq.read_history(tmp_path / "a.csv")


def test_a_spreadsheets_serial_numbers_keep_their_hours_and_gaps(tmp_path):
    hours = np.delete(np.arange(30), 7)
    rows = (f"{45362 + hour / 24:.5f},{hour**2}" for hour in hours)  # from 11 March 2024
    (tmp_path / "load.csv").write_text("\n".join(["date,load", *rows]))
    with pytest.warns(UserWarning, match="gap after 2024-03-11 06:00"):
        history = tq.read_history(tmp_path / "load.csv", missing="drop")
    assert list(history.index) == list(pd.Timestamp("2024-03-11") + pd.to_timedelta(hours, "h"))
    assert history["load"].tolist() == (hours**2).tolist()
