"""Pictures of trees, lattices, comparisons and policies. Needs the ``plot`` extra."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array, import_extra
from treequant.distance._walk import paths_like
from treequant.tree._dataset import from_dataset
from treequant.tree._labels import Labels
from treequant.tree._lattice import Lattice, is_lattice
from treequant.tree._levels import reach

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["comparison", "components", "lattice", "policy", "tree"]

_FAN = 200
_INK, _ACCENT, _GREY = "#1f4e79", "#d9730d", "#8c8c8c"


def tree(
    tree: xr.Dataset, paths: Any = None, *, component: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw one component of a tree, with probability as line width.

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
    ax, column = _prepare(ax, labels, shape, component, paths)
    # The root has no value, so it is drawn at the first stage's mean.
    values = [levels[0].probability[None] @ levels[0].value, *(level.value for level in levels)]
    for stage, (level, mass) in enumerate(zip(levels, reach(levels)[1:])):
        _edges(ax, stage, values[stage][level.parent, column], level.value[:, column], mass)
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
        size = (8, 2 + 2.5 * count)
        axes = _pyplot().subplots(count, sharex=True, figsize=size, layout="constrained")[1]
    panels = np.ravel(axes)
    if len(panels) != count:
        raise ValueError(f"Give {count} axes, one a component, not {len(panels)}.")
    for column, ax in enumerate(panels):
        (lattice if is_lattice(tree) else _tree)(tree, paths, component=column, ax=ax)
        ax.label_outer()
    return panels


def lattice(
    lattice: xr.Dataset, paths: Any = None, *, component: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw one component of a lattice, with each transition's probability as line width.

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
    ax, column = _prepare(
        ax, parts.labels, (len(parts.states), parts.states[0].shape[1]), component, paths
    )
    values = [x[:, column] for x in (parts.transitions[0] @ parts.states[0], *parts.states)]
    for stage, (matrix, before) in enumerate(
        zip(parts.transitions, [np.ones(1), *parts.probabilities()])
    ):
        source, target = np.nonzero(matrix)
        _edges(
            ax,
            stage,
            values[stage][source],
            values[stage + 1][target],
            before[source] * matrix[source, target],
        )
    return ax


def comparison(result: xr.Dataset, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each estimator's nested distance, or its bracket, with two standard errors.

    Parameters
    ----------
    result : xarray.Dataset
        From `treequant.compare`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax = _axes(ax)
    rows, low, high = (
        np.arange(result.sizes["estimator"]),
        result["lower"].values,
        result["upper"].values,
    )
    exact = bool(result["exact"].all())
    ax.barh(rows, low, 0.6, color=_INK, label="lower bound")
    if not exact:
        errors = 2 * result["upper_standard_error"].values
        ax.barh(
            rows,
            high - low,
            0.6,
            left=low,
            xerr=errors,
            color=_ACCENT,
            label="up to the upper bound",
        )
        ax.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    for row, a, b in zip(rows, low, high):
        text = f"{b:.4g}" if exact else f"{a:.3g} to {b:.3g}"
        ax.annotate(text, (b, row), (12, 0), textcoords="offset points", va="center")
    ax.set_yticks(rows, [_literal(name) for name in result["estimator"].values])
    ax.set(xlabel=f"nested distance, order {result.attrs['order']}", ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlim(0, 1.25 * high.max() or 1)
    return ax


def policy(solution: xr.Dataset, *, component: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Draw an inventory policy's mean demand, order, stock and shortage at each stage.

    Bands hold the middle 80 % of demand and of the orders. An order is drawn where it arrives.

    Parameters
    ----------
    solution : xarray.Dataset
        From `treequant.inventory.InventoryProblem.solve`.
    component, ax
        As in `tree`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    levels, labels = from_dataset(solution)
    if "order" not in solution.variables:
        raise ValueError("Pass the Dataset that InventoryProblem.solve returns.")
    ax, column = _prepare(ax, labels, (len(levels), levels[0].value.shape[1]), component, None)
    stages, node_stage, mass = (
        np.arange(1, len(levels) + 1),
        solution["stage"].values,
        solution["probability"].values,
    )
    for name, color in (
        ("value", _GREY),
        ("order", _INK),
        ("stock", "#2e8b57"),
        ("shortage", _ACCENT),
    ):
        values = solution[name].transpose("node", ...).values[:, column]
        values = values[solution["parent"].values] if name == "order" else values
        laws = [(values[node_stage == t], mass[node_stage == t]) for t in stages]
        ax.plot(
            stages,
            [x @ p for x, p in laws],
            "o-",
            color=color,
            label="demand" if name == "value" else name,
        )
        if name in ("value", "order"):
            band = np.array(
                [np.quantile(x, [0.1, 0.9], weights=p, method="inverted_cdf") for x, p in laws]
            )
            ax.fill_between(stages, *band.T, color=color, alpha=0.15, linewidth=0)
    ax.set_ylabel(ax.get_ylabel() if labels.components else "quantity")
    ax.legend(frameon=False, ncols=4, loc="lower left", bbox_to_anchor=(0, 1))
    return ax


_tree = tree  # `components` has an argument of this name


def _pyplot() -> Any:
    return import_extra("matplotlib.pyplot", "plot")


def _axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        ax = _pyplot().subplots(figsize=(8, 4.5), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _literal(text: Any) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def _prepare(
    ax: "Axes | None", labels: Labels, shape: tuple[int, int], component: Any, paths: Any
) -> tuple["Axes", int]:
    """Label the axes, and draw the fan. Return the position of the component too."""
    names, stages = (x.tolist() for x in labels.coordinates(shape[1], shape[0]))
    column = names.index(component) if component in names else component or 0
    if column not in range(shape[1]):
        raise ValueError(f"There is no component {component!r}; choose among {names}.")
    ax, ticks = _axes(ax), np.arange(shape[0])
    shown = ticks[:: -(-sum(len(label) + 2 for label in stages) // 70)]
    ax.set_xticks(shown + 1, [_literal(stages[t]) for t in shown])
    unnamed = "value" if shape[1] == 1 else f"component {column}"
    ax.set(xlabel="stage", ylabel=_literal(names[column]) if labels.components else unnamed)
    if paths is not None:
        fan = paths_like(paths, labels, shape, _FAN, 0)
        fan = fan[:: -(-len(fan) // _FAN), :, column]
        style = "_" if shape[0] == 1 else "-"
        ax.plot(ticks + 1, fan.T, style, color=_GREY, alpha=0.3, linewidth=0.5, zorder=1)
    return ax, column


def _edges(ax: "Axes", stage: int, start: Array, end: Array, mass: Array) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgba

    segments = np.stack(
        [np.full_like(start, stage), start, np.full_like(end, stage + 1), end], axis=1
    )
    # Lines too thin to draw fade instead, so that a crowd of them still shows where mass lies.
    width, colors = 10 * mass, np.tile(to_rgba(_INK), (len(mass), 1))
    colors[:, 3] = np.where(mass > 0, np.sqrt(width / 0.6).clip(0.04, 0.9), 0.0)
    lines = LineCollection(
        list(segments.reshape(-1, 2, 2)),
        linewidths=width.clip(0.6),
        colors=colors,
        capstyle="round",
        rasterized=len(mass) > 2000,
    )
    ax.add_collection(lines)
    ax.autoscale_view()
