"""Errors of paths against a tree: with hindsight, and without."""

from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array, check_count, check_order
from treequant._support._metric import weighted
from treequant._support._random import RandomState, Seed
from treequant._support._sizes import BATCH_VALUES, TASK_PATH_PAIRS
from treequant._support._tasks import chunks, run
from treequant.numerics._costs import power
from treequant.numerics._estimate import Estimate
from treequant.numerics.quantizers._descent import nearest_costs
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.series._blocks import Blocks, blocks_attribute, folded_weights
from treequant.series._labels import Labels
from treequant.series._paths import Paths, as_paths
from treequant.series._weights import ComponentWeights
from treequant.tree._dataset import from_dataset, tree_weights
from treequant.tree._folding import folded
from treequant.tree._levels import Levels, flattened, possible, scaled


def path_error(
    tree: xr.Dataset,
    X: Any,
    order: int = 2,
    random_state: RandomState = None,
    *,
    component_weights: ComponentWeights = None,
    n_paths: int = 20_000,
    n_jobs: int | None = None,
) -> xr.Dataset:
    """Measure the distance from each path to its nearest scenario, chosen with hindsight.

    This is the paper's objective (15), a lower bound on the nested distance.

    Parameters
    ----------
    tree : xarray.Dataset
    X : Process or paths
    order : {1, 2}, default=2
    random_state : int, Generator or RandomState, optional
    component_weights : array_like, dict or "standardize", optional
        "standardize" uses the process's deviations or, with paths, the tree's.
    n_paths : int, default=20000
        How many paths to draw from a process.
    n_jobs : int, optional

    Returns
    -------
    xarray.Dataset
        ``path_error`` and ``standard_error``.

    See Also
    --------
    tracking_error : The same without hindsight.

    Notes
    -----
    It is ``E[min_i sum_t |x_t - y_it| ** order] ** (1 / order)``, over the scenarios y_i.

    References
    ----------
    A. Timonina-Farkas, "Forward-Backward Quantization of Scenario Processes in Multi-Stage
    Stochastic Optimization". This is "the paper".
    """
    order = check_order(order)
    levels, paths, weights, _ = _prepare(tree, X, n_paths, random_state, component_weights)
    first, value = flattened(scaled(possible(levels), weights))
    parts = chunks(len(paths), max(TASK_PATH_PAIRS / len(value), 16))
    tasks = [(first, value, weighted(paths[part], weights), order) for part in parts]
    costs = np.concatenate(run(nearest_costs, tasks, n_jobs, "paths"))
    return mean_distance("path_error", costs, order, path_mass(X))


def tracking_error(
    tree: xr.Dataset,
    X: Any,
    order: int = 2,
    random_state: RandomState = None,
    *,
    component_weights: ComponentWeights = None,
    n_paths: int = 20_000,
) -> xr.Dataset:
    """Measure the distance from each path to the scenario that it follows down the tree.

    At each stage, or each block, a path moves to the nearest child, so it never looks further
    ahead. Use this on held-out data. It is no bound on the nested distance.

    Parameters
    ----------
    tree : xarray.Dataset
    X : Process or paths
    order : {1, 2}, default=2
    random_state : int, Generator or RandomState, optional
    component_weights : array_like, dict or "standardize", optional
        "standardize" uses the process's deviations or, with paths, the tree's.
    n_paths : int, default=20000
        How many paths to draw from a process.

    Returns
    -------
    xarray.Dataset
        ``tracking_error`` and ``standard_error``.

    See Also
    --------
    path_error : The same with hindsight.
    locate : Those nodes.

    Notes
    -----
    It is ``E[sum_t |x_t - y_t| ** order] ** (1 / order)``, where y_t is the child of y_(t-1) that
    is nearest to x_t.

    References
    ----------
    A. Timonina-Farkas, "Forward-Backward Quantization of Scenario Processes in Multi-Stage
    Stochastic Optimization". This is "the paper".
    """
    order = check_order(order)
    levels, paths, weights, blocks = _prepare(tree, X, n_paths, random_state, component_weights)
    gaps = weighted(paths - followed(levels, track(levels, paths, weights, blocks)), weights)
    result = mean_distance("tracking_error", power(gaps, order).sum(axis=1), order, path_mass(X))
    return result.assign_attrs(blocks_attribute(blocks))


