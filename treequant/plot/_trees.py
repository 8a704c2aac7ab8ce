"""Pictures of trees and lattices."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant.plot._axes import ACCENT, INK, legend, prepare, pyplot
from treequant.studies._sample import sample
from treequant.studies._summary import Marginals
from treequant.tree._dataset import from_dataset
from treequant.tree._lattice import Lattice, is_lattice
from treequant.tree._levels import Levels, ancestors, first_nodes, reach, scenario_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SCENARIOS, _SHOWN = 200, 40


def tree(
    tree: xr.Dataset, paths: Any = None, *, component: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw one component of a tree, with probability as line width and blocks marked.

    Of a tree of over 200 scenarios, it draws an even sample over bands that hold them all.

    Parameters
    ----------
    tree : xarray.Dataset
    paths : Process or paths, optional
        Up to 200 are drawn behind the tree.
    component : str or int, optional
        By name or position; by default the first.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    levels, labels = from_dataset(tree)
    shape = (len(levels), levels[0].value.shape[1])
    ax, column = prepare(ax, labels, shape, component, paths)
    # The root has no value, so it is drawn at the first stage's mean.
    values = [levels[0].probability[None] @ levels[0].value, *(level.value for level in levels)]
    starts = [before[level.parent, column] for before, level in zip(values, levels)]
    stage = np.repeat(np.arange(len(levels)), list(map(len, levels)))
    ends = np.concatenate(values[1:])[:, column]
    mass = np.concatenate(reach(levels)[1:])
    name = "tree; width is probability"
    if (count := len(levels[-1])) > _MOST_SCENARIOS:  # more lines would be one solid blob
        _bands(ax, Marginals.of_paths(scenario_values(levels), reach(levels)[-1]), column, 0.5)
        mass, name = _of_a_few_scenarios(levels), f"{_SHOWN} of {count:,} scenarios"
    _edges(ax, stage, np.concatenate(starts), ends, mass, name)
    if labels.blocks is not None:
        for start in labels.blocks.starts[:-1]:
            label = None if start else "a block starts"
            ax.axvline(start + 0.5, color=ACCENT, linewidth=0.8, linestyle=":", label=label)
    legend(ax)
    return ax


def components(tree: xr.Dataset, paths: Any = None, *, axes: Any = None) -> Array:
    """Draw each component of a tree or lattice in its own panel.

    Parameters
    ----------
    tree : xarray.Dataset
    paths : Process or paths, optional
    axes : sequence of matplotlib.axes.Axes, optional
        One for each component.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    count = tree.sizes.get("component", 1)
    if axes is None:
        axes = _grid(count)
    panels = np.ravel(axes)
    if len(panels) != count:
        raise ValueError(f"Give {count} axes, one a component, not {len(panels)}.")
    for column, ax in enumerate(panels):
        (lattice if is_lattice(tree) else _tree)(tree, paths, component=column, ax=ax)
        if column and (key := ax.get_legend()):
            key.remove()
        ax.xaxis.label.set_visible(column == count - 1)
    return panels


def lattice(
    lattice: xr.Dataset, paths: Any = None, *, component: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw one component of a lattice, as quantile bands with a few of its paths.

    Parameters
    ----------
    lattice : xarray.Dataset
    paths, component, ax
        As in `tree`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    parts = Lattice.from_dataset(lattice)
    ax, column = prepare(
        ax, parts.labels, (len(parts.states), parts.states[0].shape[1]), component, paths
    )
    stages = np.arange(1, len(parts.states) + 1)
    median = _bands(ax, Marginals.of_lattice(parts), column, 1.0)
    ax.plot(stages, median, color=INK, linewidth=2, label="median")
    drawn = sample(lattice, 4, random_state=0).values[..., column].T
    ax.plot(stages, drawn, ".-", color=ACCENT, linewidth=0.8, markersize=3)[0].set_label(
        "lattice paths"
    )
    if parts.wrap is not None:
        ax.set_xlabel(f"{ax.get_xlabel()} (the last leads back to the first)".strip())
    legend(ax)
    return ax


_tree = tree  # `components` has an argument of this name


def _bands(ax: "Axes", law: Marginals, column: int, strength: float) -> Array:
    """Draw bands between each stage's quantiles, and return its median."""
    quantiles = law.quantiles((0.05, 0.25, 0.5, 0.75, 0.95))[..., column].T
    stages = np.arange(1, quantiles.shape[1] + 1)
    for low, high, name, alpha in ((0, 4, "5 to 95 %", 0.2), (1, 3, "25 to 75 %", 0.45)):
        style: dict[str, Any] = {"color": INK, "alpha": strength * alpha, "linewidth": 0}
        ax.fill_between(stages, quantiles[low], quantiles[high], label=name, zorder=2, **style)
    return quantiles[2]


def _of_a_few_scenarios(levels: Levels) -> Array:
    """Return each node's share of some scenarios that are spread evenly by probability."""
    shares = (np.arange(_SHOWN) + np.random.default_rng(0).random(_SHOWN)) / _SHOWN
    leaves = np.searchsorted(reach(levels)[-1].cumsum()[:-1], shares)
    nodes = (ancestors(levels) + first_nodes(levels))[leaves] - 1
    return np.bincount(nodes.ravel(), minlength=sum(map(len, levels))) / _SHOWN


def _edges(ax: "Axes", stage: Array, start: Array, end: Array, mass: Array, name: str) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgba

    segments = np.stack([stage, start, stage + 1, end], axis=1)
    # Lines too thin to draw fade instead, so that a crowd of them still shows where mass lies.
    width = 10 * mass
    colors = np.tile(to_rgba(INK), (len(mass), 1))
    colors[:, 3] = np.where(mass > 0, np.sqrt(width / 0.6).clip(0.04, 0.9), 0.0)
    lines = LineCollection(
        list(segments.reshape(-1, 2, 2)),
        linewidths=width.clip(0.6),
        colors=colors,
        capstyle="round",
        label=name,
        rasterized=len(mass) > 2000,
    )
    ax.add_collection(lines)
    ax.autoscale_view()


def _grid(count: int) -> Array:
    """Return a panel for each component: one column for a few, and small multiples for many."""
    columns = 1 if count <= 4 else int(np.ceil(np.sqrt(count / 2)))
    rows = -(-count // columns)
    size = (8, 2 + 2.5 * rows) if columns == 1 else (5.5 * columns, 1 + 2 * rows)
    panels = pyplot().subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
    for spare in panels.ravel()[count:]:
        spare.remove()
    return panels.ravel()[:count]
