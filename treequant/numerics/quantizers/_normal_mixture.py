"""Optimal quantizers of scalar normal and lognormal mixtures, by Newton's method."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_banded
from scipy.special import ndtr, ndtri

from treequant._support._checks import Array, check_count, check_finite, check_order
from treequant.numerics._normal import normal_density
from treequant.numerics._ragged import offsets
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.quantizers._kmeans import cluster


def _normal_mass(edges: Array) -> Array:
    """Return the mass between edges along axis 1, accurately in both tails."""
    tail = ndtr(-np.abs(edges))
    low, high = tail[:, :-1], tail[:, 1:]
    return np.where((edges[:, :-1] < 0) & (edges[:, 1:] >= 0), 1 - low - high, np.abs(high - low))


@dataclass(frozen=True)
class _Mixture:
    """A batch of mixtures, with parameters of shape (laws, 1, regimes)."""

    weight: Array
    mean: Array
    deviation: Array
    log: bool

    def standardize(self, x: Array) -> Array:
        return ((np.log(x) if self.log else x)[..., None] - self.mean) / self.deviation

    def density(self, x: Array) -> Array:
        density = (self.weight * normal_density(self.standardize(x)) / self.deviation).sum(axis=2)
        return density / x if self.log else density

    def cells(self, cuts: Array) -> tuple[Array, Array]:
        """Return the mass and first moment of the intervals that `cuts` divide the line into."""
        ends = (-np.inf, np.inf)
        edges = np.pad(self.standardize(cuts), ((0, 0), (1, 1), (0, 0)), constant_values=[ends] * 3)
        mass = _normal_mass(edges)
        if self.log:
            level = np.exp(self.mean + self.deviation**2 / 2)
            moment = level * _normal_mass(edges - self.deviation)
        else:
            moment = self.mean * mass - self.deviation * np.diff(normal_density(edges), axis=1)
        return (self.weight * mass).sum(axis=2), (self.weight * moment).sum(axis=2)


def _conditions(law: _Mixture, z: Array, order: int) -> tuple[Array, Array, Array, Array]:
    """Return the distortion (up to constants), its gradient, and the parts of its Hessian."""
    cuts = (z[:, 1:] + z[:, :-1]) / 2
    if order == 2:
        mass, moment = law.cells(cuts)
        coupling = law.density(cuts) * np.diff(z) / 4
        return (z * (z * mass / 2 - moment)).sum(axis=1), z * mass - moment, mass, coupling
    halves = np.empty((len(z), 2 * z.shape[1] - 1))
    halves[:, ::2], halves[:, 1::2] = z, cuts
    mass, moment = law.cells(halves)
    slope = mass[:, ::2] - mass[:, 1::2]
    distortion = (z * slope - moment[:, ::2] + moment[:, 1::2]).sum(axis=1)
    return distortion, slope, 2 * law.density(z), law.density(cuts) / 2


def _newton(law: _Mixture, z: Array, order: int) -> tuple[Array, Array]:
    """Descend from `z` with Levenberg damping. Return the points and their probabilities."""
    damping = np.full((len(z), 1), 0.1)
    distortion, slope, curvature, coupling = _conditions(law, z, order)
    for _ in range(2000):
        done = (np.abs(slope) <= 1e-11 * curvature * (np.abs(z) + (not law.log)) + 1e-300).all(
            axis=1
        )
        if order == 1:  # a median between two distant regimes is not unique
            done |= (np.abs(slope) < 1e-15).all(axis=1)
        if done.all():
            return z, law.cells((z[:, 1:] + z[:, :-1]) / 2)[0]
        before, after = np.pad(coupling, ((0, 0), (1, 0))), np.pad(coupling, ((0, 0), (0, 1)))
        diagonal = curvature * (1 + damping) - before - after + 1e-300
        bands = np.stack([-before.ravel(), diagonal.ravel(), -after.ravel()])
        trial = z - solve_banded((1, 1), bands, slope.ravel()).reshape(z.shape)
        valid = ~done & (np.diff(trial) > 0).all(axis=1) & (trial[:, 0] > 0 if law.log else True)
        trial = np.where(valid[:, None], trial, z)
        rounding = 1e-14 * (1 + np.abs(distortion))
        better = (valid & (_conditions(law, trial, order)[0] <= distortion + rounding))[:, None]
        z = np.where(better, trial, z)
        damping = np.clip(np.where(better, damping / 4, damping * 8), 1e-12, 1e100)
        distortion, slope, curvature, coupling = _conditions(law, z, order)
    raise RuntimeError(
        f"The optimal quantizer with {z.shape[1]} points did not converge. "
        "The law is too skewed for so many points: ask for fewer branches."
    )


def _companded(count: int, order: int) -> Array:
    """Return the large-count limit of the standard normal law's optimal points."""
    return np.sqrt(1 + order) * ndtri((np.arange(count) + 0.5) / count)


