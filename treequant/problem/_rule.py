"""A decision rule: a way of acting on any path, as one fixed decision or as a policy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant.numerics.moments._marginals import average
from treequant.problem._calls import Calls
from treequant.problem._held_out import Fitted
from treequant.problem._lookahead import Summary, mean_path
from treequant.problem._risk import Risk
from treequant.problem._simulation import Simulation, Step
from treequant.series._paths import Paths
from treequant.tree._dataset import to_dataset
from treequant.tree._fan import scenario_paths
from treequant.tree._lattice import Lattice, is_lattice, read_levels
from treequant.tree._levels import fan_levels, reach

ON_THE_MEAN = "While planning on the mean"
# By default a policy is judged on about this many solves, each of some tenths of a second.
_SOLVES, _FEWEST_PATHS = 600, 32


class DecisionRule(ABC):
    """What `assess`, `compare` and a problem's `score` judge."""

    result: xr.Dataset  # the tree or lattice that it was made on
    # The ways to bound its gap, the tightest first. `assess` takes the first that suits its source.
    gap_methods: ClassVar[tuple[str, ...]]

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
    def least_cost(self, tree: xr.Dataset, occasion: str) -> float:
        """Return a figure that no rule's cost on another tree is below."""

    @abstractmethod
    def on_one_path(self, summary: Summary) -> "DecisionRule":
        """Return the rule that plans as if the mean path, or a central one, were certain."""


class Decider(Fitted, ABC):
    """An estimator that solves a problem while it is fitted."""

    @abstractmethod
    def _rule_for(self, problem: Any, occasion: str, n_jobs: int | None) -> DecisionRule:
        """Return how it acts in a problem. The one that it has solved is not solved again."""


@dataclass
class FixedDecision(DecisionRule):
    """What a `Problem` solves a result for."""

    result: xr.Dataset
    calls: Calls
    decision: Any
    gap_methods = ("random samples",)

    @property
    def risk(self) -> Risk:
        """The problem's measure."""
        return self.calls.risk

    def costs(self, paths: Paths) -> Array:
        """Return the cost on each path."""
        return self.calls.costs(self.decision, paths)

    def least_cost(self, tree: xr.Dataset, occasion: str) -> float:
        """Solve on a fan."""
        return replace(self.calls, occasion=occasion).least_cost(tree)

    def on_one_path(self, summary: Summary) -> "FixedDecision":
        """Solve for the result's mean, or for its scenario that is nearest to that."""
        if summary is mean_path:
            certain = _mean_of(self.result)
        else:
            paths = scenario_paths(self.result)
            alone = fan_levels(summary(paths.values, paths.probability())[None], np.ones(1))
            certain = to_dataset(alone, paths.labels)
        calls = replace(self.calls, occasion=ON_THE_MEAN)
        return FixedDecision(self.result, calls, calls.decision(certain))


class PolicyRule(DecisionRule):
    """A rule that decides again as the stages become known."""

    occasion: str
    n_jobs: int | None
    first: Any  # its answer before anything is known
    unfinished: dict[bytes, Any]  # the answers of a simulation that was cut short
    gap_methods = ("random trees", "hindsight")

    @property
    @abstractmethod
    def seen(self) -> list[int]:
        """The number of stages that are known at each decision stage."""

    @abstractmethod
    def _step(self) -> Step:
        """Return the function that gives each later answer. It is sent to the workers."""

    @abstractmethod
    def _total(self, last: Any) -> float:
        """Return a path's cost from its last answer."""

    @property
    def suitable_paths(self) -> int:
        """How many paths to draw, so that the solves end in minutes."""
        if not (later := len(self.seen) - 1):
            return self.risk.suitable_paths
        return max(_SOLVES // later, _FEWEST_PATHS)

    def begun(self, paths: Paths) -> Simulation:
        """Return the simulation along these paths, with what an interrupted one had found."""
        stops = [*self.seen, paths.values.shape[1]]
        return Simulation(paths.values, stops, self.first, dict(self.unfinished))

    def finish(self, simulation: Simulation) -> None:
        """Finish a simulation, and keep its answers for the next one if that fails."""
        try:
            simulation.finish(self._step(), self.n_jobs)
        except BaseException:
            self.unfinished.update(simulation.known)
            raise
        self.unfinished.clear()

    def cost_of(self, answers: list[Any]) -> float:
        """Return the cost of a path with these answers; NaN if it is not finished."""
        if answers[-1] is None:
            return np.inf
        return self._total(answers[-1]) if len(answers) > len(self.seen) else np.nan

    def costs(self, paths: Paths) -> Array:
        """Return the cost on each path."""
        self.finish(simulation := self.begun(paths))
        return np.array([self.cost_of(simulation.answers(x)) for x in range(len(paths.values))])


def _mean_of(result: xr.Dataset) -> xr.Dataset:
    """Return a tree of one scenario, or a lattice of one state a stage: the result's mean."""
    levels, labels = read_levels(result)
    laws = zip(levels, reach(levels)[1:])
    mean = np.concatenate([average(level.value[None], mass[None])[0] for level, mass in laws])
    if is_lattice(result):
        return Lattice(list(mean[:, None]), [np.ones((1, 1))] * len(mean), labels).to_dataset()
    return to_dataset(fan_levels(mean[None], np.ones(1)), labels)
