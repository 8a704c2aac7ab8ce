"""Figures with their standard errors."""

from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array


class Estimate(NamedTuple):
    """A value and its standard error."""

    value: float
    error: float = 0.0

    @classmethod
    def mean(cls, sample: Array, mass: Array | None = None) -> "Estimate":
        """Average independent observations. One alone has an unknown, so infinite, error."""
        if len(sample) == 1:
            return cls(float(sample[0]), np.inf)
        if mass is None:
            return cls(float(sample.mean()), float(sample.std(ddof=1) / np.sqrt(len(sample))))
        variance = ((mass * (sample - mass @ sample)) ** 2).sum() * len(mass) / (len(mass) - 1)
        return cls(float(mass @ sample), float(np.sqrt(variance)))

    def root(self, order: int) -> "Estimate":
        """Turn a cost into a distance. The error is a secant, so it stays finite at zero."""
        cost = max(self.value, 0.0)
        value = cost ** (1 / order)
        return Estimate(value, (cost + self.error) ** (1 / order) - value)
