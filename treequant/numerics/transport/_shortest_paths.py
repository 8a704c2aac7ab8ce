"""Exact transport from many points to few, by shortest paths among the few."""

from functools import partial

import numpy as np

from treequant._support._checks import Array
from treequant._support._sizes import INTERRUPTIBLE_PAIRS
from treequant._support._tasks import interruptibly
from treequant.numerics._jit import inner, kernel
from treequant.numerics.transport._discrete import DUST, transport

# With more columns than this, POT's network simplex is the faster solver.
_FEW = 64
_BLOCK = 32


def transport_many(
    cost: Array, demand: Array, guess: Array | None = None, supply: Array | None = None
) -> tuple[Array, Array, Array]:
    """Solve problems of one shape. Return values, plans and column potentials.

    `cost` is (problems, rows, columns), and so is each plan. The rows have equal masses unless a
    `supply` is given. Any `guess` at the potentials gives the same values; a good one saves time.
    """
    count, n, m = cost.shape
    cost = np.ascontiguousarray(cost)
    supply = np.array(np.broadcast_to(1 / n if supply is None else supply, (count, n)), order="C")
    demand = np.array(np.broadcast_to(demand, (count, m)), order="C")
    potential = np.zeros((count, m)) if guess is None else np.array(guess, order="C")
    values, plans = np.full(count, np.nan), np.zeros((count, n, m))
    if m <= _FEW:
        gaps = np.empty((m, -(-n // _BLOCK) + 1, m))
        scratch = gaps, np.empty((3, m)), np.empty((2, m), dtype=np.int64)
        solve = partial(_solve_each, cost, supply, demand, potential, plans, values, DUST, *scratch)
        interruptibly(solve, n * m > INTERRUPTIBLE_PAIRS)
    for index in np.flatnonzero(np.isnan(values)):
        solved = transport(cost[index], supply[index], demand[index])
        values[index], plans[index], potential[index] = solved
    return values, plans, potential


@inner
def _refresh(cost: Array, plan: Array, gaps: Array, column: int, start: int, stop: int) -> None:
    """Update what it costs at least to move mass from `column` to each other column.

    ``gaps[column, b]`` holds that for block b of the rows, and ``gaps[column, -1]`` for all.
    """
    (n, m), column_gaps = cost.shape, gaps[column]
    for block in range(start, stop):
        least = column_gaps[block]
        for j in range(m):
            least[j] = np.inf
        for i in range(np.uint64(block * _BLOCK), np.uint64(min(n, block * _BLOCK + _BLOCK))):
            if plan[i, np.uint64(column)] > 0.0:
                for j in range(m):
                    gap = cost[i, j] - cost[i, np.uint64(column)]
                    least[j] = gap if gap < least[j] else least[j]
    for j in range(m):
        smallest = np.inf
        for block in range(len(column_gaps) - 1):
            smallest = column_gaps[block, j] if column_gaps[block, j] < smallest else smallest
        column_gaps[-1, j] = smallest


@kernel
def _solve_each(
    costs: Array,
    supply: Array,
    demand: Array,
    potentials: Array,
    plans: Array,
    values: Array,
    dust: float,
    gaps: Array,
    reals: Array,
    integers: Array,
) -> None:
    """Send each row to its cheapest column, then move the excess along shortest paths.

    Every step ships mass, so ties cannot make it cycle. A problem that takes too long stays NaN.
    """
    count, n, m = costs.shape
    excess = reals[0]
    distance = reals[1]
    closed = reals[2]
    source = integers[0]
    via = integers[1]
    for index in range(count):
        cost, plan, potential = costs[index], plans[index], potentials[index]
        for j in range(m):
            excess[j] = -demand[index, j]
        for i in range(n):
            best, least = 0, np.inf
            for j in range(m):
                best = j if cost[i, j] - potential[j] < least else best
                least = min(least, cost[i, j] - potential[j])
            plan[i, best] = supply[index, i]
            excess[best] += supply[index, i]
        for j in range(m):
            _refresh(cost, plan, gaps, j, np.int64(0), gaps.shape[1] - 1)
        for _ in range(100 * (n + m)):
            for j in range(m):
                distance[j] = 0.0 if excess[j] > dust else np.inf
                closed[j] = 0.0
                source[j] = -1
            while True:
                end, least = -1, np.inf
                for j in range(m):
                    if distance[j] + closed[j] < least:
                        end, least = j, distance[j]
                if end < 0 or excess[end] < -dust:
                    break
                closed[end] = np.inf
                for j in range(m):
                    length = least + gaps[end, -1, j] + potential[end] - potential[j] + closed[j]
                    if length < distance[j] and excess[j] <= dust:
                        distance[j], source[j] = length, end
            if end < 0:  # nothing but dust is left to move
                total = 0.0
                for i in range(n):
                    for j in range(m):
                        total += plan[i, j] * cost[i, j]
                values[index] = total
                break
            for j in range(m):
                if closed[j] > 0.0:
                    potential[j] += distance[j] - least
            # Find the row that moves along each step of the path.
            j = end
            while source[j] >= 0:
                k, block = source[j], 0
                while gaps[k, block, j] > gaps[k, -1, j]:
                    block += 1
                least = np.inf
                for i in range(block * _BLOCK, min(n, block * _BLOCK + _BLOCK)):
                    if plan[i, k] > 0.0 and cost[i, j] - cost[i, k] < least:
                        via[j] = i
                        least = cost[i, j] - cost[i, k]
                j = k
            amount, j = -excess[end], end
            while source[j] >= 0:
                # A row that only passes through a column must not be held to its mass there.
                while source[source[j]] >= 0 and via[source[j]] == via[j]:
                    source[j] = source[source[j]]
                amount = min(amount, plan[via[j], source[j]])
                j = source[j]
            amount = min(amount, excess[j])
            excess[j] -= amount
            excess[end] += amount
            j = end
            while source[j] >= 0:
                k, i = source[j], via[j]
                plan[i, j] += amount
                plan[i, k] -= amount
                for changed in (j, k):
                    _refresh(cost, plan, gaps, changed, i // _BLOCK, i // _BLOCK + 1)
                j = k
