"""Kernels of the error bracket: guessed costs to go, and the penalties built on them.

A forecast is a flat expected path from the present stage on. The guessed cost between two
forecasts is ``sum_s (|f_s - g_s|^2 + blur[s]) ** (order / 2)`` over their stages.
"""

from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant.numerics._jit import inner, kernel


class Families(NamedTuple):
    """One stage's nodes, grouped by parent."""

    first: Array  # each parent's first branch
    mass: Array
    target: Array  # each branch's node; in a lattice, several share one
    forecast: Array  # (nodes, width)
    centre: Array  # (parents, width): the mean of the children's forecasts
    blur: Array
    order: int
    lead: int  # how many of the forecasts' stages are the present one


def guessed_costs(f: Array, g: Array, blur: Array, order: int) -> Array:
    """Return costs (sets, m, k) between forecasts (sets, m, width) and (sets, k, width)."""
    cost = np.zeros((len(f), f.shape[1], g.shape[1]))
    if len(blur):
        columns = np.array(f.transpose(0, 2, 1), order="C")
        _guessed_costs(
            columns, np.ascontiguousarray(g), blur, order, cost, np.empty((2, f.shape[1]))
        )
    return cost


def nearest_elders(families: Families) -> Array:
    """Return each node's nearest earlier sibling; a first child gets itself."""
    elders = np.arange(len(families.mass))
    _nearest_elders(families.first, families.forecast[families.target], elders)
    return elders


def shifted_prices(families: Families, elders: Array, prior: Array, parent: Array | None) -> Array:
    """Guess how transport potentials move when the law's mean is `prior`, not the centre.

    The point halfway between a node and its elder moves with the mean, and the two potentials
    must keep it indifferent. That is exact at order 2 for a law that only shifts. The result is
    (priors, children of each prior's `parent`), or without parents (priors, all branches).
    """
    start = np.zeros(len(prior), dtype=np.int64) if parent is None else parent
    stop = start + (len(families.centre) if parent is None else 1)
    prices = np.zeros((len(prior), (families.first[stop] - families.first[start]).max()))
    _shifted_prices(*families, elders, np.ascontiguousarray(prior), start, stop, prices)
    return prices


def penalize(
    totals: Array,
    families: Families,
    prices: Array,
    remainder: Array,
    prior: Array,
    inner: Array,
    drift: Array,
    innovation_variance: Array,
) -> Array:
    """Extend each path's costs, (paths, 2, parents), along each branch: plain, and penalized.

    `prices` (paths, branches) and `prior` (paths, width) may depend on the past only. `inner`
    (paths, m + 1, width) holds the forecasts after m draws and, last, after the path's own value.
    `drift` (paths, width) has mean zero, and cancels most of the sampling error in the m draws;
    `innovation_variance` is the variance, by stage, over which the slope that multiplies it is
    averaged.
    """
    extended = np.empty((len(totals), 2, len(families.mass)))
    columns = np.array(inner.transpose(0, 2, 1), order="C")
    rows = np.empty((3, inner.shape[1] + 1))
    # A node that several branches share has its costs worked out once.
    shared = len(families.forecast) if len(families.forecast) < len(families.mass) else 0
    table = np.empty((shared, inner.shape[1] + 1))
    arguments = totals, prices, remainder, prior, columns, drift, innovation_variance
    _penalize(*families, *arguments, extended, rows, table)
    return extended


@inner
def _guess(f: Array, g: Array, blur: Array, order: int, cost: Array, square: Array) -> None:
    """Fill `cost` for forecasts (width, m)."""
    width = len(g) // len(blur)
    for i in range(len(cost)):
        cost[i] = 0.0
    if order == 2:  # no blur, and stages need not be told apart
        for d in range(len(g)):
            for i in range(len(cost)):
                cost[i] += (f[np.uint64(d), i] - g[np.uint64(d)]) ** 2
        return
    for s in range(len(blur) - 1, -1, -1):
        for i in range(len(cost)):
            square[i] = blur[s]
        for d in range(s * width, s * width + width):
            for i in range(len(cost)):
                square[i] += (f[np.uint64(d), i] - g[np.uint64(d)]) ** 2
        for i in range(len(cost)):
            cost[i] += np.sqrt(square[i])


