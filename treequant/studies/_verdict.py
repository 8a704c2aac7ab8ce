"""A few plain lines on what a result keeps, and on what its decisions cost."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from treequant._support._checks import Array

# Beyond these, a figure is far enough off to name a remedy.
_VARIANCE, _CORRELATION, _MEAN = 0.25, 0.2, 0.1


class Verdict(NamedTuple):
    """What a result keeps, in lines of text, and whether that is too little."""

    lines: list[str]
    misstates: bool

    def text(self, advice: str = "") -> str:
        """Return the lines, and for a result that misstates the risk the advice."""
        return "\n".join(
            self.lines + [f"This misstates the risk. {advice}".strip()] * self.misstates
        )


def verdict(diagnosis: xr.Dataset, name: str = "source") -> Verdict:
    """Judge the figures of `diagnose`, against a source of this name."""
    share = diagnosis["variance_share"]
    if share.isnull().all():
        return Verdict(["The source has no variance to keep."], False)
    least = _Largest.of(-share)
    lines = [
        f"Variance kept: {float(share.mean()):.0%} on average, and {-least.value:.0%} at least "
        f"({least.place})."
    ]
    far_off = float(abs(share - 1).max()) > _VARIANCE

    kept, source = (diagnosis.sel(of=side, drop=True) for side in ("result", "source"))
    if diagnosis.sizes["stage"] > 1:
        lines += total_lines(diagnosis, name)
        far_off |= bool(_loses_a_fixed_total(diagnosis).any())
        neighbours = diagnosis["autocorrelation"].sel(lag=1, drop=True)
        misses = abs(neighbours.diff("of").squeeze("of", drop=True))
        if misses.max() > _CORRELATION:
            worst = _Largest.of(misses)
            found, wanted = neighbours[worst.position].sel(of=["result", "source"])
            lines.append(
                f"The correlation with the stage before is {found:.2f} ({worst.place}), and "
                f"{wanted:.2f} in the {name}."
            )

    gaps = abs(kept["correlation"] - source["correlation"])
    if diagnosis.sizes["component"] > 1 and gaps.notnull().any():
        pair = _Largest.of(gaps)
        found, wanted = diagnosis["correlation"][pair.position].sel(of=["result", "source"])
        lines.append(
            f"{pair.place} correlate at {found:.2f}, and at {wanted:.2f} in the {name}. "
            "No pair differs more."
            if pair.value > 0.005
            else "Correlations are kept."
        )
        far_off |= pair.value > _CORRELATION

    deviation = source["variance"].where(share.notnull()) ** 0.5
    shift = _Largest.of(abs(kept["mean"] - source["mean"]) / deviation)
    if shift.value > _MEAN:
        lines.append(f"Means: off by up to {shift.value:.2f} standard deviations ({shift.place}).")
    return Verdict(lines, far_off or shift.value > _MEAN)


def total_lines(diagnosis: xr.Dataset, name: str) -> list[str]:
    """Say what is kept of the sums over all stages."""
    kept, source = diagnosis["total_variance"].values
    lines = []
    if (varies := ~_is_fixed(diagnosis)[1]).any():
        share = kept[varies] / source[varies]
        shares = " to ".join(dict.fromkeys(f"{x:.0%}" for x in (share.min(), share.max())))
        lines.append(f"Variance of the total over all stages: {shares} of the {name}'s.")
    if (lost := _loses_a_fixed_total(diagnosis)).any():
        total = diagnosis["mean"].sel(of="source").sum("stage").values[lost][0]
        lines.append(
            f"Every path of the {name} totals {total:.6g}, but the scenarios' totals have a "
            f"deviation of {kept[lost][0] ** 0.5:.3g}."
        )
    return lines


def _is_fixed(diagnosis: xr.Dataset) -> Array:
    """Tell which totals, (of, component), vary by no more than rounding."""
    scale = diagnosis["variance"].sum("stage")
    return (diagnosis["total_variance"] <= 1e-9 * scale).transpose("of", "component").values


def _loses_a_fixed_total(diagnosis: xr.Dataset) -> Array:
    kept, source = _is_fixed(diagnosis)
    return source & ~kept


class _Largest(NamedTuple):
    """The largest entry of a figure."""

    value: float
    position: dict[Hashable, Any]
    place: str

    @classmethod
    def of(cls, figure: xr.DataArray) -> "_Largest":
        index = cast("dict[Hashable, Any]", figure.argmax(...))
        entry = figure[index]
        names = [entry[x].item() for x in ("component", "other_component") if x in entry.coords]
        place = f"stage {entry['stage_label'].item()}"
        if figure.sizes["component"] > 1:
            place = f"{' and '.join(map(str, names))} at {place}"
        return cls(float(entry), index, place)


def cost_verdict(figures: Mapping[str, float], attributes: Mapping[str, Any]) -> str:
    """Put the figures of `assess` into words."""
    if figures["infeasible"]:
        return f"The decisions are infeasible on {figures['infeasible']:.1%} of the paths."
    cost = _with_error(figures["cost"], figures["standard_error"])
    promised = _rounded(figures["promised"])
    lines = [
        f"Cost on {attributes['n_paths']:,} paths: {cost}. Promised: {promised}.",
        _saving_line(figures, figures["mean_plan_cost"], "planning on the mean"),
        f"Mean of the worst {100 * attributes['tail']:g}% of costs: {_rounded(figures['tail'])}.",
    ]
    if np.isfinite(bound := figures.get("gap_bound", np.inf)):
        lines.append(f"With 95% confidence, the optimum is at most {_rounded(bound)} cheaper.")
    return "\n".join(lines)


def backtest_verdict(result: xr.Dataset, baseline: str) -> str:
    """Put the figures of `backtest` into words."""
    figures = {str(name): float(x) for name, x in result.data_vars.items() if not x.ndim}
    count = result.sizes["period"]
    if np.isinf(figures["cost"]):
        return f"The policy is infeasible in period {count}."
    lines = [
        f"Cost over {count:,} period{'s' * (count > 1)}: {_rounded(figures['cost'])}.",
        _saving_line(figures, figures["baseline_cost"], baseline),
    ]
    ours, theirs = (result[name][-1].to_series().dropna() for name in ("state", "baseline_state"))
    if len(ours) and len(theirs):
        kinds = ours.index.str.partition("[").get_level_values(0)
        totals = zip(
            ours.groupby(kinds, sort=False).sum().items(), theirs.groupby(kinds, sort=False).sum()
        )
        left = ", ".join(f"{name} {_rounded(x)} ({_rounded(y)})" for (name, x), y in totals)
        lines.append(f"Left at the end, with the baseline's in brackets: {left}.")
    return "\n".join(lines)


def _saving_line(figures: Mapping[str, float], other_cost: float, other: str) -> str:
    saving, error = figures["saving"], figures["saving_standard_error"]
    if not np.isfinite(saving):
        return f"There is no saving to measure: {other} failed, or is infeasible."
    if abs(saving) <= 1e-9 * abs(other_cost):  # the solver's rounding
        return f"There is no saving over {other}."
    share = f", or {saving / other_cost:.1%}" if other_cost > max(saving, 0) else ""
    doubt = " That may be chance." * bool(abs(saving) < 2 * error)
    return f"Saving over {other}: {_with_error(saving, error)}{share}.{doubt}"


def _with_error(value: float, error: float) -> str:
    return f"{_rounded(value)} +- {_rounded(error, 2)}" if np.isfinite(error) else _rounded(value)


def _rounded(value: float, digits: int = 4) -> str:
    """Write a figure to some digits, without an exponent."""
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")
