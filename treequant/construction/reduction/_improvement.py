"""Improving a reduced tree against the exact nested distance.

Values and probabilities are improved in turn, as in Kovacevic and Pichler, *Tree approximation
for discrete time stochastic processes*. Their probability step is a linear program for each
node; here a few descent steps along its dual solution take its place.
"""

from dataclasses import replace

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import unweighted
from treequant._support._tasks import with_bar
from treequant._support._warnings import warn
from treequant.construction._settings import Settings
from treequant.distance.exact._trees import step_back, wasserstein_cost
from treequant.numerics._costs import add_costs
from treequant.numerics._ragged import groups, members
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.transport._shortest_paths import transport_many
from treequant.tree._levels import Level, Levels, is_fan, normalized, scaled

# The matrices between the two trees' nodes are held whole.
_MAX_PAIRS = 10**8
_ROUNDS = 30
# A round that lowers the cost by less than this share is the last.
_TOLERANCE = 2e-4
# No branch falls below this share of an even split.
_FLOOR = 1e-3

# Pairs of parents that the coupling joins: the source's node, the tree's, and their mass.
Pairs = tuple[Array, Array, Array]


def improve(levels: Levels, source: Levels, settings: Settings) -> Levels:
    """Return a tree of the same shape whose nested distance to `source` is no larger."""
    if sum(len(a) * len(b) for a, b in zip(source, levels)) > _MAX_PAIRS:
        warn(
            f"The two trees have over {_MAX_PAIRS:,} pairs of nodes, so the reduced one was "
            "clustered but not improved. Ask for a smaller tree to have it improved."
        )
        return levels
    order, weights = settings.order, settings.weights
    source, tree = scaled(source, weights), scaled(levels, weights)

    def wasserstein(candidate: Levels) -> float:
        # Against a fan, the nested distance alone would merge all siblings after stage 1.
        return wasserstein_cost(source, candidate, order) if is_fan(source) else 0.0

    cost, matrices = _costs(source, tree, order)
    limit = wasserstein(tree)
    start = tree
    for _ in with_bar(range(_ROUNDS), "improving"):
        before = cost
        for move in (_move_values, _move_probabilities):
            candidate = move(source, tree, matrices, order)
            trial, trial_matrices = _costs(source, candidate, order)
            if trial < cost and wasserstein(candidate) <= limit:
                tree, cost, matrices = candidate, trial, trial_matrices
        if cost >= before * (1 - _TOLERANCE):
            break
    return (
        levels if tree is start else [replace(x, value=unweighted(x.value, weights)) for x in tree]
    )


def _costs(source: Levels, tree: Levels, order: int) -> tuple[float, list[Array]]:
    """Return the nested cost, and at each stage the cost from there on between all node pairs."""
    matrices = [np.zeros((len(source[-1]), len(tree[-1])))]
    for a, b in zip(source[::-1], tree[::-1]):
        matrices.append(step_back(a, b, matrices[-1], order))
    return float(matrices.pop()[0, 0]), matrices[::-1]


def _solve(a: Level, b: Level, cost: Array, pairs: Pairs) -> tuple[Array, Array, Pairs]:
    """Solve the pairs' problems.

    Return the cost at each of the tree's parents, its slope in the children's probabilities, and
    the pairs of children.
    """
    value = np.zeros(len(b.counts))
    slope = np.zeros(len(b))
    joined = []
    for n, outer in groups(a.counts[pairs[0]]):
        for inner, columns in b.families(pairs[1][outer]):
            left, right, mass = (x[outer[inner]] for x in pairs)
            rows = members(a.first, left, n)
            blocks = cost[rows[:, :, None], columns[:, None]]
            values, plans, potentials = transport_many(
                blocks, b.probability[columns], supply=a.probability[rows]
            )
            value += np.bincount(right, mass * values, len(value))
            potentials -= (potentials * b.probability[columns]).sum(axis=1, keepdims=True)
            slope += np.bincount(columns.ravel(), (mass[:, None] * potentials).ravel(), len(b))
            pair, i, j = np.nonzero(plans > 1e-14)
            joined.append((rows[pair, i], columns[pair, j], mass[pair] * plans[pair, i, j]))
    left, right, mass = map(np.concatenate, zip(*joined))
    return value, slope, (left, right, mass)


def _coupling(source: Levels, tree: Levels, matrices: list[Array]) -> list[Pairs]:
    """Return the pairs of the optimal coupling, for the roots and then each stage."""
    pairs: list[Pairs] = [(np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64), np.ones(1))]
    for a, b, cost in zip(source, tree, matrices):
        pairs.append(_solve(a, b, cost, pairs[-1])[2])
    return pairs


def _move_values(source: Levels, tree: Levels, matrices: list[Array], order: int) -> Levels:
    """Move each node to the centre of the source's nodes that it is coupled with."""
    moved = []
    for a, b, (left, right, mass) in zip(source, tree, _coupling(source, tree, matrices)[1:]):
        value = b.value.copy()
        used, labels = np.unique(right, return_inverse=True)
        value[used] = centres(a.value[left], labels, mass, order)[0]
        moved.append(replace(b, value=value))
    return moved


def _move_probabilities(source: Levels, tree: Levels, matrices: list[Array], order: int) -> Levels:
    """Lower each node's cost over its children's probabilities, from the last stage back."""
    coupling = _coupling(source, tree, matrices)
    moved = []
    cost = np.zeros_like(matrices[-1])
    for a, b, parents, children in zip(source[::-1], tree[::-1], coupling[-2::-1], coupling[::-1]):
        later = cost.copy()
        add_costs(cost, a.value, b.value, order)
        if len(b) > len(b.counts):
            b = _descend(a, b, cost, parents, children)
        cost = step_back(a, b, later, order)
        moved.append(b)
    return moved[::-1]


def _descend(a: Level, b: Level, cost: Array, parents: Pairs, children: Pairs) -> Level:
    best, slope, _ = _solve(a, b, cost, parents)
    # First try sending each source node to its cheapest child, which is optimal for one partner.
    proposal = np.zeros(len(b))
    for rows, options in b.families(b.parent[children[1]]):
        cheapest = options[:, 0] + cost[children[0][rows, None], options].argmin(axis=1)
        proposal += np.bincount(cheapest, children[2][rows], len(b))
    step = np.full(len(b.counts), 0.2)
    for _ in range(8 if len(parents[0]) > len(b.counts) else 1):
        share = normalized(b.counts, proposal + 1e-300, b.value).probability
        trial = normalized(b.counts, np.maximum(share, _FLOOR / b.counts[b.parent]), b.value)
        value, trial_slope, _ = _solve(a, trial, cost, parents)
        better = value < best
        best = np.minimum(value, best)
        step = step * np.where(better, 1.0, 0.4)
        is_better = better[b.parent]
        b = replace(b, probability=np.where(is_better, trial.probability, b.probability))
        slope = np.where(is_better, trial_slope, slope)
        steepest = np.maximum.reduceat(np.abs(slope), b.first[:-1]) + 1e-300
        proposal = b.probability * np.exp(-slope * (step / steepest)[b.parent])
    return b
