import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from real_data import monthly_returns, weather
from treequant.series.seasons._detection import find_season
from treequant.series.seasons._history import windows
from treequant.series.time._times import Times

WITHOUT_A_CYCLE = {
    "noise": lambda noise: noise,
    "a walk": np.cumsum,
    "swings": lambda noise: lfilter([1], [1, -1.5, 0.6], noise),
    "ARMA": lambda noise: lfilter([1, -0.7], [1, -0.9], noise),
    "heavy tails": lambda noise: noise**3,
    "rain": lambda noise: (lfilter([0.6], [1, -0.8], noise) - 1).clip(0),
    "growth": lambda noise: np.exp(0.003 * np.arange(len(noise)) + 0.02 * noise),
}


@pytest.mark.parametrize("kind", WITHOUT_A_CYCLE)
def test_false_alarms_are_rare(rng, kind):
    trials = [(48, [12]), (240, [12]), (1400, [24, 168]), (60, None), (500, None)] * 40
    make = WITHOUT_A_CYCLE[kind]
    alarms = [find_season(make(rng.normal(size=n))[:, None], periods) for n, periods in trials]
    assert sum(alarm is not None for alarm in alarms) <= 0.02 * len(trials)


@pytest.mark.parametrize("clock", [[24, 168], None])
def test_real_weather_has_a_day_and_real_returns_have_no_year(clock):
    for name in ("sun", "temperature"):
        assert find_season(weather()[[name]].to_numpy(), clock) == (24, True, True)
    assert find_season(monthly_returns().to_numpy(), clock and [12]) is None


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("weeks", "period"), [(4, 24), (20, 168)])
def test_a_week_wins_over_a_day_once_there_are_enough(rng, weeks, period, periodic):
    hour = np.arange(168 * weeks)
    level = 5 * np.sin(hour * np.pi / 12) * np.where(hour // 24 % 7 < 5, 1, 0.3)
    load = level + rng.normal(size=len(hour)) * np.where(periodic & (hour % 24 < 6), 0.3, 1)
    load[rng.integers(len(load), size=20)] = np.nan
    found = find_season(np.c_[load, np.ones(len(load)), rng.normal(size=len(load))], [24, 168])
    assert found.period == period and (period == 24 or found.is_periodic == periodic)


def test_an_exact_cycle_and_a_faint_one(rng):
    steps = np.arange(2400)
    assert find_season(np.sin(steps[:60, None] * np.pi / 6), [12]).period == 12
    assert find_season(1.0 * steps[:, None], [12]) is None
    faint = 0.3 * np.sin(steps * np.pi / 6) + rng.normal(size=2400)
    assert find_season(faint[:, None], [12]) == (12, False, False)


@pytest.mark.parametrize(
    ("step", "periods"),
    [
        ("15min", [96, 672, 35040]),
        ("7h", [24, 1251]),
        ("D", [7, 365]),
        ("B", [5, 261]),
        ("W", [52]),
        ("ME", [12]),
        ("QS", [4]),
        ("YS", []),
    ],
)
def test_the_clock_suggests_periods(step, periods):
    dates = pd.date_range("2020", periods=40, freq=step)
    for kept in (dates, dates.delete([3, 4])):
        assert list(Times(kept).cycles().values()) == periods


def test_windows_fall_in_the_cycle_as_the_next_observations_do():
    history = np.arange(11.0)[:, None]
    assert windows(history, 2, 4)[..., 0].tolist() == [[3, 4], [7, 8]]
    history[3] = np.nan
    assert windows(history, 5, 4, seen=1)[..., 0].tolist() == [[6, 7, 8, 9, 10]]
