"""What the decisions so far tell about the paths."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from treequant._support._checks import Array
from treequant.numerics.moments._marginals import average
from treequant.problem._risk import Risk

# The values' share beside the costs, as a standard deviation. It stands in for decisions not tried.
_VALUES = 0.3
# The best decision's own cost, likewise. It keeps the promised cost near the true one.
_LEVEL = 0.3
# A rival whose gap is below this share of its deviation counts as no closer.
_CLOSE = 0.05


@dataclass(frozen=True)
class Evidence:
    """Paths as flat rows, with each decision's cost on them."""

    values: Array  # (paths, stages x components)
    mass: Array
    costs: Array  # (decisions, paths), all finite, the best decision first
    risk: Risk
    weights: Array  # that standardize the values
    price: Callable[[Array], Array]  # from other flat scenarios to their `costs`

    @cached_property
    def _thresholds(self) -> list[float]:
        return [self.risk.threshold(costs, self.mass) for costs in self.costs]

    def _terms(self, costs: Array) -> Array:
        return np.array(list(map(self.risk.terms, costs, self._thresholds)))

    @cached_property
    def _value_scale(self) -> tuple[Array, Array]:
        mean, deviation = self._moments(self.values)
        return mean, self.weights / (np.linalg.norm(deviation * self.weights) or 1.0)

    def _moments(self, rows: Array) -> tuple[Array, Array]:
        mean = average(rows[None], self.mass[None])[0, 0]
        return mean, np.sqrt(self.mass @ (rows - mean) ** 2)

    def scores(self, values: Array) -> Array:
        """Return centred values, scaled so that the paths have a total variance of 1."""
        mean, factor = self._value_scale
        return (values - mean) * factor

    def _differences(self, costs: Array) -> Array:
        """Return the best decision's terms, and then each rival's less those, by scenario."""
        terms = self._terms(costs)
        terms[1:] -= terms[0]
        return terms.T

    @cached_property
    def _cost_scale(self) -> tuple[Array, Array]:
        """The differences' means, and factors that weigh close rivals most."""
        mean, deviation = self._moments(self._differences(self.costs))
        # A rival that differs by rounding alone is the same decision.
        varying = deviation > 1e-10 * (abs(mean[0]) + deviation[0])
        unit = np.where(varying, deviation, np.inf)
        weight = varying * (mean.clip(0) / unit + _CLOSE) ** -0.75
        weight[1:] /= np.linalg.norm(weight[1:]) or 1.0
        weight[0] = _LEVEL
        return mean, weight / unit

    def features(self, values: Array, costs: Array) -> Array:
        """Return what must keep its mean over the scenarios, to rank decisions as the paths do."""
        mean, factor = self._cost_scale
        by_cost = (self._differences(costs) - mean) * factor
        return np.hstack([by_cost, _VALUES * self.scores(values)])

    def tail_ranks(self, count: int) -> Array:
        """Return the probability of a higher cost, over the tail's, under the best decisions."""
        ranked = np.argsort(-self.costs[:count], axis=1, kind="stable")
        above = np.empty(ranked.shape)
        np.put_along_axis(above, ranked, self.mass[ranked].cumsum(axis=1) - self.mass[ranked], 1)
        return above / self.risk.tail
