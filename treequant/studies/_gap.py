"""A bound on how much more a two-stage decision costs than the best (Mak, Morton and Wood)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from treequant._support._checks import check_count
from treequant._support._random import Seed
from treequant._support._tasks import with_bar
from treequant._support._warnings import warn
from treequant.numerics._estimate import Estimate
from treequant.problem._held_out import laid_out_like, paths_from
from treequant.problem._problem import Problem
from treequant.series._paths import Paths
from treequant.tree._fan import check_two_stage, scenario_paths, two_stage_tree

_CONFIDENCE = 0.95
# A sample has so many times the tree's scenarios, unless the user says otherwise.
_LARGER = 10

UNBOUNDED = dict.fromkeys(("gap", "gap_standard_error", "gap_bound"), np.inf)


@dataclass(frozen=True)
class GapStudy:
    """So many independent samples, of `size` scenarios each."""

    result: xr.Dataset
    count: int
    size: int

    @classmethod
    def checked(cls, result: xr.Dataset, gap_samples: Any, gap_size: Any) -> "GapStudy":
        """Read a user's arguments."""
        check_two_stage(result, "The gap")
        size = _LARGER * len(scenario_paths(result).values) if gap_size is None else gap_size
        return cls(
            result, check_count(gap_samples, "gap_samples", 2), check_count(size, "gap_size")
        )

    def figures(
        self,
        problem: Problem,
        decision: Any,
        threshold: float,
        source: Any,
        seed: Seed,
        n_jobs: int | None,
    ) -> dict[str, float]:
        """Compare the decision with each sample's own optimum, on that sample.

        The decision's tail begins at a fixed `threshold`. Each sample's own would flatter it.
        """
        risk = problem._risk
        gaps = np.empty(self.count)
        sizes = np.empty(self.count)
        for index in with_bar(range(self.count), "bounding the gap"):
            calls = problem._calls(f"In sample {index + 1} of the gap", n_jobs)
            paths = self._draw(source, seed.child("gap", index).rng())
            mass = paths.probability()
            best = calls.decision(two_stage_tree(paths.values, mass, paths.labels))
            optimum = risk.estimate(calls.costs(best, paths), mass).value
            terms = risk.terms(calls.costs(decision, paths), threshold)
            gaps[index] = mass @ terms - optimum
            sizes[index] = mass @ np.abs(terms)
        # Solvers of integer problems stop within about this share of the optimum.
        if (beaten := gaps < -2e-4 * sizes).any():
            warn(
                f"On {beaten.sum()} of {self.count} samples, solve did not return the cheapest "
                "decision, so gap_bound is no bound. Make solve minimize what cost reports, with "
                "the same tail."
            )
        if not np.isfinite(gaps).all():
            return UNBOUNDED
        gap = Estimate.mean(gaps)
        bound = gap.value + stdtrit(self.count - 1, _CONFIDENCE) * gap.error
        return {"gap": gap.value, "gap_standard_error": gap.error, "gap_bound": bound}

    def _draw(self, source: Any, rng: np.random.Generator) -> Paths:
        if not isinstance(source, Paths):
            return laid_out_like(self.result, paths_from(source, self.size, rng))
        rows = rng.choice(len(source.values), self.size, p=source.probability())
        rows, times = np.unique(rows, return_counts=True)
        return Paths(source.values[rows], source.labels, times)
