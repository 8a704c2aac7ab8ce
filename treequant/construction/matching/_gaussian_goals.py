"""Exact goals for a Gaussian or lognormal process."""

from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from treequant._support._checks import Array
from treequant._support._metric import weighted
from treequant.construction._settings import Settings
from treequant.construction.matching._goals import FamilyGoal, Goals, StageGoal
from treequant.numerics._normal import normal_density
from treequant.numerics.moments._marginals import Box, Integral
from treequant.numerics.moments._procrustes import matrix_root
from treequant.process.laws._gaussian_form import GaussianForm


class FormGoals(Goals):
    """Exact goals, from the law after each node's own path."""

    def __init__(self, form: GaussianForm, settings: Settings) -> None:
        self.form, self.settings = form, settings
        self._width = form.mean.shape[1]
        self._variance = (form.factor**2).sum(axis=1).reshape(form.mean.shape)

    def of_stage(self, stage: int) -> StageGoal:
        """Return a stage's unconditional law."""
        mean = self.form.mean[stage]
        stop = (stage + 1) * self._width
        factor = self.form.factor[stop - self._width : stop, :stop]
        unbounded = np.full(self._width, np.inf)
        if not self.form.log:
            return StageGoal(mean, factor.T, Box(-unbounded, unbounded))
        # Far enough out to be no constraint, yet positive.
        least = np.exp(mean - 6 * np.sqrt(self._variance[stage]))
        return StageGoal(*_exponential(mean, factor), Box(least, unbounded))

    def of_families(self, stage: int, history: Array) -> FamilyGoal:
        """Return the goal after the nodes with these paths."""
        mean, factor = self.form.conditional(history)
        deviation = np.linalg.norm(factor, axis=1)
        if self.form.log:
            mean, loadings = _exponential(mean, factor)
        else:
            loadings = factor.T[None]

        def marginals(nodes: Array) -> tuple[Array, Integral]:
            centre = mean[nodes, None]
            if self.form.log:
                return centre, partial(_lognormal_integral, centre, deviation)
            return centre, partial(_normal_integral, deviation)

        return FamilyGoal(self.of_stage(stage), mean, loadings, marginals, self._effect(stage))

    def _effect(self, stage: int) -> Array | None:
        if not self.settings.look_ahead:
            return None
        slope = self.form._slope(stage).T
        if self.form.log:  # from relative changes to absolute ones, at the means
            level = np.exp(self.form.mean + self._variance / 2)
            slope = slope * level[stage + 1 :].ravel() / level[stage, :, None]
        return weighted(slope, self.settings.weights)


def _exponential(mean: Array, factor: Array) -> tuple[Array, Array]:
    """Return the mean and the loadings of the exponential of normal vectors."""
    covariance = np.expm1(factor @ factor.T)
    unit = np.sqrt(np.diag(covariance))
    divisor = np.where(unit > 0, unit, 1.0)
    level = np.exp(mean + (factor**2).sum(axis=1) / 2)
    return level, matrix_root(covariance / divisor / divisor[:, None]) * (
        unit * level[..., None, :]
    )


def _normal_integral(deviation: Array, levels: Array) -> Array:
    return -deviation * normal_density(ndtri(levels))


def _lognormal_integral(mean: Array, log_deviation: Array, levels: Array) -> Array:
    return mean * (ndtr(ndtri(levels) - log_deviation) - levels)
