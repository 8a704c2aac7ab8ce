"""A few plain lines on what a result keeps, and what to do if that is too little."""

from typing import NamedTuple

import xarray as xr

from treequant._support._checks import Array
from treequant.tree._dataset import fit_parameters, from_dataset
from treequant.tree._folding import folded
from treequant.tree._lattice import is_lattice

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
    least, where = _extreme(-share)
    lines = [
        f"Variance kept: {float(share.mean()):.0%} on average, and {-least:.0%} at least ({where})."
    ]
    far_off = float(abs(share - 1).max()) > _VARIANCE

    kept, source = (diagnosis.sel(of=side, drop=True) for side in ("result", "source"))
    if diagnosis.sizes["stage"] > 1:
        lines += total_lines(diagnosis, name)
        far_off |= bool(_loses_a_fixed_total(diagnosis).any())

    gaps = abs(kept["correlation"] - source["correlation"])
    if diagnosis.sizes["component"] > 1 and gaps.notnull().any():
        worst, where = _extreme(gaps)
        found, wanted = diagnosis["correlation"][gaps.argmax(...)].sel(of=["result", "source"])
        lines.append(
            f"{where} correlate at {found:.2f}, and at {wanted:.2f} in the {name}. "
            "No pair differs more."
            if worst > 0.005
            else "Correlations are kept."
        )
        far_off |= worst > _CORRELATION

    deviation = source["variance"].where(share.notnull()) ** 0.5
    worst, where = _extreme(abs(kept["mean"] - source["mean"]) / deviation)
    if worst > _MEAN:
        lines.append(f"Means: off by up to {worst:.2f} standard deviations ({where}).")
    return Verdict(lines, far_off or worst > _MEAN)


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


def python_advice(result: xr.Dataset) -> str:
    """Return the arguments that would mend a result that misstates the risk."""
    is_matched = fit_parameters(result).get("match_moments") == "marginals"
    if is_lattice(result):
        return (
            "Use more states."
            if is_matched
            else "Use NestedDistanceLattice with match_moments='marginals'."
        )
    levels, labels = from_dataset(result)
    if any(level.counts.max() == 1 for level in folded(levels, labels.blocks)):
        return (
            "A stage that does not branch loses its risk. Let each branch, or use a lattice. If "
            "you decide less often than at every stage, say so with blocks."
        )
    if is_matched:
        return "Use a larger branching: a stage needs several times more nodes than components."
    return "Use NestedDistanceTree with match_moments='marginals'."


def _extreme(figure: xr.DataArray) -> tuple[float, str]:
    """Return the largest entry, and where it is."""
    entry = figure[figure.argmax(...)]
    names = [entry[x].item() for x in ("component", "other_component") if x in entry.coords]
    where = f"stage {entry['stage_label'].item()}"
    if figure.sizes["component"] > 1:
        where = f"{' and '.join(map(str, names))} at {where}"
    return float(entry), where
