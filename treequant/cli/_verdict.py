"""A few plain lines on what a result keeps, and what to do if that is too little."""

from collections.abc import Iterator

import xarray as xr

# Beyond these, a figure is far enough off to name a remedy.
_VARIANCE, _CORRELATION, _MEAN = 0.25, 0.2, 0.1


def verdict(diagnosis: xr.Dataset, remedy: str) -> Iterator[str]:
    """Yield the lines for a result of `diagnose`."""
    share = diagnosis["variance_share"]
    if share.isnull().all():
        yield "The source has no variance to keep."
        return
    least, where = _extreme(-share)
    mean = float(share.mean())
    yield f"Variance kept: {mean:.0%} on average, and {-least:.0%} at least ({where})."
    far_off = float(abs(share - 1).max()) > _VARIANCE

    own, source = (diagnosis.sel(of=side, drop=True) for side in ("result", "source"))
    if diagnosis.sizes["stage"] > 1:
        total = own["total_variance"] / source["total_variance"].where(lambda x: x > 0)
        shares = dict.fromkeys(f"{float(x):.0%}" for x in (total.min(), total.max()))
        if total.notnull().any():
            yield f"Variance of the total over all stages: {' to '.join(shares)} of the source's."

    gaps = abs(own["correlation"] - source["correlation"])
    if diagnosis.sizes["component"] > 1 and gaps.notnull().any():
        worst, where = _extreme(gaps)
        yield f"Correlations: off by at most {worst:.2f}" + (
            f" ({where})." if worst > 0.005 else "."
        )
        far_off |= worst > _CORRELATION

    deviation = source["variance"].where(share.notnull()) ** 0.5
    worst, where = _extreme(abs(own["mean"] - source["mean"]) / deviation)
    if worst > _MEAN:
        yield f"Means: off by up to {worst:.2f} standard deviations ({where})."
    if far_off or worst > _MEAN:
        yield f"This misstates the risk. {remedy}"


def _extreme(figure: xr.DataArray) -> tuple[float, str]:
    """Return the largest entry, and where it is."""
    entry = figure[figure.argmax(...)]
    names = [entry[x].item() for x in ("component", "other_component") if x in entry.coords]
    where = f"stage {entry['stage_label'].item()}"
    if figure.sizes["component"] > 1:
        where = f"{' and '.join(map(str, names))} at {where}"
    return float(entry), where
