"""The nearest points that have a given covariance.

A covariance is passed around as *loadings*: rows whose outer products add up to it. That never
needs a matrix of components by components.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from treequant._support._checks import Array
from treequant._support._tasks import on_matrix
from treequant.numerics.moments._marginals import average

# Directions with less than this share of the leading variance, once standardized, have none.
_FLAT = 1e-11
# Loadings with this many rows a component are worth making square.
_TALL = 16


@dataclass(frozen=True)
class Axes:
    """The principal axes of a correlation matrix, without those of no variance."""

    unit: Array  # each component's deviation; zero for a constant one
    directions: Array  # (components, rank), orthonormal
    variance: Array  # (rank,)

    @classmethod
    def of(cls, loadings: Array, floor: Array | float = 0.0) -> "Axes":
        """Analyse loadings. Components whose deviation is at most `floor` count as constant."""
        unit = np.sqrt(np.einsum("nd,nd->d", loadings, loadings))
        unit = np.where(unit > floor, unit, 0.0)
        scores = loadings * _inverse(unit)
        if len(scores) < scores.shape[1]:
            _, singular, rows = on_matrix(partial(np.linalg.svd, full_matrices=False), scores)
            variance = singular**2
            directions = rows.T
        else:
            variance, directions = on_matrix(np.linalg.eigh, on_matrix(gram, scores))
        kept = variance > _FLAT * variance.max()
        return cls(unit, directions[:, kept], variance[kept])

    @property
    def rank(self) -> int:
        """The number of directions."""
        return len(self.variance)

    def tied(self, freedom: float) -> bool:
        """Tell whether a linear relation holds, in a sample that could have had rank `freedom`."""
        return self.rank < freedom and self.rank < int(np.count_nonzero(self.unit))

    def coordinates(self, deviations: Array) -> Array:
        """Express deviations from a mean along the axes."""
        return deviations @ (_inverse(self.unit)[:, None] * self.directions)

    def deviations(self, coordinates: Array) -> Array:
        """Undo `coordinates`."""
        return coordinates @ (self.directions.T * self.unit)


def _inverse(unit: Array) -> Array:
    return np.divide(1.0, unit, out=np.zeros_like(unit), where=unit > 0)


def gram(loadings: Array) -> Array:
    """Return the covariance of loadings, or of each in a stack."""
    return loadings.swapaxes(-1, -2) @ loadings


def matrix_root(covariance: Array, least: float = 0.0, most: float = np.inf) -> Array:
    """Return symmetric square roots, with the eigenvalues clipped first."""
    eigenvalues, vectors = on_matrix(np.linalg.eigh, covariance)
    scaled = vectors * np.sqrt(eigenvalues.clip(least, most))[..., None, :]
    return scaled @ vectors.swapaxes(-1, -2)


def covariance_loadings(covariance: Array) -> Array:
    """Return square loadings of each covariance, which are accurate whatever the units."""
    unit = np.sqrt(np.einsum("...dd->...d", covariance))[..., None, :]
    divisor = np.where(unit > 0, unit, 1.0)
    return matrix_root(covariance / divisor / divisor.swapaxes(-1, -2)) * unit


def compact(loadings: Array) -> Array:
    """Return loadings of the same covariance, with few rows if they had many."""
    rows, width = loadings.shape[-2:]
    return covariance_loadings(gram(loadings)) if rows > _TALL * width else loadings


def procrustes(points: Array, mass: Array, covariance: Array, metric: Array, fill: Array) -> Array:
    """Return the points nearest to `points`, (sets, n, width), that have the `covariance`.

    Distances are ``x' metric x``, and each set's `mass` sums to 1. The columns of `fill`, (sets, n,
    m), take over where the points have too low a rank. With m below the width, only the m leading
    directions keep their variance. Whatever centring `points` and `fill` share, the result has too.
    """
    root = matrix_root(covariance)
    importance, rotation = on_matrix(np.linalg.eigh, root @ metric @ root)
    leading = slice(-fill.shape[2], None)
    root = rotation[..., leading].swapaxes(1, 2) @ root
    # The floor bounds the condition number, so that even faint directions come out exact.
    importance = np.maximum(importance[:, leading], 1e-4 * importance[:, -1:]) + 1e-300
    scores = points @ metric @ root.swapaxes(1, 2) + 1e-3 * importance[:, None] * fill
    root_mass = np.sqrt(mass)[..., None]
    left, _, right = np.linalg.svd(root_mass * scores, full_matrices=False)
    return left @ right @ root * _inverse(root_mass)


def loadings_of(values: Array, mass: Array) -> Array:
    """Return the loadings of weighted values."""
    return np.sqrt(mass)[:, None] * (values - average(values[None], mass[None])[0])


def regress(x: Array, y: Array) -> Array:
    """Return the slopes of the loadings `y` on the loadings `x`, which may be collinear."""
    axes = Axes.of(x)
    scores = axes.coordinates(x) / axes.variance
    return axes.coordinates(np.eye(x.shape[1])) @ (scores.T @ y)
