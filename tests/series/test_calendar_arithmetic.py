"""Steps, cycles and seasons of dates, against what a calendar shows."""

import datetime

import numpy as np
import pandas as pd
import pytest

from treequant.series.time._parsing import as_dates
from treequant.series.time._times import Times

BERLIN = "Europe/Berlin"


def times(start, count, step, zone=None):
    return Times(pd.date_range(start, periods=count, freq=step, tz=zone))


def dates(*text):
    return pd.DatetimeIndex(text)


@pytest.mark.parametrize(
    ("given", "cycles"),
    [
        (times("2021", 9, "6h"), {"day": 4, "week": 28, "year": 1460}),
        (times("2021", 9, "2MS"), {"year": 6}),
        (times("2021", 9, "5MS"), {}),
        (times("2021", 9, "100D"), {}),
        (times("2021", 2, "h"), {}),
        (Times(pd.Index([1, 2, 3])), {}),
    ],
)
def test_the_cycles_that_a_step_suits(given, cycles):
    assert given.cycles() == cycles


def test_dates_that_repeat_are_no_times():
    assert Times.of(dates("2021", "2021", "2022")) is None


def test_only_dates_that_every_xarray_holds_become_a_coordinate():
    assert list(times("2021", 2, "D").coordinate("stage")) == ["time"]
    assert Times(pd.period_range("2260", periods=3, freq="Y")).coordinate("stage") == {}


def test_a_counter_is_filled_in_its_own_steps():
    assert Times(pd.Index([10, 15, 20, 30])).filled().index.tolist() == [10, 15, 20, 25, 30]


@pytest.mark.parametrize("zone", [None, BERLIN])
@pytest.mark.parametrize("knows_its_rule", [True, False])
def test_office_hours_go_on_in_the_next_morning(zone, knows_its_rule):
    office = pd.date_range("2021-03-01 09:00", periods=83, freq="bh", tz=zone)
    seen = office[:80] if knows_its_rule else pd.DatetimeIndex(list(office[:80]))
    assert Times(seen).following(3).index.equals(office[80:])


def test_a_zone_s_days_go_on_at_midnight_over_a_change_of_the_clocks():
    later = times("2021-03-24", 4, "D", BERLIN).following(3)
    assert later.local.equals(pd.date_range("2021-03-28", periods=3))


def test_steps_are_counted_in_the_first_times_own_unit():
    assert times("2021-01", 3, "MS").placed(Times(dates("2021-05-31")))[0] == 4
    with pytest.raises(ValueError, match="do not go on in the steps"):
        times("2021", 3, "2h").placed(Times(dates("2021-01-01 06:00", "2021-01-01 09:00")))


def test_days_need_no_zone_but_hours_do():
    days = times("2021-03-26", 3, "D", BERLIN)
    assert days.placed(times("2021-03-30", 3, "D"))[0] == 4
    assert times("2021-03-26", 3, "D").placed(days)[0] == 0
    with pytest.raises(ValueError, match="only one has a time zone"):
        days.placed(times("2021-03-30", 3, "h"))


def test_instants_in_another_zone_are_converted():
    days = times("2021-01-01", 3, "D", BERLIN)
    assert days.placed(times("2021-01-04 23:00", 3, "D", "UTC"))[0] == 4
    hours = times("2021-01-01", 3, "h", BERLIN)
    assert hours.placed(times("2021-01-01 03:00", 2, "h", "UTC"))[0] == 4


def test_a_leap_day_and_a_53rd_week_repeat_the_season_before():
    days = dates("2024-02-28", "2024-02-29", "2024-03-01", "2023-03-01", "2024-01-01")
    assert (times("2021", 9, "D").slots(days, 365) % 365).tolist() == [58, 58, 59, 59, 0]
    weeks = dates("2024-03-04", "2024-12-23", "2024-12-30")
    assert (times("2021", 9, "7D").slots(weeks, 52) % 52).tolist() == [9, 51, 51]
    hours = dates("2024-03-01 05:00")
    assert times("2021", 9, "h").slots(hours, 8760) % 8760 == 59 * 24 + 5


@pytest.mark.parametrize(
    ("given", "period"),
    [
        (times("2021", 9, "MS"), 12),
        (times("2021", 9, "h"), 24),
        (times("2021", 9, "h", BERLIN), 5),
        (times("2021", 9, "D", BERLIN), 7),
    ],
)
def test_counting_gives_the_other_seasons(given, period):
    assert given.slots(given.dates, period) is None


def test_times_are_written_as_people_do():
    rows = np.arange(2)
    assert Times(pd.period_range("2021", periods=3, freq="Q")).written(rows) == ["2021Q1", "2021Q2"]
    assert times("2021", 3, "YS").written(rows) == ["2021", "2022"]
    assert times("2021", 3, "MS").written(rows) == ["Jan 2021", "Feb 2021"]
    assert str(times("2021", 1, "D")) == "2021-01-01"
    assert str(times("2021", 3, "D")) == "2021-01-01 to 2021-01-03"


@pytest.mark.parametrize(
    "labels",
    [
        [],
        [datetime.date(2021, 1, 1), "total"],
        ["2021Q1", "2021-05-01"],
        ["2021-01-01 00:00", "2021-01-01 01:00+01:00"],
        ["01.02.2021", "2021-02-13"],
    ],
)
def test_labels_of_mixed_forms_are_no_dates(labels):
    assert as_dates(pd.Index(labels)) is None


def test_several_offsets_are_read_as_instants():
    found = as_dates(pd.Index(["2021-03-28 01:00+01:00", "2021-03-28 03:00+02:00"]))
    assert found.equals(pd.date_range("2021-03-28", periods=2, freq="h", tz="UTC"))


def test_day_and_month_are_read_in_the_order_that_increases():
    found = as_dates(pd.Index(["12/01/2021", "01/01/2022", "02/01/2022"]))
    assert found.equals(pd.date_range("2021-12", periods=3, freq="MS"))
