"""Trees of separate scenarios, and the scenarios of any tree."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from treequant._support._checks import Array
from treequant._support._fixes import ONE_BLOCK, FixableError, Phrase
from treequant.series._blocks import Blocks
from treequant.series._labels import Labels, Names
from treequant.series._paths import Paths, as_paths
from treequant.tree._dataset import from_dataset, to_dataset
from treequant.tree._lattice import is_lattice
from treequant.tree._levels import fan_levels, possible, reach, scenario_values


def make_fan(paths: Any, probability: ArrayLike | None = None) -> xr.Dataset:
    """Make the tree in which each path is its own scenario from the first stage on.

    Parameters
    ----------
    paths : array_like, DataFrame or DataArray
        Shape (paths, stages) or (paths, stages, components).
    probability : array_like of shape (paths,), optional
        Non-negative weights, rescaled to sum to 1. By default those of a coordinate or column
        named ``probability``, or else equal.

    Returns
    -------
    xarray.Dataset

    Examples
    --------
    >>> import treequant as tq
    >>> tq.make_fan([[1, 2], [3, 4]], [1, 3])["probability"].values.tolist()
    [1.0, 0.25, 0.75, 0.25, 0.75]
    """
    data = as_paths(paths)
    return to_dataset(fan_levels(data.values, data.probability(probability)), data.labels)


def scenario_paths(tree: xr.Dataset) -> Paths:
    """Return a tree's possible scenarios, with their probabilities."""
    levels, labels = from_dataset(tree)
    levels = possible(levels)
    return Paths(scenario_values(levels), labels, reach(levels)[-1])


def two_stage_tree(values: Array, mass: Array, labels: Labels, **attributes: Any) -> xr.Dataset:
    """Return the tree that reveals one of these scenarios as a single block."""
    whole = Blocks.of(values.shape[1], values.shape[1])
    return to_dataset(fan_levels(values, mass), replace(labels, blocks=whole), **attributes)


def path_nodes(nodes: Array, names: Names) -> xr.DataArray:
    """Return the variable ``path_node``, from each given path's node numbers."""
    coordinates = {} if names is None else {"path": np.array(names)}
    return xr.DataArray(nodes, coordinates, ("path", "stage_label"))


def fan_path_nodes(scenario: Array, shape: tuple[int, ...], names: Names) -> xr.DataArray:
    """Return the same from each path's scenario, in a fan of the shape (scenarios, stages)."""
    return path_nodes(1 + scenario[:, None] + shape[0] * np.arange(shape[1]), names)


def check_two_stage(result: xr.Dataset, needed_by: str) -> None:
    """Refuse a lattice, or a tree that branches after its first stage."""
    levels = None if is_lattice(result) else from_dataset(result)[0]
    if levels is None or len(levels[0]) < len(levels[-1]):
        raise FixableError(
            f"{needed_by} is for two-stage problems, whose tree branches only at its root.",
            Phrase("Fit one with all stages in a single block: {}.", ONE_BLOCK),
        )
