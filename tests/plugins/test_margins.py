"""Single distributions, and the correlations that join them."""

import numpy as np
import pytest
from scipy import stats

from treequant_plugins import CopulaProcess
from treequant_plugins.margins._dependence import definite, latent_correlation
from treequant_plugins.margins._margin import Margin, resolve_bounds, sample_margins, scores_of

FREE = -np.inf, np.inf


def test_distinct_values_sit_in_the_middle_of_their_shares():
    sample = np.array([1.5, 2, 2.2, 3, 3.5, 9, 20, 30, 40, 41.5])
    margin = Margin.of_sample(sample[::-1], *FREE)
    np.testing.assert_allclose(margin.values(stats.norm.ppf(np.arange(0.05, 1, 0.1))), sample)
    # The tails reach four gaps further, but no more than a quarter of the range, or the bounds.
    np.testing.assert_allclose(margin.values(np.array([-9, 9])), [-0.5, 51.5])
    np.testing.assert_allclose(Margin.of_sample(sample, 1, 45).values(np.array([-9, 9])), [1, 45])
    assert margin.atom_mass == 0


@pytest.mark.parametrize(
    ("sample", "atoms"),
    [
        ([0, 0, 0, 1.5, 4, 4, 7.5, 9], {0: 3 / 8, 1.5: 0, 4: 2 / 8, 9: 0}),
        ([1, 1, 1, 2, 2, 2, 3, 7], {1: 3 / 8, 3: 1 / 8, 7: 1 / 8}),
        ([1, 1, 2, 3, 4, 5, 6, 7], {1: 2 / 8, 3: 0}),
    ],
)
def test_repeated_values_and_counts_keep_their_mass(sample, atoms):
    margin = Margin.of_sample(np.array(sample, dtype=float), *FREE)
    normals = stats.norm.ppf((np.arange(80_000) + 0.5) / 80_000)
    values = margin.values(normals)
    np.testing.assert_allclose(margin.ranks(normals), stats.rankdata(values) / 80_000, atol=1e-4)
    assert margin.atom_mass == pytest.approx(max(atoms.values()))
    for value, mass in atoms.items():
        assert (values == value).mean() == pytest.approx(mass, abs=1e-4)
        if mass:
            score = scores_of([margin])(np.array([[value]])).item()
            assert score == pytest.approx(normals[values == value].mean(), abs=1e-3)


def test_quantiles_go_on_with_normal_tails_that_rest_on_the_bounds():
    levels = stats.norm.cdf([-1, 0, 2])
    margin = Margin.of_quantiles(np.array([8.0, 10, 20]), levels, 5, 30)
    found = margin.values(np.array([-3, -2.5, -2, 1, 3, 4, 5]))
    np.testing.assert_allclose(found, [5, 5, 6, 15, 25, 30, 30])
    assert margin.atom_mass == pytest.approx(stats.norm.cdf(-2.5))


def test_rank_correlations_are_turned_into_those_of_the_normals(rng):
    normals = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 40_000)
    process = CopulaProcess(np.exp(normals))
    median = process.transform_next(np.full((1, 1, 1), np.e**2), np.full((1, 1, 1), 0.5))
    expected = np.polyval(np.polyfit(*normals.T, 1), 2)
    assert np.log(median.item()) == pytest.approx(expected, abs=0.015)


def test_the_correlation_behind_censored_values(rng):
    truth = np.array([[1, 0.8, -0.4], [0.8, 1, -0.2], [-0.4, -0.2, 1]])
    normals = rng.multivariate_normal(np.zeros(3), truth, 60_000)
    data = np.maximum(normals, [0.5, -0.3, -9])[:, None]
    margins = sample_margins(data, *resolve_bounds(None, data))
    np.testing.assert_allclose(latent_correlation(data, margins), truth, atol=0.015)


def test_shrinking_removes_noise_and_keeps_what_is_real(rng):
    lags = np.abs(np.subtract.outer(range(12), range(12)))
    halves = np.kron(np.eye(2), np.full((6, 6), 0.9)) + 0.1 * np.eye(12)
    for truth, most in [(0.6**lags, 0.75), (halves, 1.3)]:
        errors = []
        for data in rng.multivariate_normal(np.zeros(12), truth, (10, 40)):
            margins = [Margin.of_sample(column, *FREE) for column in data.T]
            estimates = latent_correlation(data[..., None], margins), np.corrcoef(data.T)
            errors.append([np.linalg.norm(x - truth) for x in estimates])
        assert np.divide(*np.mean(errors, axis=0)) < most


def test_an_impossible_correlation_is_fixed_as_little_as_it_can_be():
    fixed = definite(1.6 * np.eye(3) - 0.6, 1e-4)
    np.testing.assert_allclose(fixed, 1.5 * np.eye(3) - 0.5, atol=1e-4)
    assert np.linalg.eigvalsh(fixed)[0] > 0
    np.testing.assert_array_equal(definite(fixed, 1e-6), fixed)


def test_default_bounds_follow_each_components_sign():
    data = np.array([[[0, -1, -2]], [[0.5, 0.5, 0]]])
    low, high = resolve_bounds(None, data)
    assert low.tolist() == [[0, -np.inf, -np.inf]] and high.tolist() == [[np.inf, np.inf, 0]]
    with pytest.raises(ValueError, match="hold -2 at stage 1, outside the bounds -1 to 3"):
        resolve_bounds((-1, [1, 2, 3]), data)
