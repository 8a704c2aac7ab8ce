"""Quantize many weighted point sets at once: k-means for order 2, k-medians for order 1."""

from functools import partial

import numpy as np

from treequant._support._checks import Array
from treequant._support._sizes import INTERRUPTIBLE_PAIRS
from treequant._support._tasks import interruptibly
from treequant.numerics._jit import inner, kernel
from treequant.numerics._ragged import offsets
from treequant.numerics.quantizers._scalar_kmeans import cluster_line
from treequant.numerics.quantizers._wide_kmeans import (
    cluster_wide,
    leading_coordinates,
    refined,
    suits_products,
    unit_points,
)

# An iteration that would lower the distortion by less than this share, over the number of points,
# ends the iteration. Sampling error, about the number of cells over that of points, is far larger.
_TOLERANCE = 0.04
# More points than this get no stricter tolerance, and their restarts are tried on a sample.
_MANY = 2**16
# Very many cells stop early: their late iterations cost much and gain little.
_MAX_ITERATIONS, _MIN_ITERATIONS, _MAX_WORK = 2000, 30, 10**10
# Moving centres past their targets roughly halves the number of iterations; below 2 it still
# descends.
_OVER_RELAXATION = 1.8
# Up to this many cells of wide points are first sought along this many leading directions.
_FEW_CELLS, _LEADING = 6, 10
# The kernels keep a set's points in one buffer, a row a coordinate. These rows follow those.
_WEIGHT, _LEAST, _SQUARES, _EXTRA_ROWS = -3, -2, -1, 3


