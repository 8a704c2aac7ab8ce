"""Expected remaining paths, against those that are known in closed form."""

import numpy as np
import pytest

import treequant as tq
from cases import Hidden, Rain, random_gaussian
from treequant.process.forecasting._regression_forecast import RegressionForecast
from treequant.process.laws._choice import as_law
from treequant.process.laws._folded import folded_law
from treequant.series._blocks import Blocks
from treequant_plugins import CopulaProcess


@pytest.mark.parametrize("order", [1, 2])
def test_innovation_is_as_long_as_the_move_of_the_expected_path(rng, order):
    process, weights = random_gaussian(rng, 6, 2), np.array([1.0, 3.0])
    forecast = RegressionForecast(as_law(process), weights, rng, order)
    history = process.sample(1, 0)[:, :1]
    values = process.sample_next(history, 5, rng)
    innovation = forecast.innovation(1, values, forecast.after(history, values))[0]

    rests = [process.given([history[0, 0], value]).gaussian_form.mean for value in values[0]]
    paths = np.concatenate([values[0, :, None], rests], axis=1) * weights
    moves = (paths - paths.mean(axis=0)).reshape(5, -1)
    assert innovation.shape == (5, 2)
    np.testing.assert_allclose(innovation @ innovation.T, moves @ moves.T, rtol=1e-3, atol=1e-3)


def test_a_bend_is_learnt_where_there_is_one(rng):
    law = as_law(Rain(2))
    forecast = RegressionForecast(law, np.array([2.0]), rng, 2)
    dry, wet, soaked = forecast.after(law.root, np.array([[[0.0], [2.0], [10.0]]]))[0, :, 1] / 2
    # The next day's mean is 1 after a dry day, and 3.5 after any wet one.
    assert wet - dry == pytest.approx(2.5, abs=0.4)
    assert soaked - wet == pytest.approx(0, abs=0.4)


def test_a_linear_process_gets_a_linear_forecast(rng):
    law = as_law(Hidden(random_gaussian(rng, 3, 1)))
    forecast = RegressionForecast(law, np.ones(1), rng, 2)
    along = forecast.after(law.root, np.linspace(-3, 3, 7).reshape(1, 7, 1))[0]
    np.testing.assert_allclose(np.diff(along, 2, axis=0), 0, atol=1e-12)


@pytest.mark.parametrize("floor", [-np.inf, 0.0], ids=["smooth", "with zeros"])
def test_uneven_blocks_drawn_at_once_equal_those_drawn_in_turn(rng, floor):
    process = CopulaProcess(random_gaussian(rng, 6, 2).sample(80, 0).clip(floor))
    law = folded_law(as_law(process), Blocks((1, 3, 2)))
    assert law.transforms_ahead
    tq.check_process(law.process)
