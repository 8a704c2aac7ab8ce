"""The expected remaining path of a process known only by its sampler, by regression."""

from dataclasses import dataclass

import numpy as np

from treequant._support._checks import Array
from treequant.process._form import check_values
from treequant.process._law import Law
from treequant.process._regression import linear_form

_RIDGES = 32
_DIRECTIONS = 4
# Up to this many later values are cheap enough as they are.
_NARROW = 6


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
    """Forecasts as flat arrays, centred and weighted: a stage's values, and then the later ones.

    They are linear in the history, with a correction where held-out paths show a bend. At order 2
    the later values are given in the few directions that they vary in, which keeps distances.
    Errors in them cost tightness, never validity.
    """

    def __init__(self, law: Law, weights: Array, rng: np.random.Generator, order: int) -> None:
        self.weights = weights
        self._bends: dict[int, _Bend] = {}
        # By the number of stages seen, an orthonormal basis of what is then expected.
        self._bases: dict[int, Array] = {}
        size = law.n_stages * law.n_components
        if law.gaussian is None:
            check_values(size, "Regressed on their past, these stages")
        paths = law.paths(256 if law.gaussian else int(np.clip(2**20 // size, 4096, 2**15)), rng)
        self._form = law.gaussian or linear_form(paths)
        for seen in range(1, law.n_stages):
            # On long horizons the linear forecast has to do.
            if law.gaussian is None and size <= 256:
                self._learn_bend(paths, seen, rng)
            if order == 2 and size - seen * law.n_components > _NARROW:
                self._learn_basis(paths[:256, :seen])

    def _learn_bend(self, paths: Array, seen: int, rng: np.random.Generator) -> None:
        linear = self.after(paths[:, : seen - 1], paths[:, None, seen - 1])[:, 0]
        actual = self.centred(paths[:, seen:], seen).reshape(len(paths), -1)
        if bend := _fit_bend(linear, actual - linear[:, paths.shape[2] :], rng):
            self._bends[seen] = bend

    def _learn_basis(self, history: Array) -> None:
        seen, width = history.shape[1:]
        later = self.after(history[:, :-1], history[:, None, -1])[:, 0, width:]
        _, singular, axes = np.linalg.svd(later, full_matrices=False)
        rank = np.clip((singular > 0.01 * singular[0]).sum(), 1, max(2 * width, 16))
        self._bases[seen] = basis = axes[:rank].T
        if (bend := self._bends.get(seen)) is not None:
            projection = self.reduced(bend.projection.T, seen - 1).T
            outputs = bend.coefficients @ basis, bend.intercept @ basis
            self._bends[seen] = _Bend(projection, bend.knots, *outputs)

    def centred(self, values: Array, stage: int) -> Array:
        """Centre and weight values (..., stages, components) that begin after `stage`."""
        return (values - self._form.mean[stage : stage + values.shape[-2]]) * self.weights

    def reduced(self, paths: Array, stage: int) -> Array:
        """Return flat centred paths that begin after `stage`, in its forecasts' coordinates."""
        if (basis := self._bases.get(stage + 1)) is None:
            return paths
        width = len(self.weights)
        return np.hstack([paths[:, :width], paths[:, width:] @ basis])

    def width(self, stage: int) -> int:
        """Return the length of the forecasts that begin after `stage`."""
        basis = self._bases.get(stage + 1)
        return self._form.mean[stage:].size if basis is None else len(self.weights) + basis.shape[1]

    def expanded(self, later: Array, seen: int) -> Array:
        """Return the flat path that the later part of a forecast stands for."""
        return later @ self._bases[seen].T if seen in self._bases else later

    def _linear(self, history: Array) -> Array:
        mean = self._form.conditional(history, len(self._form.mean) - history.shape[1])[0]
        values = mean.reshape(len(history), -1, history.shape[2])
        return self.centred(values, history.shape[1]).reshape(len(history), -1)

    def later(self, history: Array) -> Array:
        """Return the later part of the forecast that each history ends with."""
        return self.after(history[:, :-1], history[:, None, -1])[:, 0, history.shape[2] :].copy()

    def before(self, history: Array) -> Array:
        """Return the expected stages after each history, (histories, width)."""
        seen = history.shape[1]
        if seen not in self._bends:
            return self.reduced(self._linear(history), seen)
        return self.reduced(self.expanded(self.later(history), seen), seen)

    def after(self, history: Array, values: Array) -> Array:
        """Return each next value with the stages expected after it, (histories, samples, width)."""
        stage, width = history.shape[1:]
        now = (values - self._form.mean[stage]) * self.weights
        if stage + 1 == len(self._form.mean):
            return now
        weights = np.tile(self.weights, len(self._form.mean) - stage - 1) / self.weights[:, None]
        effect = self.reduced(
            np.hstack([np.eye(width), self._form._slope(stage).T * weights]), stage
        )
        prior = self.reduced(self._linear(history), stage)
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
