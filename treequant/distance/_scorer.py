"""Choosing how to measure a tree against a process: a formula, its outcomes, or the bracket."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from sklearn.exceptions import ConvergenceWarning

from treequant._support._checks import Array
from treequant._support._metric import weighted, weighted_rows
from treequant._support._random import Seed
from treequant._support._warnings import give
from treequant.distance._path_errors import mean_path_distance
from treequant.distance.bracket._bounds import Bracket, surest_lower
from treequant.distance.bracket._effort import Effort
from treequant.distance.bracket._stage_by_stage import stage_by_stage_bound
from treequant.distance.exact._gaussian import formula_applies, gaussian_cost
from treequant.distance.exact._outcomes import finite_bounds, is_affordable
from treequant.numerics._estimate import Estimate
from treequant.process.forecasting._regression_forecast import RegressionForecast
from treequant.process.laws._folded import folded_law
from treequant.process.laws._law import Law
from treequant.process.laws._outcomes import Outcomes, counted_outcomes, declared_outcomes
from treequant.series._blocks import Blocks, folded_weights
from treequant.tree._levels import Levels, Merging

# A lattice's bracket wider than this share of the distance gets a second lower bound.
_WIDE = 0.15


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
            message = (
                f"The standard error is still {error / self.upper.value:.0%} of the distance, as "
                "happens with heavy tails, rare events or a nearly perfect tree. Use order=1 or "
                "more n_paths; or, for a process with few values, declare its outcomes_next."
            )
            give(ConvergenceWarning(message))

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
    thoroughness: int = 1  # a factor on the draws that are counted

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

    @cached_property
    def forecast(self) -> RegressionForecast:
        """The process's expected paths."""
        return RegressionForecast(
            self.law, self.weights, self.seed.child("forecast").rng(), self.order
        )

    @cached_property
    def scale(self) -> float:
        """The distance from the process to its mean path."""
        if self.law.form is not None and self.order == 2 and self.weights.ndim == 1:
            return float(np.sqrt(self.law.variances().sum(axis=0) @ self.weights**2))
        if self.order == 2 and self.law.matched_gaussian is not None:
            return float(
                np.linalg.norm(weighted_rows(self.law.matched_gaussian.factor, self.weights))
            )
        paths = self.law.paths(4096, self.seed.child("scale").rng())
        stages = self.law.n_stages * self.law.stages_in_one
        paths = weighted(paths, self.weights).reshape(4096, stages, -1)
        return mean_path_distance(paths, np.full(4096, 1 / 4096), self.order)

    def score(
        self, trees: list[Levels], n_paths: int | None = None, n_samples: int | None = None
    ) -> list[Score]:
        """Return each tree's score."""
        scores = []
        for levels in trees:
            if (distance := self._exact(levels)) is not None:
                scores.append(Score(distance, distance, True, self.scale))
                continue
            low, high = self._counted_bounds(levels) or (
                self._bracket(trees, n_paths, n_samples).bounds(levels)
            )
            if (
                isinstance(levels[0], Merging)
                and low.value < (1 - _WIDE) ** self.order * high.value
            ):
                low = self._raised(low, levels)
            if low.value > high.value:
                # Noise crossed them. Lowering a lower bound keeps it valid, and shows the doubt.
                low = Estimate(high.value - max(low.error, high.error), low.error)
            scores.append(Score(low.root(self.order), high.root(self.order), False, self.scale))
        return scores

    def _raised(self, low: Estimate, lattice: Levels) -> Estimate:
        """Return the better of a lower bound and the one that goes stage by stage."""
        seed = self.seed.child("stages")
        other = stage_by_stage_bound(lattice, self.law, self.weights, self.order, seed, self.n_jobs)
        return low if other is None else surest_lower([low, other])

    def upper(self, levels: Levels, ceiling: float = np.inf) -> Estimate:
        """Return the distance, or else its upper bound alone, which takes less time than both.

        Far above the `ceiling`, a rough figure will do.
        """
        if (distance := self._exact(levels)) is not None:
            return distance
        if bounds := self._counted_bounds(levels):
            return bounds[1].root(self.order)
        return self._bracket([levels]).upper(levels, ceiling**self.order).root(self.order)

    def closer(self, a: Levels, b: Levels) -> Levels:
        """Return the tree whose distance, or its upper bound, is lower."""
        written = self._declared or self._counted
        if (self.law.gaussian and self.order == 2) or (written and is_affordable(written, a)):
            return b if self.upper(b).value < self.upper(a).value else a
        return self._bracket([a, b]).closer(a, b)

    def with_fresh_draws(self) -> "Scorer":
        """Return a scorer whose draws played no part in choosing a tree, and cannot flatter it."""
        fresh = replace(self, seed=self.seed.child("check"))
        if "forecast" in vars(self):  # it only steers the bracket, so need not be learnt again
            fresh.forecast = self.forecast
        return fresh

    def _bracket(
        self, trees: list[Levels], n_paths: int | None = None, n_samples: int | None = None
    ) -> Bracket:
        effort = Effort.suited(self.law, self.forecast, trees, n_paths, n_samples)
        seed = self.seed.child("bracket")
        return Bracket(self.law, self.forecast, self.order, effort, seed, self.n_jobs)

    def _counted_bounds(self, levels: Levels) -> tuple[Estimate, Estimate] | None:
        if self._counted and is_affordable(self._counted, levels):
            return self._over_outcomes(self._counted, levels)
        return None

    @cached_property
    def _declared(self) -> list[Outcomes] | None:
        return declared_outcomes(self.law)

    @cached_property
    def _counted(self) -> list[Outcomes] | None:
        return counted_outcomes(self.law, self.seed.child("count").rng(), self.thoroughness)

    def _over_outcomes(self, stages: list[Outcomes], levels: Levels) -> tuple[Estimate, Estimate]:
        parts = self.law.stages_in_one
        return finite_bounds(stages, levels, self.weights, self.order, parts, self.n_jobs)

    def _exact(self, levels: Levels) -> Estimate | None:
        if self._declared and is_affordable(self._declared, levels):
            return self._over_outcomes(self._declared, levels)[1].root(self.order)
        if self.law.gaussian is None or self.order != 2 or not formula_applies(levels):
            return None
        cost = gaussian_cost(levels, self.law.gaussian, self.weights, self.n_jobs)
        if np.isnan(cost.value):
            message = "The exact formula did not converge at some node; giving a bracket instead."
            give(ConvergenceWarning(message))
            return None
        return cost.root(2)
