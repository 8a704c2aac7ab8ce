"""The vector autoregression."""

import numpy as np
from numpy.typing import ArrayLike

from treequant import GaussianForm
from treequant.plugin_kit import (
    check_count,
    check_finite,
    check_path_size,
)
from treequant_plugins._shared import Array, FormProcess, logarithm

# Whether each transform takes logarithms, and then differences.
TRANSFORMATIONS = {
    "level": (False, False),
    "log": (True, False),
    "difference": (False, True),
    "log-difference": (True, True),
}


def transformed(values: Array, transformation: str) -> Array:
    """Transform values whose last two axes are time and components."""
    if transformation not in TRANSFORMATIONS:
        raise ValueError(
            f"transformation must be one of {list(TRANSFORMATIONS)}, not {transformation!r}."
        )
    log, difference = TRANSFORMATIONS[transformation]
    values = logarithm(values, f"transformation={transformation!r}") if log else values
    return np.diff(values, axis=-2) if difference else values


class VARProcess(FormProcess):
    """A vector autoregression that goes on from its last observations.

    The transformed series follows ``y[t] = intercept + sum_i coefficients[i] @ y[t - 1 - i] +
    noise``. The process is in the data's own units, and is Gaussian or lognormal.

    Parameters
    ----------
    coefficients : array_like of shape (lags, components, components)
        Or (seasons, lags, components, components), starting with the season of stage 1.
    noise_cov : array_like of shape (components, components)
        Or (seasons, components, components), likewise.
    history : array_like of shape (time, components)
        The latest observations, oldest first: one for each lag, and one more for differences.
    n_stages : int
    intercept : array_like, default=0
        Of shape (components,), or (seasons, components) starting with the season of stage 1.
    transformation : {"level", "log", "difference", "log-difference"}, default="level"

    See Also
    --------
    VARModel : Learns one.

    References
    ----------
    H. Lütkepohl, New Introduction to Multiple Time Series Analysis, Springer, 2005.
    """

    coefficients: Array
    noise_cov: Array
    intercept: Array

    def __init__(
        self,
        coefficients: ArrayLike,
        noise_cov: ArrayLike,
        history: ArrayLike,
        n_stages: int,
        intercept: ArrayLike = 0.0,
        transformation: str = "level",
    ) -> None:
        stages = check_count(n_stages, "n_stages")
        noise = np.atleast_2d(check_finite(noise_cov, "noise_cov"))
        width = noise.shape[-1]
        check_path_size(stages, width)
        slopes, past, level = _shaped(coefficients, history, intercept, width)
        lags = slopes.shape[-3]
        recent = transformed(past, transformation)
        log, difference = TRANSFORMATIONS[transformation]
        if len(recent) < lags or len(past) < difference:
            raise ValueError(f"history needs {lags + difference} observations, not {len(past)}.")

        by_season = slopes if slopes.ndim == 4 else slopes[None]
        mean = _run(by_season, recent[len(recent) - lags :, :, None], _drift(level, stages, width))
        factor = _run(by_season, np.zeros((lags, width, stages * width)), _shocks(noise, stages))
        if difference:
            start = np.log(past[-1]) if log else past[-1]
            mean = start[:, None] + mean.cumsum(axis=0)
            factor = factor.cumsum(axis=0)
        self._set_form(GaussianForm(mean[..., 0], factor.reshape(stages * width, -1), log))
        self._set(coefficients=slopes, noise_cov=noise, intercept=level)


def _shaped(
    coefficients: ArrayLike, history: ArrayLike, intercept: ArrayLike, width: int
) -> tuple[Array, Array, Array]:
    """Give the parameters their full shapes, of which a single component needs none."""
    slopes, past = check_finite(coefficients, "coefficients"), check_finite(history, "history")
    level = np.atleast_2d(check_finite(intercept, "intercept"))
    if slopes.ndim < 4 and (width == 1 or not slopes.size):
        slopes = slopes.reshape(-1, width, width)
    if width == 1 or not past.size:
        past = past.reshape(-1, width)
    if width == 1:
        level = level.reshape(-1, 1)
    slopes = slopes[None] if slopes.ndim == 2 else slopes
    past = np.atleast_2d(past)
    square = slopes.ndim in (3, 4) and slopes.shape[-2:] == (width, width)
    if not square or past.shape[1:] != (width,) or level.shape[1:] not in ((1,), (width,)):
        raise ValueError(
            f"With {width} components, coefficients must be (lags, {width}, {width}), history "
            f"(time, {width}) and intercept ({width},) or (seasons, {width}), not "
            f"{slopes.shape}, {past.shape} and {level.shape}."
        )
    return slopes, past, level


def _drift(intercept: Array, stages: int, width: int) -> Array:
    return np.broadcast_to(
        intercept[np.arange(stages) % len(intercept), :, None], (stages, width, 1)
    )


def _shocks(noise: Array, stages: int) -> Array:
    """Return each innovation's effect on its own stage, (stages, components, innovations)."""
    width = noise.shape[-1]
    covariances = noise if noise.ndim == 3 else noise[None]
    roots = np.array(
        [GaussianForm.from_covariance([np.zeros(width)], x).factor for x in covariances]
    )
    shocks = np.zeros((stages, width, stages, width))
    t = np.arange(stages)
    shocks[t, :, t] = roots[t % len(roots)]
    return shocks.reshape(stages, width, -1)


def _run(slopes: Array, start: Array, inputs: Array) -> Array:
    """Run the recursion from `start`, for each column of the inputs (stages, components, n)."""
    lags = len(start)
    state = np.concatenate([start, inputs])
    for t in range(len(inputs)):
        earlier = state[t : lags + t][::-1]
        state[lags + t] += (slopes[t % len(slopes)] @ earlier).sum(axis=0)
    return state[lags:]
