"""The picture of a diagnosis."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant.plot._axes import GREY, INK, legend, literal, one_axes, prepare, pyplot
from treequant.series._labels import read_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDES = {"source": GREY, "result": INK}


def diagnosis(result: xr.Dataset, *, component: Any = None, axes: Any = None) -> Array:
    """Draw a diagnosis in four panels: bands, variance kept, autocorrelation and correlations.

    With a single component, the last panel shows the skewness.

    Parameters
    ----------
    result : xarray.Dataset
        From `treequant.diagnose`.
    component : str or int, optional
        Whose bands and autocorrelation to draw, by name or position; by default the first.
    axes : sequence of four matplotlib.axes.Axes, optional

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    if "variance_share" not in getattr(result, "variables", ()):
        raise ValueError("Pass the Dataset that treequant.diagnose returns.")
    if axes is None:
        axes = pyplot().subplots(2, 2, figsize=(10, 7), layout="constrained")[1]
    panels = np.ravel(axes)
    if len(panels) != 4:
        raise ValueError(f"Give 4 axes, not {len(panels)}.")
    labels = read_labels(result)
    shape = (result.sizes["stage"], result.sizes["component"])
    for ax in panels[: 3 if shape[1] > 1 else 4]:
        _, column = prepare(ax, labels, shape, component, None, room=36)
    figures_of_one = result.isel(component=column)
    _bands(panels[0], figures_of_one)
    _shares(panels[1], result["variance_share"])
    _sides(
        panels[2], figures_of_one["autocorrelation"].sel(lag=1), "correlation with the stage before"
    )
    if shape[1] > 1:
        _correlations(one_axes(panels[3]), result["correlation"])
    else:
        _sides(panels[3], figures_of_one["skewness"], "skewness")
    return panels


def _style(stages: xr.DataArray) -> str:
    return ".-" if len(stages) <= 48 else "-"


def _bands(ax: "Axes", figures: xr.Dataset) -> None:
    stages = figures["stage"]
    source, kept = (figures.sel(of=side) for side in _SIDES)
    low, high = (source["quantile"].sel(level=level) for level in (0.05, 0.95))
    # A single stage needs a width to be seen.
    x = stages.values if len(stages) > 1 else [0.7, 1.3]
    ax.fill_between(x, low, high, color=GREY, alpha=0.25, linewidth=0, label="source, 5 to 95 %")
    ax.plot(stages, source["mean"], _style(stages), color=GREY)
    ax.plot(stages, kept["mean"], _style(stages), color=INK, label="result, mean")
    tails = kept["quantile"].sel(level=[0.05, 0.95]).transpose("stage", "level")
    ax.plot(stages, tails, _style(stages) + "-", color=INK, linewidth=1, label=["5, 95 %", None])
    legend(ax)


def _shares(ax: "Axes", share: xr.DataArray) -> None:
    stages, names = share["stage"], share["component"].values
    ax.axhline(100, color=GREY, linewidth=1)
    if 1 < len(names) <= 6:
        ax.plot(stages, 100 * share.values, _style(stages), label=[literal(x) for x in names])
        legend(ax)
    else:
        ax.plot(stages, 100 * share.values, _style(stages), color=INK, alpha=len(names) ** -0.4)
    ax.set(ylabel="variance kept, %", ylim=(0, max(110, 1.05 * ax.get_ylim()[1])))


def _sides(ax: "Axes", figure: xr.DataArray, name: str) -> None:
    for side, color in _SIDES.items():
        ax.plot(figure["stage"], figure.sel(of=side), _style(figure["stage"]), c=color, label=side)
    # A difference of rounding must not fill the panel.
    low, high = ax.get_ylim()
    ax.set(ylabel=name, ylim=(min(low, 0), max(high, 1)))
    legend(ax)


def _correlations(ax: "Axes", correlation: xr.DataArray) -> None:
    i, j = np.triu_indices(correlation.sizes["component"], 1)
    source, kept = (correlation.sel(of=side).values[:, i, j].ravel() for side in _SIDES)
    ax.plot([-1, 1], [-1, 1], color=GREY, linewidth=1, label="equal")
    ax.plot(source, kept, ".", color=INK, alpha=0.6, label="a pair at a stage", rasterized=True)
    ax.set(xlabel="correlation in the source", ylabel="correlation in the result")
    legend(ax)