def path_mass(X: Any, sample_weight: Any = None) -> Array | None:
    """Return the given weights as probabilities, or else any that the paths came with."""
    if sample_weight is not None:
        if callable(X) or isinstance(X, Process | xr.Dataset):
            raise ValueError("sample_weight needs paths. Leave it out for a process or a tree.")
        return as_paths(X).probability(sample_weight, "sample_weight")
    if "probability" in getattr(X, "coords", getattr(X, "columns", ())):
        return as_paths(X).probability()
    return None


def track(levels: Levels, paths: Array, weights: Array, blocks: Blocks | None = None) -> Array:
    """Return the node of each path at each stage, numbered within the stage."""
    if blocks is not None:
        by_block = track(
            folded(levels, blocks), blocks.fold_paths(paths), folded_weights(weights, blocks)
        )
        return by_block.repeat(blocks.lengths, axis=1)
    nodes = np.empty((len(paths), len(levels)), dtype=np.int64)
    current = np.zeros(len(paths), dtype=np.int64)
    for stage, level in enumerate(levels):
        for part in chunks(len(paths), BATCH_VALUES / level.counts.max() / len(weights)):
            for rows, children in level.families(current[part]):
                gaps = weighted(level.value[children] - paths[part][rows, stage, None], weights)
                cost = np.where(level.probability[children] > 0, power(gaps, 2), np.inf)
                nodes[part.start + rows, stage] = children[:, 0] + cost.argmin(axis=1)
        current = nodes[:, stage]
    return nodes


def followed(levels: Levels, nodes: Array) -> Array:
    """Return the values along the nodes that `track` found."""
    return np.stack([level.value[column] for level, column in zip(levels, nodes.T)], axis=1)


def paths_like(
    X: Any, labels: Labels, shape: tuple[int, int], n_paths: int, random_state: RandomState
) -> Array:
    """Return given paths, or a process's, in the layout (stages, components) of a tree."""
    if not isinstance(X, Process):
        return as_paths(X).aligned(labels, *shape)
    law = as_law(X)
    rng = Seed.of(random_state).child("paths").rng()
    drawn = law.paths(check_count(n_paths, "n_paths", 2), rng)
    return Paths(drawn, Labels(law.labels.components)).aligned(labels, *shape)


def _prepare(
    tree: xr.Dataset, X: Any, n_paths: int, random_state: RandomState, weights: ComponentWeights
) -> tuple[Levels, Array, Array, Blocks | None]:
    levels, labels = from_dataset(tree)
    blocks = labels.blocks
    if isinstance(X, Process):
        law = as_law(X)
        levels = law.arrange(levels, labels)
        labels = law.labels
        factors = law.weights(weights)
    else:
        factors = tree_weights(weights, levels, labels)
    paths = paths_like(X, labels, (len(levels), len(factors)), n_paths, random_state)
    return levels, paths, factors, blocks


def mean_distance(name: str, costs: Array, order: int, mass: Array | None = None) -> xr.Dataset:
    """Return the distance that the paths' costs imply, with its standard error."""
    value, error = Estimate.mean(costs, mass).root(order)
    attributes = {"quantity": name.replace("_", " "), "order": order}
    return xr.Dataset({name: value, "standard_error": error}, attrs=attributes)


def mean_path_distance(paths: Array, mass: Array, order: int) -> float:
    """Return the distance from weighted paths to their mean."""
    gaps = paths - paths[0]
    gaps -= np.tensordot(mass, gaps, 1)
    return float(mass @ power(gaps, order).sum(axis=1)) ** (1 / order)
