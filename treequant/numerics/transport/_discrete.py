"""Exact discrete optimal transport: many small problems compiled, large ones through POT."""

from functools import partial

import numpy as np

from treequant._support._checks import Array
from treequant._support._sizes import INTERRUPTIBLE_PAIRS
from treequant._support._tasks import interruptibly
from treequant.numerics._jit import inner, kernel

# Mass below this is rounding left over from sums of probabilities.
DUST = 1e-15
# With more points than this on both sides, POT's network simplex is the faster solver.
_SMALL = 64


def transport(cost: Array, supply: Array, demand: Array) -> tuple[float, Array, Array]:
    """Solve one problem with POT. Return its value, plan and column potentials."""
    import ot  # slow to import, and brings in torch or jax where they are installed

    # POT's tolerances are absolute.
    scale = float(np.abs(cost).max()) or 1.0
    arrays = (np.ascontiguousarray(x) for x in (supply, demand, cost / scale))
    solve = partial(ot.emd, *arrays, numItermax=np.iinfo(np.int32).max, log=True)
    plan, log = interruptibly(solve, cost.size > INTERRUPTIBLE_PAIRS)
    # POT only warns when it fails, and then returns a plan that is not feasible.
    if log["result_code"] != 1:
        raise RuntimeError(f"The transport solver found no optimum: {log['warning']}")
    return float(log["cost"]) * scale, plan, log["v"] * scale


def merged_rows(cost: Array, supply: Array) -> tuple[Array, Array]:
    """Join equal rows, as counts and rounded data give: among so many ties the simplex stalls."""
    marks = np.einsum("nm,m->n", cost, np.random.default_rng(0).uniform(1, 2, cost.shape[1]))
    _, first, group = np.unique(marks, return_index=True, return_inverse=True)
    copies = np.flatnonzero(first[group] != np.arange(len(cost)))
    copies = copies[(cost[copies] == cost[first[group[copies]]]).all(axis=1)]
    if not len(copies):
        return cost, supply
    joined = supply + np.bincount(first[group[copies]], supply[copies], len(cost))
    return np.delete(cost, copies, axis=0), np.delete(joined, copies)


def transport_blocks(
    cost: Array, first_a: Array, mass_a: Array, first_b: Array, mass_b: Array, on_line: bool = False
) -> Array:
    """Return the value of the problem in each block of `cost`.

    Block (a, b) has rows ``first_a[a]:first_a[a + 1]`` and columns ``first_b[b]:first_b[b + 1]``.
    `on_line` says that the points are scalars, which only affects the speed.
    """
    values = np.empty((len(first_a) - 1, len(first_b) - 1))
    if _all_of_size(2, first_a, first_b):
        _solve_binary_blocks(cost, mass_a, mass_b, values)
        return values
    if _all_of_size(3, first_a, first_b) and _are_thirds(mass_a) and _are_thirds(mass_b):
        _solve_even_triples(cost, values)
        return values
    n, m = (min(int(np.diff(first).max()), 4 * _SMALL) for first in (first_a, first_b))
    block, flow, potential = np.empty(n * m), np.empty(n * m), np.empty(max(n, m))
    scratch = np.empty((4, max(n, m))), np.empty((3, max(n, m)), dtype=np.int64)
    if _solve_blocks(
        cost, first_a, mass_a, first_b, mass_b, on_line, values, block, flow, potential, *scratch
    ):
        for a, b in np.argwhere(np.isnan(values)):
            rows, columns = slice(*first_a[a : a + 2]), slice(*first_b[b : b + 2])
            block, supply = merged_rows(cost[rows, columns], mass_a[rows])
            turned, demand = merged_rows(block.T, mass_b[columns])
            values[a, b] = transport(turned.T, supply, demand)[0]
    return values


def _all_of_size(size: int, *firsts: Array) -> bool:
    return all((np.diff(first) == size).all() for first in firsts)


def _are_thirds(mass: Array) -> bool:
    return bool(np.abs(mass - 1 / 3).max() <= DUST)


