"""What a tree is fitted to, and the one pass that finishes a tree that was built for it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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
from treequant.process.laws._law import Law
from treequant.tree._levels import Levels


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

    @cached_property
    def _goals(self) -> Goals:
        return self._make_goals()

    def finish(self, levels: Levels) -> Finished:
        """Match a built tree. The same tree always gives the same result."""
        if self.mode is None:
            return Finished(levels, [])
        return Finished(*matched(levels, self._goals, self.mode, self.settings))

    def warn_misses(self, finished: Finished) -> None:
        """Say what matching could not keep."""
        if self.mode is not None:
            warn_misses(finished.misses, self.mode, self.settings, "branches")


@dataclass
class ProcessSource(Source):
    """A process."""

    law: Law

    def _make_goals(self) -> Goals:
        if self.law.form is not None:
            return FormGoals(self.law.form, self.settings)
        return SampledGoals(self.law, self.settings)


@dataclass
class TreeSource(Source):
    """A larger tree."""

    levels: Levels

    def _make_goals(self) -> Goals:
        return TreeGoals(self.levels, self.settings)


@dataclass
class PathsSource(TreeSource):
    """Given paths, of which `levels` is the fan."""

    paths: Array
    mass: Array

    def finish(self, levels: Levels) -> Finished:
        """Let each node stand for a set of the paths, and then match the tree."""
        levels, members = partition(levels, self.paths, self.mass, self.settings)
        return super().finish(levels)._replace(members=members)
