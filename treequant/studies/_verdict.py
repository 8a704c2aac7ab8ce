"""A few plain lines on what a result keeps, and what to do if that is too little."""

from typing import NamedTuple

import xarray as xr

from treequant.tree._dataset import from_dataset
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


def verdict(diagnosis: xr.Dataset) -> Verdict:
    """Judge the figures of `diagnose`."""
    share = diagnosis["variance_share"]
    if share.isnull().all():
        return Verdict(["The source has no variance to keep."], False)
    least, where = _extreme(-share)
    lines = [
        f"Variance kept: {float(share.mean()):.0%} on average, and {-least:.0%} at least ({where})."
    ]
    far_off = float(abs(share - 1).max()) > _VARIANCE

    own, source = (diagnosis.sel(of=side, drop=True) for side in ("result", "source"))
    total = own["total_variance"] / source["total_variance"].where(lambda x: x > 0)
    if diagnosis.sizes["stage"] > 1 and total.notnull().any():
        shares = dict.fromkeys(f"{float(x):.0%}" for x in (total.min(), total.max()))
        lines.append(
            f"Variance of the total over all stages: {' to '.join(shares)} of the source's."
        )

    gaps = abs(own["correlation"] - source["correlation"])
    if diagnosis.sizes["component"] > 1 and gaps.notnull().any():
        worst, where = _extreme(gaps)
        lines.append(f"Correlations: off by at most {worst:.2f}{f' ({where})' * (worst > 0.005)}.")
        far_off |= worst > _CORRELATION

    deviation = source["variance"].where(share.notnull()) ** 0.5
    worst, where = _extreme(abs(own["mean"] - source["mean"]) / deviation)
    if worst > _MEAN:
        lines.append(f"Means: off by up to {worst:.2f} standard deviations ({where}).")
    return Verdict(lines, far_off or worst > _MEAN)


def python_advice(result: xr.Dataset) -> str:
    """Return the arguments that would mend a result that misstates the risk."""
    is_matched = '"match_moments": "marginals"' in str(result.attrs.get("parameters"))
    if is_lattice(result):
        return (
            "Use more states."
            if is_matched
            else "Use NestedDistanceLattice with match_moments='marginals'."
        )
    levels, labels = from_dataset(result)
    if any(level.counts.max() == 1 for level in folded(levels, labels.blocks)):
        return (
            "A stage that does not branch loses its risk. Reveal several at once, with blocks and "
            "match_moments='marginals', or use a lattice."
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
