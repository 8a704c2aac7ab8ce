"""The steps of matching, each against a general solver or plain NumPy."""

import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes, sqrtm
from scipy.optimize import minimize

from treequant.numerics.moments._marginals import (
    Box,
    SampleIntegral,
    band_means,
    shift_inside,
    stretch_inside,
)
from treequant.numerics.moments._procrustes import Axes, loadings_of, procrustes, regress
from treequant.numerics.moments._tilting import _RIDGE, tilt


@pytest.mark.parametrize("strength", [0.1, 3])
def test_the_tilt_is_the_nearest_joint_law_in_entropy(rng, strength):
    joint = rng.dirichlet(np.ones(12)).reshape(3, 4)
    a, b = rng.normal(size=(3, 2)), rng.normal(size=(4, 3))
    target = a.T @ joint @ b + strength * rng.normal(size=(2, 3))

    def loss(flat):
        own = flat.reshape(3, 4)
        miss = ((a.T @ own @ b - target) ** 2).sum()
        return 2 * _RIDGE * (own * np.log(own / joint)).sum() + miss

    def margins(flat):
        gaps = flat.reshape(3, 4) - joint
        return np.r_[gaps.sum(axis=0), gaps.sum(axis=1)[1:]]

    kept = {"type": "eq", "fun": margins}
    best = minimize(loss, joint.ravel(), bounds=[(1e-12, 1)] * 12, constraints=kept, tol=1e-14)
    np.testing.assert_allclose(tilt(joint, a, b, target).ravel(), best.x, atol=1e-4)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_procrustes_is_scipys(rng, scale):
    mass, points = rng.dirichlet(np.ones(7)), rng.normal(size=(7, 3))
    covariance, metric = (np.cov(rng.normal(size=(3, 12))) for _ in range(2))
    root, unit = sqrtm(covariance), np.sqrt(mass)[:, None]
    padded = np.pad(unit * points @ metric @ root, ((0, 0), (0, 4)))
    expected = orthogonal_procrustes(np.eye(7), padded)[0][:, :3] @ root / unit
    arrays = scale * points[None], mass[None], scale**2 * covariance[None]
    found = procrustes(*arrays, metric, np.zeros((1, 7, 3)))[0]
    np.testing.assert_allclose(found / scale, expected, atol=1e-8)


def test_too_few_directions_keep_the_one_that_matters(rng):
    covariance, metric = np.diag([9.0, 1, 4]), np.diag([1.0, 20, 1])
    points, fill = rng.normal(size=(1, 2, 3)), np.array([[[1.0], [-1]]])
    found = procrustes(points, np.full((1, 2), 0.5), covariance[None], metric, fill)[0]
    np.testing.assert_allclose(found.T @ found / 2, np.diag([0, 1, 0]), atol=1e-12)


@pytest.mark.parametrize("count", [3, 40])
def test_axes_are_the_eigenvectors_of_the_correlation(rng, count):
    values = rng.normal(size=(count, 3)) @ rng.normal(size=(3, 4)) * [1, 1e-4, 1e4, 1]
    values = np.c_[values, np.full(count, 7.0)]
    axes = Axes.of(loadings_of(values, np.full(count, 1 / count)))
    rank = min(count - 1, 3)
    expected = np.linalg.eigvalsh(np.corrcoef(values[:, :4].T))[-rank:]
    np.testing.assert_allclose(np.sort(axes.variance), expected)
    gaps = values - values.mean(axis=0)
    np.testing.assert_allclose(axes.deviations(axes.coordinates(gaps)), gaps, atol=1e-9)
    assert axes.tied(rank + 1) and not axes.tied(rank)


def test_regress_is_weighted_least_squares(rng):
    x, y, mass = rng.normal(size=(30, 3)), rng.normal(size=(30, 2)), rng.dirichlet(np.ones(30))
    unit = np.sqrt(mass)[:, None]
    expected = np.linalg.lstsq(unit * np.c_[x, np.ones(30)], unit * y)[0][:3]
    np.testing.assert_allclose(regress(loadings_of(x, mass), loadings_of(y, mass)), expected)


@pytest.mark.parametrize("copies", [[1] * 12, [4, 1, 2, 5]])
def test_band_means_average_the_sorted_sample(rng, copies):
    draws = rng.normal(size=(2, len(copies), 3))
    integral = SampleIntegral(draws, np.tile(np.divide(copies, 12), (2, 1)))
    points, widths = rng.normal(size=(2, 3, 3)), np.array([[2, 7, 3], [6, 1, 5]])
    found = integral.mean + band_means(points, widths / 12, integral)
    for own, d in np.ndindex(2, 3):
        ranked = np.argsort(points[own, :, d])
        bands = np.split(np.sort(draws[own, :, d].repeat(copies)), widths[own, ranked].cumsum()[:2])
        np.testing.assert_allclose(found[own, ranked, d], [band.mean() for band in bands])


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
@pytest.mark.parametrize("sign", [1, -1])
def test_stretching_is_one_linear_map_clipped_to_the_box(rng, scale, sign):
    """So many points cross the bound in turn that it takes several rounds."""
    points = 0.01 + np.sort(rng.exponential(size=(1, 40, 1)), axis=1)
    mass = rng.dirichlet(np.full(40, 5))[None]
    box = Box(*np.sort(sign * np.array([[0], [np.inf]]), axis=0))
    mean, target = np.full((2, 1, 1, 1), scale) * np.reshape([sign, 2], (2, 1, 1, 1))
    found = stretch_inside(sign * scale * points, mass, mean, target, box).ravel() / scale * sign
    assert mass @ found == pytest.approx(1) and mass @ found**2 == pytest.approx(5)
    line = np.polyfit(points.ravel()[found > 0], found[found > 0], 1)
    np.testing.assert_allclose(found, np.polyval(line, points.ravel()).clip(0), atol=1e-9)


def test_shifting_moves_points_in_proportion_to_their_room():
    points = np.array([[[-1.0, 0, 1], [4, 4, 2], [12, 10, 6]]])
    box = Box(np.array([0, 0, -np.inf]), np.array([10, 10, np.inf]))
    found = shift_inside(points, np.array([[0.25, 0.5, 0.25]]), np.array([2.25, 7.25, 3.75]), box)
    np.testing.assert_allclose(found[0].T, [[0, 2, 5], [5, 7, 10], [2, 3, 7]])
