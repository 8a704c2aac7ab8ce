"""Figures with their standard errors."""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.special import stdtrit

from treequant._support._checks import Array

# Neighbours count as dependent if there are this many, correlated by this many standard errors.
_FEWEST_IN_A_ROW, _NOTICED = 8, 1.3
_UNSEEN = 2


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


class Sample(NamedTuple):
    """Weighted observations of which the mean is wanted."""

    values: Array
    mass: Array
    in_a_row: bool = False  # whether neighbours may depend on each other, as days do

    @property
    def weighted_count(self) -> float:
        """How many observations of equal weight would tell as much, by Kish's formula."""
        return float(1 / (self.mass @ self.mass))

    @property
    def _parts(self) -> Array:
        """What each observation adds to the mean's error."""
        shifted = self.values - self.values[0]
        return self.mass * (shifted - self.mass @ shifted)

    @property
    def dependence(self) -> float:
        """The factor by which the dependence of neighbours raises the mean's variance."""
        count, parts = len(self.values), self._parts
        if not self.in_a_row or count < _FEWEST_IN_A_ROW or not parts.any():
            return 1.0
        covariance = irfft(np.abs(rfft(parts, 2 * count)) ** 2)[: count // 4 * 2]
        correlation = covariance / covariance[0]
        if correlation[1] < _NOTICED / np.sqrt(self.weighted_count):
            return 1.0
        # The larger of Geyer's initial positive sequence, and an autoregression without its bias.
        pairs = correlation.reshape(-1, 2).sum(axis=1)
        by_pairs = 2 * pairs[: np.append(pairs > 0, False).argmin()].sum() - 1
        memory = min(correlation[1] + (1 + 3 * correlation[1]) / count, 1 - 2 / count)
        return float(min(max(by_pairs, (1 + memory) / (1 - memory)), count / 2))

    def mean(self) -> Estimate:
        """Return the mean and its standard error."""
        value, error = Estimate.mean(self.values, self.mass)
        return Estimate(value, error * float(np.sqrt(self.dependence)))

    def interval(self, level: float) -> tuple[float, float]:
        """Return a confidence interval for the mean, corrected for skew as in Hall (1992).

        Costs have a long upper tail, of which a small sample often shows too little. So the upper
        end also allows for further observations as high as the highest.
        """
        (value, error), parts = self.mean(), self._parts
        if error == np.inf or not parts.any():
            return (-np.inf, np.inf) if error == np.inf else (value, value)
        skew = ((parts / np.linalg.norm(parts)) ** 3).sum()
        freedom = max(self.weighted_count / self.dependence - 1, 1.0)
        plain = quantiles = stdtrit(freedom, (1 + level) / 2) * np.array([1, -1])
        if abs(skew) > 1e-6:
            quantiles = 3 / skew * (np.cbrt(1 + skew * (quantiles - skew / 6)) - 1)
        low, high = value - error * quantiles
        unseen = _UNSEEN * (self.values.max() - value) / self.weighted_count
        return float(low), float(max(high, value + error * plain[0] + unseen))
