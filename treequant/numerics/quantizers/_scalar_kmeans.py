"""Clustering scalar samples. Once they are sorted, an iteration costs a search a cell."""

from functools import partial

import numpy as np

from treequant._support._checks import Array
from treequant._support._sizes import INTERRUPTIBLE_PAIRS
from treequant._support._tasks import interruptibly
from treequant.numerics._jit import inner, kernel


def cluster_line(
    samples: Array, counts: Array, order: int, rng: np.random.Generator, restarts: int
) -> tuple[Array, Array]:
    """Split each row into at most its `counts` cells. Return the cells made, and the labels."""
    most = int(counts.max())
    ranked = np.sort(samples)
    labels, made = np.empty(samples.shape, dtype=np.int64), np.empty(len(counts), dtype=np.int64)
    uniforms = rng.random((len(counts), 2 * restarts, most))
    scratch = np.empty((3, samples.shape[1] + 1)), np.empty((2, most)), np.empty(most + 1, np.int64)
    given = np.ascontiguousarray(samples), ranked, counts, order, uniforms
    solve = partial(_cluster_rows, *given, labels, made, *scratch)
    interruptibly(solve, samples.shape[1] > INTERRUPTIBLE_PAIRS)
    return made, labels.ravel()


@inner
def _seed(
    x: Array, stride: int, z: Array, have: int, k: int, uniforms: Array, relative_weights: Array
) -> int:
    """Add sorted centres by k-means++ among every `stride`-th point, while distinct ones remain."""
    while have < k:
        total, c = 0.0, 0
        for i in range(stride // 2, len(x), stride):
            while c + 1 < have and z[c] + z[c + 1] < 2 * x[i]:
                c += 1
            total += (x[i] - z[c]) ** 2 if have else 1.0
            relative_weights[i] = total
        if total == 0.0:
            break
        i = stride // 2
        while relative_weights[i] <= total * uniforms[have] and relative_weights[i] < total:
            i += stride
        c = have
        while c > 0 and z[c - 1] > x[i]:
            z[c] = z[c - 1]
            c -= 1
        z[c] = x[i]
        have += 1
    return have


@inner
def _compand(x: Array, stride: int, z: Array, k: int, order: int, relative_weights: Array) -> int:
    """Place centres at the density that is optimal when there are many. Return how many differ."""
    total, have = 0.0, 0
    for i in range(stride, len(x), stride):
        total += (x[i] - x[i - stride]) ** (order / (order + 1))
        relative_weights[i] = total
    for i in range(stride, len(x), stride):
        if (
            have < k
            and relative_weights[i] > total * (have + 0.5) / k
            and (have == 0 or x[i] > z[have - 1])
        ):
            z[have] = x[i]
            have += 1
    return have


@inner
def _lloyd(x: Array, sums: Array, z: Array, k: int, order: int, ends: Array) -> tuple[int, float]:
    """Iterate until no point changes its cell. Return the cells left, and their distortion.

    `sums` holds the running sums of `x`. For order 2 a constant is left out of the distortion.
    """
    for c in range(k + 1):
        ends[c] = 0
    distortion = 0.0
    for _ in range(100_000):
        moved = False
        kept = 0
        start = 0
        distortion = 0.0
        for c in range(k):
            low, high = start, len(x)
            cut = (z[c] + z[c + 1]) / 2 if c + 1 < k else np.inf
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if x[middle] <= cut else (low, middle)
            if low > start:
                moved |= ends[kept] != low
                total = sums[low] - sums[start]
                middle = (start + low - 1) >> 1
                z[kept] = (
                    x[middle]
                    if order == 1
                    else min(max(total / (low - start), x[start]), x[low - 1])
                )
                if order == 2:
                    distortion -= total * z[kept]
                else:
                    distortion += total - 2 * (sums[middle] - sums[start])
                    distortion += z[kept] * (2 * middle - start - low)
                ends[kept] = low
                kept += 1
                start = low
        k = kept
        if not moved:
            break
    return k, distortion


@kernel
def _cluster_rows(
    samples: Array,
    ranked: Array,
    counts: Array,
    order: int,
    uniforms: Array,
    labels: Array,
    made: Array,
    rows: Array,
    tables: Array,
    ends: Array,
) -> None:
    n, cells = samples.shape[1], 0
    x = rows[0, :n]
    sums = rows[1]
    relative_weights = rows[2]
    z = tables[0]
    tops = tables[1]
    for s in range(len(samples)):
        sums[0] = 0.0
        for i in range(n):
            x[i] = ranked[s, i] - ranked[s, n // 2]
            sums[i + 1] = sums[i] + x[i]
        least, wanted = np.inf, counts[s]
        stride = max(1, n // (64 + 16 * wanted))
        for restart in range(uniforms.shape[1] if 1 < wanted <= 32 else 1):
            k = (
                _compand(x, stride, z, wanted, order, relative_weights)
                if restart == 0
                else np.int64(0)
            )
            k = _seed(x, stride, z, k, wanted, uniforms[s, restart], relative_weights)
            distortion = 0.0
            for _ in range(10):  # rare values, and cells that fell empty, need a full search
                k = _seed(x, np.int64(1), z, k, wanted, uniforms[s, restart], relative_weights)
                before = k
                k, distortion = _lloyd(x, sums, z, k, order, ends)
                if k == before:
                    break
            if distortion < least:
                least, made[s] = distortion, k
                for c in range(k):
                    tops[c] = ranked[s, ends[c] - 1]
        for i in range(n):
            labels[s, i] = cells
        for c in range(made[s] - 1):
            for i in range(n):
                labels[s, i] += samples[s, i] > tops[c]
        cells += made[s]
