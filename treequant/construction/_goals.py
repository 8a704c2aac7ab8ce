"""What the children of each node, and each stage as a whole, should keep."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from treequant._support._checks import Array
from treequant.construction._settings import Settings
from treequant.numerics._marginals import Box, Integral
from treequant.numerics._procrustes import matrix_root
from treequant.numerics._scalar import normal_density
from treequant.process._form import GaussianForm
from treequant.tree._levels import Padded


@dataclass(frozen=True)
class Whole:
    """A stage's unconditional law. Covariances are spreads, as in `numerics._procrustes`."""

    mean: Array
    spread: Array
    box: Box
    noise: float = 0.0  # the standard error of the mean, in standard deviations

    @property
    def variance(self) -> Array:
        """The variance of each component."""
        return np.einsum("nd,nd->d", self.spread, self.spread)


@dataclass(frozen=True)
class Goal:
    """The law that follows each node of a stage."""

    whole: Whole
    mean: Array  # (nodes, components)
    spread: Array  # (nodes, rows, components), or one for all nodes
    # For some nodes, a centre and the integral of the quantile function about it.
    marginals: Callable[[Array], tuple[Array, Integral]]
    # How a deviation moves the expected later stages, (components, width), in weighted units.
    effect: Array | None = None
    freedom: float = np.inf  # a lower rank than this is no accident of a small sample


class Goals(ABC):
    """The goals of a tree's stages, which depend on the values chosen at earlier ones."""

    @abstractmethod
    def whole(self, stage: int) -> Whole:
        """Return a stage's unconditional law."""

    @abstractmethod
    def goal(self, stage: int, history: Array) -> Goal:
        """Return the goal after the nodes with these paths. Call it for each stage in turn."""

    def advance(self, before: Padded, after: Padded) -> None:  # noqa: B027
        """Take note of the stage's children, before and after they were matched."""


class FormGoals(Goals):
    """Exact goals, from the law after each node's own path."""

    def __init__(self, form: GaussianForm, settings: Settings) -> None:
        self.form, self.settings = form, settings
        self._width = form.mean.shape[1]
        self._variance = (form.factor**2).sum(axis=1).reshape(form.mean.shape)

    def whole(self, stage: int) -> Whole:
        """Return a stage's unconditional law."""
        mean = self.form.mean[stage]
        stop = (stage + 1) * self._width
        factor = self.form.factor[stop - self._width : stop, :stop]
        unbounded = np.full(self._width, np.inf)
        if not self.form.log:
            return Whole(mean, factor.T, Box(-unbounded, unbounded))
        # Far enough out to be no constraint, yet positive.
        least = np.exp(mean - 6 * np.sqrt(self._variance[stage]))
        return Whole(*_exponential(mean, factor), Box(least, unbounded))

    def goal(self, stage: int, history: Array) -> Goal:
        """Return the goal after the nodes with these paths."""
        mean, factor = self.form.conditional(history)
        deviation = np.linalg.norm(factor, axis=1)
        if self.form.log:
            mean, spread = _exponential(mean, factor)
        else:
            spread = factor.T[None]

        def marginals(nodes: Array) -> tuple[Array, Integral]:
            centre = mean[nodes, None]
            if self.form.log:
                return centre, partial(_lognormal_integral, centre, deviation)
            return centre, partial(_normal_integral, deviation)

        return Goal(self.whole(stage), mean, spread, marginals, self._effect(stage))

    def _effect(self, stage: int) -> Array | None:
        if not self.settings.look_ahead:
            return None
        slope = self.form._slope(stage).T
        if self.form.log:  # from relative changes to absolute ones, at the means
            level = np.exp(self.form.mean + self._variance / 2)
            slope = slope * level[stage + 1 :].ravel() / level[stage, :, None]
        return slope * np.tile(self.settings.weights, slope.shape[1] // self._width)


def _exponential(mean: Array, factor: Array) -> tuple[Array, Array]:
    """Return the mean and the spread of the exponential of normal vectors."""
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
