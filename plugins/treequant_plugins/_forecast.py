"""Scenarios around a point forecast."""

from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtri

from treequant import Process
from treequant_plugins._copula import CopulaProcess
from treequant_plugins._labelled import Labelled
from treequant_plugins._margin import resolve_bounds, without_dust
from treequant_plugins._shared import Array


def forecast_process(
    forecast: Any, past_forecasts: Any, past_actuals: Any, bounds: Any = None
) -> Process:
    """Make the process of what may follow a point forecast, from the errors of past ones.

    Each past error is carried over to this forecast, and a Gaussian copula is fitted to the
    results. So errors keep their bias, skew and dependence over stages and components. They
    scale with the forecast's level where a test at 5 % says that they do.

    Parameters
    ----------
    forecast : array_like, Series or DataFrame
        Of shape (stages,) or (stages, components). Its labels go to the process.
    past_forecasts, past_actuals : paths
        Of shape (n, stages) or (n, stages, components), in the same order.
    bounds : pair, optional
        The least and the greatest value. Each is a number, one a component, an array (stages,
        components), or None, which never crosses zero where a component's actuals do not.

    Returns
    -------
    Process
    """
    return ForecastProcess(forecast, past_forecasts, past_actuals, bounds)


class ForecastProcess(CopulaProcess):
    """Scenarios around a point forecast, from past errors. Registered as ``"forecast"``."""

    def __init__(
        self, forecast: Any, past_forecasts: Any, past_actuals: Any, bounds: Any = None
    ) -> None:
        today = Labelled.of_path(forecast)
        past = Labelled.of_paths(past_forecasts)
        today = today._replace(components=today.components or past.components)
        predicted = past.like(today, "past_forecasts")
        actual = without_dust(Labelled.of_paths(past_actuals).like(today, "past_actuals"))
        if len(predicted) != len(actual) or len(actual) < 2:
            raise ValueError(
                f"There are {len(predicted)} past forecasts and {len(actual)} actuals. Give two or "
                "more forecasts, each with what then happened."
            )
        low, high = resolve_bounds(bounds, actual, "The actuals")
        levels = np.concatenate([predicted, today.values]).clip(low, high)
        errors = actual - levels[:-1]
        for d in range(errors.shape[2]):
            errors[..., d] *= _scaling(levels[..., d], errors[..., d], low[:, d], high[:, d])
        super().__init__((levels[-1] + errors).clip(low, high), (low, high))
        self._set(**today.names_for(self))


def _scaling(levels: Array, errors: Array, low: Array, high: Array) -> Array:
    """Return the factor that carries each past error, (n, stages), to the last of the levels."""
    on_bound = (levels == low) | (levels == high)
    used = errors.any(axis=0) & ~(on_bound[:-1] & (errors == 0))
    features = _features(levels, low, high)
    log_scale = features @ _exponents(features[:-1], np.abs(errors), used)
    factor = np.exp((log_scale[-1] - log_scale[:-1]).clip(-5, 5))
    # Where a forecast on the bound was never wrong, as at night, it is right again.
    certain = on_bound[:-1].any() and not errors[on_bound[:-1]].any()
    return factor * ~(certain & on_bound[-1])


def _features(levels: Array, low: Array, high: Array) -> Array:
    """Return what the logarithm of an error's size may be linear in, (n, stages, features)."""
    span = np.ptp(levels) or 1.0
    rooms = [levels - low, high - levels]
    features = [np.log(room + 0.01 * span) for room in rooms if np.isfinite(room).all()]
    return np.stack(features or [levels / span], axis=2)


def _exponents(features: Array, size: Array, used: Array) -> Array:
    """Fit the errors' sizes by the Laplace likelihood, with a level for each stage."""
    count = used.sum(axis=0).clip(1)
    mean = (features * used[..., None]).sum(axis=0) / count[:, None]
    features = (features - mean) * used[..., None]

    def slopes(exponents: Array) -> tuple[float, Array]:
        scaled = size * np.exp(-features @ exponents)
        level = scaled.sum(axis=0) / count + 1e-300
        loss = used.sum(axis=0) @ np.log(level)
        return float(loss), -np.einsum("nt,ntf->nf", scaled / level - used, features)

    # A score test. Errors within one path depend on each other, so each path counts once.
    start = np.zeros(features.shape[2])
    by_path = slopes(start)[1]
    total = by_path.sum(axis=0)
    if total @ np.linalg.pinv(by_path.T @ by_path) @ total < chdtri(len(start), 0.05):
        return start
    limits = [(-3, 3)] * len(start)
    return minimize(
        lambda x: slopes(x)[0], start, jac=lambda x: slopes(x)[1].sum(0), bounds=limits
    ).x
