"""Finding the node or state that a history has reached."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant._support._metric import weighted
from treequant._support._warnings import warn
from treequant.distance._path_errors import track
from treequant.numerics.quantizers._large_samples import nearest
from treequant.series._blocks import Blocks
from treequant.series._so_far import as_so_far
from treequant.tree._dataset import fit_parameters, from_dataset
from treequant.tree._lattice import Lattice, aligner_of, is_lattice
from treequant.tree._levels import first_nodes
from treequant.tree._memory import Memory, weights_of


def locate(result: xr.Dataset, paths: Any) -> Array:
    """Return the node or state that each path has reached, at each stage so far.

    It needs the result alone, so a policy can be run from a saved file. A tree is followed to the
    nearest child. In a `NestedDistanceLattice`, the state is that of the nearest expected future.
    A file that does not hold what this takes falls back on the nearest value, with a warning.

    In a tree with blocks, a node is found from all the given stages of its block. Only the node at
    a block's last stage is then free of the future, and a warning says so.

    Parameters
    ----------
    result : xarray.Dataset
        A tree or lattice.
    paths : paths or table
        Paths that may stop midway, or one history as a table of stages by components. Stage labels
        count. A lattice can be entered at any stage, and a cycle followed for any number of rounds.

    Returns
    -------
    ndarray of shape (paths, stages so far)
        A tree's node numbers, or a lattice's states, counted from 0 within each stage.

    Examples
    --------
    >>> import treequant as tq
    >>> tree = tq.make_tree([-1, 0, 0, 1, 1, 2], [1, 0.4, 0.6, 0.5, 0.5, 1], [0, 10, 20, 8, 12, 20])
    >>> tq.locate(tree, [11, 13]).tolist()
    [[1, 4]]
    """
    found = located(result, paths).nodes
    if lacking := _lacking(result):
        warn(
            f"This file does not hold the {lacking}, so each stage takes the nearest value, which "
            "may differ from what predict found. Fit it again, and save it as .nc."
        )
    if not is_lattice(result) and (blocks := from_dataset(result)[1].blocks) is not None:
        _warn_of_looking_ahead(blocks, found.shape[1])
    return found


def _warn_of_looking_ahead(blocks: Blocks, seen: int) -> None:
    """Warn if some stage's node was found from later stages of its block."""
    if len(together := np.flatnonzero(np.diff(blocks.index[:seen]) == 0)):
        warn(
            "The stages of a block are located together, so the node at stage "
            f"{together[0] + 1} depends on stage {together[0] + 2}. Act only on the node at a "
            "block's last stage, or let RollingPolicy take the decisions."
        )


class Located(NamedTuple):
    """Each path's node or state at each stage so far, and its values."""

    nodes: Array
    values: Array


def located(result: xr.Dataset, data: Any) -> Located:
    """Do the work of `locate`."""
    weights = weights_of(result)
    if not is_lattice(result):
        nodes = _nodes(result, data, weights)
        values = result["value"].transpose("node", ...).values
        return Located(nodes, values.reshape(len(values), -1)[nodes])
    lattice = Lattice.from_dataset(result)
    shape = len(lattice.states), lattice.states[0].shape[1]
    paths = as_so_far(data, lattice.labels, shape[1])
    seen = aligner_of(result).placed(paths, lattice.wrap is not None)
    if (memory := Memory.of(result)) is not None:
        states = memory.states(seen.values, seen.start)
    else:
        weights = np.ones(shape[1]) if weights is None else weights
        states = nearest_states(lattice, seen.values, weights, seen.start)
    stages = (seen.start + np.arange(states.shape[1])) % shape[0]
    values = result["value"].transpose("stage", "state", "component").values[stages, states]
    return Located(states[:, seen.columns], values[:, seen.columns])


def last_state(
    lattice: Lattice, memory: Memory | None, weights: Array | None, history: Array, stage: int
) -> int:
    """Return the state that a history, (stages, components), has reached at its last `stage`."""
    if memory is not None:
        return memory.last_state(history, stage)
    weights = np.ones(history.shape[1]) if weights is None else weights
    return int(
        nearest(weighted(history[-1:], weights), weighted(lattice.states[stage], weights))[0]
    )


def nearest_states(lattice: Lattice, paths: Array, weights: Array, start: int = 0) -> Array:
    """Return the state of the nearest value at each stage."""
    states = [weighted(values, weights) for values in lattice.states]
    found = [
        nearest(weighted(values, weights), states[stage % len(states)])
        for stage, values in enumerate(paths.swapaxes(0, 1), start)
    ]
    return np.stack(found, axis=1)


def _nodes(tree: xr.Dataset, data: Any, weights: Array | None) -> Array:
    levels, labels = from_dataset(tree)
    width = levels[0].value.shape[1]
    so_far = aligner_of(tree).placed(as_so_far(data, labels, width))
    values, start = so_far.values, so_far.start
    if start:
        raise ValueError(
            f"The history starts at stage {start + 1}, but a tree is followed from its first. "
            "Add the earlier stages."
        )
    seen = values.shape[1]
    blocks = labels.blocks and Blocks.from_index(labels.blocks.index[:seen])
    nodes = track(levels[:seen], values, np.ones(width) if weights is None else weights, blocks)
    return nodes + first_nodes(levels)[:seen]


def _lacking(result: xr.Dataset) -> str | None:
    """Name what the estimator knew and the result does not, as far as its attributes tell."""
    estimator = result.attrs.get("estimator")
    if is_lattice(result) and estimator != "MarkovLattice":
        is_certain = result["n_states"].max() == 1
        has_rule = "memory_slope" in result or weights_of(result) is not None
        return None if has_rule or is_certain else "states' expected futures"
    was_weighted = fit_parameters(result).get("component_weights") is not None
    was_weighted &= result.sizes["component"] > 1
    return "components' weights" if was_weighted and weights_of(result) is None else None
