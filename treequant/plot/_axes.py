"""What all pictures share: axes, colours and labels."""

from typing import TYPE_CHECKING, Any

import numpy as np

from treequant._support._checks import Array, import_extra
from treequant.distance._path_errors import paths_like
from treequant.process._process import Process
from treequant.series._labels import Labels
from treequant.series.time._times import Times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAN = 200
INK, ACCENT, GREY = "#1f4e79", "#d9730d", "#8c8c8c"


def pyplot() -> Any:
    return import_extra("matplotlib.pyplot", "plot")


def one_axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        ax = pyplot().subplots(figsize=(8, 4.5), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: Any) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def prepare(
    ax: "Axes | None",
    labels: Labels,
    shape: tuple[int, int],
    component: Any,
    paths: Any,
    room: int = 70,
) -> tuple["Axes", int]:
    """Label the axes, and draw the fan. Return the position of the component too.

    The stage labels that are shown take at most `room` characters.
    """
    names, stages = (x.tolist() for x in labels.coordinates(shape[1], shape[0]))
    column = names.index(component) if component in names else component or 0
    if column not in range(shape[1]):
        raise ValueError(f"There is no component {component!r}; choose among {names}.")
    ax = one_axes(ax)
    ticks = np.arange(shape[0])
    written = stages if labels.times is None else labels.times.written(ticks)
    width = sum(len(label.partition("\n")[0]) + 2 for label in written)
    stride = -(-width // min(room, _room(ax)))
    shown = ticks[::stride] if labels.times is None else _round_times(labels.times, stride)
    written = [stages[t] for t in shown] if labels.times is None else labels.times.written(shown)
    ax.set_xticks(shown + 1, list(map(literal, written)))
    unnamed = "value" if shape[1] == 1 else f"component {column}"
    ax.set(
        xlabel="stage" if labels.times is None else "",
        ylabel=literal(names[column]) if labels.components else unnamed,
    )
    if paths is not None:
        fan = paths_like(paths, labels, shape, _FAN, 0)
        fan = fan[:: -(-len(fan) // _FAN), :, column]
        style = "_" if shape[0] == 1 else "-"
        lines = ax.plot(ticks + 1, fan.T, style, color=GREY, alpha=0.3, linewidth=0.5, zorder=1)
        lines[0].set_label("draws" if isinstance(paths, Process) else "data")
    return ax, column


def _round_times(times: Times, least: int) -> Array:
    """Return rows at least so far apart, on round hours or months where there are such."""
    local, days = times.local, least * times.step_days
    if times.step_days < 1:
        every, count = (1, 2, 3, 6, 12, 24), local.hour + local.minute / 60
        rounds = [count % hours == 0 for hours in every if hours >= 24 * days - 1e-6]
        rounds = rounds or [count == 0]
    elif times.step_days > 27:
        rounds = [(local.month - 1) % n == 0 for n in (1, 2, 3, 6, 12) if n >= days / 30.5]
    else:
        rounds = []
    if least == 1 or not rounds or rounds[0].sum() < 2:
        return np.arange(0, len(times), least)
    rows = np.flatnonzero(rounds[0])
    return rows[:: -(-least // int(np.median(np.diff(rows))))]


def legend(ax: "Axes") -> None:
    """Put the legend above the axes, where it hides nothing."""
    ax.legend(frameon=False, ncols=5, loc="lower left", bbox_to_anchor=(0, 1), fontsize="small")


def _room(ax: "Axes") -> int:
    """Return how many characters fit below the axes."""
    return max(int(11 * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi), 8)