@inner
def _costs_at(
    f: Array, g: Array, blur: Array, order: int, lead: int, cost: Array, square: Array
) -> None:
    """Fill `cost` with the guesses, and its last entry with the last forecast's present cost."""
    _guess(f, g, blur, order, cost[:-1], square)
    width = len(g) // len(blur)
    now = 0.0
    for s in range(lead):
        present = 0.0
        for d in range(s * width, s * width + width):
            present += (f[d, -1] - g[d]) ** 2
        now += present if order == 2 else np.sqrt(present)
    cost[-1] = now


@kernel
def _guessed_costs(f: Array, g: Array, blur: Array, order: int, cost: Array, rows: Array) -> None:
    for b in range(len(f)):
        for j in range(g.shape[1]):
            _guess(f[b], g[b, j], blur, order, rows[0], rows[1])
            for i in range(f.shape[2]):
                cost[b, i, j] = rows[0, i]


@kernel
def _nearest_elders(first: Array, g: Array, elders: Array) -> None:
    for n in range(len(first) - 1):
        for c in range(first[n], first[n + 1]):
            least = np.inf
            for other in range(max(first[n], c - 1024), c):
                square = 0.0
                for d in range(g.shape[1]):
                    square += (g[c, d] - g[other, d]) ** 2
                if square < least:
                    elders[c], least = other, square


@kernel
def _shifted_prices(
    first: Array,
    mass: Array,
    target: Array,
    g: Array,
    centre: Array,
    blur: Array,
    order: int,
    lead: int,
    elders: Array,
    prior: Array,
    start: Array,
    stop: Array,
    prices: Array,
) -> None:
    width = g.shape[1] // len(blur)
    for b in range(len(prior)):
        base = first[start[b]]
        for n in range(start[b], stop[b]):
            for c in range(first[n] + 1, first[n + 1]):
                elder, gap = elders[c], 0.0
                here, there = g[target[c]], g[target[elder]]
                for s in range(len(blur)):
                    nearest_cost, other = blur[s], blur[s]
                    for d in range(s * width, s * width + width):
                        shift = prior[b, d] - centre[n, d]
                        half = (here[d] - there[d]) / 2
                        nearest_cost += (shift - half) ** 2
                        other += (shift + half) ** 2
                    gap += (
                        nearest_cost - other
                        if order == 2
                        else np.sqrt(nearest_cost) - np.sqrt(other)
                    )
                prices[b, c - base] = prices[b, elder - base] + gap


@kernel
def _penalize(
    first: Array,
    mass: Array,
    target: Array,
    g: Array,
    centre: Array,
    blur: Array,
    order: int,
    lead: int,
    totals: Array,
    prices: Array,
    remainder: Array,
    prior: Array,
    inner: Array,
    drift: Array,
    innovation_variance: Array,
    extended: Array,
    rows: Array,
    table: Array,
) -> None:
    least, square = rows[0], rows[2]
    m = inner.shape[2] - 1
    width = g.shape[1] // len(blur)
    for b in range(len(totals)):
        for node in range(len(table)):
            _costs_at(inner[b], g[node], blur, order, lead, table[node], square)
        for n in range(len(first) - 1):
            for i in range(m + 1):
                least[i] = np.inf
            # One penalty: a child's price, centred under the tree's probabilities.
            mean_price = 0.0
            for c in range(first[n], first[n + 1]):
                node = target[c]
                cost = table[node] if len(table) else rows[1]
                if not len(table):
                    _costs_at(inner[b], g[node], blur, order, lead, cost, square)
                for i in range(m + 1):
                    net = cost[i] - prices[b, c]
                    least[i] = net if net < least[i] else least[i]
                mean_price += mass[c] * (prices[b, c] + remainder[node])
                extended[b, 0, c] = totals[b, 0, n] + cost[-1]
                extended[b, 1, c] = cost[-1] - prices[b, c] - remainder[node]
            # The other: the best net cost at the path's own value, less its mean over the draws.
            expected = 0.0
            for i in range(m):
                expected += least[i] / m
            for s in range(len(blur)):
                length = blur[s] + innovation_variance[s]
                along = 0.0
                for d in range(s * width, s * width + width):
                    length += (prior[b, d] - centre[n, d]) ** 2
                    along += (prior[b, d] - centre[n, d]) * drift[b, d]
                expected += 2 * along if order == 2 else along / (np.sqrt(length) + 1e-300)
            for c in range(first[n], first[n + 1]):
                extended[b, 1, c] += totals[b, 1, n] + mean_price + expected - least[m]
