"""Pictures of a policy's periods, and of its training."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from treequant.plot._axes import ACCENT, GREY, INK, legend, literal, one_axes, pyplot
from treequant.series.time._times import Times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLORS = INK, ACCENT, "#2e8b57", "#8e44ad", "#b03a2e", "#148f9c"


def periods(result: xr.Dataset, variables: Any, ax: "Axes | None") -> "Axes":
    """Draw the costs, the states and some decisions; on a given `ax`, only one of them."""
    times = Times.of_coordinate(result["time"]) if "time" in result.coords else None
    x = result["period"].values if times is None else times.local
    if ax is not None:
        panels = {"cost" if variables is None else "decision": ax}
    else:
        axes = pyplot().subplots(3, sharex=True, figsize=(8, 7), layout="constrained")[1]
        panels = dict(zip(("cost", "state", "decision"), axes))
    for kind, panel in panels.items():
        one_axes(panel).set_ylabel(kind)
        for index, (name, (own, baseline)) in enumerate(_series(result, kind, variables).items()):
            color = _COLORS[index % len(_COLORS)]
            _line(panel, x, own, color, name)
            if baseline is not None:
                label = "baseline" if kind == "cost" else None
                panel.plot(x, baseline, "--", color=color, linewidth=1, alpha=0.7, label=label)
        if panel.lines:
            legend(panel)
    if times is None:
        panel.set_xlabel("period")
        panel.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    else:
        from matplotlib.dates import ConciseDateFormatter

        panel.xaxis.set_major_formatter(ConciseDateFormatter(panel.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    return next(iter(panels.values()))


def _series(result: xr.Dataset, kind: str, variables: Any) -> dict[str, tuple[Any, Any]]:
    """Return a panel's lines by name, each with the baseline's if there is one."""
    if kind == "cost":
        return {"policy": (result["stage_cost"], result.get("baseline_stage_cost"))}
    if kind == "state":
        lines = _grouped(result["state"], None)
        others = _grouped(result["baseline_state"], None) if "baseline_state" in result else {}
        return {name: (line, others.get(name)) for name, line in lines.items()}
    if variables is None:
        ranked = result["variable"].sortby(result["role"] != "here-and-now")
        decisions = ranked.values[ranked["role"] != "state"]
        variables = list(dict.fromkeys(x.partition("[")[0] for x in decisions))[:2]
    wanted = [variables] if isinstance(variables, str) else list(variables)
    return {name: (line, None) for name, line in _grouped(result["decision"], wanted).items()}


def _grouped(values: xr.DataArray, wanted: list[str] | None) -> dict[str, xr.DataArray]:
    """Return a line for each element of the wanted variables, or for their sum if they are many."""
    dimension = str(values.dims[-1])
    names = values[dimension].values
    kinds = np.array([name.partition("[")[0] for name in names])
    lines = {}
    for kind in dict.fromkeys(kinds) if wanted is None else wanted:
        chosen = values.isel({dimension: (kinds == kind) | (names == kind)})
        if not chosen.size:
            raise ValueError(f"Choose a variable among {list(dict.fromkeys(kinds.tolist()))}.")
        if chosen.sizes[dimension] > len(_COLORS):
            lines[f"sum of {kind}"] = chosen.sum(dimension, min_count=1)
        else:
            lines |= {name: chosen.sel({dimension: name}) for name in chosen[dimension].values}
    return lines


def _line(ax: "Axes", x: Any, values: xr.DataArray, color: str, name: str) -> None:
    if "path" in values.dims:
        table = values.transpose("path", "period").to_pandas()
        low, values, high = table.quantile([0.1, 0.5, 0.9]).to_numpy()  # type: ignore[arg-type]
        ax.fill_between(x, low, high, color=color, alpha=0.15, linewidth=0)
    ax.plot(x, values, "o-" if len(x) < 20 else "-", color=color, markersize=3, label=literal(name))


def training(log: xr.Dataset, ax: "Axes | None") -> "Axes":
    """Draw the lower bound, and above it what the policy costs on the lattice."""
    ax = one_axes(ax)
    seconds, bound = log["seconds"].values, log["lower_bound"].values
    cost, most = (bound + np.abs(bound) * log[name].values for name in ("gap", "gap_bound"))
    ax.plot(seconds, bound, "o-", color=INK, markersize=3, label="lower bound")
    ax.plot(seconds, cost, "o-", color=ACCENT, markersize=3, label="the policy's cost")
    ax.fill_between(seconds, cost, most, color=GREY, alpha=0.3, linewidth=0, label="at most, 95 %")
    # The first iterations lie far off, and would hide the rest.
    late = np.append(bound[len(bound) // 3 :], most[len(bound) // 3 :])
    if (late := late[np.isfinite(late)]).size and np.ptp(late):
        ax.set_ylim(late.min() - np.ptp(late) / 10, late.max() + np.ptp(late) / 10)
    ax.set(xlabel="seconds", ylabel="expected cost on the lattice")
    legend(ax)
    return ax
