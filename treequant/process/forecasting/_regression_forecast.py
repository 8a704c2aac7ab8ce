"""The expected remaining path of a process known only by its sampler, by regression."""

from functools import cached_property

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import weighted, weighted_rows, weighted_slopes
from treequant._support._sizes import (
    FEWEST_REGRESSION_PATHS,
    MOST_REGRESSION_PATHS,
    REGRESSION_VALUES,
)
from treequant.process.forecasting._hinge_correction import HingeCorrection, fit_hinges
from treequant.process.forecasting._linear_form import linear_form
from treequant.process.laws._gaussian_form import check_values
from treequant.process.laws._law import Law

# Entries of the regressions of all stages' forecasts that are kept: 128 MB.
_REGRESSION_ENTRIES = 2**24
# On paths of more values than this, the linear forecast has to do.
_BENDABLE = 256
# Up to this many later values are cheap enough as they are.
_NARROW = 6
# Paths that find the directions in which forecasts vary.
_PILOT = 256
# Stages of more values than this count as wide.
_WIDE = 32


class RegressionForecast:
    """Forecasts as flat arrays, centred and weighted: a stage's values, and then the later ones.

    They are linear in the history, with a correction where held-out paths show a bend. At order 2
    the later values are given in the few directions that they vary in, which keeps distances.
    Errors in them cost tightness, never validity.
    """

    def __init__(self, law: Law, weights: Array, rng: np.random.Generator, order: int) -> None:
        self.weights = weights
        self._bends: dict[int, HingeCorrection] = {}
        # By the number of stages seen, an orthonormal basis of what is then expected.
        self._bases: dict[int, Array] = {}
        # By the same number, the effect of a history on its linear forecast, if all can be held.
        self._regressions: dict[int, Array] = {}
        size = law.n_stages * law.n_components
        if law.gaussian is None:
            check_values(size, "Regressed on their past, these stages")
        count = np.clip(REGRESSION_VALUES // size, FEWEST_REGRESSION_PATHS, MOST_REGRESSION_PATHS)
        may_bend = law.gaussian is None and size <= _BENDABLE
        paths = law.paths(int(count) if may_bend or law.matched_gaussian is None else _PILOT, rng)
        self._form = law.matched_gaussian or linear_form(paths)
        # By stage, how its value moves the forecast.
        identity = np.eye(law.n_components)
        self._effects = [np.hstack([identity, self._slope(t).T]) for t in range(law.n_stages)]
        if may_bend:
            self._learn_bends(paths, rng)
        for seen in range(1, law.n_stages):
            if order == 2 and size - seen * law.n_components > _NARROW:
                self._learn_basis(paths[:_PILOT, :seen])
        stages = range(1, law.n_stages)
        if (
            sum(seen * law.n_components * self.width(seen) for seen in stages)
            <= _REGRESSION_ENTRIES
        ):
            self._regressions = {seen: self._regression(seen) for seen in stages}

    def _learn_bends(self, paths: Array, rng: np.random.Generator) -> None:
        count, stages, width = paths.shape
        actual = (paths - self._form.mean).reshape(count, -1).T.copy()
        actual = weighted_rows(actual, self.weights)
        # What each stage leaves unexplained of all later ones, with a column for each path.
        residual = actual.copy()
        for stage in range(stages - 1):
            innovation, residual = residual[:width], residual[width:]
            residual -= self._effects[stage][:, width:].T @ innovation
            linear = actual[stage * width :].copy()
            linear[width:] -= residual
            if bend := fit_hinges(linear, residual, rng):
                self._bends[stage + 1] = bend

    def _slope(self, stage: int) -> Array:
        """Return the effect of the value after `stage` on all later ones, in weighted units."""
        return weighted_slopes(self._form._slope(stage), self.weights)

    def _learn_basis(self, history: Array) -> None:
        seen, width = history.shape[1:]
        later = self.after(history[:, :-1], history[:, None, -1])[:, 0, width:]
        _, singular, axes = np.linalg.svd(later, full_matrices=False)
        rank = np.clip((singular > 0.01 * singular[0]).sum(), 1, max(2 * width, 16))
        self._bases[seen] = basis = axes[:rank].T
        self._effects[seen - 1] = self.reduced(self._effects[seen - 1], seen - 1)
        if (bend := self._bends.get(seen)) is not None:
            projection = self.reduced(bend.projection.T, seen - 1).T
            outputs = bend.coefficients @ basis, bend.intercept @ basis
            self._bends[seen] = HingeCorrection(projection, bend.knots, *outputs)

    def centred(self, values: Array, stage: int) -> Array:
        """Centre and weight values (..., stages, components) that begin after `stage`."""
        return weighted(values - self._form.mean[stage : stage + values.shape[-2]], self.weights)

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

    def _regression(self, seen: int) -> Array:
        past = slice(seen * len(self.weights))
        effects = weighted_rows(self._form.factor[past.stop :, past], self.weights)
        return self._form._inverse[past, past].T @ self.reduced(effects.T, seen)

    def _linear(self, history: Array) -> Array:
        """Return the linear forecast of the stages after each history, (histories, width)."""
        seen = history.shape[1]
        if seen in self._regressions:
            return self._form._deviations(history) @ self._regressions[seen]
        mean = self._form.conditional(history, len(self._form.mean) - seen)[0]
        values = mean.reshape(len(history), -1, history.shape[2])
        return self.reduced(self.centred(values, seen).reshape(len(history), -1), seen)

    def later(self, history: Array) -> Array:
        """Return the later part of the forecast that each history ends with."""
        return self.after(history[:, :-1], history[:, None, -1])[:, 0, history.shape[2] :].copy()

    def before(self, history: Array) -> Array:
        """Return the expected stages after each history, (histories, width)."""
        seen = history.shape[1]
        if seen not in self._bends:
            return self._linear(history)
        return self.reduced(self.expanded(self.later(history), seen), seen)

    def after(self, history: Array, values: Array) -> Array:
        """Return each next value with the stages expected after it, (histories, samples, width)."""
        stage, width = history.shape[1:]
        count, size, _ = values.shape
        # Whole rows at once: NumPy is slow along a short last axis.
        now = values.reshape(count, -1) - np.tile(self._form.mean[stage], size)
        now = weighted(now, self.weights)
        if stage + 1 == len(self._form.mean):
            return now.reshape(values.shape)
        effect = self._effects[stage]
        prior = self._linear(history)
        prior -= prior[:, :width] @ effect
        prior[:, :width] = 0.0
        now = now.reshape(-1, width)
        # The effect begins with an identity matrix, which is costly if wide.
        moves = np.hstack([now, now @ effect[:, width:]]) if width > _WIDE else np.dot(now, effect)
        forecast = moves.reshape(count, size, -1)
        forecast += prior[:, None]
        if (bend := self._bends.get(stage + 1)) is not None:
            forecast[..., width:] += bend(forecast)
        return forecast

    def innovation(self, stage: int, values: Array, forecasts: Array) -> Array:
        """Return how far the `forecasts` after `values` lie from the mean of each history's.

        Linear ones vary in only as many directions as the values do, and are given in those,
        unless turning wide ones costs more than it saves.
        """
        is_little_longer = _WIDE < values.shape[2] > forecasts.shape[2] / 2
        # Differences from the first, so that equal forecasts give exact zeros.
        if stage + 1 in self._bends or is_little_longer:
            innovation = forecasts - forecasts[:, :1]
        else:
            gaps = (values - values[:, :1]).reshape(-1, values.shape[2])
            innovation = np.dot(gaps, self._metrics[stage]).reshape(values.shape)
        innovation -= (np.full(innovation.shape[1], 1 / innovation.shape[1]) @ innovation)[:, None]
        return innovation

    @cached_property
    def _metrics(self) -> list[Array]:
        """By stage, the square matrix that moves a value as far as its forecast moves."""
        roots = (np.asarray(np.linalg.qr(effect.T, mode="r")).T for effect in self._effects)
        return [weighted_rows(root, self.weights.T) for root in roots]

    def variances(self, parts: int) -> Array:
        """Return, in entry (t, s), the variance of part s of the path that stage t + 1 reveals.

        Each stage's components are cut into `parts` parts.
        """
        stages, width = self._form.mean.shape
        factor = weighted_rows(self._form.factor, self.weights).reshape(
            stages, width, stages, width
        )
        each = np.einsum("sdte,sdte->tsd", factor, factor)
        return each.reshape(stages, stages * parts, -1).sum(axis=2)
