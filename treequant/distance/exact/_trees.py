"""The exact nested distance between two trees.

Recursion (4) runs backwards over matrices of node pairs. Those matrices are cut into tiles of
subtrees that fit a processor's cache, so memory does not grow with the product of the trees.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array, check_order
from treequant._support._tasks import chunks, run
from treequant.distance.exact._lattices import lattice_cost
from treequant.numerics._costs import add_costs, line_costs, shared_masses
from treequant.numerics.transport._discrete import transport_blocks
from treequant.series._labels import Labels, component_order
from treequant.series._weights import ComponentWeights, resolve_weights
from treequant.tree._dataset import from_dataset
from treequant.tree._folding import folded, unfolded
from treequant.tree._lattice import is_lattice, read_levels
from treequant.tree._levels import (
    Level,
    Levels,
    possible,
    revealed,
    scaled,
    sorted_siblings,
    stage_variances,
    subtrees,
)

# This many pairs of subtrees share out well; beyond the second, their matrix is too large.
_ENOUGH_SUBTREE_PAIRS = 2**12
_MOST_SUBTREE_PAIRS = 2**22
# Node pairs in a tile's widest matrix, and in a task's.
_TILE = 2**17
_TASK = 2**21
# Scalar leaves are merged, not paired, so this many take the work of one node. The merge is
# vectorized where all families have the same probabilities.
_MERGED_LEAVES, _ALIKE_LEAVES = 4, 24
# The cost matrix of one pair of nodes cannot be tiled; this one takes 3 GB before POT copies it.
_MAX_PAIRS = 4 * 10**8


def nested_distance(
    a: xr.Dataset,
    b: xr.Dataset,
    order: int = 2,
    *,
    component_weights: ComponentWeights = None,
    n_jobs: int | None = None,
) -> float:
    """Compute the exact nested distance between two trees or lattices.

    It is the least ``E[sum_t |u_t - v_t| ** order] ** (1 / order)`` over the couplings in which
    neither tree learns the other's future (Pflug and Pichler; the paper's Definition 1).

    Parameters
    ----------
    a, b : xarray.Dataset
        With the same number of stages and the same components. If only one of two trees has
        blocks, the other is taken to reveal each block at its start too.
    order : {1, 2}, default=2
    component_weights : array_like, dict or "standardize", optional
        Factors that multiply the components. "standardize" divides each by its standard
        deviation, pooled over the stages of both trees.
    n_jobs : int, optional
        Number of workers. None follows `joblib.parallel_config`.

    Returns
    -------
    float

    See Also
    --------
    evaluate : From a process.
    wasserstein_distance : Ignores what is known when.

    References
    ----------
    G. Pflug and A. Pichler, "A distance for multistage stochastic optimization models", SIAM
    Journal on Optimization 22, 2012.

    Examples
    --------
    >>> import treequant as tq
    >>> tq.nested_distance(tq.make_fan([[0], [2]]), tq.make_fan([[1]]))
    1.0
    """
    order = check_order(order)
    cost = lattice_cost if is_lattice(a) or is_lattice(b) else tree_cost
    return cost(*comparable(a, b, component_weights, read_levels), order, n_jobs) ** (1 / order)


def comparable(
    a: xr.Dataset,
    b: xr.Dataset,
    weights: ComponentWeights,
    read: Callable[[Any], tuple[Levels, Labels]] = from_dataset,
) -> tuple[Levels, Levels]:
    """Return two trees' possible nodes, with components aligned and weighted."""
    (left, labels), (right, right_labels) = read(a), read(b)
    if len(left) != len(right):
        raise ValueError(
            f"The trees have different heights: {len(left)} and {len(right)} stages. "
            "A distance needs the same number of stages in both."
        )
    size, right_size = left[0].value.shape[1], right[0].value.shape[1]
    columns = component_order(right_labels.components, right_size, labels.components, size)
    right = [replace(level, value=level.value.take(columns, axis=1)) for level in right]
    if (labels.blocks is None) != (right_labels.blocks is None) and not any(
        map(is_lattice, (a, b))
    ):
        blocks = labels.blocks or right_labels.blocks
        left, right = (unfolded(folded(levels, blocks), blocks) for levels in (left, right))
    factors = resolve_weights(
        weights,
        labels.components or right_labels.components,
        size,
        lambda: (stage_variances(left) + stage_variances(right)) / 2,
    )
    return scaled(possible(left), factors), scaled(possible(right), factors)


def tree_cost(a: Levels, b: Levels, order: int, n_jobs: int | None) -> float:
    """Return the nested distance to the power `order`; for forests, its largest over root pairs."""
    a, b = _sorted(a), _sorted(b)
    if _roots(a) * _roots(b) == 1:
        return float(_pair_costs(a, b, order, n_jobs)[0, 0])
    tasks = [(left, right, order) for _, _, left, right in _tiles(a, b, _TASK)]
    return max(run(_largest_cost, tasks, n_jobs, "distance"))


def wasserstein_cost(a: Levels, b: Levels, order: int, n_jobs: int | None = 1) -> float:
    """Return what `tree_cost` does when each side's first stage reveals its whole scenario."""
    return tree_cost(revealed(a, 1), revealed(b, 1), order, n_jobs)


