"""Tables with something above, below or inside them that is not data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import treequant as tq
from treequant.cli import main

FILES = Path(__file__).parents[1] / "data" / "files"


@pytest.mark.parametrize(
    ("name", "shape", "first", "note"),
    [
        ("hour_range_nbsp.csv", (36, 1), "2021-02-15 00:00:00", None),
        ("stamp_with_colon.csv", (36, 2), "2018-03-01 00:10:00", None),
        ("site_block_above.csv", (30, 6), "2020-04-01 00:00:00", "Skipped row 1, 2 above"),
        ("station_line_above.csv", (23, 7), "2001-01-15 01:00:00", "Skipped row 1 above"),
        ("small_table_first.csv", (22, 4), "2015-01-01 00:00:00", "Skipped row 1, 2, 3"),
        ("code_row_under_header.csv", (24, 2), "2001-01", "Skipped row 2 above"),
        ("legend_below.csv", (16, 2), "2018-03-01 00:00:00", "Skipped row 19, 20, 23 below"),
        ("holiday_gap.csv", (28, 1), "2023-03-20 00:00:00", "taken as holidays"),
    ],
)
def test_a_history_is_found(name, shape, first, note, recwarn):
    history = tq.read_history(FILES / name)
    assert history.shape == shape and str(history.index[0]) == first
    assert [note in str(x.message) for x in recwarn] == [True] * bool(note)


def test_a_block_above_a_long_table_is_skipped_too(tmp_path):
    days = pd.date_range("2000", periods=4000, name="time")
    table = pd.DataFrame(np.sqrt(np.arange(12_000.0)).reshape(-1, 3), days, list("abc"))
    for block in ("lat,lon,height\n47.2,9.6,412\n\n", "4811,MILL CREEK,ZZ,-6.0,41.2,9,1\n"):
        (tmp_path / "a.csv").write_text(block + table.to_csv())
        with pytest.warns(UserWarning, match="Skipped row 1"):
            np.testing.assert_allclose(tq.read_history(tmp_path / "a.csv"), table)


def test_two_tables_of_like_size_are_not_guessed_between(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n" + "1.5,2\n" * 4 + "c,d\n" + "3.5,4\n" * 8)
    with pytest.raises(ValueError, match="header_row=6"):
        tq.read_paths(tmp_path / "a.csv")
    with pytest.warns(UserWarning, match="second table"):
        assert len(tq.read_paths(tmp_path / "a.csv", header_row=1)) == 4


def test_the_empty_row_of_the_skipped_hour_is_left_out():
    with pytest.warns(UserWarning, match="row 10, which daylight saving time skips"):
        history = tq.read_history(FILES / "spring_hour_blank_row.csv", timezone="Europe/Berlin")
    assert len(history) == 19 and (np.diff(history.index) == pd.Timedelta("1h")).all()


def test_a_counter_is_no_stage():
    assert tq.read_paths(FILES / "rank_column.csv").stage.values.tolist() == ["W"]


def test_a_day_ends_at_24_00():
    days = tq.read_paths(FILES / "hour_ending_24.csv", layout="days")
    assert days.shape == (6, 6, 1) and days.stage.values[[0, -1]].tolist() == ["04:00", "24:00"]
    assert days.values[0, :, 0].tolist() == [104, 108, 112, 116, 120, 124]


@pytest.mark.parametrize("name", ["stations_by_time.nc", "one_series.nc"])
def test_netcdf_is_cut_into_years(name):
    assert tq.read_paths(FILES / name, layout="years").shape[:2] == (4, 12)


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("inspect year_week_index.csv --horizon 2", "\n2005 week 17 "),
        ("inspect weather_no_header.epw --horizon 2", "24 observations"),
        ("fit quantiles_long.csv --quantiles 0.1,0.5,0.9 --correlation 0.8 --branching 2", "16 "),
    ],
)
def test_commands(command, expected, monkeypatch):
    monkeypatch.chdir(FILES)
    result = CliRunner().invoke(main, command.split())
    assert result.exit_code == 0 and expected in result.output, result.output
