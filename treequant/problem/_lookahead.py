"""The trees on which a rolling-horizon policy looks ahead."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant._support._tasks import without_bars
from treequant._support._warnings import warnings_held
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.series._labels import Labels
from treequant.series._paths import Paths
from treequant.tree._dataset import to_dataset
from treequant.tree._levels import Levels, fan_levels

# Draws among which the most central stands in for the expected path.
_CANDIDATES = 256

# From the process that remains after some blocks, and their number, to the tree for it.
Refit = Callable[[Process, int], Levels]
# From weighted paths to the one that is planned on as if it were certain.
Summary = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Lookahead:
    """Gives the tree of the stages that follow any history."""

    process: Process | None  # None will do if there is only one decision stage
    refit: Refit
    example: Paths  # one scenario, with the labels of all

    @property
    def labels(self) -> Labels:
        """The labels of whole paths."""
        return self.example.labels

    @property
    def seen(self) -> list[int]:
        """The number of stages that are known at each decision stage."""
        return self.labels.decision_stages(self.example.values.shape[1])

    def tree_after(self, history: Array) -> xr.Dataset:
        """Return the tree of the stages that follow a history, (stages, components)."""
        levels = self.levels_after(history)
        return to_dataset(levels, self.labels.of_stages(len(history), len(history) + len(levels)))

    def levels_after(self, history: Array) -> Levels:
        """Return that tree without its labels."""
        assert self.process is not None
        # What a fit has to say was said of the first tree.
        with warnings_held(), without_bars():
            return self.refit(self.process.given(history), self.seen.index(len(history)))

    def certain(self, summary: Summary, scenarios: Paths) -> tuple["Lookahead", xr.Dataset]:
        """Return the lookahead whose trees are one path, and its first tree.

        Without a process, that path sums up the given scenarios.
        """
        certain = replace(self, refit=_expected_path if summary is mean_path else _central_draw)
        if self.process is not None:
            return certain, certain.tree_after(self.example.values[0, :0])
        path = summary(scenarios.values, scenarios.probability())
        return certain, to_dataset(_alone(path), self.labels)


def mean_path(paths: Array, mass: Array) -> Array:
    """Return the mean of weighted paths."""
    return np.tensordot(mass, paths, 1)


def central_path(paths: Array, mass: Array) -> Array:
    """Return the path that is nearest to their mean, with the components on one scale."""
    squares = (paths - mean_path(paths, mass)) ** 2
    variance = mean_path(squares, mass).mean(axis=0)
    return paths[(squares / (variance + 1e-300)).sum(axis=(1, 2)).argmin()]


def _alone(path: Array) -> Levels:
    return fan_levels(path[None], np.ones(1))


def _expected_path(process: Process, step: int) -> Levels:
    return _alone(as_law(process).expected_path())


def _central_draw(process: Process, step: int) -> Levels:
    paths = as_law(process).even_paths(_CANDIDATES, np.random.default_rng(0))
    return _alone(central_path(paths, np.full(len(paths), 1 / len(paths))))
