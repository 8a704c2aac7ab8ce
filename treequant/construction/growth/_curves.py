"""How a stage's distortion falls with its number of children."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from treequant._support._checks import Array
from treequant.numerics._costs import power
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.quantizers._kmeans import cluster_samples
from treequant.numerics.quantizers._wide_kmeans import leading_coordinates

# Numbers of children at which distortions are measured. Others are interpolated.
_MEASURED = (1, 2, 3, 4, 5, 6, 8, 12, 16)
# Innovation of more values than this is measured along this many leading directions.
_WIDE, _LEADING = 128, 24


@dataclass(frozen=True)
class Curve:
    """How a stage's distortion falls with the number of children."""

    distortions: Array
    masses: list[Array]
    limit: float  # the number of distinct values, or infinity

    def distortion(self, counts: Array) -> Array:
        """Interpolate, and extend by the power law that quantization errors follow."""
        if not self.distortions[0]:
            return np.zeros(np.shape(counts))
        x, y = np.log(_MEASURED), np.log(np.maximum(self.distortions, 1e-30 * self.distortions[0]))
        slope = np.clip((y[-1] - y[-3]) / (x[-1] - x[-3]), -2.0, -0.05)
        return np.exp(np.interp(np.log(counts), x, y) + slope * (np.log(counts) - x[-1]).clip(0))

    def children(self, count: int) -> tuple[Array, float]:
        """Return typical probabilities of `count` children, and how often each occurs."""
        mass = self.masses[np.searchsorted(_MEASURED, count, side="right") - 1]
        return mass * len(mass) / count, count / len(mass)


def measure_curve(solve: Callable[[int], tuple[float, Array]]) -> Curve:
    """Build a curve from a solver that returns the distortion and the probabilities."""
    distortions, masses = zip(*map(solve, _MEASURED))
    limit = len(masses[-1]) if len(masses[-1]) < _MEASURED[-1] else np.inf
    return Curve(np.minimum.accumulate(np.maximum(distortions, 0.0)), list(masses), limit)


def sampled_curve(innovation: Array, order: int, rng: np.random.Generator) -> Curve:
    """Return the mean distortion of samples (sets, draws, width) by number of children."""
    unseen = 0.0
    if order == 2 and innovation.shape[2] > _WIDE:
        innovation, unseen = _leading(innovation, rng)
    flat = innovation.reshape(-1, innovation.shape[2])

    def solve(count: int) -> tuple[float, Array]:
        made, labels = cluster_samples(innovation, count, order, rng, restarts=1)
        points, mass = centres(flat, labels, None, order)
        widest = int(made.argmax())
        widest_mass = mass[made[:widest].sum() :][: made[widest]]
        return unseen + float(
            power(flat - points[labels], order).mean()
        ), widest_mass / widest_mass.sum()

    return measure_curve(solve)


def _leading(innovation: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """Return the innovation along the directions that part the cells, and the variance left."""
    gaps = innovation - innovation[:, :1]
    gaps -= gaps.mean(axis=1, keepdims=True)
    flat = gaps.reshape(-1, gaps.shape[2])
    kept = leading_coordinates(flat, _LEADING, rng)
    unseen = (np.vdot(flat, flat) - np.vdot(kept, kept)) / len(flat)
    return kept.reshape(*innovation.shape[:2], -1), max(float(unseen), 0.0)
