"""From the options of a fit to an estimator."""

from dataclasses import dataclass, fields
from typing import Any

import click

import treequant as tq
from treequant.cli._console import note
from treequant.cli._inputs import Input
from treequant.cli._options import DEFAULT_LEAVES, METHODS
from treequant.cli._tables import refuse
from treequant.construction.sizing._advice import branching_within

_CLASSES = ("NestedDistanceTree", "StagewiseKWTree", "ForwardBackwardTree", "MonteCarloTree")
_LIBRARY_NAMES = {
    "order": "order",
    "weights": "component_weights",
    "seed": "random_state",
    "jobs": "n_jobs",
}


def take_shared(arguments: dict[str, Any]) -> dict[str, Any]:
    """Take out the options that every estimator and distance has, under the library's names."""
    return {name: arguments.pop(option) for option, name in _LIBRARY_NAMES.items()}


@dataclass
class Request:
    """The size and kind of tree that the options ask for."""

    branching: Any = None
    max_leaves: int | None = None
    tolerance: float | None = None
    scenarios: int | None = None
    blocks: Any = None
    match_moments: bool | str | None = None
    min_branching: int = 2
    extremes: dict[str, list[str]] | None = None
    rounds: int | None = None
    node_values: str | None = None

    @classmethod
    def take(cls, arguments: dict[str, Any]) -> "Request":
        """Take these options out of a command's."""
        return cls(**{x.name: arguments.pop(x.name) for x in fields(cls) if x.name in arguments})

    def given(self, *names: str) -> dict[str, Any]:
        """Return some of the options, for `refuse`."""
        return {name: getattr(self, name) for name in names}

    def by_cost(self, problem: tq.Problem, shared: dict[str, Any]) -> tq.ProblemDrivenTree:
        """Return the unfitted estimator that chooses --scenarios by a problem's cost."""
        assert self.scenarios is not None
        self._refuse_other_sizes()
        options = {name: shared[name] for name in ("random_state", "n_jobs")}
        options |= {} if self.rounds is None else self.given("rounds")
        options["node_values"] = self.node_values or "mean"
        return tq.ProblemDrivenTree(self.scenarios, problem=problem, **options)

    def _refuse_other_sizes(self) -> None:
        others = self.given("branching", "max_leaves", "tolerance", "blocks")
        refuse(others, "cannot be combined with --scenarios")

    def estimator(self, method: str, data: Input, shared: dict[str, Any]) -> Any:
        """Return the unfitted tree estimator."""
        self._settle(data)
        options = shared | {"blocks": self.blocks}
        if method == METHODS[0]:
            size = self.given("max_leaves", "tolerance", "min_branching")
            options["node_values"] = self.node_values or "mean"
            estimator = tq.NestedDistanceTree(self.branching, **size, **options)
        else:
            refuse(self.given("tolerance", "node_values"), f"needs --method {METHODS[0]}")
            branching = self._by_stage(method, data, options)
            estimator = getattr(tq, _CLASSES[METHODS.index(method)])(branching, **options)
        if self.match_moments:
            estimator.set_params(match_moments=self.match_moments)
        if self.extremes and method != "monte-carlo":
            estimator.set_params(extremes=by_component(self.extremes, data))
        return estimator.set_params(model="empirical") if data.empirical else estimator

    def lattice(self, method: str, states: Any, shared: dict[str, Any]) -> Any:
        """Return the unfitted lattice estimator."""
        if method == "markov":
            return tq.MarkovLattice(states, **shared)
        return tq.NestedDistanceLattice(states, match_moments=self.match_moments or False, **shared)

    def _settle(self, data: Input) -> None:
        """Turn --scenarios, or no size at all, into a size."""
        if self.scenarios is not None:
            self._refuse_other_sizes()
            self.branching, self.blocks, self.scenarios = self.scenarios, data.n_stages, None
        elif self.branching is not None:
            refuse(self.given("max_leaves", "tolerance"), "cannot be combined with --branching")
        elif self.max_leaves is None and self.tolerance is None:
            self.max_leaves = DEFAULT_LEAVES
            note(f"No size was given, so using --max-leaves {self.max_leaves}.")

    def _by_stage(self, method: str, data: Input, options: dict[str, Any]) -> Any:
        if self.max_leaves is None:
            return self.branching
        if not isinstance(data.target, tq.Process):
            raise click.UsageError(f"To reduce with --method {method}, give --branching.")
        return branching_within(data.target, self.max_leaves, self.min_branching, **options)


def by_component(extremes: dict[str, list[str]], data: Input) -> dict[str, list[str]]:
    """Give every component the kinds of extreme that came without a name."""
    kinds = {name: wanted for name, wanted in extremes.items() if name}
    for name in map(str, data.target["component"].values):
        kinds[name] = kinds.get(name, []) + extremes.get("", [])
    return kinds
