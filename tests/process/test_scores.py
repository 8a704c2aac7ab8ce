"""What a model is scored on, and what it says of its cycles."""

import numpy as np
import pandas as pd
import pytest

import treequant as tq
from treequant.plugin_kit import rolling_origins
from treequant.process._model import repeating
from treequant.process._seasons import Seasonal
from treequant.process.laws._choice import as_law
from treequant.series.seasons._detection import Season
from treequant_plugins import BootstrapModel, GaussianModel, GaussianProcess, VARModel


class LastValue(tq.Model):
    """The last observation goes on for certain."""

    def __init__(self, horizon=2):
        self.horizon = horizon

    def learn(self, paths):
        return GaussianProcess(
            np.full(self.horizon, paths[0, -1, 0]), np.zeros((self.horizon,) * 2)
        )


def test_each_later_horizon_is_scored_after_learning_anew():
    score = LastValue().fit(np.arange(5.0)[:, None]).score(np.array([[7.0], [8], [8], [9]]))
    assert score == pytest.approx(-(np.hypot(3, 4) + np.hypot(0, 1)) / 2)


def test_horizons_after_a_gap_are_scored(rng):
    history = pd.Series(rng.normal(size=60), pd.date_range("2021", periods=60))
    model = BootstrapModel(2).fit(history[:40])
    assert -2 < model.score(history[43:]) < 0
    with pytest.raises(ValueError, match="no complete path or horizon"):
        model.score(history[40:41])


def test_a_held_out_path_with_a_gap_is_left_out(rng):
    paths = rng.normal(size=(30, 3))
    model = BootstrapModel().fit(paths)
    assert model.score(np.r_[paths, [[1, np.nan, 1]]]) == pytest.approx(model.score(paths))


def test_a_backtest_takes_evenly_spread_origins_up_to_its_limit():
    assert rolling_origins(np.ones((12, 1)), range(1, 12), 2, most=4) == [1, 4, 7, 10]


def test_the_cycle_of_paths_may_be_their_whole_length(rng):
    paths = np.array([0, 5, 1, 9]) + rng.normal(size=(30, 4))
    assert VARModel(season="auto").fit(paths).season_ == 4


@pytest.mark.parametrize("kind", [GaussianModel, BootstrapModel])
def test_a_season_that_means_nothing_is_refused(kind, rng):
    with pytest.raises(ValueError, match="season"):
        kind(horizon=2, season="weekly").fit(rng.normal(size=(40, 1)))


def test_a_cycle_that_a_lattice_cannot_repeat_is_dropped(rng):
    days = np.arange(800)
    values = 3 * (days % 7 > 4) + 0.6 * np.sin(2 * np.pi * days / 365) + rng.normal(size=800) / 2
    history = pd.Series(values, pd.date_range("2021", periods=800))
    model = BootstrapModel(7, season="auto").fit(history)
    assert repeating(model, history, 7 * 365).cycles_ == ("week", "year")
    with pytest.warns(UserWarning, match="year"):
        assert repeating(model, history, 7).cycles_ == ("week",)


@pytest.mark.parametrize(
    ("cycles", "text"),
    [
        ({"day": Season(24, True, True)}, "24 steps (the day), with which the level and spread"),
        ({"day": Season(24, False, True), "week": Season(168, False, True)}, "day and the week"),
    ],
)
def test_the_cycles_are_described(cycles, text):
    assert text in Seasonal(np.empty((0, 1)), cycles).description()


def test_a_history_too_short_or_with_a_gap_at_its_end_is_refused(rng):
    with pytest.raises(ValueError, match="without a gap, 7 apart, but two"):
        GaussianModel(horizon=7, season=7).fit(rng.normal(size=(12, 1)))
    with pytest.raises(ValueError, match="last observation, but that has a gap"):
        GaussianModel(horizon=2).fit(np.r_[rng.normal(size=(30, 2)), [[1, np.nan]]])


def test_the_expected_path_of_a_simulator_is_the_mean_of_its_draws():
    class Rising(tq.Process):
        n_stages, n_components = 2, 1

        def sample_next(self, history, n_samples, rng):
            return 10 * history.shape[1] + rng.exponential(3, (len(history), n_samples, 1))

    np.testing.assert_allclose(as_law(Rising()).expected_path().ravel(), [3, 13], atol=0.3)


def test_a_cycle_without_a_name_is_told_by_its_length(rng):
    history = (5 * (np.arange(100) % 5) + rng.normal(size=100))[:, None]
    with pytest.warns(UserWarning, match="strong cycle of 5 steps, which"):
        BootstrapModel(2).fit(history)
