"""Choosing k of n weighted paths so that the others are close to them."""

import numpy as np

from treequant._support._checks import Array
from treequant._support._sizes import CALL_OPERATIONS
from treequant._support._tasks import chunks, with_bar
from treequant.numerics._costs import power
from treequant.numerics._jit import kernel
from treequant.numerics._ragged import offsets
from treequant.numerics.quantizers._centres import centres

_ITERATIONS = 4
# Up to this many paths, every one is a candidate; the time for that grows with their square.
_ALL = 10_000
_SAMPLE, _ROUNDS, _NEAR = 8192, 12, 6


class _Paths:
    """Weighted paths, whose costs are computed as needed, so that memory is linear in them."""

    def __init__(self, paths: Array, mass: Array, order: int) -> None:
        self.x = np.ascontiguousarray((paths - paths[0]).transpose(1, 2, 0))
        self.mass = mass
        self.order = order
        self.rows = np.empty((2, len(mass)))

    def batches(self, candidates: Array) -> list[Array]:
        """Cut work into pieces, between which Ctrl-C is heard."""
        return [candidates[part] for part in chunks(len(candidates), CALL_OPERATIONS / self.x.size)]

    def costs(self, path: int) -> Array:
        """Return the costs from one path to all."""
        _costs(self.x, path, self.order, self.rows)
        return self.rows[0].copy()

    def table(self, kept: Array) -> Array:
        """Return the costs (paths, kept)."""
        return np.ascontiguousarray(np.array([self.costs(path) for path in kept]).T)

    def totals(self, candidates: Array, cap: Array) -> Array:
        """Return the mean cost to each candidate, where no path pays more than its `cap`."""
        result = np.empty(len(candidates))
        _capped_totals(self.x, self.mass, cap, candidates, self.order, self.rows, result)
        return result

    def exchange(self, candidates: Array, kept: Array, table: Array) -> int:
        """Swap candidates in where that lowers the cost, in place. Return how many went in."""
        n = len(self.mass)
        scratch = np.zeros(n, dtype=np.int64), np.empty((2, n)), self.rows, np.empty(len(kept))
        return sum(
            _exchange(self.x, self.mass, part, self.order, kept, table, *scratch)
            for part in with_bar(self.batches(candidates), "exchanging")
        )


def select(paths: Array, mass: Array, count: int, order: int) -> tuple[Array, Array]:
    """Return the chosen paths, and each path's nearest among them.

    Fast forward selection (Heitsch and Römisch) is followed by exchanges, each of which lowers the
    cost. Of very many paths, a sample gives the start.
    """
    if len(mass) > max(_ALL, 8 * count):
        return _select_of_many(paths, mass, count, order)
    sample = _Paths(paths, mass, order)
    kept = _fast_forward(sample, count)
    table = sample.table(kept)
    for _ in range(_ITERATIONS if len(kept) > 1 else 0):
        if not sample.exchange(np.arange(len(mass)), kept, table):
            break
    return kept, table.argmin(axis=1)


def _fast_forward(sample: _Paths, count: int) -> Array:
    mass = sample.mass
    gain = np.full(len(mass), np.inf)
    batches = sample.batches(np.arange(len(mass)))
    chosen = [int(np.concatenate([sample.totals(part, gain) for part in batches]).argmin())]
    least = sample.costs(chosen[0])
    for _ in with_bar(range(count - 1), "selecting"):
        if mass @ least == 0:
            break
        chosen.append(_best_addition(sample, least, gain, min(32, len(batches[0]))))
        least = np.minimum(least, sample.costs(chosen[-1]))
        gain[chosen[-1]] = -np.inf
    return np.array(chosen)


def _best_addition(sample: _Paths, least: Array, gain: Array, batch: int) -> int:
    """Return the path that lowers the `least` costs most, updating `gain` as far as that takes.

    Gains only shrink, so a stale gain below the best fresh one needs no update.
    """
    ranked = np.argsort(-gain, kind="stable")
    best = -np.inf
    for start in range(0, len(ranked), batch):
        if gain[ranked[start]] <= best:
            break
        part = ranked[start : start + batch]
        gain[part] = sample.mass @ least - sample.totals(part, least)
        if gain[part].max() > best:
            winner = int(part[gain[part].argmax()])
            best = gain[winner]
    return winner


