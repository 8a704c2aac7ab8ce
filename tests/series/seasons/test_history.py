"""A history's cycles, and its places on the calendar."""

import numpy as np
import pandas as pd
import pytest

from treequant.series.seasons._detection import Season
from treequant.series.seasons._history import History, _means, period_of, windows

FOUND = Season(1, False, True)


def history(values, start="2021-01-04", step="D", zone=None):
    dates = pd.date_range(start, periods=len(values), freq=step, tz=zone)
    return History.read(pd.Series(values, dates))


def test_later_rows_go_on_in_the_dates():
    whole = history(np.arange(10.0)).followed_by(History.read([7.0]), gap=2)
    np.testing.assert_array_equal(whole.values[9:, 0], [9, np.nan, np.nan, 7])
    assert whole.times.index.equals(pd.date_range("2021-01-04", periods=13))


def test_uneven_dates_have_no_clock_and_do_not_go_on():
    dates = pd.Timestamp("2021") + pd.to_timedelta([0, 61, 170, 193, 450, 777], "min")
    uneven = History.read(pd.Series(np.arange(6.0), dates))
    assert uneven.clock == {} and uneven.followed_by(History.read([1.0]), 0).times is None


def test_rows_that_count_as_steps_have_no_clock():
    with_a_gap = pd.Series(1.0, pd.date_range("2021", periods=30).delete(5))
    assert History.read(with_a_gap, gaps=False).clock == {}


def test_a_day_is_kept_beside_a_week_whose_days_have_the_same_mean(rng):
    hours = np.arange(24 * 7 * 52)
    swing = np.where(hours // 24 % 7 < 5, 5, 1) * np.sin(2 * np.pi * hours / 24)
    cycles = history(swing + rng.normal(size=len(hours)), step="h").find_cycles()
    assert {name: x.period for name, x in cycles.items()} == {"day": 24, "week": 168}
    assert period_of(cycles) == 168


def test_a_short_history_shows_its_week_in_the_means_of_its_days(rng):
    hours = np.arange(24 * 7 * 4)
    values = 20 * np.sin(2 * np.pi * hours / 24) + np.sin(2 * np.pi * hours / 168)
    cycles = history(values + rng.normal(size=len(hours)), step="h").find_cycles()
    assert cycles["week"] == Season(168, False, is_strong=False)


def test_a_year_is_found_from_two_peaks_but_not_from_a_part_of_it(rng):
    def cycles(days, step, period):
        values = 3 * np.sin(2 * np.pi * days / period) + rng.normal(size=len(days))
        return list(history(values, step=step).find_cycles())

    assert cycles(np.arange(800), "D", 365.25 / 2) == ["year"]
    assert cycles(np.arange(0, 1500, 7), "7D", 365.25) == ["year"]
    assert cycles(np.arange(300), "D", 365.25 / 2) == []


def test_months_have_a_level_each_from_three_years_on():
    year = {"year": Season(12, False, True)}
    assert history(np.arange(36.0), "2021", "MS").calendar(year, 3) is None
    assert history(np.arange(35.0), "2021", "MS").calendar(year, 3).year == 12


@pytest.mark.parametrize(("days", "length"), [(731, 365), (730, 14)])
def test_whole_years_are_held_out_once_there_are_two(days, length):
    places = history(np.arange(days)).calendar({"year": FOUND}, 5).places
    np.testing.assert_array_equal(places.stretch, np.arange(days + 5) // length)


def test_later_years_of_a_long_horizon_repeat_the_first():
    day = history(np.arange(200), step="7D").calendar({"year": FOUND}, 110).places.day
    np.testing.assert_array_equal(day[-58:], day[-110:-52])
    assert day[:3].tolist() == [3, 10, 17]


def test_a_repeated_hour_at_the_first_stage_still_lies_ahead():
    # The history ends at 02:00 summer time, and 02:00 comes again.
    ending = history(np.arange(75), "2021-10-28", "h", "Europe/Berlin")
    assert ending.counted_calendar(24, 4).ahead.tolist() == [1, 1, 2, 3]


def test_means_and_windows_leave_out_gaps():
    series = np.arange(24.0).reshape(12, 2)
    series[4, 1] = np.nan
    np.testing.assert_array_equal(_means(series, 5), [[8, np.nan], [18, 19]])
    assert windows(series, 2, 3)[:, 0, 0].tolist() == [0, 12, 18]
