"""Bounds on how much more a decision or a policy costs than the best one.

The best decision for a random sample costs less there, on average, than the true optimum does. So
the decision's cost less that sample's optimum overstates the gap (Mak, Morton and Wood; for several
stages, Shapiro).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from treequant._support._checks import Array, check_count, check_draws
from treequant._support._random import Seed
from treequant._support._tasks import run_unlimited, with_bar, without_bars
from treequant._support._warnings import warn, warnings_held
from treequant.estimators._monte_carlo import MonteCarloTree
from treequant.numerics._estimate import Estimate
from treequant.numerics._ragged import pick
from treequant.problem._errors import blaming
from treequant.problem._held_out import laid_out_like, paths_from
from treequant.problem._planner import FunctionPlanner
from treequant.problem._rolling import RollingRule
from treequant.problem._rule import DecisionRule, PolicyRule
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.series._paths import Paths
from treequant.studies._costs import Judge
from treequant.tree._dataset import from_dataset, to_dataset
from treequant.tree._fan import check_two_stage, scenario_paths, two_stage_tree
from treequant.tree._lattice import read_levels
from treequant.tree._levels import fan_levels

_CONFIDENCE = 0.95
# Unless the user says otherwise, a two-stage sample has this many times the tree's scenarios.
_LARGER = 10
# A random tree has this many. The policy solves once at each of its inner nodes.
_TREE_LEAVES = 256
# Each scenario of a sample is held several times, and is a model for the user's solver.
_COPIES = 16
_MOST_SAMPLES = 10**6
# Paths on which a user's own `decide` is tried against its decisions for the others.
_CROSS_CHECKED = 16


class Gap(NamedTuple):
    """An estimate that errs on the high side, and the figure that the gap is below."""

    estimate: Estimate
    bound: float

    @classmethod
    def of(cls, estimate: Estimate, count: int) -> "Gap":
        """Add the one-sided margin for a mean of `count` observations."""
        if not np.isfinite(estimate).all():
            return NO_BOUND
        return cls(estimate, estimate.value + stdtrit(count - 1, _CONFIDENCE) * estimate.error)

    def figures(self) -> dict[str, float]:
        """Return the variables of `assess`."""
        value, error = self.estimate
        return {"gap": value, "gap_standard_error": error, "gap_bound": self.bound}


NO_BOUND = Gap(Estimate(np.inf, np.inf), np.inf)


class GapStudy(ABC):
    """One way of bounding a rule's gap."""

    method: str

    @classmethod
    @abstractmethod
    def of(cls, rule: Any, source: Any, count: int, size: int | None) -> "GapStudy | None":
        """Return the study of `count` samples of `size` scenarios, if it suits the source."""

    @abstractmethod
    def gap(self, paths: Paths, costs: Array, seed: Seed) -> Gap:
        """Return the gap of the rule that has these costs on these paths."""


def gap_study(rule: DecisionRule, source: Any, gap_samples: Any, gap_size: Any) -> GapStudy:
    """Read a user's arguments. The source is a process, a simulator or `Paths`."""
    count = check_count(gap_samples, "gap_samples", 2)
    if count > _MOST_SAMPLES:
        raise ValueError(f"Each of the gap_samples is a solve. Use ten or twenty, not {count:,}.")
    size = None if gap_size is None else check_count(gap_size, "gap_size")
    levels = read_levels(rule.result)[0]
    check_draws(size or 0, _COPIES * len(levels) * levels[0].value.shape[1], "gap_size")
    kinds = {kind.method: kind for kind in (_RandomFans, _RandomTrees, _Hindsight)}
    studies = (kinds[method].of(rule, source, count, size) for method in rule.gap_methods)
    return next(study for study in studies if study is not None)


