"""What a tree is fitted to, and the one pass that finishes a tree that was built for it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant.construction._settings import Settings
from treequant.construction.matching._gaussian_goals import FormGoals
from treequant.construction.matching._goals import Goals
from treequant.construction.matching._misses import Miss, warn_misses
from treequant.construction.matching._modes import Mode
from treequant.construction.matching._sampled_goals import SampledGoals
from treequant.construction.matching._tree import matched
from treequant.construction.matching._tree_goals import TreeGoals
from treequant.construction.reduction._empirical import partition
from treequant.construction.reduction._extremes import beside
from treequant.construction.reduction._observed import Draws, GivenPaths, Population, observed
from treequant.distance._path_errors import track
from treequant.process.laws._law import Law
from treequant.tree._levels import Levels, fan_levels, possible, reach, scenario_values


class Finished(NamedTuple):
    """A tree as the user gets it, but still folded."""

    levels: Levels
    misses: list[Miss]  # one a stage, if it was matched
    members: Array | None = None  # each given path's node at each stage


@dataclass
class Source(ABC):
    """Something to fit a tree to, folded by the settings' blocks."""

    settings: Settings
    mode: Mode | None

    @abstractmethod
    def _make_goals(self) -> Goals:
        """Return what matching should keep."""

    @abstractmethod
    def _population(self) -> Population:
        """Return what observed values are chosen from."""

    def _observed(self, levels: Levels, population: Population) -> tuple[Levels, list[list[Array]]]:
        return observed(levels, population, self.settings, self.mode.name if self.mode else False)

    @cached_property
    def _goals(self) -> Goals:
        return self._make_goals()

    def finish(self, levels: Levels) -> Finished:
        """Match a built tree. The same tree always gives the same result."""
        if self.settings.observed:
            return Finished(self._observed(levels, self._population())[0], [])
        if self.mode is None:
            return Finished(levels, [])
        return Finished(*matched(levels, self._goals, self.mode, self.settings))

    def warn_misses(self, finished: Finished) -> None:
        """Say what matching could not keep."""
        if self.mode is not None and finished.misses:
            warn_misses(finished.misses, self.mode, self.settings, "branches")


@dataclass
class ProcessSource(Source):
    """A process."""

    law: Law

    def _population(self) -> Population:
        return Draws(self.law)

    def _make_goals(self) -> Goals:
        if self.law.form is not None:
            return FormGoals(self.law.form, self.settings)
        return SampledGoals(self.law, self.settings)


@dataclass
class TreeSource(Source):
    """A larger tree."""

    levels: Levels

    def _population(self) -> Population:
        return GivenPaths(scenario_values(self.levels), reach(self.levels)[-1])

    def _make_goals(self) -> Goals:
        return TreeGoals(self.levels, self.settings)


@dataclass
class PathsSource(TreeSource):
    """Given paths. The tree is built for `levels`, the fan of those that are not `extreme`."""

    paths: Array
    mass: Array
    extreme: Array  # true for each path that stays as it is

    @classmethod
    def of(
        cls, settings: Settings, mode: Mode | None, paths: Array, mass: Array, extreme: Array
    ) -> "PathsSource":
        """Set the extreme paths aside."""
        if not mass[~extreme].any():
            raise ValueError("extremes names every path. To keep them all, use make_fan.")
        others = possible(fan_levels(paths[~extreme], mass[~extreme]))
        return cls(settings, mode, others, paths, mass, extreme)

    @cached_property
    def fan(self) -> Levels:
        """The fan of all the paths."""
        return possible(fan_levels(self.paths, self.mass)) if self.extreme.any() else self.levels

    def finish(self, levels: Levels) -> Finished:
        """Let each node stand for a set of the paths, match the tree, and add the extreme paths."""
        others, extreme = ~self.extreme, self.extreme
        members = np.empty(self.paths.shape[:2], dtype=np.int64)
        levels, members[others] = partition(
            levels, self.paths[others], self.mass[others], self.settings
        )
        misses: list[Miss] = []
        if self.settings.observed:
            levels, members[others] = self._observed_members(
                levels, self.paths[others], self.mass[others]
            )
        else:
            levels, misses, _ = super().finish(levels)
        members[extreme] = np.arange(extreme.sum())[:, None] + list(map(len, levels))
        return Finished(beside(levels, self.paths[extreme], self.mass[extreme]), misses, members)

    def _observed_members(self, levels: Levels, paths: Array, mass: Array) -> tuple[Levels, Array]:
        levels, states = self._observed(levels, GivenPaths(paths, mass))
        members = track(levels, paths, self.settings.weights)  # which stands for impossible paths
        for stage, nodes in enumerate(states):
            members[np.concatenate(nodes), stage] = np.arange(len(nodes)).repeat(
                list(map(len, nodes))
            )
        return levels, members
