"""Assigning very many points to a few."""

import numpy as np

from treequant._support._checks import Array
from treequant.numerics._jit import kernel
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.quantizers._kmeans import cluster_samples
from treequant.numerics.quantizers._wide_kmeans import assign

# The beginning of a large sample, which finds the cells that the rest refines.
_PILOT_POINTS = 2**12
# Each iteration moves the centres past their targets, which converges faster.
_OVER_RELAXATION = 1.7
# From this many coordinates on, a matrix product finds the nearest target sooner than the loops.
_WIDE = 16


def cluster_many(sample: Array, count: int, order: int, rng: np.random.Generator) -> Array:
    """Label a large sample in random order. Its beginning finds the cells; more of it refines.

    Each stage of a lattice starts afresh. The last stage's centres would save little time, fit
    seasonal inflows worse, and keep the stages from running side by side.
    """
    size = max(_PILOT_POINTS, 64 * count) * (1 if order == 2 else 4)
    if sample.shape[1] == 1 or len(sample) <= 2 * size:
        return cluster_samples(sample[None], count, order, rng)[1]
    made, labels = cluster_samples(sample[None, :size], count, order, rng, restarts=2)
    if made[0] < count:  # rare values may lie further on
        return cluster_samples(sample[None], count, order, rng)[1]
    # Single precision doubles the speed, and suffices once the sample has unit size.
    gaps = sample - sample[0]
    gaps /= np.abs(gaps[:size]).max()
    narrow = gaps.astype(np.float32)
    found = centres(gaps[:size], labels, None, order)[0]
    for used in [4 * size] * 12 + [len(sample)] * 2 if order == 2 else ():
        moved = centres(gaps[:used], _labels(narrow[:used], found), None, 2)[0]
        found = found + _OVER_RELAXATION * (moved - found) if len(moved) == len(found) else moved
    return _labels(narrow, found)


def _labels(points: Array, targets: Array) -> Array:
    """Return each point's nearest target, with those that occur numbered without gaps."""
    is_wide = points.shape[1] >= _WIDE
    labels = assign(points, targets.astype(np.float32))[0] if is_wide else nearest(points, targets)
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def nearest(points: Array, targets: Array) -> Array:
    """Return each point's nearest target."""
    targets = targets.astype(points.dtype)
    labels = np.zeros(len(points), dtype=np.int32)
    origin = np.array(targets[0])
    scratch = np.empty((points.shape[1] + 2, 512), dtype=points.dtype)
    _nearest(np.ascontiguousarray(points), origin, targets - origin, labels, scratch)
    return labels.astype(np.int64)


@kernel
def _nearest(points: Array, origin: Array, targets: Array, labels: Array, x: Array) -> None:
    """Take the points a batch at a time, as columns of `x`, so that the loops vectorize."""
    width, least, squares = points.shape[1], x[-2], x[-1]
    for start in range(0, len(points), x.shape[1]):
        n = min(x.shape[1], len(points) - start)
        label = labels[start : start + n]
        for i in range(n):
            least[i] = np.inf
            for d in range(width):
                x[d, i] = points[start + i, d] - origin[d]
        for c in range(len(targets)):
            for i in range(n):
                squares[i] = 0.0
            for d in range(width):
                row, position = x[d], targets[c, d]
                for i in range(n):
                    squares[i] += (row[i] - position) * (row[i] - position)
            for i in range(n):
                closer = squares[i] < least[i]
                label[i] = np.int32(c) if closer else label[i]
                least[i] = squares[i] if closer else least[i]
