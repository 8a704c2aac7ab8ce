"""The lazy search for scenarios, against trying every path at every step."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from treequant.numerics.quantizers import _medoids as medoids


@pytest.fixture
def paths(rng):
    return rng.lognormal(size=(150, 3, 2)), rng.dirichlet(np.ones(150))


def squared_distances(values):
    return cdist(*[values.reshape(len(values), -1)] * 2, "sqeuclidean")


def test_each_path_that_is_added_lowers_the_cost_most(paths):
    values, mass = paths
    cost, chosen = squared_distances(values), []
    for _ in range(8):
        least = cost[:, chosen].min(axis=1, initial=np.inf)
        chosen.append((mass @ np.minimum(cost, least[:, None])).argmin())
    assert medoids._fast_forward(medoids._Paths(values, mass, 2), 8).tolist() == chosen


def test_no_exchange_of_one_path_improves_the_selection(paths):
    values, mass = paths
    cost, kept = squared_distances(values), medoids.select(values, mass, 12, 2)[0]
    others = (cost[:, np.delete(kept, k)].min(axis=1, keepdims=True) for k in range(12))
    best = min((mass @ np.minimum(cost, least)).min() for least in others)
    assert mass @ cost[:, kept].min(axis=1) == pytest.approx(best)


def test_rare_paths_that_a_sample_misses_are_still_chosen(monkeypatch):
    monkeypatch.setattr(medoids, "_ROUNDS", 0)  # exchanges would hide a poor start
    values = np.array([0.0, 0, 1, 1, 50, 50, -30]).reshape(-1, 1, 1)
    mass = np.array([0.25] * 4 + [1e-12] * 3)
    kept = medoids._select_of_many(values, mass, 5, 2)[0]
    assert sorted(values[kept].ravel()) == [-30, 0, 1, 50]
