"""Optimal quantizers of a standard normal vector under a linear metric."""

from functools import lru_cache, partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from treequant._support._checks import Array
from treequant._support._tasks import on_matrix
from treequant.numerics._costs import power
from treequant.numerics._normal import normal_rule
from treequant.numerics._sobol import sobol
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.quantizers._kmeans import cluster
from treequant.numerics.quantizers._normal_mixture import quantize_normal
from treequant.numerics.transport._semidiscrete import crossing_rotation, integrate_cells

# Lines of integration that rank a normal vector's quantizers, and that finish the best.
_RANKING_LINES = 2**10
_FINISHING_LINES = 2**14
# Points that stand for a normal vector: for a rough curve, for means, and for medians.
_ROUGH_NORMAL_POINTS = 2**11
_MEAN_NORMAL_POINTS = 2**13
_MEDIAN_NORMAL_POINTS = 2**15


def quantize_innovation(
    metric: Array, count: int, order: int, rough: bool = False
) -> tuple[Array, Array]:
    """Minimize ``E min_c |metric (x - point[c])| ** order`` for x standard normal.

    Return the points and their probabilities: a single point if the metric is zero. The result
    has no randomness. A `rough` one, for planning, skips most restarts and the polish.
    """
    _, singular, axes = on_matrix(partial(np.linalg.svd, full_matrices=False), metric)
    rank = int((singular > 1e-7 * singular[0]).sum())
    # Optimal points lie in the span of the leading principal axes.
    width = min(rank, count - 1)
    if width == 0:
        return np.zeros((1, metric.shape[1])), np.ones(1)
    if order == 1:  # the other axes still add to each distance
        width = rank
    axes = axes[:width] * np.where(axes[:width] @ metric[0] < 0, -1.0, 1.0)[:, None]
    if width == 1:
        points, mass = quantize_normal(count, order)
        return points[:, None] * axes, mass
    deviation = tuple(np.round(singular[:width] / singular[0], 10))
    points, mass = _quantize_axes(deviation, count, order, rough)
    return points @ axes, mass


@lru_cache(maxsize=1024)
def _quantize_axes(
    deviations: tuple[float, ...], count: int, order: int, rough: bool
) -> tuple[Array, Array]:
    """Quantize independent normals of the given deviations, and return standardized points."""
    deviation = np.array(deviations)
    rng = np.random.default_rng(0)
    size = max(
        _ROUGH_NORMAL_POINTS
        if rough
        else _MEAN_NORMAL_POINTS
        if order == 2
        else _MEDIAN_NORMAL_POINTS,
        32 * count,
    )
    sample = ndtri(sobol(size, len(deviation))) * deviation
    first, counts = np.array([0, size]), np.array([count])
    starts = []
    for _ in range(1 if rough else int(np.clip(200 // count, 1, 24 if order == 2 else 6))):
        _, labels = cluster(
            sample, first, None, counts, order, rng, restarts=2 if count < 100 else 1
        )
        points, mass = centres(sample, labels, None, order)
        starts.append((power(sample - points[labels], order).mean(), points, mass / size))
    starts.sort(key=lambda start: start[0])
    if rough or order == 1 or count > 256:
        return starts[0][1] / deviation, starts[0][2]
    # The sample cannot rank optima that are close, so polish several.
    polished = [
        _polish(start[1], deviation, _RANKING_LINES, 200)
        for start in starts[: 1 + 64 // (count + 8)]
    ]
    _, points, mass = _polish(
        min(polished, key=lambda result: result[0])[1],
        deviation,
        _FINISHING_LINES,
        4 + 200 // count,
    )
    return (points - mass @ points) / deviation, mass


def _polish(points: Array, deviation: Array, lines: int, steps: int) -> tuple[float, Array, Array]:
    """Minimize the distortion, up to a constant, with the cells integrated along lines."""
    rotation = crossing_rotation((points * deviation)[None])[0]
    rule = normal_rule(lines // 4 if len(deviation) == 2 else lines, len(deviation) - 1, 0)

    def cells(z: Array) -> tuple[Array, Array]:
        w = z * deviation @ rotation
        g = (z**2).sum(axis=1) / 2
        mass, moment, _ = integrate_cells(w[None], g[None], rule)
        return mass[0, :, None], moment[0] @ rotation.T * deviation

    # In these units a unit step down the gradient is Lloyd's step.
    unit = np.sqrt(cells(points)[0] + 1e-9)

    def distortion(flat: Array) -> tuple[float, Array]:
        z = flat.reshape(points.shape) / unit
        mass, moment = cells(z)
        return (z * (mass * z / 2 - moment)).sum(), ((mass * z - moment) / unit).ravel()

    options = {"maxiter": steps, "ftol": 1e-11, "gtol": 1e-7}
    result = minimize(
        distortion, (points * unit).ravel(), jac=True, method="L-BFGS-B", options=options
    )
    mass, moment = cells(result.x.reshape(points.shape) / unit)
    return float(result.fun), moment / mass, mass[:, 0] / mass.sum()
