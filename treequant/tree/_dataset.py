"""The tree Dataset: making one, checking one, and viewing it as scenarios."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from treequant._support._checks import Array, check_count, check_finite, unmasked
from treequant.numerics._ragged import offsets
from treequant.series._blocks import Blocks
from treequant.series._labels import (
    Labels,
    further_coordinates,
    read_labels,
    stage_coordinates,
)
from treequant.series._weights import ComponentWeights, resolve_weights
from treequant.tree._folding import check_blocks
from treequant.tree._levels import (
    Level,
    Levels,
    ancestors,
    first_nodes,
    reach,
    revealed,
    scenario_values,
    stage_variances,
)
from treequant.tree._topology import check_size, children_by_stage

# The newest format. A file gets the oldest that holds it, so that older releases can read it.
FORMAT_VERSION = 5
_OF_FORMAT_3 = {"wrap", "memory_slope", "component_weight"}
# Siblings' probabilities that sum to 1 this closely were rounded, and are rescaled.
_ROUNDING = 1e-6


def make_tree(
    parent: ArrayLike,
    conditional_probability: ArrayLike,
    value: ArrayLike,
    *,
    component_names: Sequence[str] | None = None,
    stage_labels: Sequence[Any] | None = None,
    blocks: int | Sequence[int] | None = None,
) -> xr.Dataset:
    """Make a checked tree Dataset from arrays.

    Parameters
    ----------
    parent : array_like of shape (nodes,)
        Each node's parent, numbered as in `Topology`.
    conditional_probability : array_like of shape (nodes,)
        Probability given the parent. Zero is allowed, and siblings must sum to 1 within 1e-6.
    value : array_like of shape (nodes,) or (nodes, components)
        The root's value is ignored.
    component_names, stage_labels : sequence, optional
        Names for the components, and for stages 1 to T. They are kept as text, and dates
        also as the coordinate ``time``.
    blocks : int or sequence of int, optional
        The lengths of the blocks of stages that are revealed together.

    Returns
    -------
    xarray.Dataset

    Examples
    --------
    >>> import treequant as tq
    >>> tree = tq.make_tree([-1, 0, 0], [1, 0.25, 0.75], [0, 10, 20])
    >>> tree["stage"].values.tolist()
    [0, 1, 1]
    """
    check_size(max(getattr(x, "size", 0) for x in (parent, value)))  # before either is copied
    levels = _checked_levels(parent, conditional_probability, value)
    check_size(1 + sum(map(len, levels)), levels[0].value.shape[1])
    labels = Labels.checked(component_names, stage_labels, levels[0].value.shape[1], len(levels))
    if (periods := Blocks.of(blocks, len(levels))) is not None:
        check_blocks(levels, periods)
    return to_dataset(levels, replace(labels, blocks=periods))


def scenarios(tree: xr.Dataset) -> xr.Dataset:
    """View a tree as a matrix of scenarios.

    Parameters
    ----------
    tree : xarray.Dataset

    Returns
    -------
    xarray.Dataset
        ``value`` (scenario, stage, component), ``probability`` (scenario) and ``node``
        (scenario, stage), for stages 1 to T. Scenarios are in the order of their leaves.

    Examples
    --------
    >>> import treequant as tq
    >>> tree = tq.make_tree([-1, 0, 1, 1], [1, 1, 0.5, 0.5], [0, 5, 4, 6])
    >>> tq.scenarios(tree)["value"].values[:, :, 0].tolist()
    [[5.0, 4.0], [5.0, 6.0]]
    """
    levels, labels = from_dataset(tree)
    values = scenario_values(levels)
    return xr.Dataset(
        {
            "value": (("scenario", "stage", "component"), values),
            "probability": ("scenario", reach(levels)[-1]),
            "node": (("scenario", "stage"), ancestors(levels) + first_nodes(levels)),
        },
        coords=stage_coordinates(labels, *values.shape[1:]),
    )


def clairvoyant(tree: xr.Dataset, stage: int) -> xr.Dataset:
    """Return the tree that reveals each whole scenario at `stage` (the paper's Definition 2).

    Parameters
    ----------
    tree : xarray.Dataset
    stage : int
        From 1, which gives a fan, to T, which changes nothing. In a block, its first stage.

    Returns
    -------
    xarray.Dataset
        A tree with the same scenarios and probabilities.
    """
    levels, labels = from_dataset(tree)
    if check_count(stage, "stage") > len(levels):
        raise ValueError(f"stage must be between 1 and {len(levels)}, not {stage}.")
    check_size(len(levels[-1]) * (len(levels) - stage + 1), levels[0].value.shape[1])
    if labels.blocks is not None:  # a block is revealed at its start
        stage = int(labels.blocks.starts[labels.blocks.index[stage - 1] - 1]) + 1
    # Below an impossible node the conditional probabilities still sum to 1.
    return to_dataset(revealed(levels, stage), labels)


def format_version(data: xr.Dataset) -> int:
    """Return the oldest format that holds a tree or lattice."""
    if "cut_coefficient" in data.variables:
        return 5
    if "time" in data.coords:
        return 4
    if _OF_FORMAT_3 & set(data.variables):
        return 3
    return 2 if "block" in data.coords else 1


def fit_parameters(result: xr.Dataset) -> dict[str, Any]:
    """Return the parameters of the estimator that made a result, as far as it still tells."""
    try:
        return dict(json.loads(result.attrs["parameters"]))
    except (KeyError, TypeError, ValueError):
        return {}


def to_dataset(levels: Levels, labels: Labels, **attributes: Any) -> xr.Dataset:
    """Return the Dataset of a tree that is known to be sound."""
    n_components = levels[0].value.shape[1]
    counts = np.concatenate([[1], *(level.counts for level in levels)])
    components, stages = labels.coordinates(n_components, len(levels))
    conditional = np.concatenate([[1.0], *(level.probability for level in levels)])
    value = np.concatenate([np.full((1, n_components), np.nan), *(level.value for level in levels)])
    tree = xr.Dataset(
        {
            "parent": ("node", np.repeat(np.arange(-1, len(counts) - 1), counts)),
            "stage": ("node", np.repeat(np.arange(len(levels) + 1), [1, *map(len, levels)])),
            "conditional_probability": ("node", conditional),
            "probability": ("node", np.concatenate(reach(levels))),
            "value": (("node", "component"), value),
        },
        coords={"component": components, "stage_label": stages}
        | further_coordinates(labels, "stage_label"),
    )
    tree.attrs = {"format_version": format_version(tree), "kind": "tree", **attributes}
    return tree


def from_dataset(tree: Any) -> tuple[Levels, Labels]:
    """Check a user's tree, and return its arrays and labels."""
    if not isinstance(tree, xr.Dataset):
        raise TypeError(
            f"Expected a tree Dataset, not {type(tree).__name__}. Pass a fitted estimator's "
            "tree_, or the result of make_tree or load."
        )
    if missing := {"parent", "conditional_probability", "value"} - set(tree.variables):
        raise ValueError(f"This Dataset is not a scenario tree: it lacks {sorted(missing)}.")
    value = tree["value"].transpose("node", ...).values
    levels = _checked_levels(tree["parent"].values, tree["conditional_probability"].values, value)
    labels = read_labels(tree)
    blocks = None
    if "block" in tree.coords and tree["block"].dims == ("stage_label",):
        blocks = Blocks.from_index(tree["block"].values[: len(levels)])
    if blocks is not None:
        check_blocks(levels, blocks)
    return levels, Labels(labels.components, labels.stages and labels.stages[: len(levels)], blocks)


def _checked_levels(parent: ArrayLike, probability: ArrayLike, value: ArrayLike) -> Levels:
    children = children_by_stage(parent)
    n_nodes = np.size(parent)
    mass = np.array(unmasked(probability), dtype=float)
    values = np.array(unmasked(value), dtype=float, order="C")
    values = values[:, None] if values.ndim == 1 else values
    if mass.shape != (n_nodes,) or values.ndim != 2 or len(values) != n_nodes or not values.size:
        raise ValueError(
            f"parent lists {n_nodes} nodes, so conditional_probability must have shape "
            f"({n_nodes},) and value ({n_nodes},) or ({n_nodes}, components), not {mass.shape} and "
            f"{np.shape(value)}. Include the root in both."
        )
    mass[0], values[0] = 1.0, 0.0
    for name, array in (("conditional_probability", mass), ("value", values)):
        if not np.isfinite(array).all():
            check_finite(array, name)
    if mass.min() < -1e-12:
        raise ValueError(f"Node {mass.argmin()} has the negative probability {mass.min():.6g}.")
    np.maximum(mass, 0.0, out=mass)
    start = 1
    levels: list[Level] = []
    for counts in children:
        first = offsets(counts)
        nodes = slice(start, start + first[-1])
        level = Level(first, mass[nodes], values[nodes])
        total = level.total(level.probability)
        if not total.all() and levels:
            # Below a node that cannot be reached, zeros are as good as any other law.
            idle = ((total == 0) & (reach(levels)[-1] == 0))[level.parent]
            level.probability[idle] = 1 / counts[level.parent[idle]]
            total = level.total(level.probability)
        _rescale(level, total, start - len(counts))
        levels.append(level)
        start = nodes.stop
    return levels


def _rescale(level: Level, total: Array, first_parent: int) -> None:
    error = np.abs(total - 1)
    if error.max() > _ROUNDING:
        raise ValueError(
            f"The conditional probabilities of node {first_parent + error.argmax()}'s children "
            f"sum to {total[error.argmax()]:.8g}. Make them sum to 1."
        )
    # Sums that are 1 to the last digits are left alone, so that saving and loading is exact.
    if error.max() > 1e-14:
        level.probability[:] /= np.repeat(np.where(error > 1e-14, total, 1.0), level.counts)


def tree_weights(weights: ComponentWeights, levels: Levels, labels: Labels) -> Array:
    """Return one factor a component, standardizing by the tree's own variances."""
    size = levels[0].value.shape[1]
    return resolve_weights(weights, labels.components, size, lambda: stage_variances(levels))
