"""Each of the reader's rules, on a file just inside it and one just outside."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import treequant as tq
from treequant.reading.formats._gridded import _with_its_range
from treequant.reading.formats._long_text import plain_columns
from treequant.series.time._written import is_in_order, is_in_order_without_a_year

DAYS = pd.date_range("2021-01-01", periods=12)


def rows(header, *columns):
    return "|".join([header, *(",".join(map(str, row)) for row in zip(*columns))])


def test_keys_are_in_order_if_they_only_rise_or_only_fall():
    assert is_in_order(np.array([3, 3, 1])) and not is_in_order(np.array([1, 3, 2]))


@pytest.mark.parametrize(
    ("start", "count", "form", "is_ordered"),
    [
        ("2021-11-01", 100, "%m-%d", True),
        ("2021-11-01", 100, "%b-%d", True),
        ("2021-12-25", 20, "%m-%d", False),
        ("2021-11-01", 400, "%m-%d", False),
    ],
)
def test_days_without_a_year_may_pass_one_new_year(start, count, form, is_ordered):
    text = pd.date_range(start, periods=count).strftime(form).to_numpy(object)
    assert is_in_order_without_a_year(text) == is_ordered
    assert not is_in_order_without_a_year(np.append(text, "2022-12-31"))


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_a_doubtful_mark_names_the_other_reading(mark, other, file):

    with pytest.warns(UserWarning, match=f"separates thousands, give decimal='{other}'"):
        tq.read_paths(file(f"a;b|1{mark}234;2{mark}345|3{mark}456;4{mark}567"))


def test_only_columns_of_plain_numbers_and_gaps_are_read_quickly():
    sample = np.array([["1.5", "2", "", "3"], ["", "two", "", "4"]], dtype=object)
    assert plain_columns(sample, ",", None) == ([0, 3], ".")


def stored(values, kind, **marks):
    return _with_its_range(xr.DataArray(np.array(values, kind), attrs=marks))


def test_unsigned_bytes_and_their_range_are_read_without_a_sign():
    low, values, high = stored([5, -56], "i1", _Unsigned="True", valid_range=np.int8([0, -6]))
    assert (low, values.tolist(), high) == (0, [5, 200], 250)
    assert stored([5, -56], "i1")[1].tolist() == [5, -56]


@pytest.mark.parametrize(("limit", "compared"), [(np.float32(9), [3, 5]), (np.int16(9), [4, 8])])
def test_a_packed_variable_s_range_is_in_the_units_that_its_type_shows(limit, compared):
    packing = {"scale_factor": 0.5, "add_offset": 1.0}
    assert stored([4, 8], "i2", valid_max=limit, **packing)[1].tolist() == compared


def gridded(tmp_path, values, dims=("member", "step"), **marks):
    xr.Dataset({"wind": (dims, np.array(values, dtype=float), marks)}).to_netcdf(tmp_path / "a.nc")
    return tmp_path / "a.nc"


def test_a_range_that_excludes_all_but_the_gaps_is_doubted(tmp_path):
    with pytest.raises(ValueError, match="from 5 to 7, is outside its valid_range"):
        tq.read_paths(gridded(tmp_path, [[5, np.nan], [6, 7]], valid_range=[0.0, 1.0]))


@pytest.mark.parametrize(
    ("values", "dims", "options", "fix"),
    [
        ([[5, np.nan], [6, 7]], ("member", "step"), {}, "or use missing='drop'"),
        ([[5, np.nan], [np.nan, 7]], ("member", "step"), {}, "Every path misses"),
        ([[5, 4], [6, 7]], ("member", "step"), {"where": {"step": 0}}, "select with xarray"),
        ([[5, 4], [6, 7]], ("a", "b"), {}, "Name two of them"),
        ([5, 4], ("a",), {}, "use read_history"),
    ],
)
def test_a_gridded_file_s_fault_names_its_fix(values, dims, options, fix, tmp_path):
    with pytest.raises(ValueError, match=fix):
        tq.read_paths(gridded(tmp_path, values, dims), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length": 3, "layout": "rows"}, "but not both"),
        ({"period_ending": True}, "are for a history"),
        ({"layout": "long"}, "also needs path_column"),
        ({"path_column": "a"}, "also needs stage_column"),
    ],
)
def test_options_that_do_not_fit_together_are_refused(options, message, file):
    with pytest.raises(ValueError, match=message):
        tq.read_paths(file("a,b|1.5,2.5|3.5,4.5"), **options)


def test_paths_of_a_length_are_numbered_and_what_is_left_out_is_told(file):
    whole = file(rows("date,x", DAYS.date, np.arange(12) + 0.5))
    assert tq.read_paths(whole, length=4)["path"].values.tolist() == ["1", "2", "3"]
    with pytest.warns(UserWarning, match=r"last 2 row\(s\), and 0 path"):
        tq.read_paths(whole, length=5)
    with_a_gap = file(rows("date,x", DAYS.delete(5).date, np.arange(11) + 0.5))
    with pytest.warns(UserWarning) as caught:
        paths = tq.read_paths(with_a_gap, length=4, missing="drop")
    assert paths["path"].values.tolist() == ["1", "3"]
    told = " ".join(str(x.message) for x in caught)
    assert "and 1 path(s) with a gap" in told and "keep to the clock" in told


def test_members_are_whole_numbers_that_come_once_with_every_date(file):
    dates, values = np.repeat(DAYS[:3].date, 2), np.arange(6) + 0.5
    content = rows("date,wet,k,x", dates, [0, 0, 1, 1, 0, 1], [7, 8] * 3, values)
    paths = tq.read_paths(file(content))
    assert paths.sel(component="x").values.tolist() == [[0.5, 2.5, 4.5], [1.5, 3.5, 5.5]]


def test_the_main_table_is_headed_by_the_last_of_its_headings(file):
    days = pd.date_range("2021", periods=60).date
    main = rows("day,left,right|date,a,b", days, np.arange(60) + 0.5, np.arange(60) + 0.25)
    with pytest.warns(UserWarning):
        history = tq.read_history(file("site,x,y|north,1.5,2.5|south,3.5,4.5||" + main))
    assert history.shape == (60, 2) and history.columns.tolist() == ["a", "b"]


@pytest.mark.parametrize("word", ["Total", "SUM:"])
def test_a_row_that_sums_up_the_others_is_refused(word, file):
    content = rows("name,a,b", ["x", word, "y", "z"], [1.5, 4, 2.5, 1], [1, 3, 2, 5.5])
    with pytest.raises(ValueError, match="row 3 seems to sum up the others"):
        tq.read_paths(file(content))


def test_a_label_on_most_rows_is_no_summary(file):
    content = rows("kind,a,b", ["total"] * 3 + ["x"], [1.5, 4, 2.5, 1], [1, 3, 2, 5.5])
    assert len(tq.read_paths(file(content))) == 4


def test_a_report_s_last_line_of_another_kind_is_a_note(file):
    content = rows("H,date,a,b", ["D"] * 12, DAYS.date, np.arange(12) + 0.5, np.arange(12) + 0.25)
    with pytest.warns(UserWarning):
        assert len(tq.read_history(file(content + "|T,twelve,,"))) == 12


STACKED = rows(
    "date,site,code,x", np.repeat(DAYS[:3].date, 3), ["North", "South", "West"] * 3,
    ["1.0", "2.0", "3.0"] * 3, np.arange(9) + 0.5,
)  # fmt: skip


@pytest.mark.parametrize("where", [{"site": "SOUTH"}, {"code": 2}])
def test_rows_are_picked_by_any_spelling_of_a_value(where, file):
    history = tq.read_history(file(STACKED), where=where, columns=["x"])
    assert history["x"].tolist() == [
        1.5,
        4.5,
        7.5,
    ]


def test_several_picked_values_can_still_become_components(file):
    options = {"where": {"site": ["West", "North"]}, "component_column": "site", "columns": ["x"]}
    assert tq.read_history(file(STACKED), **options).values[0].tolist() == [0.5, 2.5]


def test_stacked_series_are_joined_by_their_dates_and_not_by_their_own_labels(file):
    days = [DAYS[i].date() for i in (0, 1, 2, 2, 0, 1)]
    content = rows("date,site,unit,x", days, "aaabbb", "mmmkkk", np.arange(6) + 0.5)
    for told in ({}, {"time_column": "date"}):
        history = tq.read_history(file(content), component_column="site", **told)
        assert history.values.tolist() == [[0.5, 4.5], [1.5, 5.5], [2.5, 3.5]]


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("2021-01-01,b,3.5", "row 4.* b has a second row"),
        ("2021-01-02,,3.5", "row 4.* label is missing"),
    ],
)
def test_a_stacked_row_that_cannot_be_placed_is_named(last, message, file):
    content = f"date,site,x|2021-01-01,a,1.5|2021-01-01,b,2.5|{last}|2021-01-02,a,4.5"
    with pytest.raises(ValueError, match=message):
        tq.read_history(file(content), component_column="site")


def test_time_columns_without_names_must_begin_with_a_year(file):
    content = rows("p,q,x", [2021, 2021, 2500], [1, 2, 3], [1.5, 2.5, 3.5])
    with pytest.raises(ValueError, match="the time columns must be"):
        tq.read_history(file(content), time_column=["p", "q"])


def test_a_date_format_passes_over_a_column_of_names_but_not_over_a_bad_date(file):
    content = rows("name,on,x", "abc", ["21m01", "21m02", "21m03"], [1.5, 2.5, 3.5])
    assert tq.read_history(file(content), date_format="%ym%m").index[0] == pd.Period("2021-01")
    with pytest.raises(ValueError, match="a date of the form %ym%m"):
        tq.read_history(file(content.replace("21m03", "soon")), date_format="%ym%m")
    with pytest.raises(ValueError, match="a date of the form %Y_%m"):
        tq.read_history(file(content.replace("on", "date")), date_format="%Y_%m")


@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "UTC"])
@pytest.mark.parametrize("step", ["h", "12h", "D", "MS"])
def test_offsets_are_read_alike_with_and_without_a_date_format(step, zone, file):
    times = pd.date_range("2021-03-27", periods=40, freq=step, tz="Europe/Berlin")
    times = times if step != "12h" else times.tz_convert("Etc/GMT-1")
    path = file(rows("date,x", times.strftime("%Y-%m-%d %H:%M%z"), np.arange(40) + 0.5))
    found = tq.read_history(path, date_format="%Y-%m-%d %H:%M%z", timezone=zone).index
    assert found.equals(tq.read_history(path, timezone=zone).index)
    assert step != "D" or found[0].day == 27


def test_a_start_keeps_its_own_zone(file):
    history = tq.read_history(file("x|1.5|2.5|3.5"), start="2021-01-01 00:00+02:00", step="1h")
    assert history.index[0] == pd.Timestamp("2020-12-31 22:00", tz="UTC")


def test_uneven_times_cannot_be_moved_to_their_starts(file):
    times = pd.Timestamp("2021") + pd.to_timedelta([0, 61, 170, 193, 450, 777], "min")
    with pytest.raises(ValueError, match="no even step"):
        tq.read_history(file(rows("time,x", times, np.arange(6) + 0.5)), period_ending=True)


@pytest.mark.parametrize(
    ("tail", "count"), [(["mean,1.5", "most,2.5"], 12), (["2021-01-13,1.5"], 13)]
)
def test_rows_after_an_empty_one_are_data_only_if_they_are_dated_alike(tail, count, file):
    content = "|".join([rows("date,x", DAYS.date, np.arange(12) + 0.5), "", *tail])
    with warnings.catch_warnings(action="ignore"):
        assert len(tq.read_history(file(content))) == count


def test_a_total_is_found_at_the_top_of_a_long_table(file):
    names = ["Total", *(f"site {chr(97 + k % 26)}{k}" for k in range(99))]
    with pytest.raises(ValueError, match="row 2 seems to sum up"):
        tq.read_paths(file(rows("name,a,b", names, np.arange(100) + 0.5, np.arange(100) + 0.25)))


def test_hours_beside_a_date_are_no_members(file):
    content = rows("date,period,x", np.repeat(DAYS[:3].date, 2), [1, 2] * 3, np.arange(6) + 0.5)
    with pytest.warns(UserWarning, match="If they are one history"):
        assert len(tq.read_paths(file(content))) == 6


def test_stages_whose_names_are_no_dates_keep_their_order(file):
    content = rows("path,stage,x", "aabb", ["wet", "dry"] * 2, [1.5, 2.5, 3.5, 4.5])
    assert tq.read_paths(file(content))["stage"].values.tolist() == ["wet", "dry"]
