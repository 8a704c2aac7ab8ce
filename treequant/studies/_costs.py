"""What `assess` and `compare` both ask of a decision's costs."""

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant._support._warnings import warn
from treequant.numerics._estimate import Estimate
from treequant.problem._risk import Risk
from treequant.series._paths import Paths, as_paths
from treequant.studies._sample import sample
from treequant.tree._fan import scenario_paths
from treequant.tree._lattice import is_lattice

# With fewer paths in the tail, its standard error is not to be trusted.
_FEWEST_IN_TAIL = 10


def own_paths(result: xr.Dataset, size: int, seed: Seed) -> Paths:
    """Return a tree's scenarios, or so many paths through a lattice."""
    if not is_lattice(result):
        return scenario_paths(result)
    return as_paths(sample(result, size, seed.child("lattice").rng()))


def cost_difference(risk: Risk, costs: Array, others: Array, mass: Array) -> Estimate:
    """Return one decision's measure less another's, with the standard error of paired paths."""
    if np.isinf(costs).any() or np.isinf(others).any():
        return Estimate(
            risk.estimate(costs, mass).value - risk.estimate(others, mass).value, np.inf
        )
    return Estimate.mean(risk.own_terms(costs, mass) - risk.own_terms(others, mass), mass)


def warn_of_doubts(risk: Risk, costs: Array, mass: Array, decision: str) -> None:
    """Say where a cost is infinite, or rests on too few paths."""
    if share := mass @ np.isinf(costs):
        warn(
            f"{decision} is infeasible with probability {share:.2g}, so its cost is infinite "
            "and a saving has no meaning. Give a shortfall a finite price in cost."
        )
    elif risk.weight and risk.tail * len(costs) < _FEWEST_IN_TAIL:
        warn(
            f"Only about {risk.tail * len(costs):.2g} of the {len(costs):,} paths fall in the "
            "tail, so the cost is probably too low, and its standard error too. Use more paths."
        )
