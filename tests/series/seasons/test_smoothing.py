"""Levels that follow the week and the year, against the levels that made the data."""

import numpy as np
import pytest

from treequant.series.seasons._smoothing import Places, Smoother

DAY = np.arange(7 * 365)  # each day of the year falls once on each weekday
WEEKDAY = DAY % 7
YEARLY = 4 * np.sin(2 * np.pi * DAY / 365)
WEEKLY = np.array([0, 0, 0, 0, 0, -3, -6])[WEEKDAY]
WEEKEND = (0, 0, 0, 0, 0, 1, 2)
PLACES = Places(np.zeros(len(DAY), dtype=int), WEEKDAY, DAY % 365, DAY // 365)


def test_without_a_year_the_level_is_the_mean_of_each_kind_of_day(rng):
    values = 10 + WEEKLY + rng.normal(size=len(DAY))
    values[::5] = np.nan
    kinds = np.array(WEEKEND)[WEEKDAY]
    means = np.array([np.nanmean(values[kinds == kind]) for kind in range(3)])
    np.testing.assert_allclose(Smoother(kinds=WEEKEND).fitted(values, PLACES), means[kinds])


@pytest.mark.parametrize("passes", [1, 2])
def test_each_pass_damps_a_wave_as_a_gaussian_filter_does(passes):
    lost = 1 - np.exp(-0.5 * (2 * np.pi * 28 / 365) ** 2)
    level = Smoother(28.0, WEEKEND, passes=passes).fitted(10 + WEEKLY + YEARLY, PLACES)
    np.testing.assert_allclose(level, 10 + WEEKLY + (1 - lost**passes) * YEARLY, atol=1e-6)


def test_each_kind_of_day_may_have_its_own_multiple_of_the_year():
    values = 10 + WEEKLY + YEARLY * np.array([1, 1, 1, 1, 1, 0.5, 0.1])[WEEKDAY]
    level = Smoother(28.0, WEEKEND, scales=True).fitted(values, PLACES)
    np.testing.assert_allclose(level, values, atol=1e-6)


def test_a_weekday_is_not_blamed_for_the_time_of_year_at_which_it_was_seen():
    values = 10 + WEEKLY + YEARLY
    seen = np.where((WEEKDAY == 6) & (YEARLY < 0), np.nan, values)
    assert np.abs(Smoother(14.0, WEEKEND).fitted(seen, PLACES) - values).max() < 0.7


def test_the_simplest_week_that_predicts_is_chosen(rng):
    noise = rng.normal(size=len(DAY))
    chosen = Smoother().chosen(10 + WEEKLY + YEARLY * (WEEKDAY < 5) + noise, PLACES)
    assert chosen.kinds == WEEKEND and chosen.scales and chosen.width >= 14


def test_each_stretch_is_predicted_from_the_other_three_quarters():
    places = Places(np.zeros(4, dtype=int), None, None, np.arange(4))
    error = Smoother()._held_out_error(np.array([0.0, 0, 0, 3]), places)
    assert error == pytest.approx(3 * 1**2 + 3**2)


def test_weekends_that_are_seen_in_summer_only_make_no_year(rng):
    values = 10 * WEEKLY + rng.normal(size=len(DAY))
    values[(WEEKDAY > 4) & (YEARLY < 0)] = np.nan
    assert Smoother().chosen(values, PLACES).width is None