def step_back(a: Level, b: Level, later: Array | None, order: int) -> Array:
    """Return the costs between parents. `later`, between children, gains this stage's cost."""
    if later is None:
        if (pairs := len(a) * len(b)) > _MAX_PAIRS:
            raise _too_wide(pairs)
        later = np.zeros((len(a), len(b)))
    add_costs(later, a.value, b.value, order)
    return transport_blocks(
        later, a.first, a.probability, b.first, b.probability, a.value.shape[1] == 1
    )


def _too_wide(pairs: int) -> ValueError:
    return ValueError(
        f"Two nodes have {pairs:,} pairs of children or scenarios, beyond the limit of "
        f"{_MAX_PAIRS:,} for one transport problem. Reduce one of the trees first."
    )


def _sorted(levels: Levels) -> Levels:
    """Sort siblings by the sum of their expected path, which makes the first plan tried good."""
    keys = []
    future = np.zeros(len(levels[-1]))
    for level in reversed(levels):
        keys.append(level.value.sum(axis=1) + future)
        future = level.total(level.probability * keys[-1])
    return sorted_siblings(levels, keys[::-1])


def _roots(levels: Levels) -> int:
    return len(levels[0].first) - 1


def _widths(a: Levels, b: Levels) -> tuple[float, float]:
    """Return the sides of the widest matrix, or the equivalent in work."""
    left, right = a[-1], b[-1]
    if left.value.shape[1] > 1:
        return len(left), len(right)
    alike = all(shared_masses(x.first, x.probability) is not None for x in (left, right))
    leaves_per_unit = _ALIKE_LEAVES if alike else _MERGED_LEAVES
    width_a, width_b = (max(len(x.first) - 1, len(x) / leaves_per_unit) for x in (left, right))
    return width_a, width_b


def _tiles(a: Levels, b: Levels, size: int) -> list[tuple[slice, slice, Levels, Levels]]:
    """Cut both forests into runs of roots, so that a pair of runs has about `size` node pairs."""
    width_a, width_b = _widths(a, b)
    side_b = max(np.sqrt(size), size / width_a)
    runs_b = chunks(_roots(b), _roots(b) * side_b / width_b)
    runs_a = chunks(_roots(a), _roots(a) * size * len(runs_b) / width_b / width_a)
    left, right = (
        [(part, subtrees(x, part)) for part in runs] for x, runs in ((a, runs_a), (b, runs_b))
    )
    return [(rows, columns, x, y) for (rows, x), (columns, y) in product(left, right)]


def _largest_cost(a: Levels, b: Levels, order: int) -> float:
    return float(_pair_costs(a, b, order, 1).max())


def _pair_costs(a: Levels, b: Levels, order: int, n_jobs: int | None) -> Array:
    """Return the nested cost between each root of `a` and each root of `b`."""
    cost, stop = _tiled_costs(a, b, order, n_jobs) or (None, len(a))
    for left, right in zip(a[:stop][::-1], b[:stop][::-1]):
        if cost is None and left.value.shape[1] == 1:
            cost = line_costs(_on_line(left), _on_line(right), order)
        else:
            cost = step_back(left, right, cost, order)
    assert cost is not None
    return cost


def _on_line(level: Level) -> tuple[Array, Array, Array]:
    return level.first, level.probability, level.value.ravel()


def _tiled_costs(a: Levels, b: Levels, order: int, n_jobs: int | None) -> tuple[Array, int] | None:
    """Return the costs between the subtrees of some stage, and that stage; None for one tile."""
    size = prod(_widths(a, b))
    if size <= 2 * _TILE:
        return None
    stage = _handover(a, b, size)
    tiles = _tiles(a[stage:], b[stage:], _TASK if size > 8 * _TASK else _TILE)
    if len(tiles) == 1:
        return None
    # A scalar merge is so cheap that sharing out a small one costs more than it saves.
    share = size > _TASK or (a[0].value.shape[1] > 1 and size > 4 * _TILE)
    tasks = [(left, right, order, 1) for _, _, left, right in tiles]
    blocks = run(
        _pair_costs, tasks, n_jobs if share else 1, "distance" if size > 8 * _TASK else None
    )
    cost = np.empty((_roots(a[stage:]), _roots(b[stage:])))
    for (rows, columns, _, _), block in zip(tiles, blocks):
        cost[rows, columns] = block
    return cost, stage


def _handover(a: Levels, b: Levels, size: float) -> int:
    """Return the first stage with enough pairs of subtrees to share out, but not too many."""
    wanted = size / _TILE * (16 if size <= _TASK else 1)
    pairs = np.array([_roots(a[t:]) * _roots(b[t:]) for t in range(len(a))], dtype=float)
    stage = min(int(np.searchsorted(pairs, min(wanted, _ENOUGH_SUBTREE_PAIRS))), len(a) - 1)
    if stage > 0 and pairs[stage] > _MOST_SUBTREE_PAIRS and pairs[stage - 1] > 1:
        stage -= 1
    if pairs[stage] > _MAX_PAIRS:
        raise _too_wide(int(pairs[stage]))
    return stage
