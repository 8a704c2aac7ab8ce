"""The tree of a lognormal process at order 2, from the closed form of its expected paths.

An innovation e multiplies the expected value of each later stage by ``exp(l e - l^2 / 2)``, where l
is its effect on that stage's logarithm. So a child is a cell of e, and its expected path is its
parent's times the mean of that factor over the cell. All nodes of a stage share their cells.
"""

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from treequant._support._checks import Array
from treequant._support._metric import weighted, weighted_rows
from treequant._support._random import Seed
from treequant.construction._settings import Settings
from treequant.construction.growth._curves import Curve, measure_curve
from treequant.construction.growth._grower import Children, Grower
from treequant.numerics._sobol import sobol
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.quantizers._kmeans import cluster
from treequant.numerics.quantizers._normal_mixture import quantize_normal
from treequant.process.laws._gaussian import LognormalLaw

# Below this, the optimal intervals are those of a normal law.
_LEAST_SKEW = 1e-3
# Evenly spread points that stand for an innovation of several components: in all, and for a cell.
_POINTS, _POINTS_A_CELL = 2**11, 2**7


class LognormalGrower(Grower):
    """A node's state is its expected path."""

    def __init__(self, law: LognormalLaw, settings: Settings) -> None:
        super().__init__(law, settings)
        self._factor = law.form.factor
        self._mean = law.expected_path().ravel()

    def root(self) -> Array:
        """Return the mean path."""
        return self._mean[None]

    def nodes_per_task(self, stage: int, state: Array, count: int, size: int) -> float:
        """Take all nodes at once: they share their cells."""
        return len(state)

    def _effect(self, stage: int) -> Array:
        """Return the innovation's effect on the logarithms of the remaining path."""
        start, width = stage * self.law.n_components, self.law.n_components
        return self._factor[start:, start : start + width]

    def _children(self, stage: int, count: int) -> tuple[Array, Array]:
        """Return the children's probabilities, and their factors on the remaining path."""
        effect = self._effect(stage)
        if count == 1 or not effect.any():
            return np.ones(1), np.ones((1, len(effect)))
        mean = self._mean[-len(effect) :]
        is_scalar = self.law.n_components == 1
        mass, factors = (_intervals if is_scalar else self._cells)(effect, mean, count)
        ranked = np.argsort(factors[:, 0], kind="stable")
        return mass[ranked], factors[ranked]

    def _cells(self, effect: Array, mean: Array, count: int) -> tuple[Array, Array]:
        """Cluster what evenly spread innovations do to the mean path."""
        size = max(_POINTS, 2 ** int(np.ceil(np.log2(_POINTS_A_CELL * count))))
        variance = (effect**2).sum(axis=1)
        # The distance is decided far out in the upper tail, so the points are spread wider.
        spread = np.sqrt(1 + 4 * variance.max() / effect.shape[1])
        normals = ndtri(sobol(size, effect.shape[1]))
        mass = softmax((1 - spread**2) * (normals**2).sum(axis=1) / 2)
        factors = np.exp(spread * normals @ effect.T)
        factors /= mass @ factors
        # The path moves along the effects and, as a lognormal is skewed, along their squares.
        weights = self.settings.weights
        moves = weighted_rows(mean[:, None] * np.column_stack([effect, variance]), weights)
        points = weighted(mean * factors, weights) @ np.linalg.qr(moves)[0]
        first, counts, rng = np.array([0, size]), np.array([count]), np.random.default_rng(0)
        labels = cluster(points, first, mass, counts, 2, rng, restarts=min(count, 4))[1]
        factors, mass = centres(factors, labels, mass, 2)
        return mass, factors

    def _squares(self, stage: int, paths: Array) -> Array:
        """Return the weighted squares of remaining paths, each value's apart from the others'."""
        weights = self.settings.weights
        scale = weights**2 if weights.ndim == 1 else (weights**2).sum(axis=0)
        return paths**2 * np.tile(scale, self.law.n_stages - stage)

    def curve(self, stage: int) -> Curve:
        """Return the stage's distortion by number of children."""
        effect = self._effect(stage)
        so_far = self._factor[-len(effect) :, : (stage + 1) * self.law.n_components]
        square = self._squares(stage, self._mean[-len(effect) :]) * np.exp((so_far**2).sum(axis=1))
        growth = np.exp((effect**2).sum(axis=1))

        def solve(count: int) -> tuple[float, Array]:
            mass, factors = self._children(stage, count)
            return float(square @ (1 - mass @ factors**2 / growth).clip(0)), mass

        return measure_curve(solve)

    def uncertainty(self, stage: int, state: Array) -> Array:
        """Return the variance that the stage adds to each node's expected path."""
        growth = np.expm1((self._effect(stage) ** 2).sum(axis=1))
        return self._squares(stage, state) @ growth / (self.settings.weights**2).max()

    def expand(self, stage: int, state: Array, count: int, size: int, seed: Seed) -> Children:
        """Multiply each node's expected path by each cell's factors."""
        mass, factors = self._children(stage, count)
        paths, width = state[:, None] * factors, self.law.n_components
        mass = np.broadcast_to(mass, paths.shape[:2])
        return Children.dense(mass, paths[..., :width].copy(), paths[..., width:])


def _intervals(effects: Array, mean: Array, count: int) -> tuple[Array, Array]:
    """Cut a scalar innovation into intervals, whose probabilities and factors are exact."""
    effect = effects[:, 0]
    importance = (mean * effect) ** 2
    # Along its main direction, the remaining path moves like a lognormal of this deviation.
    deviation = importance @ effect / importance.sum()
    mass = quantize_normal(count, 2, max(abs(deviation), _LEAST_SKEW))[1]
    # Edges and masses come from the upper tail, where intervals may be very rare.
    edges = np.r_[-np.inf, -ndtri(mass[::-1].cumsum()[-2::-1]), np.inf]
    tilted = -np.diff(ndtr(np.copysign(1, deviation) * effect - edges[:, None]), axis=0)
    return mass, tilted / mass[:, None]
