"""Standard errors and intervals, against SciPy, statsmodels and Hall's own formula."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.signal import lfilter
from statsmodels.tsa.stattools import acf

from treequant.numerics._estimate import Sample


def sample(values, in_a_row=False):
    return Sample(np.asarray(values, dtype=float), np.full(len(values), 1 / len(values)), in_a_row)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_inverts_hall_s_transformation(sign, rng):
    values = sign * rng.gamma(2, size=30)
    mean, error, skew = values.mean(), stats.sem(values), stats.skew(values) / np.sqrt(30)
    quantile = stats.t.ppf(0.95, 29)

    def transformed(true_mean, target):
        t = (mean - true_mean) / error
        return t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6 - target

    low, high = (brentq(transformed, -50, 50, (x,)) for x in (quantile, -quantile))
    with_two_more = mean + error * quantile + 2 * (values.max() - mean) / 30
    assert sample(values).interval(0.9) == pytest.approx((low, max(high, with_two_more)))


def test_an_interval_of_one_observation_is_unbounded_and_of_equal_ones_a_point():
    assert sample([3]).interval(0.9) == (-np.inf, np.inf)
    assert sample([3, 3]).interval(0.9) == (3, 3)


def test_the_dependence_of_an_autoregression_is_that_of_its_unbiased_slope(rng):
    values = lfilter([1], [1, -0.9, 0.4], rng.normal(size=200))
    slope = acf(values, nlags=1)[1]
    slope += (1 + 3 * slope) / 200  # Kendall's correction
    assert sample(values, True).dependence == pytest.approx((1 + slope) / (1 - slope))
    assert sample(values).dependence == 1


def test_a_slow_swing_under_noise_counts_with_all_its_positive_correlations(rng):
    values = np.sin(np.arange(400) / 8) + rng.normal(size=400)
    correlation = acf(values, nlags=199)
    last = next(k for k in range(0, 200, 2) if correlation[k] + correlation[k + 1] <= 0)
    assert sample(values, True).dependence == pytest.approx(1 + 2 * correlation[1:last].sum())


def test_a_trend_tells_as_much_as_two_observations():
    trend = sample(np.arange(65), True)
    assert trend.dependence == 32.5
    assert trend.interval(0.9)[0] == pytest.approx(32 - stats.t.ppf(0.95, 1) * trend.mean().error)
