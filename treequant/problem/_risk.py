"""A mix of the mean cost and the mean of the worst costs."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from treequant._support._checks import Array
from treequant.numerics._estimate import Estimate

# Paths drawn to value a decision, and the fewest that should fall in a tail that counts.
_COSTED_PATHS = 2**11
_TAIL_PATHS = 2**6


@dataclass(frozen=True)
class Risk:
    """``(1 - weight)`` times the mean, plus `weight` times the CVaR of the worst share `tail`."""

    tail: float = 1.0
    weight: float = 0.0

    @classmethod
    def checked(cls, tail: Any, tail_weight: Any) -> "Risk":
        """Read a user's arguments."""
        if tail is None and tail_weight is not None:
            raise ValueError("tail_weight needs a tail, such as tail=0.05 for the worst 5 %.")
        if tail is not None and not (_is_share(tail) and 0 < tail < 1):
            raise ValueError(
                f"tail must be a share between 0 and 1, such as 0.05 for the worst 5 %, not "
                f"{tail!r}."
            )
        if tail_weight is not None and not _is_share(tail_weight):
            raise ValueError(f"tail_weight must be from 0 to 1, not {tail_weight!r}.")
        return cls() if tail is None else cls(tail, 1.0 if tail_weight is None else tail_weight)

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

    def terms_at_quantile(self, costs: Array, mass: Array) -> Array:
        """Return the terms at the costs' own threshold, whose mean is the measure."""
        return self.terms(costs, self.threshold(costs, mass))

    def estimate(self, costs: Array, mass: Array) -> Estimate:
        """Return the measure and its standard error. Both are infinite if any cost is."""
        if np.isinf(costs).any():
            return Estimate(np.inf, np.inf)
        return Estimate.mean(self.terms_at_quantile(costs, mass), mass)

    @property
    def suitable_paths(self) -> int:
        """How many paths to draw, so that the tail too holds enough of them."""
        return int(np.clip(_TAIL_PATHS / self.tail, _COSTED_PATHS, 64 * _COSTED_PATHS))


def _is_share(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= 1
