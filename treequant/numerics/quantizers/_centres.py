"""The best single point for each cell: its mean for order 2, its median for order 1."""

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import unweighted, weighted
from treequant.numerics._jit import inner, kernel
from treequant.numerics._ragged import offsets


def centres(
    points: Array,
    labels: Array,
    weights: Array | None,
    order: int,
    scale: Array | None = None,
) -> tuple[Array, Array]:
    """Return each cell's centre and mass. Every cell must have positive mass.

    `scale` weights the components in the distance, which matters for medians only. A cell whose
    points are all equal gets exactly that point.
    """
    if order == 1 and scale is not None and scale.ndim == 2:
        centre, mass = centres(weighted(points, scale), labels, weights, order)
        return unweighted(centre, scale).clip(points.min(axis=0), points.max(axis=0)), mass
    points = np.ascontiguousarray(points)
    weights = np.ones(len(points)) if weights is None else np.ascontiguousarray(weights)
    cells = int(labels.max()) + 1
    width = points.shape[1]
    centre, mass = np.zeros((cells, width)), np.zeros(cells)
    _means(points, labels, weights, centre, mass, np.zeros((cells, width)))
    if order == 2:
        return centre, mass
    ranked = np.argsort(points[:, 0]) if width == 1 else np.arange(len(points))
    # Narrow integers get a radix sort.
    ranked = ranked[np.argsort(labels[ranked].astype(np.min_scalar_type(cells)), kind="stable")]
    first = offsets(np.bincount(labels))
    if width == 1:
        share = np.cumsum(weights[ranked] / mass[labels[ranked]])
        middle = np.searchsorted(share, np.arange(cells) + 0.5 - 1e-12)
        return points[ranked[middle]], mass
    metric = np.ones(width) if scale is None else scale**2
    _medians(points[ranked], weights[ranked], first, metric, centre, np.empty(width))
    return centre, mass


@kernel
def _means(
    points: Array, labels: Array, weights: Array, centre: Array, mass: Array, sums: Array
) -> None:
    for i in range(len(points)):
        c = np.uint64(labels[i])
        if mass[c] == 0.0:  # sum differences from a member, which loses no digits
            for d in range(points.shape[1]):
                centre[c, d] = points[i, d]
        mass[c] += weights[i]
        for d in range(points.shape[1]):
            sums[c, d] += weights[i] * (points[i, d] - centre[c, d])
    for cell in range(len(mass)):
        for d in range(points.shape[1]):
            centre[cell, d] += sums[cell, d] / mass[cell]


@inner
def _pull(
    points: Array, weights: Array, metric: Array, at: Array, force: Array
) -> tuple[float, float, int]:
    """Fill `force` with minus the gradient. Return the cost, stiffness and nearest point."""
    cost = 0.0
    stiffness = 0.0
    nearest = 0
    least = np.inf
    for d in range(len(at)):
        force[d] = 0.0
    for i in range(len(points)):
        square = 0.0
        for d in range(len(at)):
            square += metric[d] * (points[i, d] - at[d]) ** 2
        if square < least:
            nearest, least = i, square
        if square > 0.0:
            distance = np.sqrt(square)
            cost += weights[i] * distance
            stiffness += weights[i] / distance
            for d in range(len(at)):
                force[d] += weights[i] / distance * (points[i, d] - at[d])
    return cost, stiffness, nearest


@kernel
def _medians(
    points: Array, weights: Array, first: Array, metric: Array, centre: Array, force: Array
) -> None:
    """Move each centre to its cell's geometric median, by Weiszfeld's iteration."""
    for c in range(len(centre)):
        cell_points, mass, at = (
            points[first[c] : first[c + 1]],
            weights[first[c] : first[c + 1]],
            centre[c],
        )
        before, cost, nearest = np.inf, 0.0, 0
        for _ in range(1000):
            cost, stiffness, nearest = _pull(cell_points, mass, metric, at, force)
            if cost == 0.0 or cost > before * (1 - 1e-8):
                break
            before = cost
            for d in range(len(at)):
                at[d] += force[d] / stiffness
        # The iteration only approaches a median that is one of the points.
        if _pull(cell_points, mass, metric, cell_points[nearest], force)[0] <= cost:
            for d in range(len(at)):
                at[d] = cell_points[nearest, d]
