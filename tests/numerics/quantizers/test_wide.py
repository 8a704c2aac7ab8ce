import numpy as np
import pytest
from sklearn.cluster import KMeans

from treequant.construction.growth._curves import sampled_curve
from treequant.numerics.quantizers._kmeans import cluster, cluster_samples


def distortion(points, labels):
    cells = (points[labels == cell] for cell in set(labels))
    return sum(cell.var(axis=0).sum() * len(cell) for cell in cells)


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (1e9, 1), (0, 1e-9)])
def test_wide_points_are_clustered_as_well_as_by_scikit_learn(rng, shift, scale):
    walks = rng.normal(size=(2, 1500, 60)).cumsum(axis=2)
    made, labels = cluster_samples(shift + scale * walks, np.array([7, 12]), 2, rng)
    assert made.tolist() == [7, 12] and set(labels[1500:]) == set(range(7, 19))
    for points, own, count in zip(walks, labels.reshape(2, -1), made):
        theirs = KMeans(count, random_state=0).fit_predict(points)
        assert distortion(points, own) < 1.02 * distortion(points, theirs)


@pytest.mark.parametrize("count", [2, 5])
def test_a_few_cells_are_found_among_much_noise(rng, count):
    points = rng.normal(size=(800, 200)).cumsum(axis=1) + 8 * rng.normal(size=(800, 200)) + 1e6
    labels = cluster_samples(points[None], count, 2, rng)[1]
    theirs = KMeans(count, n_init=3, random_state=0).fit_predict(points)
    assert distortion(points, labels) < 1.005 * distortion(points, theirs)


def test_the_curve_of_wide_news_counts_the_directions_it_leaves_out(rng):
    points = rng.normal(size=(600, 200)).cumsum(axis=1) + 8 * rng.normal(size=(600, 200))
    curve = sampled_curve(points[None], 2, rng)
    theirs = KMeans(4, n_init=3, random_state=0).fit(points).inertia_ / 600
    expected = [points.var(axis=0).sum(), theirs]
    np.testing.assert_allclose(curve.distortion(np.array([1, 4])), expected, rtol=0.01)


def test_a_few_distinct_wide_points_get_a_cell_each(rng):
    which = rng.integers(3, size=500)
    made, labels = cluster_samples(rng.normal(size=(3, 60))[None, which], 6, 2, rng)
    assert made.tolist() == [3] and len(set(zip(which, labels))) == 3


def test_very_many_weighted_points_in_order_get_the_best_cells(rng):
    points = np.r_[np.linspace(0, 1, 90_000), np.linspace(0, 1, 1000)]
    weights = np.r_[points[:90_000], np.ones(1000)]
    first = np.array([0, 90_000, 91_000])
    labels = cluster(points[:, None], first, weights, np.array([2, 2]), 2, rng)[1]
    borders = np.flatnonzero(np.diff(labels))
    # Under a density that grows linearly, the two cells meet at the golden ratio.
    np.testing.assert_allclose(points[borders], [(5**0.5 - 1) / 2, 1, 0.5], atol=0.01)
