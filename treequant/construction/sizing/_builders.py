"""How `NestedDistanceTree` builds the best tree of a size, from a process, a tree or paths."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

from treequant._support._tasks import with_bar
from treequant.construction._sources import PathsSource, ProcessSource, Source
from treequant.construction.growth._curves import Curve
from treequant.construction.growth._gaussian import GaussianGrower
from treequant.construction.growth._grower import grow, grow_together
from treequant.construction.growth._lognormal import LognormalGrower
from treequant.construction.growth._particles import ParticleGrower
from treequant.construction.growth._plan import FixedPlan, Plan
from treequant.construction.growth._stagewise import StagewiseGrower
from treequant.construction.reduction._clustering import (
    reduce_tree,
    source_curves,
)
from treequant.construction.reduction._empirical import wasserstein_to_fan
from treequant.construction.reduction._improvement import improve
from treequant.construction.sizing._budget import Budget, BudgetPlan
from treequant.distance._scorer import Scorer
from treequant.distance.exact._trees import tree_cost
from treequant.process.laws._gaussian import LognormalLaw
from treequant.process.laws._outcomes import as_tree, declared_outcomes
from treequant.tree._folding import unfolded
from treequant.tree._levels import Levels, scaled, stage_variances

# A process that declares up to this many paths is written out, and reduced as a tree.
_WRITTEN_OUT = 20_000
# This many times the usual draws halve the noise in a distance of order 2, and take some seconds.
_MOST_THOROUGH = 16


class Builder(ABC):
    """Builds trees of any size for one source, and measures them against it."""

    curves: list[Curve]
    is_sampled = False

    def __init__(self, source: Source, n_stages: int) -> None:
        self.settings = source.settings
        self.finish = source.finish
        self.n_stages = n_stages

    @abstractmethod
    def best(self, branching: Any, plan: Plan | None) -> Levels:
        """Return the best tree with this branching or, if it does better, under the plan."""

    @abstractmethod
    def distance(self, levels: Levels) -> float:
        """Return a figure that the tree's nested distance is safely below."""

    def final_distance(self, levels: Levels, ceiling: float) -> float:
        """Return the tree's `distance` once it is finished: roughly, if far above the ceiling."""
        return self.distance(self.finish(levels).levels)

    def more_thorough(self) -> "Builder | None":
        """Return a builder that draws more, if that could help and is affordable."""
        return None

    def shaped(self, branching: Any) -> Levels:
        """Return the best tree with this branching."""
        self.fixed(branching)  # refuses a bad one before any work is done
        return self.best(branching, None)

    def within(self, max_leaves: int, min_branching: int) -> tuple[Levels, list[int]]:
        """Return the best tree under a budget, and the stages that it leaves unbranched.

        The leaves of extreme paths come on top of the budget.
        """
        reserved = self.settings.reserved
        if self.n_stages == 1:  # nothing to choose
            branching = [max_leaves + reserved]
            return self.best(branching, self.fixed(branching, quiet=True)), []
        budget = Budget(self.curves, max_leaves, min_branching)
        first, *later = budget.per_stage()[1]
        return self.best([first + reserved, *later], BudgetPlan(budget)), budget.unbranched

    def fixed(self, branching: Any, quiet: bool = False) -> FixedPlan:
        """Return the plan that follows a branching."""
        return FixedPlan(branching, self.n_stages, self.settings, quiet)


def process_builder(source: ProcessSource) -> Builder:
    """Return the builder for a process."""
    law = source.law
    # Independent stages need no looking ahead, and are quantized exactly as they are.
    stages = declared_outcomes(law) if law.process.markov_order != 0 else None
    if stages and (written_out := as_tree(stages, _WRITTEN_OUT)):
        return ReductionBuilder(source, written_out)
    # In a single stage there is no path to expect, and drawing finds wide cells as well.
    is_lognormal = isinstance(law, LognormalLaw) and (law.n_stages > 1 or law.n_components == 1)
    if is_lognormal and source.settings.order == 2:
        return _LognormalBuilder(source)
    exact = law.gaussian is not None and source.settings.order == 2
    return (_GaussianBuilder if exact else _SampledBuilder)(source)


