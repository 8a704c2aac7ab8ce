"""Forecasts against the conditional mean, whether or not their regressions are kept."""

import numpy as np
import pytest

from treequant.process.forecasting import _regression_forecast
from treequant.process.laws._choice import as_law
from treequant_plugins import GaussianProcess


@pytest.mark.parametrize("room", [0, 10**6])
@pytest.mark.parametrize("width", [2, 40])
def test_forecasts_are_weighted_conditional_means(rng, monkeypatch, room, width):
    monkeypatch.setattr(_regression_forecast, "_REGRESSION_ENTRIES", room)
    covariance = np.cov(rng.normal(size=(3 * width, 9 * width)).cumsum(axis=0))
    process = GaussianProcess(np.zeros((3, width)), covariance)
    weights = rng.uniform(0.5, 3, width)
    forecast = _regression_forecast.RegressionForecast(as_law(process), weights, rng, order=1)
    paths = process.sample(4, 0)

    def expected(seen):
        known = seen * width
        slopes = np.linalg.solve(covariance[:known, :known], covariance[:known, width:])
        return paths[:, :seen].reshape(4, -1) @ slopes * np.tile(weights, 2)

    np.testing.assert_allclose(forecast.before(paths[:, :1]), expected(1), atol=1e-8)
    after = forecast.after(paths[:, :1], paths[:, 1:2])[:, 0]
    np.testing.assert_allclose(after, expected(2), atol=1e-8)
