"""Quantizing what each stage of a Gaussian process reveals about the whole remaining path."""

from functools import partial

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import weighted_rows
from treequant._support._random import Seed
from treequant._support._tasks import on_matrix
from treequant.construction._settings import Settings
from treequant.construction.growth._curves import Curve, measure_curve
from treequant.construction.growth._grower import Children, Grower
from treequant.numerics._costs import power
from treequant.numerics.quantizers._normal_vector import quantize_innovation
from treequant.process.laws._law import Law


class GaussianGrower(Grower):
    """The optimal tree of a Gaussian process at order 2. A node's state is its expected path."""

    def __init__(self, law: Law, settings: Settings) -> None:
        super().__init__(law, settings)
        assert law.gaussian is not None
        self.form = law.gaussian

    def root(self) -> Array:
        """Return the mean path."""
        return self.form.mean.reshape(1, -1)

    def nodes_per_task(self, stage: int, state: Array, count: int, size: int) -> float:
        """Take all nodes at once: they share one quantizer."""
        return len(state)

    def _effects(self, stage: int) -> tuple[Array, Array]:
        """Return the innovation's effect on the remaining path, plain and weighted."""
        start = stage * self.law.n_components
        width = self.law.n_components
        effect = self.form.factor[start:, start : start + width]
        return effect, weighted_rows(effect, self.settings.weights)

    def curve(self, stage: int) -> Curve:
        """Return the stage's distortion by number of children."""
        metric = self._effects(stage)[1]
        if metric.shape[1] > 64:  # the same distances from fewer rows
            metric = np.asarray(on_matrix(partial(np.linalg.qr, mode="r"), metric))

        def solve(count: int) -> tuple[float, Array]:
            points, mass = quantize_innovation(metric, count, 2, rough=True)
            return float((metric**2).sum() - mass @ power(points @ metric.T, 2)), mass

        return measure_curve(solve)

    def expand(self, stage: int, state: Array, count: int, size: int, seed: Seed) -> Children:
        """Add the quantized innovation's effect to each node's expected path."""
        effect, metric = self._effects(stage)
        width = self.law.n_components
        points, mass = quantize_innovation(metric, count, 2)
        steps = points @ effect.T
        ranked = np.argsort(steps[:, 0], kind="stable")
        paths = state[:, None] + steps[ranked]
        mass = np.broadcast_to(mass[ranked], paths.shape[:2])
        return Children.dense(mass, paths[..., :width].copy(), paths[..., width:])
