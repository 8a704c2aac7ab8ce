"""A nonlinear correction to a linear forecast."""

from dataclasses import dataclass

import numpy as np

from treequant._support._checks import Array
from treequant._support._tasks import chunks

_HINGES = 32
# The hinges lie in this many leading directions of the forecast, which this many paths find.
_DIRECTIONS, _PILOT = 4, 2048
# Forecasts whose hinges stay in the processor's cache.
_CACHED = 2048


@dataclass(frozen=True)
class HingeCorrection:
    """A sum of hinge functions of the linear forecast."""

    projection: Array
    knots: Array
    coefficients: Array
    intercept: Array

    def __call__(self, linear: Array) -> Array:
        """Return the corrections to forecasts along the last axis."""
        flat = linear.reshape(-1, linear.shape[-1])
        result = np.empty((len(self.intercept), len(flat)))
        # A hinge is the greater of its argument and its knot, less the knot.
        knots = self.knots[:, None]
        for part in chunks(len(flat), _CACHED):
            hinges = self.projection.T @ flat[part].T
            result[:, part] = self.coefficients.T @ np.maximum(hinges, knots, out=hinges)
        result += (self.intercept - self.knots @ self.coefficients)[:, None]
        return result.T.reshape(*linear.shape[:-1], -1)


def fit_hinges(linear: Array, residual: Array, rng: np.random.Generator) -> HingeCorrection | None:
    """Regress the residual on hinges, and keep the result if it helps on held-out paths.

    Both arrays have a column for each path.
    """
    if not (axes := _leading_axes(linear[:, :_PILOT])).size:
        return None
    mixtures = rng.normal(size=(axes.shape[1], _HINGES))
    mixtures /= np.linalg.norm(mixtures, axis=0)
    hinges = mixtures.T @ (axes.T @ linear)
    knots = hinges.diagonal().copy()  # at random paths, so where data lie
    hinges -= knots[:, None]
    np.maximum(hinges, 0.0, out=hinges)
    level = hinges.mean(axis=1)
    hinges -= level[:, None]

    half = hinges.shape[1] // 2
    train, held = slice(half), slice(half, None)
    grams = [hinges[:, part] @ hinges[:, part].T for part in (train, held)]
    products = [hinges[:, part] @ residual[:, part].T for part in (train, held)]
    trial = np.linalg.solve(grams[0] + np.eye(_HINGES), products[0])
    # The sums show whether there is a gain. Only its standard error takes each path's own.
    if np.vdot(trial, 2 * products[1] - grams[1] @ trial) <= 0:
        return None
    predicted = trial.T @ hinges[:, held]
    gain = np.einsum("dn,dn->n", predicted, 2 * residual[:, held] - predicted)
    if gain.mean() <= 2 * gain.std() / np.sqrt(len(gain)):
        return None

    coefficients = np.linalg.solve(sum(grams) + np.eye(_HINGES), sum(products))
    return HingeCorrection(axes @ mixtures, knots, coefficients, -level @ coefficients)


def _leading_axes(linear: Array) -> Array:
    """Return the directions in which forecasts vary most, scaled to give unit variance."""
    eigenvalues, axes = np.linalg.eigh(linear @ linear.T / linear.shape[1])
    leading = np.flatnonzero(eigenvalues > 1e-6 * eigenvalues[-1])[-_DIRECTIONS:]
    return axes[:, leading] / np.sqrt(eigenvalues[leading])