class _SampledBuilder(Builder):
    is_sampled = True

    def __init__(self, source: ProcessSource) -> None:
        super().__init__(source, source.law.n_stages)
        self.law = law = source.law
        settings = source.settings
        self.scorer = Scorer(
            law,
            settings.order,
            settings.weights,
            settings.seed,
            settings.n_jobs,
            settings.thoroughness,
        )
        self._source = source

    @cached_property
    def grower(self) -> ParticleGrower | GaussianGrower | LognormalGrower:
        return ParticleGrower(self.law, self.settings, self.scorer.forecast)

    @cached_property
    def curves(self) -> list[Curve]:  # type: ignore[override]
        return [self.grower.curve(stage) for stage in with_bar(range(self.n_stages), "planning")]

    def more_thorough(self) -> Builder | None:
        if not self.is_sampled or self.settings.thoroughness >= _MOST_THOROUGH:
            return None
        settings = replace(self.settings, thoroughness=4 * self.settings.thoroughness)
        return _SampledBuilder(replace(self._source, settings=settings))

    def closest(self, trees: list[Levels]) -> Levels:
        return self.scorer.closer(*trees)

    def best(self, branching: Any, plan: Plan | None) -> Levels:
        stagewise = StagewiseGrower(self.law, self.settings)
        shape = self.fixed(branching, quiet=plan is not None)
        if self.n_stages == 1:
            return grow(stagewise, shape)
        ahead = self.grower, plan or self.fixed(branching, quiet=True)
        by_future, by_value = grow_together([ahead, (stagewise, shape)])
        return self.closest([by_value, by_future])

    def distance(self, levels: Levels) -> float:
        return self._safe_upper(levels, math.inf)

    def final_distance(self, levels: Levels, ceiling: float) -> float:
        return self._safe_upper(self.finish(levels).levels, ceiling)

    def _safe_upper(self, levels: Levels, ceiling: float) -> float:
        upper = self.scorer.with_fresh_draws().upper(levels, ceiling)
        return upper.value + 2 * upper.error


class _GaussianBuilder(_SampledBuilder):
    is_sampled = False

    @cached_property
    def grower(self) -> GaussianGrower | LognormalGrower:
        return GaussianGrower(self.law, self.settings)

    def closest(self, trees: list[Levels]) -> Levels:
        # These trees' values are conditional means: the squared distance is the variance they miss.
        return max(trees, key=lambda x: stage_variances(scaled(x, self.settings.weights)).sum())

    def best(self, branching: Any, plan: Plan | None) -> Levels:
        levels = grow(self.grower, self.fixed(branching, quiet=plan is not None))
        if self.n_stages == 1:
            return levels
        return levels if plan is None else self.closest([levels, grow(self.grower, plan)])


class _LognormalBuilder(_GaussianBuilder):
    is_sampled = True  # its distances are, though its trees are not

    @cached_property
    def grower(self) -> LognormalGrower:
        assert isinstance(self.law, LognormalLaw)
        return LognormalGrower(self.law, self.settings)


class ReductionBuilder(Builder):
    """Reduces a larger tree."""

    def __init__(self, source: Source, larger: Levels) -> None:
        super().__init__(source, len(larger))
        self.larger = larger

    @cached_property
    def curves(self) -> list[Curve]:  # type: ignore[override]
        return source_curves(self.larger, self.settings)

    def best(self, branching: Any, plan: Plan | None) -> Levels:
        """Cluster by values and by expected paths, and improve the closer tree."""
        larger, settings = self.larger, self.settings
        fixed = self.fixed(branching, quiet=plan is not None)
        by_value = reduce_tree(larger, fixed, replace(settings, look_ahead=False))
        by_future = reduce_tree(larger, plan or self.fixed(branching, quiet=True), settings)
        return improve(min(by_value, by_future, key=self.distance), larger, settings)

    def distance(self, levels: Levels) -> float:
        order, weights = self.settings.order, self.settings.weights
        pair = [unfolded(scaled(x, weights), self.settings.blocks) for x in (self.larger, levels)]
        return tree_cost(pair[0], pair[1], order, self.settings.n_jobs) ** (1 / order)


class EmpiricalBuilder(ReductionBuilder):
    """Clusters paths. The nested distance to their fan counts foresight, so is of no use."""

    def __init__(self, source: PathsSource) -> None:
        super().__init__(source, source.levels)
        self.source = source

    def best(self, branching: Any, plan: Plan | None) -> Levels:
        """Return the closer of the trees with this branching and under the plan."""
        plans: list[Plan] = [self.fixed(branching, quiet=plan is not None)]
        plans += [plan] if plan is not None and self.n_stages > 1 else []
        trees = [
            reduce_tree(self.larger, each, replace(self.settings, look_ahead=False))
            for each in plans
        ]
        return max(trees, key=lambda x: stage_variances(scaled(x, self.settings.weights)).sum())

    def distance(self, levels: Levels) -> float:
        """Return the Wasserstein distance."""
        if (distance := wasserstein_to_fan(self.source.fan, levels, self.settings)) is None:
            raise ValueError("There are too many paths to search for a tolerance. Give max_leaves.")
        return distance