def is_beaten_with_hindsight(rule: DecisionRule, paths: Paths) -> bool:
    """Warn if a user's own `decide`, told a whole path, does worse than its plan for another path.

    A bound on the gap takes it to find the optimum.
    """
    if not isinstance(rule, RollingRule) or not isinstance(
        planner := rule.planner, FunctionPlanner
    ):
        return False
    some = Paths(paths.values[:: -(-len(paths.values) // _CROSS_CHECKED)], paths.labels)
    trees = (to_dataset(fan_levels(x[None], np.ones(1)), paths.labels) for x in some.values)
    with blaming("With hindsight", "decide"):
        solutions = list(map(planner.solve, trees))
    if not all(solutions):
        return False
    with blaming("With hindsight", "cost"):
        plans = [list(x.decisions.values()) for x in solutions if x]
        costs = np.array([[planner.cost(plan, path) for plan in plans] for path in some.labelled()])
    own = np.diag(costs)
    if not np.isfinite(own).all():
        return False
    beaten = own - costs.min(axis=1) > 1e-3 * own.std() + 1e-6 * np.abs(own) + 1e-9
    if beaten.any():
        warn(
            f"On {beaten.sum()} of {len(own)} paths that it was told in advance, decide did not "
            "find the cheapest decisions, so there is no bound on the gap. Make it minimize what "
            "cost reports."
        )
    return bool(beaten.any())


def _branching(leaves: int, n_steps: int) -> list[int]:
    """Return the most even branching within `leaves`; earlier decision stages get any extra."""
    branching = [int(leaves ** (1 / n_steps) + 1e-9)] * n_steps
    for step in range(n_steps):
        if np.prod(branching, dtype=float) / branching[step] * (branching[step] + 1) <= leaves:
            branching[step] += 1
    return branching


def _is_unproven(least: Any) -> bool:
    """Warn if a solver proved no bound on a least cost."""
    if is_unproven := bool(np.isneginf(least).any()):
        warn(
            "The solver proved no lower bound on the optimum, so there is no bound on the gap. A "
            "local solver, such as Ipopt, proves none, and some report none under a gap option. "
            "Use a global solver, or drop that option."
        )
    return is_unproven


class _Sampled(GapStudy):
    """Compares the rule with each random sample's own optimum, on that sample."""

    rule: DecisionRule
    count: int

    @abstractmethod
    def _sample(self, occasion: str, costs: Array, seed: Seed) -> tuple[Paths, float]:
        """Return a sample's scenarios, and its least cost."""

    def gap(self, paths: Paths, costs: Array, seed: Seed) -> Gap:
        risk = self.rule.risk
        # The tail begins at a fixed threshold. Each sample's own would flatter the rule.
        threshold = risk.threshold(costs, paths.probability())
        gaps, noise = np.empty((2, self.count))
        for index in with_bar(range(self.count), "bounding the gap"):
            occasion = f"In sample {index + 1} of the gap"
            sample, optimum = self._sample(occasion, costs, seed.child("gap", index))
            terms = risk.terms(self.rule.costs(sample), threshold)
            if _is_unproven(optimum) or np.isinf(terms).any() or np.isinf(optimum):
                return NO_BOUND
            gaps[index] = sample.probability() @ terms - optimum
            # What a solver's tolerances explain. A constant in the costs must not widen it much.
            noise[index] = 1e-3 * terms.std() + 1e-9 * np.abs(terms).mean() + 1e-9
        gap = Gap.of(Estimate.mean(gaps), self.count)
        if (beaten := gaps < -noise).any():
            warn(
                f"On {beaten.sum()} of {self.count} samples, the problem was not solved for its "
                "cheapest decision, so there is no bound on the gap. Make it minimize what cost "
                "reports, with the same tail."
            )
            return gap._replace(bound=np.inf)
        return gap


@dataclass
class _RandomFans(_Sampled):
    """Stratified samples of whole paths. Each path is still a draw from the right law."""

    rule: DecisionRule
    source: Any
    count: int
    size: int
    method = "random samples"

    @classmethod
    def of(cls, rule: Any, source: Any, count: int, size: int | None) -> GapStudy:
        check_two_stage(rule.result, "Without RollingPolicy, the gap")
        return cls(rule, source, count, size or _LARGER * len(read_levels(rule.result)[0][-1]))

    def _sample(self, occasion: str, costs: Array, seed: Seed) -> tuple[Paths, float]:
        paths = self._draw(costs, seed.rng())
        fan = two_stage_tree(paths.values, paths.probability(), paths.labels)
        return paths, self.rule.least_cost(fan, occasion)

    def _draw(self, costs: Array, rng: np.random.Generator) -> Paths:
        source, result = self.source, self.rule.result
        if isinstance(source, Process):
            law = as_law(source)
            return laid_out_like(result, Paths(law.even_paths(self.size, rng), law.labels))
        if not isinstance(source, Paths):
            return laid_out_like(result, paths_from(source, self.size, rng))
        by_cost = np.argsort(costs, kind="stable")
        levels = (np.arange(self.size) + rng.random(self.size)) / self.size
        places = pick(source.probability()[None, by_cost], levels[None])[0]
        rows, times = np.unique(by_cost[places], return_counts=True)
        return Paths(source.values[rows], source.labels, times)


@dataclass
class _RandomTrees(_Sampled):
    """Trees whose siblings are stratified draws. A quantized or matched tree gives no bound."""

    rule: PolicyRule
    source: Process
    count: int
    branching: list[int]
    method = "random trees"

    @classmethod
    def of(cls, rule: Any, source: Any, count: int, size: int | None) -> GapStudy | None:
        branching = _branching(size or _TREE_LEAVES, len(rule.seen))
        is_possible = isinstance(source, Process) and min(branching) > 1
        return cls(rule, source, count, branching) if is_possible else None

    def _sample(self, occasion: str, costs: Array, seed: Seed) -> tuple[Paths, float]:
        labels = read_levels(self.rule.result)[1]
        law = as_law(self.source)
        estimator = MonteCarloTree(
            self.branching,
            sampling="qmc" if law.transforms else "random",
            blocks=labels.blocks.lengths if labels.blocks else None,
            random_state=seed.integer(),
        )
        with warnings_held(), without_bars():  # equal draws merge, which is no fault here
            levels = from_dataset(estimator.fit(self.source).tree_)[0]
        columns = np.argsort(law.columns(labels, law.n_components))
        tree = to_dataset([replace(x, value=x.value[:, columns]) for x in levels], labels)
        return scenario_paths(tree), self.rule.least_cost(tree, occasion)


@dataclass
class _Hindsight(GapStudy):
    """Each path solved as if it had been known from the start. No policy does better."""

    rule: PolicyRule
    method = "hindsight"

    @classmethod
    def of(cls, rule: Any, source: Any, count: int, size: int | None) -> GapStudy:
        return cls(rule)

    def gap(self, paths: Paths, costs: Array, seed: Seed) -> Gap:
        rule = self.rule
        alone = (fan_levels(path[None], np.ones(1)) for path in paths.values)
        tasks = [(to_dataset(x, paths.labels), "With hindsight") for x in alone]
        least = run_unlimited(rule.least_cost, tasks, rule.n_jobs, "hindsight", "processes")
        if _is_unproven(least):
            return NO_BOUND
        difference = Judge(rule.risk, paths.probability()).difference(costs, np.array(least))
        return Gap.of(difference, len(costs))
