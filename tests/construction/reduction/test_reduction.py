from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import treequant as tq
from cases import leading_indicator, random_topology, random_walk, walk_tree
from oracles import recursive_distance, scenario_costs, stage_moments
from treequant._support._random import Seed
from treequant.construction._settings import Settings
from treequant.construction.reduction._improvement import improve
from treequant.numerics.quantizers import _medoids
from treequant.tree._dataset import from_dataset, to_dataset

QUANTIZING = [tq.StagewiseKWTree, tq.ForwardBackwardTree, tq.NestedDistanceTree]
pytestmark = pytest.mark.filterwarnings("ignore:At stage")


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 2), st.integers(1, 2))
def test_improving_any_tree_lowers_the_exact_distance(seed, width, order):
    rng = np.random.default_rng(seed)
    source, start = (
        walk_tree(rng, random_topology(rng, 3, *span), width) for span in ((2, 4), (1, 3))
    )
    levels, labels = from_dataset(start)
    better = improve(levels, from_dataset(source)[0], Settings(order, np.ones(width), Seed(0), 1))
    tree = to_dataset(better, labels)
    assert recursive_distance(source, tree, order) < recursive_distance(source, start, order)
    assert tree.probability.min() > 0


@pytest.mark.parametrize("order", [1, 2])
def test_nested_distance_tree_reduces_best(order):
    source = tq.MonteCarloTree(8, random_state=0).fit(leading_indicator(3)).tree_
    scores = [x(3, order=order, random_state=0).fit(source).score(source) for x in QUANTIZING]
    assert scores[2] > 0.95 * max(scores[:2])


@pytest.mark.parametrize("estimator", [tq.StagewiseKWTree, tq.NestedDistanceTree])
def test_a_tree_that_fits_is_kept(rng, estimator):
    source = walk_tree(rng, random_topology(rng, 3), 2).assign_coords(component=["a", "b"])
    fitted = estimator(3, random_state=0).fit(source)
    assert fitted.score(source) > -1e-7 and fitted.tree_.component.values.tolist() == ["a", "b"]


@pytest.mark.parametrize("match", [False, True])
@pytest.mark.parametrize("estimator", QUANTIZING)
def test_a_weighted_fan_becomes_a_tree_that_branches(estimator, match):
    paths = random_walk(3).sample(1500, 0)
    weights = np.exp(paths[:, 0, 0] / 2)
    tree = estimator(3, match_moments=match, random_state=0).fit(tq.make_fan(paths, weights)).tree_
    plain = tq.wasserstein_distance(tq.make_fan(paths, weights), tree)
    assert tree.attrs["wasserstein_distance"] == pytest.approx(plain)
    matrix = tq.scenarios(tree)
    mean = matrix.probability.values @ matrix.value.values[..., 0]
    np.testing.assert_allclose(mean, np.average(paths[..., 0], 0, weights), atol=0.12)
    assert np.median(np.ptp(matrix.value.values[:, -1].reshape(9, 3), axis=1)) > 1.5


def test_reducing_to_a_budget_or_tolerance():
    source = tq.MonteCarloTree(8, random_state=0).fit(random_walk(3)).tree_
    assert (
        24
        <= tq.NestedDistanceTree(max_leaves=30, random_state=0).fit(source).topology_.n_leaves
        <= 30
    )
    fitted = tq.NestedDistanceTree(tolerance=0.9, random_state=0).fit(source)
    assert -fitted.score(source) <= 0.9 and fitted.topology_.n_leaves < 100


@pytest.mark.parametrize("order", [1, 2])
def test_selection_is_close_to_brute_force(rng, order):
    fan = tq.make_fan(rng.normal(size=(16, 3, 2)), rng.random(16))
    chosen, mass = tq.select_scenarios(fan, 3, order), tq.scenarios(fan).probability.values
    cost = scenario_costs(fan, fan, order)
    best = min(mass @ cost[:, kept].min(axis=1) for kept in combinations(range(16), 3))
    reported = chosen.attrs["wasserstein_distance"]
    assert reported == pytest.approx(tq.wasserstein_distance(fan, chosen, order))
    assert reported <= 1.02 * best ** (1 / order)
    originals = tq.scenarios(fan).value.values[chosen.source_scenario.values[-3:]]
    np.testing.assert_array_equal(tq.scenarios(chosen).value, originals)


def test_selecting_more_than_there_are():
    with pytest.warns(UserWarning, match="only 2 distinct"):
        chosen = tq.select_scenarios([[1, 2], [1, 2], [3, 4]], 3)
    np.testing.assert_allclose(tq.scenarios(chosen).probability, [2 / 3, 1 / 3])


@pytest.mark.parametrize("estimator", QUANTIZING)
def test_a_stretched_reduction_weighs_the_variance(rng, estimator):
    values = rng.normal(size=(300, 1))
    weights = np.exp(-(values[:, 0] ** 2))
    tree = estimator(3, match_moments=True, random_state=0).fit(tq.make_fan(values, weights)).tree_
    assert stage_moments(tree)[1].item() == pytest.approx(
        np.cov(values.T, aweights=weights, ddof=0)
    )


def test_exchanges_fix_a_greedy_first_choice():
    """Fast forward selection starts with the middle point, which no good pair holds."""
    points = np.array([-10, -9, -8, 0, 8, 9, 10.0])[:, None]
    assert np.abs(tq.select_scenarios(points, 2).value.values[1:]).min() >= 8


@pytest.mark.parametrize("order", [1, 2])
def test_a_sample_of_many_scenarios_selects_almost_as_well(order, monkeypatch):
    rng = np.random.default_rng(0)
    paths, mass = rng.normal(size=(3000, 3, 2)).cumsum(axis=1), rng.exponential(size=3000)
    paths[7] += 1000  # a rare path that no selection can do without
    fan = tq.make_fan(paths, mass / mass.sum())
    full = tq.select_scenarios(fan, 12, order)
    monkeypatch.setattr(_medoids, "_ALL", 600)
    monkeypatch.setattr(_medoids, "_SAMPLE", 600)
    quick = tq.select_scenarios(fan, 12, order)
    assert quick.wasserstein_distance == pytest.approx(tq.wasserstein_distance(fan, quick, order))
    assert quick.wasserstein_distance < 1.02 * full.wasserstein_distance
