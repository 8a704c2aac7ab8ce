"""The one advice for a result that could be better: the arguments of a fit that fixes it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant._support._fixes import BareOption, Option, Phrase
from treequant.estimators._base import negative_nodes
from treequant.process._process import Process
from treequant.process._registry import EMPIRICAL
from treequant.series._blocks import Blocks
from treequant.series._weights import drowned
from treequant.tree._dataset import fit_parameters, from_dataset
from treequant.tree._lattice import is_lattice, read_levels

# No tree of more leaves is advised, unless the user's was as large, and no more nodes in a block.
_AFFORDABLE_LEAVES = 1100
_MOST_NODES = 100
# Beyond this ratio of deviations, the components are better standardized.
_UNEVEN = 3
# A matched result reaches about as far as this many random paths do.
_TRIAL_PATHS = 100


@dataclass(frozen=True)
class Case:
    """A result, with what is known of how it came about."""

    result: xr.Dataset
    source: Any
    variances: Array  # the source's, (stages, components)
    misstates: bool
    parameters: dict[str, Any]  # of the fit
    model: Any = None  # that learned the source from data
    of_a_history: bool = False
    needs_a_tree: bool = False

    @classmethod
    def of(cls, result: xr.Dataset, source: Any, diagnosis: xr.Dataset, misstates: bool) -> "Case":
        """Take what the result itself tells of its fit."""
        parameters = fit_parameters(result)
        if "source_scenario" in result:  # `select_scenarios` keeps some of the given paths
            parameters = {"model": EMPIRICAL}
        variances = diagnosis["variance"].sel(of="source").values
        is_observed = parameters.get("node_values") == "observed"
        return cls(result, source, variances, misstates, parameters, needs_a_tree=is_observed)

    @property
    def blocks(self) -> Blocks | None:
        """The stages that the user decides on together."""
        if "source_scenario" in self.result:
            return Blocks((len(self.variances),))
        return from_dataset(self.result)[1].blocks

    @property
    def is_empirical(self) -> bool:
        """Whether the result was made of paths as they are."""
        return self.parameters.get("model") == EMPIRICAL and not isinstance(self.source, Process)

    @property
    def allows_a_lattice(self) -> bool:
        """Whether a lattice could stand in for the tree."""
        has_a_process = not (self.is_empirical or isinstance(self.source, xr.Dataset))
        return has_a_process and self.blocks is None and not self.needs_a_tree


@dataclass(frozen=True)
class Remedy:
    """The arguments to change, under the estimators' names; none if no arguments would help."""

    arguments: dict[str, Any] = field(default_factory=dict)
    is_lattice: bool = False
    remarks: tuple[str | Phrase, ...] = ()

    def __str__(self) -> str:
        sentences = list(map(str, self.remarks))
        if self.arguments:
            estimator = "NestedDistanceLattice" if self.is_lattice else "NestedDistanceTree"
            options = ", ".join(str(Option(*pair)) for pair in self.arguments.items())
            sentences.append(f"Use {estimator} with {options}.")
        return " ".join(sentences)


def remedy(case: Case) -> Remedy:
    """Return the one fit that fixes all that arguments can."""
    arguments = _bounded_model(case)
    is_unweighted = case.parameters.get("component_weights") is None
    is_faulty = arguments or case.misstates or (is_unweighted and drowned(case.variances))
    if not (is_faulty and case.variances.any()):
        return Remedy()
    deviation = np.sqrt(case.variances.mean(axis=0)[case.variances.any(axis=0)])
    if is_unweighted and deviation.max() > _UNEVEN * deviation.min():
        arguments["component_weights"] = "standardize"

    # Matching that was not enough calls for more nodes than usual.
    was_matched = case.parameters.get("match_moments") == "marginals" and not arguments
    growth = 2 if was_matched else 1
    if is_lattice(case.result):
        size = Remedy(_states(case.result, growth), is_lattice=True)
    else:
        size = _tree_size(case, growth, keeps_its_model="model" not in arguments)
        if size.remarks and not size.arguments:
            return size
    arguments |= size.arguments
    if case.is_empirical:
        arguments["model"] = EMPIRICAL
    return Remedy(arguments | {"match_moments": "marginals"}, size.is_lattice, size.remarks)


def _bounded_model(case: Case) -> dict[str, Any]:
    """Change a model that goes below zero in the result, or would once that is matched."""
    if case.model is None:
        return {}
    values = [level.value for level in read_levels(case.result)[0]]
    if case.misstates:
        values += list(case.source.sample(_TRIAL_PATHS, 0).swapaxes(0, 1))
    if negative_nodes(case.model, values).min() >= 0:
        return {}
    # A history may have a trend, which only some models follow.
    return {"model": "auto" if case.of_a_history else "copula"}


def _enough_nodes(components: int, length: int = 1) -> int:
    """Return how many nodes keep the variances and correlations of a block of this length."""
    within_a_stage = 4 if components == 1 else 10 * components
    return max(within_a_stage, min(3 * length * components, _MOST_NODES))


def _states(lattice: xr.Dataset, growth: int) -> dict[str, Any]:
    enough = _enough_nodes(lattice.sizes["component"])
    if lattice["n_states"].min() >= enough and growth == 1:
        return {}
    return {"states": max(enough, growth * int(lattice["n_states"].max()))}


def _tree_size(case: Case, growth: int, keeps_its_model: bool) -> Remedy:
    """Return a branching at the user's own decisions or, if that is too large, a lattice's size."""
    n_stages, n_components = case.variances.shape
    is_gaussian = isinstance(case.source, Process) and case.source.gaussian_form is not None
    # Two children can keep a variance, but not skew and bounds as well.
    branching = _branching(case, 2 if is_gaussian and keeps_its_model else 4, growth)
    if not branching:
        return Remedy()
    leaves = math.prod(branching)
    leaves_now = int((case.result["stage"] == n_stages).sum())
    if leaves <= max(_AFFORDABLE_LEAVES, growth * leaves_now):
        two_stage = {"branching": branching[0], "blocks": n_stages}
        return Remedy(two_stage if len(branching) == 1 else {"branching": branching})
    too_large = Phrase(
        "To keep the risk at each of these {} decisions, a tree needs about {} leaves. If you "
        "decide less often than that, say so with {}.",
        len(branching),
        f"{round(leaves, 2 - len(str(leaves))):,}" if leaves < 10**12 else "a trillion or more",
        BareOption("blocks"),
    )
    if not case.allows_a_lattice:
        return Remedy(remarks=(too_large,))
    states = {"states": 3 * _enough_nodes(n_components)}
    return Remedy(states, True, (too_large, "Otherwise a lattice keeps every decision."))


def _branching(case: Case, fewest: int, growth: int) -> list[int]:
    """Return the branching that keeps the risk at the user's decisions; none if theirs does."""
    levels = from_dataset(case.result)[0]
    periods = case.blocks or Blocks((1,) * len(levels))
    # A block that is certain, such as a night's sunshine, needs no branches.
    is_varying = case.variances.max(axis=1) > 0
    uncertain = np.flatnonzero(np.logical_or.reduceat(is_varying, periods.starts[:-1]))
    branching = np.ones(len(periods), dtype=np.int64)
    branching[uncertain] = growth * fewest
    branching[uncertain[0]] = growth * _enough_nodes(case.variances.shape[1], periods.longest)
    if all(levels[start].counts.min() >= k for start, k in zip(periods.starts, branching)):
        return [] if growth == 1 else _branching(case, fewest, 2 * growth)
    return branching.tolist()