def _select_of_many(paths: Array, mass: Array, count: int, order: int) -> tuple[Array, Array]:
    # A fixed stream: the selection takes no seed, and is the same every time.
    size = max(_SAMPLE, 8 * count)
    rng = np.random.default_rng(0)
    sample, times = np.unique(rng.choice(len(mass), size, p=mass / mass.sum()), return_counts=True)
    kept = sample[select(paths[sample], times / size, count, order)[0]]
    all_paths = _Paths(paths, mass, order)
    least = all_paths.table(kept).min(axis=1)
    while len(kept) < count and least.any():  # the sample had too few distinct paths
        kept = np.append(kept, (mass * least).argmax())
        least = np.minimum(least, all_paths.costs(kept[-1]))
    table = all_paths.table(kept)
    for _ in range(_ROUNDS):
        if not all_paths.exchange(_promising(paths, mass, table), kept, table):
            break
    return kept, table.argmin(axis=1)


def _promising(paths: Array, mass: Array, table: Array) -> Array:
    """Return the paths nearest the mean of each cell, and those that are served worst."""
    flat = paths.reshape(len(paths), -1)
    cell = table.argmin(axis=1)
    cell = np.unique(cell, return_inverse=True)[1]
    ranked = np.lexsort((power(flat - centres(flat, cell, mass, 2)[0][cell], 2), cell))
    place = np.arange(len(cell)) - offsets(np.bincount(cell))[cell[ranked]]
    return np.append(ranked[place < _NEAR], np.argsort(mass * table.min(axis=1))[-32:])


@kernel
def _costs(x: Array, path: int, order: int, rows: Array) -> None:
    """Put the costs from one path to all in ``rows[0]``; `x` is (stages, components, paths)."""
    cost, square = rows[0], rows[1]
    for i in range(len(cost)):
        cost[i], square[i] = 0.0, 0.0
    for t in range(x.shape[0]):
        target = cost if order == 2 else square
        for d in range(x.shape[1]):
            row, at = x[t, d], x[t, d, path]
            for i in range(len(cost)):
                target[i] += (row[i] - at) ** 2
        if order == 1:
            for i in range(len(cost)):
                cost[i] += np.sqrt(square[i])
                square[i] = 0.0


@kernel
def _capped_totals(
    x: Array, mass: Array, cap: Array, candidates: Array, order: int, rows: Array, result: Array
) -> None:
    cost = rows[0]
    for index in range(len(candidates)):
        _costs(x, candidates[index], order, rows)
        total = 0.0
        for i in range(len(mass)):
            total += mass[i] * (cost[i] if cost[i] < cap[i] else cap[i])
        result[index] = total


@kernel
def _exchange(
    x: Array,
    mass: Array,
    candidates: Array,
    order: int,
    kept: Array,
    matrix: Array,
    nearest: Array,
    two: Array,
    rows: Array,
    loss: Array,
) -> int:
    """Let each candidate replace the kept path that it best can. Return how many did."""
    cost = rows[0]
    least = two[0]
    second = two[1]
    swaps = 0
    stale = True
    for candidate in candidates:
        if stale:
            for i in range(len(mass)):
                least[i], second[i] = np.inf, np.inf
                for k in range(len(kept)):
                    if matrix[i, k] < least[i]:
                        nearest[i], least[i], second[i] = k, matrix[i, k], least[i]
                    elif matrix[i, k] < second[i]:
                        second[i] = matrix[i, k]
        _costs(x, candidate, order, rows)
        for k in range(len(kept)):
            loss[k] = 0.0
        gain, out = 0.0, 0
        for i in range(len(mass)):
            if cost[i] < least[i]:
                gain += mass[i] * (least[i] - cost[i])
            else:
                loss[np.uint64(nearest[i])] += mass[i] * (min(cost[i], second[i]) - least[i])
        for k in range(len(kept)):
            out = k if loss[k] < loss[out] else out
        stale = loss[out] < gain * (1 - 1e-9)
        if stale:
            kept[out] = candidate
            swaps += 1
            for i in range(len(mass)):
                matrix[i, out] = cost[i]
    return swaps