@inner
def _shortest_paths(
    cost: Array, n: int, m: int, potential: Array, flow: Array, reals: Array, integers: Array
) -> float:
    """Solve one problem by successive shortest paths, or return NaN if that takes too long.

    `cost` is (n, m) and `flow` (m, n), both flat. The first two rows of `reals` hold the supply
    and the demand. Every step ships mass, so ties cannot make it cycle as a simplex can.
    """
    supply = reals[0]
    demand = reals[1]
    distance = reals[2]
    closed = reals[3]
    via_row, via_column, seen = integers[0], integers[1], integers[2]
    for k in range(n * m):
        flow[np.uint64(k)] = 0.0
    for i in range(n):
        best, least = 0, np.inf
        for j in range(m):
            reduced = cost[np.uint64(i * m + j)] - potential[np.uint64(j)]
            best = j if reduced < least else best
            least = min(least, reduced)
        amount = min(supply[i], demand[best])
        flow[best * n + i] = amount
        supply[i] -= amount
        demand[best] -= amount
        seen[i] = 0
    search = 0
    for i in range(n):
        while supply[i] > DUST:
            search += 1
            if search > 100 * (n + m):
                return np.nan
            for j in range(m):
                distance[j], closed[j] = np.inf, 0.0
            seen[i] = search
            row, column, base = i, -1, 0.0
            while True:
                for j in range(m):
                    u = np.uint64(j)
                    length = base + cost[np.uint64(row * m + j)] - potential[u] + closed[u]
                    if length < distance[u]:
                        distance[u], via_row[u], via_column[u] = length, row, column
                # Go on to the next row that ships to a closed column, closing more as needed.
                row = n if column < 0 else row + 1
                while True:
                    while row < n and (
                        flow[np.uint64(column * n + row)] <= DUST or seen[np.uint64(row)] == search
                    ):
                        row += 1
                    if row < n:
                        break
                    column, least = -1, np.inf
                    for j in range(m):
                        length = distance[np.uint64(j)] + closed[np.uint64(j)]
                        column = j if length < least else column
                        least = min(least, length)
                    if column < 0 or demand[column] > DUST:
                        break
                    closed[column], row = np.inf, 0
                if row == n:
                    break
                seen[row] = search
                base = distance[column] - cost[row * m + column] + potential[column]
            if column < 0:  # only dust was left to ship
                break
            for j in range(m):
                if closed[j] > 0.0:
                    potential[j] += distance[j] - distance[column]
            amount = min(supply[i], demand[column])
            j = column
            while via_column[j] >= 0:
                amount = min(amount, flow[via_column[j] * n + via_row[j]])
                j = via_column[j]
            supply[i] -= amount
            demand[column] -= amount
            while column >= 0:
                row = via_row[column]
                flow[column * n + row] += amount
                column = via_column[column]
                if column >= 0:
                    flow[column * n + row] -= amount
    total = 0.0
    for j in range(m):
        for i in range(n):
            total += flow[np.uint64(j * n + i)] * cost[np.uint64(i * m + j)]
    return total


@kernel
def _solve_binary_blocks(cost: Array, mass_a: Array, mass_b: Array, values: Array) -> None:
    """Solve 2 x 2 blocks, whose optimum fills one diagonal or the other as far as it can."""
    for a in range(values.shape[0]):
        top = cost[2 * a]
        bottom = cost[2 * a + 1]
        p = mass_a[2 * a]
        p1 = mass_a[2 * a + 1]
        for b in range(values.shape[1]):
            j, k = np.uint64(2 * b), np.uint64(2 * b + 1)
            q, q1 = mass_b[j], mass_b[k]
            straight = min(p, q) * top[j] + min(p1, q1) * bottom[k]
            straight += max(p - q, 0.0) * top[k] + max(q - p, 0.0) * bottom[j]
            crossed = min(p, q1) * top[k] + min(p1, q) * bottom[j]
            crossed += max(p - q1, 0.0) * top[j] + max(q1 - p, 0.0) * bottom[k]
            values[a, b] = min(straight, crossed)


