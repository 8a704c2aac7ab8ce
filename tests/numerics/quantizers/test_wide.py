import numpy as np
import pytest
from sklearn.cluster import KMeans

from treequant.numerics.quantizers._kmeans import cluster_samples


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


def test_a_few_distinct_wide_points_get_a_cell_each(rng):
    which = rng.integers(3, size=500)
    made, labels = cluster_samples(rng.normal(size=(3, 60))[None, which], 6, 2, rng)
    assert made.tolist() == [3] and len(set(zip(which, labels))) == 3
