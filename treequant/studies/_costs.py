"""What `assess` and `compare` both ask of a decision's costs."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant._support._warnings import warn
from treequant.numerics._estimate import Estimate, Sample
from treequant.problem._risk import Risk
from treequant.series._paths import Paths, as_paths
from treequant.studies._sample import sample
from treequant.tree._fan import scenario_paths
from treequant.tree._lattice import is_lattice

# With fewer independent paths in the tail, or in all, a standard error is not to be trusted.
_FEWEST_IN_TAIL, _FEWEST = 10, 5


def in_sample_paths(result: xr.Dataset, size: int, seed: Seed) -> Paths:
    """Return a tree's scenarios, or `size` paths through a lattice."""
    if not is_lattice(result):
        return scenario_paths(result)
    return as_paths(sample(result, size, seed.child("lattice").rng()))


@dataclass(frozen=True)
class Judge:
    """Turns the costs on some paths into figures with standard errors."""

    risk: Risk
    mass: Array
    in_a_row: bool = False  # whether the paths were given in an order, and not drawn

    def sample(self, costs: Array) -> Sample:
        """Return the terms whose mean is the measure."""
        return Sample(self.risk.terms_at_quantile(costs, self.mass), self.mass, self.in_a_row)

    def measure(self, costs: Array) -> Estimate:
        """Return the measure. It and its error are infinite if any cost is."""
        if np.isinf(costs).any():
            return Estimate(np.inf, np.inf)
        estimate = self.sample(costs).mean()
        # A tail that lies within the one worst path shows no spread, so its error is unknown.
        is_unknown = (
            self.risk.weight and (costs >= self.risk.threshold(costs, self.mass)).sum() == 1
        )
        return estimate._replace(error=np.inf) if is_unknown else estimate

    def difference(self, costs: Array, others: Array) -> Estimate:
        """Return one decision's measure less another's, with the standard error of paired paths."""
        if np.isinf(costs).any() or np.isinf(others).any():
            return Estimate(self.measure(costs).value - self.measure(others).value, np.inf)
        ours, theirs = self.sample(costs), self.sample(others)
        return ours._replace(values=ours.values - theirs.values).mean()

    def warn_of_doubts(self, costs: Array, decision: str) -> None:
        """Say where a cost is infinite, or rests on too few paths."""
        if share := self.mass @ np.isinf(costs):
            warn(
                f"{decision} is infeasible with probability {share:.2g}, so its cost is infinite "
                "and a saving has no meaning. Give a shortfall a finite price in cost."
            )
            return
        terms, count = self.sample(costs), len(costs)
        independent = terms.weighted_count / terms.dependence
        worth = f", which tell as much as {independent:.2g} independent ones of equal weight,"
        worth *= bool(independent < 0.9 * count)
        if self.risk.weight and (in_tail := self.risk.tail * independent) < _FEWEST_IN_TAIL - 1e-9:
            warn(
                f"Only about {in_tail:.2g} of the {count:,} paths{worth} fall in the tail, so the "
                "cost is probably too low, and its standard error too. Use more paths."
            )
        elif count >= _FEWEST and np.ptp(costs) <= 1e-9 * np.abs(costs).max():
            warn(
                f"{decision} costs the same on all {count:,} paths, so its interval has no width. "
                f"A shortfall on up to {min(3 / independent, 1):.1%} of paths may still be unseen."
            )
        elif independent < _FEWEST < 0.5 * count:
            warn(f"The {count:,} paths{worth} are too few for the interval to hold. Use more.")
