"""Matching a finished tree, from the root down, to the risk of what it stands for."""

from dataclasses import replace

import numpy as np

from treequant._support._tasks import with_bar
from treequant.construction._settings import Settings
from treequant.construction.matching._goals import Goals
from treequant.construction.matching._misses import Miss, stage_miss
from treequant.construction.matching._modes import Mode
from treequant.construction.matching._stage import match_stage
from treequant.tree._levels import Levels, Padded, reach


def matched(
    levels: Levels, goals: Goals, mode: Mode, settings: Settings
) -> tuple[Levels, list[Miss]]:
    """Return the tree with its values moved, and what each stage still misses."""
    history = np.empty((1, 0, len(settings.weights)))
    probability = reach(levels)
    result = []
    misses = []
    for stage, level in enumerate(with_bar(levels, "matching")):
        goal = goals.of_families(stage, history)
        before = Padded.of(level)
        rng = settings.seed.child("match", stage).rng()
        after = match_stage(before, probability[stage], goal, mode, settings, rng)
        value = after.value[after.real]
        result.append(replace(level, value=value))
        misses.append(stage_miss(value, probability[stage + 1], goal.overall))
        if stage + 1 < len(levels):
            goals.advance(before, after)
            history = np.concatenate([history[level.parent], value[:, None]], axis=1)
    return result, misses
