"""Recursion (4) where nodes merge: between lattices, or a lattice and a tree."""

import numpy as np

from treequant._support._checks import Array
from treequant._support._sizes import TASK_BRANCH_PAIRS
from treequant._support._tasks import chunks, run
from treequant.numerics._costs import add_costs
from treequant.numerics.transport._discrete import transport_blocks
from treequant.tree._levels import Level, Levels

_MAX_PAIRS = 2 * 10**8


def lattice_cost(a: Levels, b: Levels, order: int, n_jobs: int | None) -> float:
    """Return the nested distance to the power `order`. Memory is one stage's pairs of nodes."""
    if (pairs := max(len(x.value) * len(y.value) for x, y in zip(a, b))) > _MAX_PAIRS:
        raise ValueError(
            f"One stage has {pairs:,} pairs of nodes and states, beyond the limit of "
            f"{_MAX_PAIRS:,}. Reduce the tree, or use fewer states."
        )
    cost = np.zeros((len(a[-1].value), len(b[-1].value)))
    for left, right in zip(a[::-1], b[::-1]):
        add_costs(cost, left.value, right.value, order)
        parts = chunks(len(left.counts), TASK_BRANCH_PAIRS / len(right) / left.counts.max())
        tasks = [(cost, left, right, part) for part in parts]
        cost = np.concatenate(run(_parent_costs, tasks, n_jobs, "distance"))
    return float(cost[0, 0])


def _parent_costs(cost: Array, a: Level, b: Level, parents: slice) -> Array:
    first = a.first[parents.start : parents.stop + 1]
    edges = slice(first[0], first[-1])
    blocks = cost[np.ix_(a.target[edges], b.target)]
    on_line = a.value.shape[1] == 1
    return transport_blocks(
        blocks, first - first[0], a.probability[edges], b.first, b.probability, on_line
    )
