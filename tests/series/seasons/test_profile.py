"""Past stretches, moved to the level and spread of the stages to come."""

import numpy as np
import pytest

from treequant.series.seasons._calendar import Calendar, Profile, _resting_days
from treequant.series.seasons._smoothing import Places


def profile(series, horizon=1, level=0.0, spread=1.0, period=1, day=None):
    series = np.asarray(series, dtype=float).reshape(len(series), -1)
    rows = np.arange(len(series) + horizon)
    level, spread = (np.broadcast_to(x, series.shape[1:] + rows.shape).T for x in (level, spread))
    places = Places(rows % period, None, day, rows)
    return Profile(series, level, spread, period, np.arange(1, horizon + 1), places)


@pytest.mark.parametrize("stages", [[1, 2], [0, 1, 2, 3], [2, 3], [3]])
@pytest.mark.parametrize("period", [1, 2])
def test_stretches_are_all_the_whole_ones_in_the_stages_seasons(stages, period):
    series = np.arange(42.0).reshape(21, 2)
    series[9, 1] = np.nan
    starts = range((20 + stages[0]) % period, 22 - len(stages), period)
    wanted = [series[x : x + len(stages)] for x in starts]
    found = profile(series, 3, period=period).stretches(np.array(stages))
    np.testing.assert_array_equal(found, [x for x in wanted if np.isfinite(x).all()])


def moved(series, level, spread):
    """Return each value as if it fell on a stage of this level and spread."""
    levels, spreads = [0.0] * len(series) + [level], [1.0] * len(series) + [spread]
    return profile(series, 1, levels, spreads).stretches(np.array([1]))[:, 0, 0].tolist()


def test_a_value_keeps_its_residual_within_the_range_of_the_data():
    assert moved([-4.5, -1.5, 0.25, 2.5, 5.5], 1, 2) == [-4.5, -2, 1.5, 5.5, 5.5]
    assert moved([-4.5, 0.5, 5.5], 0, 0.5) == [-2.25, 0.25, 2.75]


def test_whole_numbers_stay_whole():
    assert moved([1, 4, 9], 1.1, 0.5) == [2, 3, 6]


def test_zeros_and_a_capacity_stay_where_they_are():
    assert moved([0, 0, 2.5, 8, 8], 1, 0.5) == [0, 0, 2.25, 8, 8]
    assert moved([0, 0, 2.5, 8, 8], 0, 0) == [0] * 5


def test_two_ties_in_a_long_history_are_no_capacity():
    assert moved([*np.linspace(0.1, 7, 400), 8, 8], 1, 0.5)[-1] == 5


def test_values_that_had_to_be_zero_say_nothing_of_a_stage_that_need_not_be():
    series = [0, 1.5, 0, 2.5, 3.5, 0]
    open_day = profile(series, spread=[0, 1, 0, 1, 1, 0, 1]).stretches(np.array([1]))
    assert open_day.ravel().tolist() == [1.5, 2.5, 3.5]
    closed_day = profile(series, spread=[0, 1, 0, 1, 1, 0, 0]).stretches(np.array([1]))
    assert closed_day.ravel().tolist() == [0] * 6


@pytest.mark.parametrize(("years", "reach"), [(3, 45), (1, 50)])
def test_stretches_come_from_the_near_days_of_the_year_or_the_nearest_hundred(years, reach):
    day = (np.arange(365 * years + 1) + 20) % 365
    found = profile(day[:-1], day=day).stretches(np.array([1]))
    assert set(found.ravel()) == {x % 365 for x in range(20 - reach, 21 + reach)}


def resting(zero_days, years=3):
    day = np.arange(365 * years) % 365
    found = _resting_days(day, np.ones(len(day), dtype=bool), ~np.isin(day, zero_days))
    return np.unique(day[found]).tolist()


def test_three_weeks_of_zeros_each_year_are_the_rule():
    assert resting(range(100, 121)) == list(range(100, 121))
    assert resting([*range(355, 365), *range(11), 200]) == [*range(11), *range(355, 365)]
    assert resting(range(100, 120)) == []


def test_a_dry_spell_is_no_rule_where_most_days_are_dry():
    # One day in five is wet. Some one of 70 spells lasts 29 days with a probability of a tenth.
    wet = [x for x in range(0, 365, 5) if not 100 < x < 130]
    assert resting(np.setdiff1d(range(365), wet), years=1) == []
    assert resting(np.setdiff1d(range(365), wet), years=3) == list(range(101, 130))


def calendar(days, weekly=False):
    rows = np.arange(days + 1)
    places = Places(0 * rows, rows % 7 if weekly else None, rows % 365, rows // 14)
    return Calendar(1, places, np.array([1]), 365)


def test_days_that_were_not_seen_are_no_evidence_of_zeros():
    day = np.arange(365)
    seen = (day <= 100) | (day >= 200)
    assert not _resting_days(day, seen, seen & (day % 2 == 0)).any()


def test_a_rare_holiday_s_spread_is_not_taken_for_nothing(rng):
    values = 50 + rng.normal(size=(700, 1))
    values[6::7] = 20
    found = calendar(700, weekly=True).profile(values)
    assert found.spread.min() == 0.1 and np.abs(found.residuals).max() < 5


def test_the_spread_is_that_about_the_level_and_not_of_the_values(rng):
    # The level is the same all year, so only the residuals show the season.
    size = 1 + 0.8 * np.sin(2 * np.pi * np.arange(1461) / 365)
    values = 100 + size[:-1] * rng.choice([-1, 1], 1460)
    np.testing.assert_allclose(calendar(1460).profile(values[:, None]).spread[:, 0], size, atol=0.2)


def test_a_little_more_than_a_year_shows_no_trend():
    values = 5 * np.sin(2 * np.pi * np.arange(370) / 365)
    odd = values + 30 * (np.arange(370) >= 365)
    levels = calendar(370).profile(odd[:, None]).level[:, 0]
    np.testing.assert_allclose(levels[[90, 270]], values[[90, 270]], atol=1)


def test_a_shorter_calendar_goes_on_with_the_rows_that_follow():
    shorter = calendar(100).until(40)
    assert shorter.places.day.tolist() == list(range(41))


def test_one_component_that_had_to_be_zero_rules_a_stretch_out():
    series = np.c_[[0, 1.5, 2.5, 3.5], [4.5, 5.5, 6.5, 7.5]]
    found = profile(series, spread=[[0, 1, 1, 1, 1], [1] * 5]).stretches(np.array([1]))
    assert found[:, 0].tolist() == series[1:].tolist()
