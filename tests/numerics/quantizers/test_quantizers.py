from itertools import combinations

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.optimize import minimize
from sklearn.cluster import KMeans

import treequant as tq
from treequant.numerics._cholesky import cholesky
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.quantizers._kmeans import cluster_samples
from treequant.numerics.quantizers._normal_mixture import quantize_normal
from treequant.numerics.quantizers._normal_vector import quantize_innovation
from treequant.numerics.transport._semidiscrete import max_covariance

ERRORS = {2: 0.363380, 3: 0.190174, 4: 0.117482, 5: 0.079941, 8: 0.034548, 10: 0.022937}


@pytest.mark.parametrize(("count", "error"), ERRORS.items())
def test_normal_reference_errors(count, error):
    points, mass = quantize_normal(count, 2)
    assert 1 - mass @ points**2 == pytest.approx(error, abs=1e-6)


def assert_stationary(points, mass, density, order, low=-np.inf):
    edges = [low, *(points[1:] + points[:-1]) / 2, np.inf]
    for point, p, a, b in zip(points, mass, edges, edges[1:]):
        assert integrate.quad(density, a, b)[0] == pytest.approx(p, rel=1e-6)
        if order == 2:
            mean = integrate.quad(lambda x: x * density(x), a, b)[0] / p
            assert mean == pytest.approx(point, rel=1e-6, abs=1e-7)
        else:
            assert integrate.quad(density, a, point)[0] == pytest.approx(p / 2, rel=1e-6)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("sigma", [0.05, 0.5, 1.2])
def test_lognormal_points_are_means_or_medians(order, sigma):
    assert_stationary(*quantize_normal(5, order, sigma), stats.lognorm(sigma).pdf, order, 0.0)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("sigma", [0.0, 1e-5, 2e-4, 0.3, 2.0])
@pytest.mark.parametrize("count", [1, 2, 37, 1000])
def test_scalar_quantizers_converge_over_their_range(order, sigma, count):
    points, mass = quantize_normal(count, order, sigma)
    assert (np.diff(points) > 0).all() and mass.min() > 0
    assert mass.sum() == pytest.approx(1)
    if order == 2:
        assert mass @ points == pytest.approx(np.exp(sigma**2 / 2) if sigma else 0, abs=1e-8)


@pytest.mark.parametrize("order", [1, 2])
def test_mixture_quantizer_is_the_global_optimum(order):
    weights, means, deviations = [0.6, 0.3, 0.1], [0, 5, 14], [1, 0.4, 2]
    (points,), (mass,) = tq.quantize_normal_mixture(weights, means, deviations, 4, order)
    assert_stationary(points, mass, lambda x: stats.norm.pdf(x, means, deviations) @ weights, order)
    grid = np.linspace(-6, 24, 1500)
    density = stats.norm.pdf(grid[:, None], means, deviations) @ weights

    def error(z):
        return density @ (np.abs(grid[:, None] - z) ** order).min(axis=1)

    assert error(points) <= min(map(error, combinations(np.arange(-2, 18.0), 4)))


def test_clustering_is_as_good_as_restarted_kmeans(rng):
    sample = rng.normal(size=(3000, 3)) * [3, 1, 0.5] + 4 * rng.integers(3, size=(3000, 1))
    _, labels = cluster_samples(sample[None], 6, 2, rng, restarts=10)
    inertia = ((sample - centres(sample, labels, None, 2)[0][labels]) ** 2).sum()
    assert inertia <= KMeans(6, n_init=10, random_state=0).fit(sample).inertia_ * 1.005


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(5))
def test_scalar_clustering_is_close_to_brute_force(seed, order):
    rng = np.random.default_rng(seed)
    sample = rng.standard_t(3, 30).round(1)
    centre = np.mean if order == 2 else np.median

    def error(cells):
        return sum((np.abs(cell - centre(cell)) ** order).sum() for cell in cells)

    best = min(error(np.split(np.sort(sample), cuts)) for cuts in combinations(range(1, 30), 2))
    labels = cluster_samples(sample[None, :, None], 3, order, rng, restarts=20)[1]
    assert error(sample[labels == cell] for cell in range(3)) == pytest.approx(best)


def test_many_scalar_cells_are_nearly_optimal(rng):
    sample = rng.normal(size=(200_000, 1))
    labels = cluster_samples(sample[None], 50, 2, rng)[1]
    points, mass = quantize_normal(50, 2)
    error = ((sample - centres(sample, labels, None, 2)[0][labels]) ** 2).mean()
    assert error < 1.02 * (1 - mass @ points**2)


@pytest.mark.parametrize("width", [1, 2])
def test_a_rare_value_gets_its_own_cell(rng, width):
    sample = np.zeros((1, 5000, width))
    sample[0, -1] = 0.1
    made, labels = cluster_samples(sample, 4, 2, rng)
    assert made.tolist() == [2]
    assert centres(sample[0], labels, None, 2)[0].tolist() == [[0] * width, [0.1] * width]


def test_geometric_median(rng):
    points, weights = rng.exponential(size=(40, 2)), rng.random(40)
    best = optimize.minimize(lambda z: weights @ np.linalg.norm(points - z, axis=1), [1, 1]).x
    found = centres(points, np.zeros(40, dtype=int), weights, 1)[0][0]
    np.testing.assert_allclose(found, best, atol=1e-3)


def test_three_points_in_the_plane_match_the_closed_form():
    points, mass = quantize_innovation(np.eye(2), 3, 2)
    assert mass @ (points**2).sum(axis=1) == pytest.approx(27 / (8 * np.pi), abs=1e-6)


@pytest.mark.parametrize("width", [2, 3])
def test_max_covariance_of_a_product_law_is_the_sum_over_axes(rng, width):
    shares, gaps = rng.uniform(0.15, 0.6, width), rng.uniform(0.5, 2, width)
    corners = np.indices([2] * width).reshape(width, -1).T
    p = np.where(corners, shares, 1 - shares).prod(axis=1)
    w = (corners - shares) * gaps @ np.linalg.qr(rng.normal(size=(width, width)))[0]
    (value,), (error,) = max_covariance(w[None], p[None], 2**13)
    assert value == pytest.approx(gaps @ stats.norm.pdf(stats.norm.ppf(shares)), abs=2e-5)
    assert np.linalg.norm(error) < 2e-5


@pytest.mark.parametrize("rank", [0, 1, 4, 9])
def test_cholesky_of_singular_matrices(rng, rank):
    root = rng.normal(size=(9, rank)) * np.logspace(-6, 6, 9)[:, None]
    factor = cholesky(root @ root.T)
    unit = np.outer(*[np.logspace(-6, 6, 9)] * 2)
    np.testing.assert_allclose(factor @ factor.T / unit, root @ root.T / unit, atol=1e-9)
    assert factor.any(axis=0).sum() == np.count_nonzero(np.diag(factor)) == rank


def test_a_median_follows_the_metric(rng):
    points, scale = rng.exponential(size=(30, 2)), np.array([1, 6.0])
    found = centres(points, np.zeros(30, dtype=np.int64), None, 1, scale)[0][0]
    best = minimize(lambda x: np.linalg.norm((points - x) * scale, axis=1).sum(), [1, 1]).x
    np.testing.assert_allclose(found, best, atol=2e-3)
