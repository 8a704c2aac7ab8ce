import tracemalloc

import numpy as np
import ot
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import treequant as tq
from cases import ELNINO, random_tree
from oracles import stage_moments

QUANTIZING = [tq.StagewiseKWTree, tq.ForwardBackwardTree, tq.NestedDistanceTree]
pytestmark = pytest.mark.filterwarnings("ignore:match_moments", "ignore:At ")


@given(
    st.integers(0, 10**6),
    st.sampled_from(QUANTIZING),
    st.sampled_from([None, 2, 3]),
    st.sampled_from([False, True, "covariance", "marginals"]),
)
def test_means_and_range_are_those_of_the_paths(seed, estimator, blocks, mode):
    rng = np.random.default_rng(seed)
    paths = rng.exponential(size=(40, 3, 2)).cumsum(axis=1).round(seed % 3)
    weights = rng.random(40) * (rng.random(40) > 0.1)
    fitted = estimator(3, blocks=blocks, model="empirical", match_moments=mode, random_state=0)
    tree = fitted.fit(paths, sample_weight=weights).tree_
    np.testing.assert_allclose(stage_moments(tree)[0], np.average(paths, 0, weights), atol=1e-9)
    scenarios = tq.scenarios(tree).value.values
    assert (paths.min(axis=0) <= scenarios).all() and (scenarios <= paths.max(axis=0)).all()
    for node in range(1, tree.sizes["node"]):
        stage = int(tree.stage[node]) - 1
        own = tree.path_node.values[:, stage] == node
        assert weights[own].sum() / weights.sum() == pytest.approx(float(tree.probability[node]))
        if not mode:
            np.testing.assert_allclose(
                tree.value[node], np.average(paths[own, stage], 0, weights[own])
            )


@pytest.mark.parametrize("order", [1, 2])
def test_the_wasserstein_distance_is_pots(rng, order):
    paths, weights = rng.normal(size=(60, 3, 2)), rng.dirichlet(np.ones(60))
    options = {"blocks": 2, "model": "empirical", "order": order, "random_state": 0}
    for size in ({"max_leaves": 8}, {"tolerance": 3.2 if order == 1 else 2}):
        tree = tq.NestedDistanceTree(**size, **options).fit(paths, sample_weight=weights).tree_
        matrix = tq.scenarios(tree)
        cost = (np.linalg.norm(paths[:, None] - matrix.value.values, axis=3) ** order).sum(axis=2)
        expected = ot.emd2(weights, matrix.probability.values, cost) ** (1 / order)
        assert tree.attrs["wasserstein_distance"] == pytest.approx(expected)
    assert expected <= size["tolerance"]


def test_names_a_column_of_probabilities_and_a_pipeline(tmp_path):
    years = pd.read_csv(ELNINO, index_col="YEAR")
    weights = np.linspace(1, 3, len(years))
    estimator = tq.NestedDistanceTree(5, blocks=12, model="empirical", random_state=0)
    tree = estimator.fit(years.assign(probability=weights)).tree_
    assert estimator.process_ is None and tree.stage_label[-1] == "DEC"
    assert (
        tree.path_node.sel(path="1997", stage_label="DEC") == tree.value[-5:, 0].argmax("node") + 56
    )
    pipeline = make_pipeline(FunctionTransformer(), estimator)
    xr.testing.assert_equal(
        pipeline.fit(years, nesteddistancetree__sample_weight=weights)[-1].tree_, tree
    )
    tq.save(tree, tmp_path / "tree.nc")
    xr.testing.assert_identical(tq.load(tmp_path / "tree.nc"), tree)
    with pytest.raises(ValueError, match="unequal probabilities.*empirical"):
        tq.NestedDistanceTree(1).fit(years.assign(probability=weights))
    with pytest.raises(ValueError, match="sample_weight needs"):
        tq.NestedDistanceTree(1).fit(years, sample_weight=weights)


@pytest.mark.parametrize("mode", [True, "marginals"])
def test_long_paths_need_no_square_matrix(rng, mode):
    paths = rng.normal(size=(12, 50, 100))
    estimator = tq.NestedDistanceTree(4, blocks=50, model="empirical", match_moments=mode)
    estimator.fit(paths[..., :2])  # compiles
    tracemalloc.start()
    estimator.fit(paths)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000**2 / 5


def test_samples_have_the_tree_s_law(rng):
    tree = random_tree(rng, 3, 2).assign_coords(component=["a", "b"])
    drawn, matrix = tq.sample(tree, 20_000, 0), tq.scenarios(tree)
    counts = (drawn.values[:, None] == matrix.value.values).all(axis=(2, 3)).sum(axis=0)
    assert counts.sum() == 20_000 and drawn.component.values.tolist() == ["a", "b"]
    np.testing.assert_allclose(counts / 20_000, matrix.probability, atol=0.012)


def test_evaluate_says_what_to_use_for_given_paths(rng):
    fitted = tq.NestedDistanceTree(model="empirical").fit(rng.normal(size=(20, 2)))
    with pytest.raises(TypeError, match="has no process_. Judge it by tracking_error"):
        tq.evaluate(fitted.tree_, fitted.process_)
