"""Exact goals for a reduction, from the source's nodes that each node stands for."""

from dataclasses import replace

import numpy as np

from treequant._support._checks import Array
from treequant.construction._coupling import couple_families
from treequant.construction._settings import Settings
from treequant.construction.matching._goals import (
    FamilyGoal,
    Goals,
    StageGoal,
    family_goal_of,
    stage_goal_of,
)
from treequant.construction.matching._trend import Trend
from treequant.numerics._ragged import offsets, padded, spans
from treequant.tree._levels import Levels, Padded, histories, reach


class TreeGoals(Goals):
    """Exact goals for a reduction. Each node holds shares of the source's nodes."""

    def __init__(self, source: Levels, settings: Settings) -> None:
        self.source = source
        self.settings = settings
        self._probability = reach(source)

    def of_stage(self, stage: int) -> StageGoal:
        """Return a stage's unconditional law."""
        return stage_goal_of(self.source[stage].value, self._probability[stage + 1])

    def of_families(self, stage: int, history: Array) -> FamilyGoal:
        """Pool the children of the source nodes that each node holds."""
        if stage == 0:
            self._holder, self._held = np.zeros((2, 1), dtype=np.int64)
            self._share = np.ones(1)
        level = self.source[stage]
        counts = level.counts[self._held]
        children = spans(level.first[self._held], counts)
        mass = self._share.repeat(counts) * level.probability[children]
        sizes = np.bincount(self._holder, counts).astype(np.int64)
        index, real = padded(offsets(sizes))
        self._children = children[index]
        self._mass = mass[index] * real
        self._mass /= self._mass.sum(axis=1, keepdims=True)
        self._draws = level.value[self._children]

        paths = histories(self.source, stage + 1)
        trend = Trend.of(paths, self._probability[stage + 1])
        shift = trend(history)[:, None] - trend(paths[:, :-1])[self._children]
        goal = family_goal_of(self.of_stage(stage), self._draws, self._mass, shift)
        return replace(goal, freedom=min((sizes - 1).sum(), len(level) - 1))

    def advance(self, before: Padded, after: Padded) -> None:
        """Share the source's nodes among the children, as the clustering had them."""
        plan = couple_families(self._draws, self._mass, before, self.settings.weights)[before.real]
        plan /= plan.sum(axis=1, keepdims=True)
        self._holder, draw = np.nonzero(plan > 1e-12)
        self._held = self._children[np.nonzero(before.real)[0][self._holder], draw]
        self._share = plan[self._holder, draw]
