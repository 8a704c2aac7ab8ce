"""Pictures of comparisons and policies."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from treequant.plot._axes import ACCENT, GREY, INK, legend, literal, one_axes, prepare
from treequant.plot._periods import periods, training
from treequant.series._labels import Labels
from treequant.series._paths import as_paths
from treequant.tree._dataset import from_dataset

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 100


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
    ax = one_axes(ax)
    rows = np.arange(result.sizes["estimator"])
    low, high = result["lower"].values, result["upper"].values
    exact = bool(result["exact"].all())
    ax.barh(rows, low, 0.6, color=INK, label="lower bound")
    if not exact:
        errors = 2 * result["upper_standard_error"].values
        ax.barh(
            rows,
            high - low,
            0.6,
            left=low,
            xerr=errors,
            color=ACCENT,
            label="up to the upper bound",
        )
        ax.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    for row, a, b in zip(rows, low, high):
        text = f"{b:.4g}" if exact else f"{a:.3g} to {b:.3g}"
        ax.annotate(text, (b, row), (12, 0), textcoords="offset points", va="center")
    ax.set_yticks(rows, [literal(name) for name in result["estimator"].values])
    ax.set(xlabel=f"nested distance, order {result.attrs['order']}", ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlim(0, 1.25 * high.max() or 1)
    return ax


def policy(
    solution: xr.Dataset,
    paths: Any = None,
    *,
    component: Any = None,
    ax: "Axes | None" = None,
    variable: Any = None,
) -> "Axes":
    """Draw what a policy did.

    For a `StageProblem`, a figure of three panels shows the costs, the state variables and
    some decisions over time. A backtest's baseline is dashed. Of many paths, the median is drawn,
    with a band for the middle 80 %. Of the ``log_`` of `SDDPPolicy`, it draws the bound and gap.

    Of any other simulation, each path's decisions are drawn, each at the first stage that it is
    taken for. Of an inventory solution, the mean demand, order, stock and shortage are drawn, with
    bands for the middle 80 % of demand and of the orders.

    Parameters
    ----------
    solution : xarray.Dataset
        From `treequant.backtest`, a policy's `simulate` or ``log_``, or
        `treequant.inventory.InventoryProblem.solve`.
    paths : paths, optional
        Those that were simulated.
    component, ax
        As in `tree`.
    variable : str or list of str, optional
        Which decisions to draw, by name. Without its index, a name stands for all its elements. By
        default the first. For a `StageProblem`, a given `ax` gets only these, or else the cost.

    Returns
    -------
    matplotlib.axes.Axes
        Of several panels, the first.
    """
    if "stage_cost" in solution.variables:
        return periods(solution, variable, ax)
    if "lower_bound" in solution.variables:
        return training(solution, ax)
    if "decision" in solution.variables:
        return _simulation(solution["decision"], paths, component, variable, ax)
    return _inventory(solution, component, ax)


def _inventory(solution: xr.Dataset, component: Any, ax: "Axes | None") -> "Axes":
    levels, labels = from_dataset(solution)
    if "order" not in solution.variables:
        raise ValueError("Pass the Dataset that InventoryProblem.solve returns.")
    ax, column = prepare(ax, labels, (len(levels), levels[0].value.shape[1]), component, None)
    stages = np.arange(1, len(levels) + 1)
    node_stage, mass = solution["stage"].values, solution["probability"].values
    for name, color in (
        ("value", GREY),
        ("order", INK),
        ("stock", "#2e8b57"),
        ("shortage", ACCENT),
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


def _simulation(
    decisions: xr.DataArray, paths: Any, component: Any, variable: str | None, ax: "Axes | None"
) -> "Axes":
    names = [name.partition("[")[0] for name in decisions["variable"].values.tolist()]
    variable = variable or next(iter(names), "")
    if variable not in names or decisions.dtype.kind != "f":
        raise ValueError(f"Choose a numeric variable among {list(dict.fromkeys(names))}.")
    chosen = decisions.isel(variable=np.flatnonzero(np.array(names) == variable))
    stages = chosen["after_stage"].values + 1
    labels, shape = Labels(), (int(stages.max()), 1)
    if paths is not None:
        given = as_paths(paths)
        labels, shape = given.labels, (given.values.shape[1], given.values.shape[2])
    if len(stages) == shape[0] and shape[1] == 1:  # one for each stage, also within a block
        stages = np.arange(1, shape[0] + 1)
    # Only a single decision a stage can share an axis with the data.
    place = pd.Series(stages).groupby(stages).cumcount().to_numpy()
    is_single = not place.any() and (shape[1] == 1 or component is not None)
    ax = prepare(ax, labels, shape, component, paths if is_single else None)[0]
    shown = chosen.values[:: -(-len(chosen) // _MOST_LINES)]
    for k in range(place.max() + 1):
        color = ACCENT if is_single else f"C{k}"
        style: dict[str, Any] = {"color": color, "alpha": 0.5, "linewidth": 0.8, "markersize": 2}
        lines = ax.plot(stages[place == k], shown[:, place == k].T, "o-", **style)
        lines[0].set_label(literal(f"{variable} {k + 1}" if place.any() else variable))
    if not is_single:
        ax.set_ylabel(literal(variable))
    legend(ax)
    return ax