@kernel
def _solve_even_triples(cost: Array, values: Array) -> None:
    """Solve 3 x 3 blocks of equal masses, whose optimum is one of the six assignments."""
    for a in range(values.shape[0]):
        x, y, z = cost[3 * a], cost[3 * a + 1], cost[3 * a + 2]
        for b in range(values.shape[1]):
            i, j, k = np.uint64(3 * b), np.uint64(3 * b + 1), np.uint64(3 * b + 2)
            first = x[i] + min(y[j] + z[k], y[k] + z[j])
            second = x[j] + min(y[i] + z[k], y[k] + z[i])
            third = x[k] + min(y[i] + z[j], y[j] + z[i])
            values[a, b] = min(first, second, third) / 3


@inner
def _two_columns(cost: Array, n: int, masses: Array) -> float:
    """Solve an (n, 2) problem: the rows that like the first column best fill it."""
    total, preference = 0.0, masses[2]
    for i in range(n):
        preference[i] = cost[np.uint64(2 * i)] - cost[np.uint64(2 * i + 1)]
    for i in range(n):
        room = masses[1, 0]
        for k in range(n):
            ahead = (preference[k] < preference[i]) | ((preference[k] == preference[i]) & (k < i))
            room -= masses[0, k] * ahead
        part = min(max(room, 0.0), masses[0, i])
        total += part * cost[np.uint64(2 * i)] + (masses[0, i] - part) * cost[np.uint64(2 * i + 1)]
    return total


@inner
def _first_potentials(
    cost: Array, n: int, m: int, masses: Array, on_line: bool, potential: Array
) -> None:
    """Start from the north-west corner plan, optimal or nearly so when both sides are sorted."""
    i, surplus, potential[0] = 0, masses[0, 0], 0.0
    for j in range(1, m):
        surplus -= masses[1, j - 1]
        while surplus < -DUST and i < n - 1:
            i += 1
            surplus += masses[0, i]
        step = cost[i * m + j] - cost[i * m + j - 1]
        if surplus <= DUST and i < n - 1:  # a tie: halfway suits both rows
            step = (step + cost[i * m + m + j] - cost[i * m + m + j - 1]) / 2
        potential[j] = potential[j - 1] + step
    if not on_line:  # sorting says less, and the columns' mean costs are as good a guess
        for j in range(m):
            for i in range(n):
                potential[j] += masses[0, i] * cost[np.uint64(i * m + j)]
            potential[j] /= 2


@kernel
def _solve_blocks(
    cost: Array,
    first_a: Array,
    mass_a: Array,
    first_b: Array,
    mass_b: Array,
    on_line: bool,
    values: Array,
    block: Array,
    flow: Array,
    potential: Array,
    reals: Array,
    integers: Array,
) -> bool:
    """Fill `values`. Return whether some blocks were left, as NaN, for the large solver."""
    left = False
    for a in range(values.shape[0]):
        top = first_a[a]
        n = first_a[a + 1] - first_a[a]
        for b in range(values.shape[1]):
            side = first_b[b]
            m = first_b[b + 1] - first_b[b]
            total = 0.0
            if n == 1 or m == 1:
                for i in range(top, top + n):
                    for j in range(side, side + m):
                        total += mass_a[i] * mass_b[j] * cost[i, j]
            elif min(n, m) > _SMALL or max(n, m) > 4 * _SMALL:
                total = np.nan
            else:
                # The shorter side makes the columns, among which the paths are searched.
                flip = m > n
                for i in range(np.uint64(n)):
                    reals[np.uint64(flip), i] = mass_a[np.uint64(top) + i]
                    for j in range(np.uint64(m)):
                        k = j * np.uint64(n) + i if flip else i * np.uint64(m) + j
                        block[k] = cost[np.uint64(top) + i, np.uint64(side) + j]
                for j in range(m):
                    reals[np.uint64(not flip), j] = mass_b[np.uint64(side + j)]
                rows, columns = max(n, m), min(n, m)
                if columns == 2:
                    total = _two_columns(block, rows, reals)
                else:
                    _first_potentials(block, rows, columns, reals, on_line, potential)
                    total = _shortest_paths(block, rows, columns, potential, flow, reals, integers)
            values[a, b] = total
            left |= np.isnan(total)
    return left
