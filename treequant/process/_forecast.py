"""The expected remaining path of a process known only by its sampler, by regression."""

from dataclasses import dataclass

import numpy as np

from treequant._support._checks import Array
from treequant.process._form import GaussianForm
from treequant.process._law import Law

_RIDGES = 32
_DIRECTIONS = 4


@dataclass(frozen=True)
class _Bend:
    """A nonlinear correction: a sum of hinge functions of the linear forecast."""

    projection: Array
    knots: Array
    coefficients: Array
    intercept: Array

    def __call__(self, linear: Array) -> Array:
        hinges = linear @ self.projection
        hinges -= self.knots
        return np.maximum(hinges, 0.0, out=hinges) @ self.coefficients + self.intercept


class Forecast:
    """Forecasts as flat arrays, (..., remaining stages x components), centred and weighted.

    They are linear in the whole history, with a correction where held-out paths show a bend.
    Errors in them cost tightness, never validity.
    """

    def __init__(self, law: Law, weights: Array, rng: np.random.Generator) -> None:
        self.weights = weights
        self._bends: dict[int, _Bend] = {}
        if law.gaussian is not None:
            self._form = law.gaussian
            return
        size = law.n_stages * law.n_components
        paths = law.paths(int(np.clip(2**20 // size, 4096, 2**15)), rng)
        mean = paths[0] + (paths - paths[0]).mean(axis=0)
        centred = (paths - mean).reshape(len(paths), size)
        covariance = centred.T @ centred / len(paths)
        if size > 256:  # a ridge, against overfitting and the cost of factoring a singular matrix
            covariance[np.diag_indices(size)] *= 1 + 0.01 * size / len(paths)
        self._form = GaussianForm.from_covariance(mean, covariance)
        # On long horizons the linear forecast has to do.
        for stage in range(1, law.n_stages if size <= 256 else 0):
            linear = self.after(paths[:, : stage - 1], paths[:, None, stage - 1])[:, 0]
            actual = self.centred(paths[:, stage:], stage).reshape(len(paths), -1)
            if bend := _fit_bend(linear, actual - linear[:, law.n_components :], rng):
                self._bends[stage] = bend

    def centred(self, values: Array, stage: int) -> Array:
        """Centre and weight values (..., stages, components) that begin after `stage`."""
        return (values - self._form.mean[stage : stage + values.shape[-2]]) * self.weights

    def _linear(self, history: Array) -> Array:
        mean = self._form.conditional(history, len(self._form.mean) - history.shape[1])[0]
        values = mean.reshape(len(history), -1, history.shape[2])
        return self.centred(values, history.shape[1]).reshape(len(history), -1)

    def before(self, history: Array) -> Array:
        """Return the expected stages after each history, (histories, width)."""
        stage = history.shape[1]
        if stage not in self._bends:
            return self._linear(history)
        return self.after(history[:, :-1], history[:, None, -1])[:, 0, history.shape[2] :].copy()

    def after(self, history: Array, values: Array) -> Array:
        """Return each next value with the stages expected after it, (histories, samples, width)."""
        stage, width = history.shape[1:]
        now = (values - self._form.mean[stage]) * self.weights
        if stage + 1 == len(self._form.mean):
            return now
        remaining, prior = len(self._form.mean) - stage - 1, self._linear(history)
        effect = self._form._slope(stage).T
        effect = np.hstack(
            [np.eye(width), effect * np.tile(self.weights, remaining) / self.weights[:, None]]
        )
        prior -= prior[:, :width] @ effect
        prior[:, :width] = 0.0
        forecast = np.dot(now.reshape(-1, width), effect).reshape(*now.shape[:2], -1)
        forecast += prior[:, None]
        if (bend := self._bends.get(stage + 1)) is not None:
            forecast[..., width:] += bend(forecast)
        return forecast

    def variances(self, parts: int) -> Array:
        """Return, in entry (t, s), the variance of part s of the path that stage t + 1 reveals.

        Each stage's components are cut into so many `parts`.
        """
        stages, width = self._form.mean.shape
        factor = self._form.factor.reshape(stages, width, stages, width)
        each = np.einsum("sdte,sdte,d->tsd", factor, factor, self.weights**2)
        return each.reshape(stages, stages * parts, -1).sum(axis=2)


def _fit_bend(linear: Array, residual: Array, rng: np.random.Generator) -> _Bend | None:
    """Regress the residual on hinges, and keep the result if it helps on held-out paths."""
    eigenvalues, axes = np.linalg.eigh(linear.T @ linear / len(linear))
    leading = np.flatnonzero(eigenvalues > 1e-6 * eigenvalues[-1])[-_DIRECTIONS:]
    if not len(leading):
        return None
    directions = rng.normal(size=(len(leading), _RIDGES))
    directions /= np.linalg.norm(directions, axis=0)
    projection = axes[:, leading] / np.sqrt(eigenvalues[leading]) @ directions
    index = linear @ projection
    knots = index[np.arange(_RIDGES), np.arange(_RIDGES)]  # at random paths, so where data lie
    hinges = np.maximum(index - knots, 0.0)
    level = hinges.mean(axis=0)
    hinges -= level

    def regress(rows: slice) -> Array:
        return np.linalg.solve(
            hinges[rows].T @ hinges[rows] + np.eye(_RIDGES), hinges[rows].T @ residual[rows]
        )

    held = residual[1::2]
    gain = (held**2 - (held - hinges[1::2] @ regress(slice(0, None, 2))) ** 2).sum(axis=1)
    if gain.mean() <= 2 * gain.std() / np.sqrt(len(gain)):
        return None
    coefficients = regress(slice(None))
    return _Bend(projection, knots, coefficients, -level @ coefficients)
