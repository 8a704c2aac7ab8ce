"""A way of acting on any path: one fixed decision, or a policy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant.numerics.moments._marginals import average
from treequant.problem._calls import Calls
from treequant.problem._risk import Risk
from treequant.series._paths import Paths
from treequant.tree._dataset import to_dataset
from treequant.tree._fan import scenario_paths
from treequant.tree._lattice import Lattice, is_lattice, read_levels
from treequant.tree._levels import fan_levels, reach

ON_THE_MEAN = "While planning on the mean"


class Policy(ABC):
    """An estimator that decides again as the stages become known."""

    @abstractmethod
    def simulate(self, paths: Any) -> xr.Dataset:
        """Return its decisions and costs along each path."""


class Strategy(ABC):
    """What `assess`, `compare` and a problem's `score` judge."""

    result: xr.Dataset  # the tree or lattice that it was made on

    @property
    @abstractmethod
    def risk(self) -> Risk:
        """The problem's measure."""

    @property
    def suitable_paths(self) -> int:
        """How many paths to draw, if the user does not say."""
        return self.risk.suitable_paths

    @abstractmethod
    def costs(self, paths: Paths) -> Array:
        """Return the cost on each path. They are laid out like the result."""

    def promised_costs(self, scenarios: Paths) -> Array:
        """Return the costs on the result's own scenarios, as its solution has them."""
        return self.costs(scenarios)

    @abstractmethod
    def on_the_mean(self) -> "Strategy":
        """Return the strategy that plans as if the expected path were certain."""

    @abstractmethod
    def on_a_central_path(self) -> "Strategy":
        """Return the same for a path of whole numbers near the expected one."""


@dataclass
class FixedDecision(Strategy):
    """What a `Problem` solves a result for."""

    result: xr.Dataset
    calls: Calls
    decision: Any

    @property
    def risk(self) -> Risk:
        """The problem's measure."""
        return self.calls.risk

    def costs(self, paths: Paths) -> Array:
        """Return the cost on each path."""
        return self.calls.costs(self.decision, paths)

    def on_the_mean(self) -> "FixedDecision":
        """Solve for the result's mean."""
        calls = replace(self.calls, occasion=ON_THE_MEAN)
        return FixedDecision(self.result, calls, calls.decision(_mean_of(self.result)))

    def on_a_central_path(self) -> "FixedDecision":
        """Solve for the scenario that is nearest to the result's mean."""
        paths = scenario_paths(self.result)
        alone = fan_levels(central_path(paths.values, paths.probability())[None], np.ones(1))
        calls = replace(self.calls, occasion=ON_THE_MEAN)
        return FixedDecision(self.result, calls, calls.decision(to_dataset(alone, paths.labels)))


def central_path(paths: Array, mass: Array) -> Array:
    """Return the path that is nearest to their mean, with the components on one scale."""
    squares = (paths - np.tensordot(mass, paths, 1)) ** 2
    variance = np.tensordot(mass, squares, 1).mean(axis=0)
    return paths[(squares / (variance + 1e-300)).sum(axis=(1, 2)).argmin()]


def _mean_of(result: xr.Dataset) -> xr.Dataset:
    """Return a tree of one scenario, or a lattice of one state a stage: the result's mean."""
    levels, labels = read_levels(result)
    laws = zip(levels, reach(levels)[1:])
    mean = np.concatenate([average(level.value[None], mass[None])[0] for level, mass in laws])
    if is_lattice(result):
        return Lattice(list(mean[:, None]), [np.ones((1, 1))] * len(mean), labels).to_dataset()
    return to_dataset(fan_levels(mean[None], np.ones(1)), labels)
