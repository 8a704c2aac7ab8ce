"""What is read from a frame beside its values, and where its stages belong."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from treequant.series._aligner import Aligner
from treequant.series._frames import as_pandas
from treequant.series._labels import (
    Labels,
    as_stage_names,
    followed_by,
    read_labels,
    stage_coordinates,
)
from treequant.series._paths import Paths, as_series
from treequant.series._so_far import as_one_history, is_one_history

DAYS = pd.date_range("2021-01-01", periods=4)


def labelled(stages):
    return Labels(None, as_stage_names(pd.Index(stages)))


def test_a_column_of_names_becomes_the_index_unless_it_is_alone_or_ambiguous():
    frame = pd.DataFrame({"x": [1.0, 2.0], "name": ["a", "b"]})
    assert as_pandas(frame).index.tolist() == ["a", "b"]
    for kept in (frame[["name"]], frame[:0], frame[["x", "name", "x"]]):
        assert as_pandas(kept) is kept


def test_a_polars_series_keeps_its_name():
    assert as_series(pl.Series("load", [1.0, 2.0]))[1].components == ("load",)


def test_a_data_array_s_times_get_their_zone_back():
    time = ("time", DAYS, {"timezone": "Asia/Tokyo"})
    times = as_series(xr.DataArray(np.arange(4.0), {"time": time}, ["time"]))[2]
    assert times.local.equals(DAYS + pd.Timedelta("9h"))


def test_stages_that_only_count_go_on_counting():
    assert Labels().of_stages(2, 4).stages == ("3", "4")
    assert Labels().of_stages(0, 2).stages is None
    assert read_labels(xr.Dataset(coords=stage_coordinates(Labels(), 3, 1))).stages is None


def test_one_label_is_not_read_letter_by_letter():
    assert Labels.checked(None, "May", 1, 1).stages == ("May",)


def test_an_undated_history_may_be_followed_by_dated_paths():
    history = Paths(np.ones((1, 1, 1)), labelled(["now"])).labelled()[0]
    futures = Paths(np.zeros((2, 4, 1)), labelled(DAYS)).labelled()
    stages = read_labels(followed_by(history, futures)).stages
    assert stages == ("now", *DAYS.astype(str))


@pytest.mark.parametrize(
    ("first", "second", "has_some"),
    [
        ([[1, 2], [1, 3]], [[0.5, 1.5], [1, 2]], True),
        ([[1, 2], [1, 2]], [[0.5, 1.5], [1, 2]], False),
    ],
)
def test_whole_numbers_count_only_in_a_component_that_varies(first, second, has_some):
    assert Paths(np.dstack([first, second]), Labels()).has_whole_numbers == has_some


def test_stages_are_put_in_order_only_if_all_are_known():
    paths = Paths(np.array([[[1.0], [2.0]]]), labelled(["b", "a"]))
    assert paths.aligned(labelled(["a", "b"]), 2, 1).ravel().tolist() == [2, 1]
    assert paths.aligned(labelled(["a", "c"]), 2, 1).ravel().tolist() == [1, 2]


def test_one_column_is_a_history_if_its_rows_are_dated():
    assert is_one_history(pd.DataFrame({"x": 1.0}, DAYS), Labels(), 1)
    assert not is_one_history(pd.DataFrame({"x": np.ones(4)}), Labels(), 1)


def test_a_history_keeps_the_labels_of_its_stages():
    path = Paths(np.ones((1, 2, 2)), labelled(["b", "a"])).labelled()[0]
    assert as_one_history(path, Labels(), 2).labels.stages == ("b", "a")
    backwards = pd.Series([2.0, 1.0], pd.Index(["2021-01-02", "2021-01-01"], dtype=object))
    found = Aligner(labelled(DAYS), 4, 1).placed(as_one_history(backwards, Labels(), 1))
    assert found.start == 0 and found.values.ravel().tolist() == [1, 2]


def place(seen, known, is_cycle=False):
    paths = Paths(np.arange(len(seen), dtype=float)[None, :, None], labelled(seen))
    return Aligner(labelled(known), len(known), 1).placed(paths, is_cycle)


def test_dates_are_placed_by_their_instants_however_they_are_written():
    hours = pd.date_range("2021", periods=5, freq="h", tz="Europe/Berlin")
    assert place(hours[2:4].tz_convert("UTC"), hours).start == 2
    with pytest.raises(ValueError, match="are not a run of the result's"):
        place(hours[[0, 1, 3]], hours)


def test_a_later_period_of_the_same_length_is_taken_in_order():
    assert place(DAYS + pd.Timedelta("2D"), DAYS).start == 0
    with pytest.raises(ValueError, match="are not a run of the result's"):
        place(DAYS[:3] + pd.Timedelta("2D"), DAYS)
    with pytest.raises(ValueError, match="are not a run of the result's"):
        place(["b", "c"], ["a", "b"], is_cycle=True)


def test_unknown_names_start_a_dated_cycle():
    assert place(["first", "second"], DAYS, is_cycle=True).start == 0


def test_a_cycle_of_hours_keeps_to_the_wall_clock_in_summer():
    winter = pd.date_range("2021-01-01 06:00", periods=24, freq="h", tz="Europe/Berlin")
    summer = pd.date_range("2021-07-01 07:00", periods=3, freq="h", tz="UTC")  # 09:00 in Berlin
    assert place(summer, winter, is_cycle=True).start == 3


def test_a_cycle_s_last_row_stands_for_a_repeated_hour():
    winter = pd.date_range("2021-01-01", periods=24, freq="h", tz="Europe/Berlin")
    autumn = pd.date_range("2021-10-31", periods=4, freq="h", tz="Europe/Berlin")
    found = place(autumn, winter, is_cycle=True)
    assert found.columns.tolist() == [0, 1, 2, 2] and found.values.ravel().tolist() == [0, 1, 3]


def test_a_series_name_is_no_component_s():
    assert as_one_history(pd.Series([1.0, 2.0], name="load"), Labels(), 1).labels.components is None


def test_whole_numbers_in_an_index_are_no_clock_unless_a_reader_says_so():
    assert as_series(pd.DataFrame({"x": [1.0, 2, 3]}, [1, 2, 5]))[2] is None


def test_a_quarter_keeps_its_name_beside_its_start():
    quarters = pd.period_range("2021", periods=2, freq="Q")
    coordinates = stage_coordinates(labelled(quarters), 2, 1)
    assert read_labels(xr.Dataset(coords=coordinates)).times.index.equals(quarters)


def test_stages_of_which_only_some_are_known_are_taken_in_order():
    paths = Paths(np.array([[[1.0], [2.0]]]), labelled(["b", "b"]))
    assert paths.aligned(labelled(["a", "b"]), 2, 1).ravel().tolist() == [1, 2]
