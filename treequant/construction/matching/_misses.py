"""Measuring what matching could not keep, and saying so."""

from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._fixes import Phrase, Refit, Term
from treequant._support._warnings import warn
from treequant.construction._settings import Settings
from treequant.construction.matching._goals import StageGoal
from treequant.construction.matching._modes import Mode
from treequant.numerics.moments._procrustes import gram

# A variance off by this share, or a correlation off by this much, gets a warning.
_NOTICEABLE = 0.1


class Miss(NamedTuple):
    """How far one stage is from its law."""

    variance_share: float  # of the component that is furthest from 1
    correlation: float = 0.0  # of the pair of components that is furthest from the source's
    source_correlation: float = 0.0


def stage_miss(value: Array, mass: Array, overall: StageGoal) -> Miss:
    """Measure how far a stage's nodes are from its law."""
    varying = np.flatnonzero(overall.variance > (1e-12 * overall.mean) ** 2)
    if not len(varying):
        return Miss(1.0)
    loadings = np.sqrt(mass)[:, None] * (value - overall.mean)[:, varying]
    share = (loadings**2).sum(axis=0) / overall.variance[varying]
    # Of very many components, an even sample stands for all pairs.
    some = np.arange(len(varying))[:: -(-len(varying) // 256)]
    some = some[share[some] > 1e-9]
    worst_share = share[np.abs(share - 1).argmax()]
    if len(some) < 2:
        return Miss(worst_share)
    found, wanted = loadings[:, some], overall.loadings[:, varying[some]]
    found, wanted = (gram(x / np.linalg.norm(x, axis=0)) for x in (found, wanted))
    pair = np.abs(found - wanted).argmax()
    return Miss(worst_share, found.flat[pair], wanted.flat[pair])


def warn_misses(misses: list[Miss], mode: Mode, settings: Settings, lacking: str) -> None:
    """Give one warning, with the worst figures, if any is noticeable."""
    share, found, wanted = np.array(misses).T
    variance_gaps, correlation_gaps = np.abs(share - 1), np.abs(found - wanted)
    faults = []
    if variance_gaps.max() > _NOTICEABLE:
        stage = int(variance_gaps.argmax())
        faults.append(f"{settings.name(stage)} keeps {share[stage]:.0%} of a component's variance")
    if correlation_gaps.max() > _NOTICEABLE and mode.keeps_covariance:
        stage = int(correlation_gaps.argmax())
        faults.append(
            f"two values of {settings.name(stage)} correlate at {found[stage]:.2f} in the result, "
            f"but at {wanted[stage]:.2f} in the source"
        )
    if faults:
        matching = Term("matching", f"match_moments={mode.name!r}")
        warn(
            Phrase("{} could not keep everything: {}.", matching, ", and ".join(faults)),
            Refit("Give that {} more {}; diagnose shows the rest.", settings.unit, lacking),
        )
