"""How far a tree is from a process."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from sklearn.exceptions import ConvergenceWarning

from treequant._support._checks import Array, check_count, check_order
from treequant._support._random import RandomState, Seed
from treequant._support._warnings import warn
from treequant.distance._bracket import Effort, Problem
from treequant.distance._estimate import Estimate
from treequant.distance._finite import finite_bounds, is_affordable
from treequant.distance._formula import formula_applies, gaussian_cost
from treequant.distance._walk import mean_path_distance
from treequant.process._folded import folded_law
from treequant.process._forecast import Forecast
from treequant.process._law import Law
from treequant.process._outcomes import Outcomes, counted_outcomes, declared_outcomes
from treequant.process._process import Process, as_law
from treequant.tree._blocks import Blocks, blocks_attribute, folded, folded_weights
from treequant.tree._labels import ComponentWeights
from treequant.tree._lattice import read_levels
from treequant.tree._levels import Levels


def evaluate(
    tree: xr.Dataset,
    process: Process,
    order: int = 2,
    random_state: RandomState = None,
    *,
    component_weights: ComponentWeights = None,
    n_paths: int | None = None,
    n_samples: int | None = None,
    n_jobs: int | None = None,
) -> xr.Dataset:
    """Compute or bracket the nested distance from a process to a tree or lattice.

    It is exact for a Gaussian process at order 2, and for one that declares its outcomes.
    Otherwise both bounds are Monte Carlo estimates of valid bounds: widen each by a few of its
    standard errors. Where those stay above 5 % of the distance, it warns.

    Parameters
    ----------
    tree : xarray.Dataset
        A tree or lattice. If it has blocks, the process reveals each block at its start too, and
        the result's attribute ``blocks`` says so.
    process : Process
    order : {1, 2}, default=2
    random_state : int, Generator or RandomState, optional
    component_weights : array_like, dict or "standardize", optional
        Factors that multiply the components. "standardize" divides each by the process's
        standard deviation, pooled over the stages.
    n_paths : int, optional
        Simulated paths; more lower the standard error. By default 16 to 2,048, by the tree's size,
        and up to 8 further batches while the error is above 2 %.
    n_samples : int, optional
        Draws at each step of a path, rounded up to a power of two; more tighten the bracket.
        Neither is used where draws repeat so often that they can be counted.
    n_jobs : int, optional
        Number of workers. None follows `joblib.parallel_config`.

    Returns
    -------
    xarray.Dataset
        ``lower`` and ``upper``, each bound's error as ``lower_standard_error`` and
        ``upper_standard_error``, the larger as ``standard_error``, and ``exact``, true where no
        sampling was needed. With several components the formula's integrals are numerical, and the
        standard error is theirs. For scale, ``mean_path_distance`` is the distance of the mean
        path alone (from 4,096 paths where it has no formula), and ``share`` is ``upper`` over
        that: 1 for no tree at all, 0 for a perfect one. The attribute ``order`` names the order.
    """
    law = as_law(process)
    n_paths = None if n_paths is None else check_count(n_paths, "n_paths", 2)
    n_samples = None if n_samples is None else check_count(n_samples, "n_samples")
    levels, labels = read_levels(tree)
    metric = check_order(order), law.weights(component_weights)
    scorer = Scorer.in_blocks(labels.blocks, law, *metric, Seed.of(random_state), n_jobs)
    own = folded(law.arrange(levels, labels), labels.blocks)
    score = scorer.score([own], n_paths, n_samples)[0]
    if n_paths is None:
        score.warn_if_noisy()
    return score.dataset(scorer.order).assign_attrs(blocks_attribute(labels.blocks))


@dataclass(frozen=True)
class Score:
    """Bounds on a nested distance."""

    lower: Estimate
    upper: Estimate
    exact: bool
    scale: float  # the distance of the mean path alone

    def warn_if_noisy(self) -> None:
        """Say that sampling did not pin the distance down, unless that is next to nothing."""
        error = max(self.lower.error, self.upper.error)
        if error > 0.05 * max(self.upper.value, 0.2 * self.scale):
            warn(
                f"The standard error is still {error / self.upper.value:.0%} of the distance, as "
                "happens with heavy tails, rare events or a nearly perfect tree. Use order=1 or "
                "more n_paths; or, for a process with few values, declare its outcomes_next.",
                ConvergenceWarning,
            )

    def dataset(self, order: int) -> xr.Dataset:
        """Return the result of `evaluate`."""
        unmatched = np.inf if self.upper.value else 0.0  # of a process that does not vary
        figures = {
            "lower": self.lower.value,
            "upper": self.upper.value,
            "standard_error": max(self.lower.error, self.upper.error),
            "lower_standard_error": self.lower.error,
            "upper_standard_error": self.upper.error,
            "exact": self.exact,
            "mean_path_distance": self.scale,
            "share": self.upper.value / self.scale if self.scale else unmatched,
        }
        return xr.Dataset(figures, attrs={"quantity": "nested distance", "order": order})


@dataclass
class Scorer:
    """Score trees against one process, on common random numbers."""

    law: Law
    order: int
    weights: Array
    seed: Seed
    n_jobs: int | None
    _forecast: Forecast | None = None

    @classmethod
    def in_blocks(
        cls,
        blocks: Blocks | None,
        law: Law,
        order: int,
        weights: Array,
        seed: Seed,
        n_jobs: int | None,
    ) -> "Scorer":
        """Return the scorer of trees that are folded by these blocks."""
        return cls(folded_law(law, blocks), order, folded_weights(weights, blocks), seed, n_jobs)

    @property
    def forecast(self) -> Forecast:
        """The process's expected paths, learnt on first use."""
        if self._forecast is None:
            self._forecast = Forecast(
                self.law, self.weights, self.seed.child("forecast").rng(), self.order
            )
        return self._forecast

    @cached_property
    def scale(self) -> float:
        """The distance from the process to its mean path."""
        if self.law.form is not None and self.order == 2:
            return float(np.sqrt(self.law.variances().sum(axis=0) @ self.weights**2))
        paths = self.law.paths(4096, self.seed.child("scale").rng())
        stages = self.law.n_stages * self.law.stages_in_one
        paths = (paths * self.weights).reshape(4096, stages, -1)
        return mean_path_distance(paths, np.full(4096, 1 / 4096), self.order)

    def score(
        self,
        trees: list[Levels],
        n_paths: int | None = None,
        n_samples: int | None = None,
        lower: bool = True,
    ) -> list[Score]:
        """Return each tree's score."""
        scores = []
        for levels in trees:
            if (distance := self._exact(levels)) is not None:
                scores.append(Score(distance, distance, True, self.scale))
                continue
            if self._counted and is_affordable(self._counted, levels):
                low, high = self._over_outcomes(self._counted, levels)
            else:
                problem = self._problem(trees, n_paths, n_samples)
                low, high = (
                    problem.bounds(levels) if lower else (Estimate(0), problem.upper(levels))
                )
            if low.value > high.value:
                # Noise crossed them. Lowering a lower bound keeps it valid, and shows the doubt.
                low = Estimate(high.value - max(low.error, high.error), low.error)
            scores.append(Score(low.root(self.order), high.root(self.order), False, self.scale))
        return scores

    def closer(self, a: Levels, b: Levels) -> Levels:
        """Return the tree whose distance, or its upper bound, is lower."""
        written = self._declared or self._counted
        if (self.law.gaussian and self.order == 2) or (written and is_affordable(written, a)):
            first, second = self.score([a, b], lower=False)
            return b if second.upper.value < first.upper.value else a
        return self._problem([a, b]).closer(a, b)

    def _problem(self, trees: list[Levels], *sizes: int | None) -> Problem:
        effort, seed = (
            Effort.suited(self.law, self.forecast, trees, *sizes),
            self.seed.child("bracket"),
        )
        return Problem(self.law, self.forecast, self.order, effort, seed, self.n_jobs)

    @cached_property
    def _declared(self) -> list[Outcomes] | None:
        return declared_outcomes(self.law)

    @cached_property
    def _counted(self) -> list[Outcomes] | None:
        return counted_outcomes(self.law, self.seed.child("count").rng())

    def _over_outcomes(self, stages: list[Outcomes], levels: Levels) -> tuple[Estimate, Estimate]:
        metric = self.weights, self.order, self.law.stages_in_one
        return finite_bounds(stages, levels, *metric, self.n_jobs)

    def _exact(self, levels: Levels) -> Estimate | None:
        if self._declared and is_affordable(self._declared, levels):
            return self._over_outcomes(self._declared, levels)[1].root(self.order)
        if self.law.gaussian is None or self.order != 2 or not formula_applies(levels):
            return None
        cost = gaussian_cost(levels, self.law.gaussian, self.weights, self.n_jobs)
        if np.isnan(cost.value):
            message = "The exact formula did not converge at some node; giving a bracket instead."
            warn(message, ConvergenceWarning)
            return None
        return cost.root(2)
