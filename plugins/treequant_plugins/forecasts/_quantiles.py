"""Scenarios from quantile forecasts."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from treequant import GaussianForm, Process
from treequant.plugin_kit import (
    check_finite,
    check_path_size,
    warn,
)
from treequant_plugins._shared import Array
from treequant_plugins.forecasts._labelled import Labelled
from treequant_plugins.margins._dependence import definite, latent_correlation
from treequant_plugins.margins._joined import Joined
from treequant_plugins.margins._margin import Margin, resolve_bounds, sample_margins, without_dust


def quantile_process(
    quantiles: Any,
    levels: ArrayLike,
    *,
    paths: Any = None,
    correlation: ArrayLike | None = None,
    bounds: Any = None,
) -> Process:
    """Make a process from quantile forecasts, such as P10, P50 and P90.

    Each stage and component has exactly these quantiles, with normal pieces between and beyond
    them. A Gaussian copula joins them. Crossing quantiles are sorted, with a warning.

    Parameters
    ----------
    quantiles : array_like, DataFrame or DataArray
        Of shape (levels, stages) or (levels, stages, components), as `numpy.quantile` gives them.
        A DataFrame has a row for each stage and a column for each level.
    levels : array_like
        Two or more probabilities of not exceeding each quantile, such as (0.1, 0.5, 0.9).
    paths : paths, optional
        Past paths whose rank correlations give the dependence; past forecast errors are best.
    correlation : float or array_like, optional
        In place of `paths`: the correlation of each component with its own stage before, or a
        whole matrix of shape (stages * components, stages * components), stage by stage.
    bounds : pair, optional
        The least and the greatest value. Each is a number, one a component, an array (stages,
        components), or None, which never crosses zero where a component's quantiles do not.

    Returns
    -------
    Process

    See Also
    --------
    forecast_process : From a point forecast.

    Notes
    -----
    Each value is ``q_j(z_j)``, where the z_j are correlated standard normals, and q_j is linear
    between the points ``(Phi^-1(level), quantile)``.

    References
    ----------
    P. Pinson, H. Madsen, H. A. Nielsen, G. Papaefthymiou and B. Klöckl, "From probabilistic
    forecasts to statistical scenarios of short-term wind power production", Wind Energy 12, 2009.
    """
    return QuantileProcess(quantiles, levels, paths, correlation, bounds)


class QuantileProcess(Joined):
    """Scenarios from quantile forecasts. Registered as ``"quantiles"``."""

    def __init__(
        self,
        quantiles: Any,
        levels: ArrayLike,
        paths: Any = None,
        correlation: ArrayLike | None = None,
        bounds: Any = None,
    ) -> None:
        shares = check_finite(levels, "levels")
        inside = shares.ndim == 1 and ((shares > 0) & (shares < 1)).all()
        if not inside or not 1 < len(np.unique(shares)) == len(shares):
            raise ValueError(
                f"levels must be two or more distinct numbers between 0 and 1, such as 0.1 for "
                f"P10, not {levels!r}."
            )
        given = _read(quantiles, len(shares))
        check_path_size(*given.values.shape[1:])
        values = _uncrossed(given.values[np.argsort(shares)])
        low, high = resolve_bounds(bounds, values, "The quantiles")
        columns = zip(values.reshape(len(values), -1).T, low.ravel(), high.ravel())
        margins = [Margin.of_quantiles(x, np.sort(shares), a, b) for x, a, b in columns]
        self._join(margins, _dependence(given, paths, correlation), values.shape[2])
        self._set(**given.names_for(self))


def _read(quantiles: Any, count: int) -> Labelled:
    if isinstance(quantiles, pd.DataFrame):
        quantiles = quantiles.T
    elif isinstance(quantiles, xr.DataArray):
        named = [dim for dim in ("level", "quantile") if dim in quantiles.dims]
        quantiles = quantiles.rename(dict.fromkeys(named, "path"))
    elif np.ndim(quantiles) == 1:
        quantiles = np.reshape(quantiles, (-1, 1))
    given = Labelled.of_paths(quantiles)
    if len(given.values) != count:
        raise ValueError(
            f"There are {count} levels but {len(given.values)} sets of quantiles. Give an array "
            "(levels, stages[, components]), or a DataFrame with a column for each level."
        )
    return given


def _uncrossed(values: Array) -> Array:
    crossing = (np.diff(values, axis=0) < 0).any(axis=0)
    if crossing.any():
        warn(
            f"Quantiles cross in {crossing.sum()} place(s), first at stage "
            f"{np.argwhere(crossing)[0, 0] + 1}, and were sorted.",
        )
    return np.sort(values, axis=0)


def _dependence(given: Labelled, paths: Any, correlation: ArrayLike | None) -> Array:
    _, stages, width = given.values.shape
    if stages * width == 1:
        return np.ones((1, 1))
    if (paths is None) == (correlation is None):
        raise ValueError(
            "Quantiles say nothing of how stages move together. Give either past paths or a "
            "correlation, such as 0.8 between one stage and the next."
        )
    if correlation is None:
        data = without_dust(Labelled.of_paths(paths).like(given, "paths"))
        if len(data) < 2:
            raise ValueError("Give two or more past paths, or a correlation.")
        return latent_correlation(data, sample_margins(data, *resolve_bounds(None, data)))
    matrix = check_finite(correlation, "correlation")
    if matrix.ndim == 0 and abs(matrix) <= 1:
        lags = np.abs(np.subtract.outer(np.arange(stages), np.arange(stages)))
        matrix = np.kron(matrix**lags, np.eye(width))
    if matrix.shape != (stages * width,) * 2 or not np.allclose(np.diag(matrix), 1):
        raise ValueError(
            f"correlation must be a number from -1 to 1, or a matrix of {stages * width} rows and "
            "columns with ones on its diagonal."
        )
    GaussianForm.from_covariance(given.values[0], matrix)  # says why, if it is no correlation
    return definite(matrix, 1e-4)