def cluster(
    points: Array,
    first: Array,
    weights: Array | None,
    counts: Array,
    order: int,
    rng: np.random.Generator,
    restarts: int = 3,
) -> tuple[Array, Array]:
    """Split each set into at most its `counts` cells. Return the cells made, and the labels.

    Set s is ``points[first[s]:first[s + 1]]``. Labels run over all sets' cells, end to end. A
    set with few distinct points gets fewer cells. Without `weights` the points are taken to be
    a sample in random order, and restarts are tried on its beginning only.
    """
    sizes = np.diff(first)
    sample = max(512, 64 * int(counts.max()))
    if weights is None:
        return _cluster(points, first, np.ones(len(points)), counts, order, rng, restarts, sample)
    if sizes.max() <= max(_MANY, sample):
        return _cluster(points, first, weights, counts, order, rng, restarts, int(sizes.max()))
    # Shuffled, a large set begins with a sample too.
    shuffled = np.argsort(np.arange(len(sizes)).repeat(sizes) + rng.random(len(points)) / 2)
    trial = max(_MANY // 4, sample)
    made, labels = _cluster(
        points[shuffled], first, weights[shuffled], counts, order, rng, restarts, trial
    )
    labels[shuffled] = labels.copy()
    return made, labels


def _cluster(
    points: Array,
    first: Array,
    weights: Array,
    counts: Array,
    order: int,
    rng: np.random.Generator,
    restarts: int,
    trial: int,
) -> tuple[Array, Array]:
    """Try the restarts on each set's first `trial` points, and finish the best on all."""
    most = int(counts.max())
    longest = int(np.diff(first).max())
    width = points.shape[1]
    labels, made = np.empty(len(points), dtype=np.int64), np.empty(len(counts), dtype=np.int64)
    solve = partial(
        _cluster_each,
        np.ascontiguousarray(points),
        first,
        np.ascontiguousarray(weights),
        np.ascontiguousarray(counts, dtype=np.int64),
        order,
        trial,
        rng.random((len(counts), restarts, most)),
        labels,
        made,
        np.empty((width + 3, longest), dtype=np.float32),
        np.empty((2, longest), dtype=np.int32),
        np.empty((3, most, width + 1)),
    )
    interruptibly(solve, longest * most * max(width / 4, 1) > INTERRUPTIBLE_PAIRS)
    return made, labels


def cluster_samples(
    samples: Array, count: int | Array, order: int, rng: np.random.Generator, restarts: int = 3
) -> tuple[Array, Array]:
    """Apply `cluster` to samples of shape (sets, samples, width)."""
    sets, size, width = samples.shape
    first = offsets(np.full(sets, size))
    counts = np.full(sets, count)
    if counts.max() == 1:
        return counts, np.arange(sets).repeat(size)
    if width == 1:
        return cluster_line(samples[..., 0], counts, order, rng, restarts)
    if order == 2 and suits_products(samples, counts.max()):
        labels = np.stack([_wide_labels(x, k, rng, restarts) for x, k in zip(samples, counts)])
        made = labels.max(axis=1) + 1
        return made, (labels + offsets(made)[:-1, None]).ravel()
    return cluster(samples.reshape(-1, width), first, None, counts, order, rng, restarts)


def _wide_labels(sample: Array, count: int, rng: np.random.Generator, restarts: int) -> Array:
    points = unit_points(sample)
    if count > _FEW_CELLS:
        return cluster_wide(points, count, rng, restarts)
    narrow = leading_coordinates(points, _LEADING, rng)
    return refined(points, cluster_samples(narrow[None], count, 2, rng, restarts)[1])


@inner
def _measure(buffer: Array, n: int, centre: Array) -> None:
    """Put squared distances to `centre` in the last row of `buffer`.

    The rows of `buffer` are the coordinates, the weights, the least squared distances, and these.
    """
    squares = buffer[_SQUARES]
    row = buffer[0]
    position = np.float32(centre[0])
    for i in range(n):
        squares[i] = (row[i] - position) * (row[i] - position)
    for d in range(1, len(buffer) - _EXTRA_ROWS):
        row = buffer[d]
        position = np.float32(centre[d])
        for i in range(n):
            squares[i] += (row[i] - position) * (row[i] - position)


@inner
def _assign(buffer: Array, n: int, centres: Array, k: int, order: int, label: Array) -> float:
    """Label each point with its nearest centre, and return the distortion."""
    weight, least, squares = buffer[_WEIGHT], buffer[_LEAST], buffer[_SQUARES]
    for i in range(n):
        least[i] = np.inf
    for c in range(k):
        _measure(buffer, n, centres[c])
        for i in range(n):
            closer = squares[i] < least[i]
            label[i] = np.int32(c) if closer else label[i]
            least[i] = squares[i] if closer else least[i]
    total = np.float32(0.0)
    for i in range(n):
        total += weight[i] * (least[i] if order == 2 else np.sqrt(least[i]))
    return np.float64(total)


@inner
def _seed(buffer: Array, n: int, centres: Array, have: int, k: int, uniforms: Array) -> int:
    """Add centres by k-means++ until there are `k`, or no distinct point is left."""
    weight, least, squares = buffer[_WEIGHT], buffer[_LEAST], buffer[_SQUARES]
    for i in range(n):
        least[i] = 1e30
    for c in range(k):
        if c >= have:
            total = 0.0
            for i in range(n):
                total += np.float64(weight[i]) * least[i]
            if total <= 0.0:
                return c
            total *= uniforms[c]
            chosen = 0
            for i in range(n):
                if weight[i] > 0 and least[i] > 0:
                    chosen = i
                    total -= np.float64(weight[i]) * least[i]
                    if total < 0.0:
                        break
            for d in range(len(buffer) - _EXTRA_ROWS):
                centres[c, d] = buffer[d, chosen]
        _measure(buffer, n, centres[c])
        for i in range(n):
            least[i] = min(least[i], squares[i])
    return k


@inner
def _descend(
    buffer: Array,
    n: int,
    centres: Array,
    k: int,
    order: int,
    tolerance: float,
    labels: Array,
    sums: Array,
) -> float:
    """Run Lloyd's iteration, with Weiszfeld steps for order 1. Return the distortion."""
    width = len(buffer) - _EXTRA_ROWS
    weight = buffer[_WEIGHT]
    least = buffer[_LEAST]
    label = labels[0]
    previous = labels[1]
    distortion = 0.0
    for iteration in range(
        max(_MIN_ITERATIONS, min(_MAX_ITERATIONS, _MAX_WORK // (n * k * width)))
    ):
        distortion = _assign(buffer, n, centres, k, order, label)
        if distortion == 0.0:
            break
        if iteration == 0 or order == 1:
            for c in range(k):
                for d in range(width + 1):
                    sums[c, d] = 0.0
            # Seeds lie on points, from which a Weiszfeld step could not move them.
            floor = distortion * (1.0 if iteration == 0 else 0.01)
            for i in range(n):
                pull = weight[i] / (1.0 if order == 2 else max(np.sqrt(least[i]), floor))
                cell = np.uint32(label[i])
                previous[i] = label[i]
                sums[cell, width] += pull
                for d in range(width):
                    sums[cell, d] += pull * buffer[d, i]
        else:
            for i in range(n):
                if label[i] != previous[i]:
                    new = np.uint32(label[i])
                    old = np.uint32(previous[i])
                    pull = weight[i] * 1.0
                    previous[i] = label[i]
                    sums[new, width] += pull
                    sums[old, width] -= pull
                    for d in range(width):
                        sums[new, d] += pull * buffer[d, i]
                        sums[old, d] -= pull * buffer[d, i]
        gain = 0.0
        reach = _OVER_RELAXATION if iteration > 1 and n >= 32 * k else 1.0
        for c in range(k):
            if sums[c, width] > 1e-14:
                for d in range(width):
                    step = sums[c, d] / sums[c, width] - centres[c, d]
                    gain += sums[c, width] * step * step
                    centres[c, d] += reach * step
            else:  # an empty cell restarts at the point that is served worst
                worst = 0
                for i in range(n):
                    if weight[i] * least[i] > weight[worst] * least[worst]:
                        worst = i
                gain += weight[worst] * least[worst]
                least[worst] = 0.0
                for d in range(width):
                    centres[c, d] = buffer[d, worst]
        if gain <= tolerance * distortion:
            break
    return distortion


@kernel
def _cluster_each(
    points: Array,
    first: Array,
    weights: Array,
    counts: Array,
    order: int,
    trial_size: int,
    uniforms: Array,
    out: Array,
    made: Array,
    buffer: Array,
    labels: Array,
    tables: Array,
) -> None:
    width, cells = points.shape[1], 0
    centres, best, sums = tables[0], tables[1], tables[2]
    for s in range(len(counts)):
        start = first[s]
        n = first[s + 1] - first[s]
        set_points, set_weights = points[start : start + n], weights[start : start + n]
        # Single precision doubles the speed, and suffices once the set has unit size.
        size, mass = 1e-300, 0.0
        for i in range(n):
            mass += set_weights[i]
            for d in range(width):
                size = max(size, abs(set_points[i, d] - set_points[0, d]))
        for d in range(width):
            for i in range(n):
                buffer[d, i] = (set_points[i, d] - set_points[0, d]) * (1.0 / size)
        for i in range(n):
            buffer[width, i] = set_weights[i] * (1.0 / mass)
        trial = min(n, trial_size)
        least = np.inf
        k = np.int64(0)
        for restart in range(uniforms.shape[1] if counts[s] > 1 else 1):
            found = _seed(buffer, trial, centres, np.int64(0), counts[s], uniforms[s, restart])
            _descend(buffer, trial, centres, found, order, 4 * _TOLERANCE / trial, labels, sums)
            distortion = _assign(buffer, n, centres, found, order, labels[0])
            if distortion < least:
                least, k = distortion, found
                for c in range(k):
                    for d in range(width):
                        best[c, d] = centres[c, d]
        if k < counts[s]:  # rare values may lie beyond the trial
            k = _seed(buffer, n, best, k, counts[s], uniforms[s, 0])
        _descend(buffer, n, best, k, order, _TOLERANCE / min(max(n, 4096), _MANY), labels, sums)
        # Number the cells that have points.
        number = labels[1]
        for c in range(k):
            number[c] = -1
        made[s] = 0
        for i in range(n):
            c = labels[0, i]
            if number[c] < 0:
                number[c] = made[s]
                made[s] += 1
            out[start + i] = cells + number[c]
        cells += made[s]
