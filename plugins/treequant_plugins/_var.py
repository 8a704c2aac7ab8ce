"""The vector autoregression and its model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from treequant import GaussianForm, Model
from treequant_plugins._shared import Array, FormProcess, finite, logarithm, whole

# Whether each transform takes logarithms, and then differences.
_TRANSFORMS = {
    "level": (False, False),
    "log": (True, False),
    "difference": (False, True),
    "log-difference": (True, True),
}


def _transformed(values: Array, transformation: str) -> Array:
    """Transform values whose last two axes are time and components."""
    if transformation not in _TRANSFORMS:
        raise ValueError(
            f"transformation must be one of {list(_TRANSFORMS)}, not {transformation!r}."
        )
    log, difference = _TRANSFORMS[transformation]
    values = logarithm(values, f"transformation={transformation!r}") if log else values
    return np.diff(values, axis=-2) if difference else values


class VARProcess(FormProcess):
    """A vector autoregression that goes on from its last observations.

    The transformed series follows ``y[t] = intercept + sum_i coefficients[i] @ y[t - 1 - i] +
    noise``. The process is in the data's own units, and is Gaussian or lognormal.

    Parameters
    ----------
    coefficients : array_like of shape (lags, components, components)
    noise_cov : array_like of shape (components, components)
    history : array_like of shape (time, components)
        The latest observations, oldest first: one for each lag, and one more for differences.
    n_stages : int
    intercept : array_like, default=0
        Of shape (components,), or (seasons, components) starting with the season of stage 1.
    transformation : {"level", "log", "difference", "log-difference"}, default="level"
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
        stages, noise = whole(n_stages, "n_stages"), np.atleast_2d(finite(noise_cov, "noise_cov"))
        width = len(noise)
        slopes, past = finite(coefficients, "coefficients"), finite(history, "history")
        level = np.atleast_2d(finite(intercept, "intercept"))
        if width == 1:
            slopes, past, level = (
                slopes.reshape(-1, 1, 1),
                past.reshape(-1, 1),
                level.reshape(-1, 1),
            )
        slopes, past = slopes[None] if slopes.ndim == 2 else slopes, np.atleast_2d(past)
        if (
            slopes.shape[1:] != (width, width)
            or past.shape[1:] != (width,)
            or level.shape[1:] not in ((1,), (width,))
        ):
            raise ValueError(
                f"With {width} components, coefficients must be (lags, {width}, {width}), history "
                f"(time, {width}) and intercept ({width},) or (seasons, {width}), not "
                f"{slopes.shape}, {past.shape} and {level.shape}."
            )
        lags, recent = len(slopes), _transformed(past, transformation)
        log, difference = _TRANSFORMS[transformation]
        if len(recent) < lags:
            raise ValueError(f"history needs {lags + difference} observations, not {len(past)}.")

        # Column 0 follows the mean; the others follow the response to each unit innovation.
        state = np.zeros((lags + stages, width, 1 + width))
        state[:lags, :, 0] = recent[len(recent) - lags :]
        state[lags, :, 1:] = GaussianForm.from_covariance(np.zeros((1, width)), noise).factor
        for t in range(stages):
            state[lags + t] += np.einsum("lij,ljk->ik", slopes, state[t : lags + t][::-1])
            state[lags + t, :, 0] += level[t % len(level)]
        state = np.cumsum(state[lags:], axis=0) if difference else state[lags:]
        mean = state[:, :, 0] + ((np.log(past[-1]) if log else past[-1]) if difference else 0.0)
        delay = np.subtract.outer(np.arange(stages), np.arange(stages))
        blocks = state[delay.clip(0), :, 1:] * (delay >= 0)[..., None, None]
        factor = blocks.transpose(0, 2, 1, 3).reshape(mean.size, mean.size)
        self._set_form(GaussianForm(mean, factor, log))
        self._set(coefficients=slopes, noise_cov=noise, intercept=level)


