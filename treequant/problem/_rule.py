"""A decision rule: a way of acting on any path, as one fixed decision or as a policy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant.numerics.moments._marginals import average
from treequant.problem._calls import Calls
from treequant.problem._held_out import Fitted, laid_out_like
from treequant.problem._lookahead import Summary, mean_path
from treequant.problem._risk import Risk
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

    def promised(self, scenarios: Paths) -> tuple[float, Array]:
        """Return the cost on the result itself, and that of each of these scenarios of it."""
        costs = self.promised_costs(scenarios)
        return self.risk.estimate(costs, scenarios.probability()).value, costs

    def laid_out(self, paths: Paths) -> Paths:
        """Return paths with the result's labels, and in its order."""
        return laid_out_like(self.result, paths)

    def entered_by(self, paths: Paths) -> tuple[Self, Paths]:
        """Return the rule that follows paths, and those paths laid out for it."""
        return self, self.laid_out(paths)

    def forget(self) -> None:  # noqa: B027
        """Drop any solves that were kept in case of an interruption."""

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

    n_jobs: int | None
    # What has been solved along paths, until `forget`. So a call that was cut short can go on.
    kept: dict[Any, Any]
    gap_methods = ("random trees", "hindsight")

    @property
    @abstractmethod
    def seen(self) -> list[int]:
        """The number of stages that are known at each decision stage."""

    @property
    def suitable_paths(self) -> int:
        """How many paths to draw, so that the solves end in minutes."""
        if not (later := len(self.seen) - 1):
            return self.risk.suitable_paths
        return max(_SOLVES // later, _FEWEST_PATHS)

    @abstractmethod
    def _on_one_path(self, summary: Summary) -> "PolicyRule": ...

    def on_one_path(self, summary: Summary) -> "PolicyRule":
        """Return the policy that plans on one path at each decision stage."""
        if summary not in self.kept:
            self.kept[summary] = self._on_one_path(summary)
        return self.kept[summary]  # type: ignore[no-any-return]

    def forget(self) -> None:
        """Drop what was kept."""
        self.kept.clear()


def _mean_of(result: xr.Dataset) -> xr.Dataset:
    """Return a tree of one scenario, or a lattice of one state a stage: the result's mean."""
    levels, labels = read_levels(result)
    laws = zip(levels, reach(levels)[1:])
    mean = np.concatenate([average(level.value[None], mass[None])[0] for level, mass in laws])
    if is_lattice(result):
        return Lattice(list(mean[:, None]), [np.ones((1, 1))] * len(mean), labels).to_dataset()
    return to_dataset(fan_levels(mean[None], np.ones(1)), labels)
