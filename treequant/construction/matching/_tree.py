"""Matching a finished tree, from the root down, to the risk of what it stands for."""

from dataclasses import replace

import numpy as np

from treequant._support._tasks import with_bar
from treequant.construction._settings import Settings
from treequant.construction.matching._gaussian_goals import FormGoals
from treequant.construction.matching._goals import Goals
from treequant.construction.matching._misses import stage_miss, warn_misses
from treequant.construction.matching._sampled_goals import SampledGoals
from treequant.construction.matching._stage import match_stage
from treequant.construction.matching._tree_goals import TreeGoals
from treequant.process.laws._law import Law
from treequant.tree._levels import Levels, Padded, reach


def goals_for(source: Law | Levels, settings: Settings) -> Goals:
    """Return the goals that a process or a larger tree sets."""
    if not isinstance(source, Law):
        return TreeGoals(source, settings)
    if source.form is not None:
        return FormGoals(source.form, settings)
    return SampledGoals(source, settings)


def matched(
    levels: Levels, goals: Goals, settings: Settings, quiet: bool = False, stretched: bool = True
) -> Levels:
    """Return the tree under the settings' mode. Probabilities and shape stay as they are.

    A tree that was `stretched` as it grew is left alone if it keeps the stages' means.
    """
    if not settings.matching or (settings.stretch and stretched and _keeps_means(levels, goals)):
        return levels
    history = np.empty((1, 0, len(settings.weights)))
    probability = reach(levels)
    result = []
    misses = []
    for stage, level in enumerate(with_bar(levels, "matching")):
        goal = goals.of_families(stage, history)
        before = Padded.of(level)
        rng = settings.seed.child("match", stage).rng()
        after = match_stage(before, probability[stage], goal, settings, rng)
        value = after.value[after.real]
        result.append(replace(level, value=value))
        misses.append(stage_miss(value, probability[stage + 1], goal.overall))
        if stage + 1 < len(levels):
            goals.advance(before, after)
            history = np.concatenate([history[level.parent], value[:, None]], axis=1)
    if not quiet and not (settings.stretch and stretched):  # that has warned already
        warn_misses(misses, settings, "branches")
    return result


def _keeps_means(levels: Levels, goals: Goals) -> bool:
    for stage, (level, mass) in enumerate(zip(levels, reach(levels)[1:])):
        overall = goals.of_stage(stage)
        allowed = (3 * overall.noise + 1e-7) * np.sqrt(overall.variance) + 1e-12 * np.abs(
            overall.mean
        )
        if (np.abs(mass @ level.value - overall.mean) > allowed).any():
            return False
    return True