class VARModel(Model):
    """Learn a `VARProcess` by least squares. Registered as ``"var"``.

    With `horizon`, `fit` takes one history, (time, components). Without it, `fit` takes paths in
    time order, such as years or `treequant.Windows`, and the process has as many stages as a
    path. Either way the process goes on from the last observation.

    Parameters
    ----------
    horizon : int, optional
        The number of stages.
    lags : int, default=1
        How many earlier observations each one depends on.
    season : int, optional
        The period of a seasonal intercept: 4 for quarters, 12 for months. Paths that do not
        overlap must each hold whole periods.
    transformation : {"level", "log", "difference", "log-difference"}, default="level"
        What the autoregression is fitted on.
    """

    process_class = VARProcess

    def __init__(
        self,
        horizon: int | None = None,
        lags: int = 1,
        season: int | None = None,
        transformation: str = "level",
    ) -> None:
        self.horizon = horizon
        self.lags = lags
        self.season = season
        self.transformation = transformation

    def learn(self, paths: Array) -> VARProcess:
        """Regress each observation on those before it; see `treequant.Model.learn`."""
        lags = whole(self.lags, "lags")
        season = 1 if self.season is None else whole(self.season, "season")
        stages = paths.shape[1] if self.horizon is None else self.horizon
        paths = _joined(paths)
        if len(paths) > 1 and paths.shape[1] % season:
            raise ValueError(
                f"Paths of {paths.shape[1]} stages do not hold whole seasons of {season}."
            )
        series = _transformed(paths, self.transformation)
        # Seasons are counted so that stage 1, just after the data, is season 0.
        phase = (np.arange(series.shape[1]) - series.shape[1]) % season
        rows = _Rows.of(series, phase, lags)
        freedom = len(rows.phase) - lags * series.shape[2] - len(set(rows.phase))
        if freedom < 1 or len(set(phase)) < season:
            raise ValueError(
                f"{len(paths)} sequence(s) of {paths.shape[1]} observations (n_features = "
                f"{paths.shape[1]}) are too few for lags={lags} and season={self.season} with "
                f"{paths.shape[2]} component(s). Give a longer history, or fewer lags or seasons."
            )
        # Removing each season's mean is the same as regressing on seasonal dummies.
        means = _seasonal_means(rows, series, phase, season)
        centred = (rows.values - means[rows.phase]) * (np.ptp(rows.values, axis=0) > 0)
        coefficients, residual = _least_squares(centred)
        intercept = means[:, 0] - np.einsum("lij,slj->si", coefficients, means[:, 1:])
        noise_cov = residual.T @ residual / freedom
        return VARProcess(
            coefficients, noise_cov, paths[-1], stages, intercept, self.transformation
        )


class _Rows(NamedTuple):
    """Each observation beside those before it."""

    values: Array  # (rows, 1 + lags, components), the latest first
    phase: Array  # the season of the latest

    @classmethod
    def of(cls, series: Array, phase: Array, lags: int) -> "_Rows":
        times = np.arange(lags, series.shape[1])[:, None] - np.arange(lags + 1)
        values = series[:, times].reshape(-1, lags + 1, series.shape[2])
        return cls(values, np.tile(phase[lags:], len(series)))


def _seasonal_means(rows: _Rows, series: Array, phase: Array, season: int) -> Array:
    """Return the mean row of each season."""
    means = np.empty((season, *rows.values.shape[1:]))
    for s in range(season):
        if (rows.phase == s).any():
            means[s] = rows.values[rows.phase == s].mean(axis=0)
        else:  # the season that begins every path has no predecessor in it
            earlier = (series[:, phase == (s - lag) % season] for lag in range(means.shape[1]))
            means[s] = [values.mean(axis=(0, 1)) for values in earlier]
    return means


def _least_squares(rows: Array) -> tuple[Array, Array]:
    """Regress the latest of centred rows on the rest. Return the coefficients and residuals."""
    target, regressors = rows[:, 0], rows[:, 1:].reshape(len(rows), -1)
    unit = np.linalg.norm(regressors, axis=0) + 1e-300
    slopes = np.linalg.lstsq(regressors / unit, target)[0] / unit[:, None]
    coefficients = slopes.reshape(-1, rows.shape[2], rows.shape[2]).transpose(0, 2, 1)
    return coefficients, target - regressors @ slopes


def _joined(paths: Array) -> Array:
    """Return overlapping windows as the one history they were cut from; other paths as they are."""
    for step in range(1, paths.shape[1]) if len(paths) > 1 else ():
        shared = paths[1:, :-step]
        # Paths that all start and end at the same value only seem to overlap.
        if np.array_equal(shared, paths[:-1, step:]) and np.ptp(shared, axis=0).any():
            return np.concatenate([paths[0], *paths[1:, -step:]])[None]
    return paths
