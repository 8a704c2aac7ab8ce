"""A mix of the mean cost and the mean of the worst costs."""

from dataclasses import dataclass

import numpy as np

from treequant._support._checks import Array
from treequant._support._sizes import COSTED_PATHS, TAIL_PATHS
from treequant.numerics._estimate import Estimate


@dataclass(frozen=True)
class Risk:
    """``(1 - weight)`` times the mean, plus `weight` times the CVaR of the worst share `tail`."""

    tail: float = 1.0
    weight: float = 0.0

    def threshold(self, costs: Array, mass: Array) -> float:
        """Return the value at risk, where the tail begins."""
        if not self.weight:
            return 0.0
        return float(np.quantile(costs, 1 - self.tail, weights=mass, method="inverted_cdf"))

    def terms(self, costs: Array, threshold: float) -> Array:
        """Return Rockafellar and Uryasev's terms, whose mean is the measure or else above it."""
        if not self.weight:
            return costs
        beyond = threshold + (costs - threshold).clip(0) / self.tail
        return (1 - self.weight) * costs + self.weight * beyond

    def own_terms(self, costs: Array, mass: Array) -> Array:
        """Return the terms at the costs' own threshold, whose mean is the measure."""
        return self.terms(costs, self.threshold(costs, mass))

    def estimate(self, costs: Array, mass: Array) -> Estimate:
        """Return the measure and its standard error. Both are infinite if any cost is."""
        if np.isinf(costs).any():
            return Estimate(np.inf, np.inf)
        return Estimate.mean(self.own_terms(costs, mass), mass)

    @property
    def suitable_paths(self) -> int:
        """How many paths to draw, so that the tail too holds enough of them."""
        return int(np.clip(TAIL_PATHS / self.tail, COSTED_PATHS, 64 * COSTED_PATHS))
