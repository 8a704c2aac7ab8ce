"""The inner loop of Algorithm 1, and the search for the nearest scenario that it rests on.

A forest is stored flat, stage by stage from its roots: the children of node n are
``first[n]:first[n + 1]``, and `value` is (nodes, components).
"""

from typing import Any

import numpy as np

from treequant._support._checks import Array
from treequant.numerics._jit import inner, kernel

# The step t_k of each rule, where n is the number of scenarios through the node that moves.
STEP_RULES = {
    "diminishing": 0,  # 1 / (2 k^0.75), the update as Algorithm 1 displays it
    "scaled": 1,  # n / (2 k^0.75), as the text below Algorithm 1 gives it
    "harmonic": 2,  # 1 / (2 k), square summable but not summable
    "polyak": 3,  # 1 / (k |gradient|^2)
}
# With at most this many scenarios, trying them all is faster than a bounded search.
_FEW = 64


def descend(
    first: Array,
    value: Array,
    n_scenarios: Array,
    samples: Array,
    order: int,
    depth: int,
    rule: str,
    unit: Array,
    taken: int = 0,
) -> Array:
    """Take one projected gradient step for each sample, moving `value` in place.

    `samples` is (roots, steps, stages, components); `taken` steps came before them. Only the
    first `depth` stages move. `unit` is each root's unit of length, for the steps that are not
    free of units. Return how many samples were nearest to a scenario through each node.
    """
    k = np.arange(taken + 1.0, taken + 1 + samples.shape[1])
    rates = 0.5 / np.sqrt(k * np.sqrt(k)) if STEP_RULES[rule] < 2 else 0.5 / k
    visits = np.zeros(len(value))
    forest = first, _parents(first), value, 1.0 / n_scenarios
    steps = np.ascontiguousarray(samples), order, depth, STEP_RULES[rule], rates, unit
    _descend(
        *forest,
        *steps,
        visits,
        np.empty((2, samples.shape[2]), dtype=np.uint64),
        *_scratch(len(value)),
    )
    return visits


def nearest_costs(first: Array, value: Array, paths: Array, order: int) -> Array:
    """Return each path's cost to its nearest scenario in a single tree."""
    costs = np.empty(len(paths))
    _nearest_costs(first, value, np.ascontiguousarray(paths), order, costs, *_scratch(len(value)))
    return costs


def _parents(first: Array) -> Array:
    return np.repeat(np.arange(-1, len(first) - 1), np.diff(first, prepend=0))


def _scratch(nodes: int) -> tuple[Array, Array]:
    return np.empty(nodes + 1, dtype=np.uint64), np.empty(nodes + 1)


@inner
def _cost(value: Array, node: int, path: Array, stage: int, order: int) -> float:
    square = (value[node, 0] - path[stage, 0]) ** 2
    if value.shape[1] > 1:
        for d in range(1, value.shape[1]):
            square += (value[node, d] - path[stage, d]) ** 2
    return square if order == 2 else np.sqrt(square)


@inner
def _nearest(
    first: Array, value: Array, root: int, path: Array, order: int, queue: Array, spent: Array
) -> tuple[Any, float]:
    """Return the nearest scenario's leaf and cost. A greedy walk bounds the search."""
    leaf: Any = np.uint64(root)
    bound = 0.0
    for stage in range(len(path)):
        least = np.inf
        for child in range(np.uint64(first[leaf]), np.uint64(first[leaf + np.uint64(1)])):
            cost = _cost(value, child, path, stage, order)
            leaf = child if cost < least else leaf
            least = min(least, cost)
        bound += least
    queue[0], spent[0] = root, 0.0
    start, stop = np.uint64(0), np.uint64(1)
    for stage in range(len(path)):
        end = stop
        for entry in range(start, stop):
            node, before = queue[entry], spent[entry]
            for child in range(np.uint64(first[node]), np.uint64(first[node + np.uint64(1)])):
                cost = before + _cost(value, child, path, stage, order)
                queue[end], spent[end] = child, cost
                end += np.uint64(cost < bound)
        start, stop = stop, end
    for entry in range(start, stop):
        if spent[entry] < bound:
            leaf, bound = queue[entry], spent[entry]
    return np.int64(leaf), bound


@inner
def _scan(
    parent: Array, value: Array, starts: Array, ends: Array, path: Array, order: int, spent: Array
) -> tuple[Any, float]:
    """Do what `_nearest` does by trying every node, which has no branches to mispredict."""
    spent[parent[starts[0]]] = 0.0
    leaf, least = starts[-1], np.inf
    for stage in range(len(path)):
        x = path[stage, 0]
        least = np.inf
        scalar = value.shape[1] == 1 and order == 2
        for node in range(starts[stage], ends[stage]):
            node_cost = (
                (value[node, 0] - x) ** 2 if scalar else _cost(value, node, path, stage, order)
            )
            cost = spent[np.uint64(parent[node])] + node_cost
            spent[node] = cost
            leaf = node if cost < least else leaf
            least = cost if cost < least else least
    return np.int64(leaf), least


@kernel
def _nearest_costs(
    first: Array, value: Array, paths: Array, order: int, costs: Array, queue: Array, spent: Array
) -> None:
    for k in range(len(paths)):
        costs[k] = _nearest(first, value, np.int64(0), paths[k], order, queue, spent)[1]


@kernel
def _descend(
    first: Array,
    parent: Array,
    value: Array,
    share: Array,
    samples: Array,
    order: int,
    depth: int,
    rule: int,
    rates: Array,
    unit: Array,
    visits: Array,
    spans: Array,
    queue: Array,
    spent: Array,
) -> None:
    stages = samples.shape[2]
    starts, ends = spans[0], spans[1]
    for root in range(len(samples)):
        start = root
        end = root + 1
        for stage in range(stages):
            start, end = first[start], first[end]
            starts[stage], ends[stage] = start, end
        for k in range(samples.shape[1]):
            path = samples[root, k]
            if ends[-1] - starts[-1] > _FEW:
                node, cost = _nearest(first, value, root, path, order, queue, spent)
            else:
                node, cost = _scan(parent, value, starts, ends, path, order, spent)
            step = rates[k]
            if rule == 3:  # |gradient|^2 is 4 cost for order 2, and 1 a stage for order 1
                step *= unit[root] ** 2 / (2 * cost + 1e-300) if order == 2 else 2 / stages
            for stage in range(stages - 1, -1, -1):
                visits[node] += 1.0
                if stage < depth:
                    # The projection shares one scenario's gradient among all through the node.
                    move = step if rule == 1 else step * share[node]
                    if order == 2:
                        move *= 2.0
                    else:
                        move *= unit[root] / (
                            _cost(value, np.uint64(node), path, stage, order) + 1e-300
                        )
                    # Never past the sample, which keeps values inside a convex support.
                    move = min(move, 1.0)
                    for d in range(value.shape[1]):
                        value[node, d] -= move * (value[node, d] - path[stage, d])
                node = parent[node]
