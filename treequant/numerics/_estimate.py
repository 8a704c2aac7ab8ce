"""Figures with their standard errors."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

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


def mean_interval(sample: Array, mass: Array, level: float) -> tuple[float, float]:
    """Return a confidence interval for a mean, corrected for skew as in Hall (1992).

    Costs have a long upper tail, so Student's interval alone lies too low too often.
    """
    value, error = Estimate.mean(sample, mass)
    if not 0 < error < np.inf:
        return (-np.inf, np.inf) if error else (value, value)
    parts = mass * (sample - value) / error
    skew = (parts**3).sum() / (parts**2).sum() ** 1.5
    quantiles = stdtrit(len(sample) - 1, (1 + level) / 2) * np.array([1, -1])
    if abs(skew) > 1e-6:
        quantiles = 3 / skew * (np.cbrt(1 + skew * (quantiles - skew / 6)) - 1)
    low, high = value - error * quantiles
    return float(low), float(high)