@lru_cache(maxsize=1024)
def quantize_normal(count: int, order: int, log_deviation: float = 0.0) -> tuple[Array, Array]:
    """Return the optimal points and probabilities of N(0, 1), or of exp(N(0, log_deviation²))."""
    if 0 < log_deviation < 1e-4:
        # Too narrow for Newton's method; the logarithm's quantizer is optimal to eight digits.
        points, mass = quantize_normal(count, order)
        return np.exp(log_deviation * points), mass
    one = np.ones((1, 1, 1))
    law = _Mixture(one, 0 * one, (log_deviation or 1.0) * one, log_deviation > 0)
    start = _companded(count, order)
    if law.log:
        start = np.exp(log_deviation * (start + order * log_deviation * (1 - 1 / count)))
    points, mass = _newton(law, start[None], order)
    return points[0], mass[0]


def quantize_normal_mixture(
    weights: ArrayLike, means: ArrayLike, deviations: ArrayLike, n_points: int, order: int = 2
) -> tuple[Array, Array]:
    """Find optimal quantizers of scalar normal mixtures, for use in `Process.quantize_next`.

    Restarted clustering of a fine grid picks among local optima, and Newton's method then
    solves the optimality conditions to about eleven digits.

    Parameters
    ----------
    weights, means, deviations : array_like
        Parameters that broadcast to (laws, regimes). Deviations are positive.
    n_points : int
        Points in each quantizer.
    order : {1, 2}, default=2
        Order of the Wasserstein distance to minimize.

    Returns
    -------
    points, probabilities : ndarray of shape (laws, n_points)
        The points are in increasing order.
    """
    count = check_count(n_points, "n_points")
    order = check_order(order)
    given = {"weights": weights, "means": means, "deviations": deviations}
    arrays = (np.atleast_2d(check_finite(array, name)) for name, array in given.items())
    weight, mean, deviation = (array[:, None] for array in np.broadcast_arrays(*arrays))
    if (deviation <= 0).any() or (weight < 0).any() or (weight.sum(axis=2) == 0).any():
        raise ValueError("deviations must be positive, and weights non-negative and not all zero.")
    weight = weight / weight.sum(axis=2, keepdims=True)
    centre = (weight * mean).sum(axis=2, keepdims=True)
    scale = np.sqrt((weight * (deviation**2 + (mean - centre) ** 2)).sum(axis=2, keepdims=True))
    law = _Mixture(weight, (mean - centre) / scale, deviation / scale, log=False)

    grid, mass = (array[:, None] for array in quantize_normal(32 + 8 * count, 2))
    points = (law.mean + law.deviation * grid).reshape(-1, 1)
    masses = (weight * mass).ravel()
    first = offsets(np.full(len(weight), len(points) // len(weight)))
    counts = np.full(len(weight), count)
    rng = np.random.default_rng(0)
    _, labels = cluster(
        points, first, masses, counts, order, rng, restarts=max(4, 72 // max(count, 3))
    )
    start = np.sort(centres(points, labels, masses, order)[0].reshape(-1, count))
    z, probability = _newton(law, start, order)
    return centre[:, 0] + scale[:, 0] * z, probability
