"""The tree of a scalar lognormal process at order 2, in closed form.

An innovation e multiplies the expected value of each later stage by ``exp(l e - l^2 / 2)``, where l
is its effect on that stage's logarithm. So a child is an interval of e, and its expected path is
its parent's times the mean of that factor over the interval.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant.construction._settings import Settings
from treequant.construction.growth._curves import Curve, measure_curve
from treequant.construction.growth._grower import Children, Grower
from treequant.numerics.quantizers._normal_mixture import quantize_normal
from treequant.process.laws._gaussian import LognormalLaw

# Below this, the optimal intervals are those of a normal law.
_LEAST_SKEW = 1e-3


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
        """Take all nodes at once: they share their intervals."""
        return len(state)

    def _intervals(self, stage: int, count: int) -> tuple[Array, Array]:
        """Return the children's probabilities, and their factors on the remaining path."""
        effect = self._factor[stage:, stage]
        importance = (self._mean[stage:] * effect) ** 2
        if count == 1 or not importance.any():
            return np.ones(1), np.ones((1, len(effect)))
        # Along its main direction, the remaining path moves like a lognormal of this deviation.
        deviation = importance @ effect / importance.sum()
        mass = quantize_normal(count, 2, max(abs(deviation), _LEAST_SKEW))[1]
        # Edges and masses come from the upper tail, where intervals may be very rare.
        edges = np.r_[-np.inf, -ndtri(mass[::-1].cumsum()[-2::-1]), np.inf]
        tilted = -np.diff(ndtr(np.copysign(1, deviation) * effect - edges[:, None]), axis=0)
        factors = tilted / mass[:, None]
        ranked = np.argsort(factors[:, 0], kind="stable")
        return mass[ranked], factors[ranked]

    def curve(self, stage: int) -> Curve:
        """Return the stage's distortion by number of children."""
        mean_square = (self._factor[stage:, : stage + 1] ** 2).sum(axis=1)
        square = (self.settings.weights * self._mean[stage:]) ** 2 * np.exp(mean_square)
        growth = np.exp(self._factor[stage:, stage] ** 2)

        def solve(count: int) -> tuple[float, Array]:
            mass, factors = self._intervals(stage, count)
            return float(square @ (1 - mass @ factors**2 / growth)), mass

        return measure_curve(solve)

    def uncertainty(self, stage: int, state: Array) -> Array:
        """Return the variance that the stage adds to each node's expected path."""
        return state**2 @ np.expm1(self._factor[stage:, stage] ** 2)

    def expand(self, stage: int, state: Array, count: int, size: int, seed: Seed) -> Children:
        """Multiply each node's expected path by each interval's factors."""
        mass, factors = self._intervals(stage, count)
        paths = state[:, None] * factors
        mass = np.broadcast_to(mass, paths.shape[:2])
        return Children.dense(mass, paths[..., :1].copy(), paths[..., 1:])
