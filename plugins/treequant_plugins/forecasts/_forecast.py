"""Scenarios around a point forecast."""

from typing import Any

import numpy as np

from treequant import Process
from treequant.plugin_kit import (
    warn,
)
from treequant_plugins._shared import Array
from treequant_plugins.empirical._copula import CopulaProcess
from treequant_plugins.forecasts._alignment import paired
from treequant_plugins.forecasts._censoring import completed
from treequant_plugins.forecasts._errors import rescaled_residuals, size_features
from treequant_plugins.forecasts._labelled import Labelled
from treequant_plugins.margins._margin import resolve_bounds, without_dust


def forecast_process(
    forecast: Any, past_forecasts: Any, past_actuals: Any, bounds: Any = None
) -> Process:
    """Make the process of what may follow a point forecast, from the errors of past ones.

    Each past error is carried over to this forecast, and a Gaussian copula is fitted to the
    results. So errors keep their bias, skew and dependence over stages and components. Their
    bias and their size follow the forecast's level where a test at 5 % says that they do. An actual
    at a bound counts as an error that was cut off there.

    Parameters
    ----------
    forecast : array_like, Series or DataFrame
        Of shape (stages,) or (stages, components). Its labels and times go to the process.
    past_forecasts, past_actuals : paths
        Of shape (n, stages) or (n, stages, components). Labels are matched: the times that
        `treequant.read_paths` gives, or else the names of paths and stages. If the forecasts have
        times, the actuals may be one dated history. Anything else is paired in order. If today's
        forecast has times too, past ones that had not run out when it was issued are left out.
    bounds : pair, optional
        The least and the greatest value. Each is a number, one a component, an array (stages,
        components), or None, which never crosses zero where a component's actuals do not.

    Returns
    -------
    Process

    See Also
    --------
    quantile_process : From quantile forecasts.

    Notes
    -----
    Past error e_i gives the outcome ``f + b(f) + s(f) / s(f_i) * (e_i - b(f_i))``, where f is
    today's forecast, f_i the past one, b the bias and s the errors' size. These are known as
    rescaled residuals.

    References
    ----------
    M. C. Jones and A. Pewsey, "Sinh-arcsinh distributions", Biometrika 96, 2009, for the errors
    that a bound cut off.
    """
    return ForecastProcess(forecast, past_forecasts, past_actuals, bounds)


class ForecastProcess(CopulaProcess):
    """Scenarios around a point forecast, from past errors. Registered as ``"forecast"``."""

    def __init__(
        self, forecast: Any, past_forecasts: Any, past_actuals: Any, bounds: Any = None
    ) -> None:
        today = Labelled.of_path(forecast)
        past, happened = paired(past_forecasts, past_actuals, today)
        if past.has_stages_of(today):
            happened = happened._replace(stages=past.stages).in_stages_of(today)
            past = past.in_stages_of(today)
        today = today._replace(components=today.components or past.components)
        predicted = past.like(today, "past_forecasts")
        actual = without_dust(happened.like(today, "past_actuals"))
        if len(predicted) != len(actual) or len(actual) < 2:
            raise ValueError(
                f"There are {len(predicted)} past forecasts and {len(actual)} actuals. Give two or "
                "more forecasts, each with what then happened."
            )
        if np.array_equal(predicted, actual) and np.ptp(actual, axis=0).any():
            raise ValueError(
                "The past forecasts equal their actuals, so they show no errors. If one table "
                "holds both, name the column of the forecasts, and apart from it the actuals'."
            )
        low, high = resolve_bounds(bounds, actual, "The actuals")
        _warn_outside(today.values[0], low, high)
        levels = np.concatenate([predicted, today.values]).clip(low, high)
        super().__init__(_possible_actuals(levels, actual, low, high), (low, high))
        self._set(**today.names_for(self))


def _warn_outside(forecast: Array, low: Array, high: Array) -> None:
    if (outside := (forecast < low) | (forecast > high)).any():
        where = tuple(np.argwhere(outside)[0])
        warn(
            f"The forecast is outside the bounds in {outside.sum()} place(s), and was moved onto "
            f"them. At stage {where[0] + 1} it is {forecast[where]:g}, and they are {low[where]:g} "
            f"to {high[where]:g}. If it can be right, give wider bounds."
        )


def _possible_actuals(levels: Array, actual: Array, low: Array, high: Array) -> Array:
    """Return what would follow the last of the forecasts, under each past error."""
    errors = actual - levels[:-1]
    sides = (actual == high) * 1 - (actual == low)
    on_bound = (levels == low) | (levels == high)
    # Where a forecast on the bound was never wrong, as at night, it is right again. Those cases
    # say nothing about the errors of other forecasts.
    trusted = on_bound[:-1].any(axis=(0, 1)) & ~(on_bound[:-1] & (errors != 0)).any(axis=(0, 1))
    certain = on_bound & trusted
    used = errors.any(axis=0) & ~certain[:-1]
    components = range(actual.shape[2])
    features = [size_features(levels[..., d], low[:, d], high[:, d]) for d in components]
    whole = completed(errors, sides, used, levels[:-1], [columns[:-1] for columns in features])
    used |= whole != errors
    for d in components:
        errors[..., d] = rescaled_residuals(
            levels[..., d], whole[..., d], used[..., d], features[d]
        )
    return (levels[-1] + errors * ~certain[-1]).clip(low, high)
