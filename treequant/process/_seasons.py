"""What a model makes of its parameter ``season``."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from treequant._support._checks import Array, check_choice, check_count
from treequant._support._warnings import warn
from treequant._support._wording import option
from treequant.process._process import Process
from treequant.series._seasons import Season, find_season, in_season

AUTO = "auto"


def resolve_season(season: Any, series: Array, periods: Sequence[int] | None) -> Season | None:
    """Return the season that was given or, for "auto", found."""
    if season is None:
        return None
    if isinstance(season, str):
        check_choice(season, "season, if not a number,", [AUTO])
        return find_season(series, periods)
    return Season(check_count(season, "season"), False, False)


def warn_if_ignored(
    series: Array, periods: Sequence[int] | None, step: int, mend: Callable[[int], str]
) -> None:
    """Warn of a strong cycle, unless it fits into the `step` that is kept apart."""
    found = find_season(series, periods)
    if found is not None and found.is_strong and step % found.period:
        warn(
            f"The history has a strong cycle of {found.period} steps, which this fit ignores, so "
            f"the scenarios will not follow it. {mend(found.period)}"
        )


def continued_from_windows(
    learn: Callable[[Array], Process], series: Array, horizon: int, season: int | None
) -> Process:
    """Learn from windows with one more stage, which the last observation then fills."""
    windows = in_season(series, horizon + 1, season or 1, seen=1)
    if len(windows) < 2:
        raise ValueError(
            f"A history of {len(series)} sample(s) holds {len(windows)} window(s) of {horizon + 1} "
            f"without a gap{f', {season} apart' if season else ''}, but two or more are needed. "
            f"Give a longer history or a shorter horizon, or use {option('model', 'var')}."
        )
    if np.isnan(series[-1]).any():
        raise ValueError(
            "The process starts from the last observation, but that has a gap. Fill it in, or end "
            "the history before it."
        )
    return learn(windows).given(series[-1:])
