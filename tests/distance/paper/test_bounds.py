import numpy as np
import ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import treequant as tq
from cases import Hidden, figure_2, geometric_walk, random_gaussian, random_tree, random_walk
from oracles import program_distance, scenario_costs
from treequant_plugins import GaussianProcess, LognormalProcess


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 2), st.integers(1, 2))
def test_lower_chain_distance_and_upper_bounds_are_in_order(seed, n_stages, width, order):
    rng = np.random.default_rng(seed)
    a, b = (random_tree(rng, n_stages, width) for _ in "ab")
    chain, distance = tq.lower_bounds(a, b, order=order).values, tq.nested_distance(a, b, order)
    p, q = (tq.scenarios(tree).probability.values for tree in (a, b))
    plain = ot.emd2(p, q, scenario_costs(a, b, order)) ** (1 / order)
    assert chain[0] == pytest.approx(plain) == tq.wasserstein_distance(a, b, order)
    assert (np.diff(chain) > -1e-9).all() and chain[-1] == pytest.approx(distance)
    upper = tq.upper_bounds(a, b, order)
    assert distance - 1e-9 <= upper.split.min() <= upper.split.max() <= upper.stagewise + 1e-9
    assert distance - 1e-9 <= upper.two_stage <= upper.stagewise + 1e-9 <= upper.clairvoyant + 2e-9


def test_the_chain_matches_linear_programs(rng):
    a, b = (random_tree(rng, 3, 2) for _ in "ab")
    expected = [program_distance(tq.clairvoyant(a, t), tq.clairvoyant(b, t), 1) for t in (1, 2, 3)]
    np.testing.assert_allclose(tq.lower_bounds(a, b, order=1), expected, atol=1e-7)


def test_upper_bounds_by_hand():
    a = tq.make_tree([-1, 0, 0, 1, 2], [1, 0.25, 0.75, 1, 1], [0, 0, 4, 1, 10])
    upper = tq.upper_bounds(a, tq.make_tree([-1, 0, 1], [1, 1, 1], [0, 0, 0]), order=1)
    assert upper.stagewise_term.values.tolist() == [3, 10] and upper.stagewise == 13
    assert upper.split.values.tolist() == [10.75, 13] and upper.two_stage == 10.75
    assert upper.clairvoyant_term.values.tolist() == [10.75, 10]


@given(st.integers(0, 10**6))
def test_one_clairvoyant_tree_bounds_nothing(seed):
    """Example 2: revealing one side only can raise the distance, and can lower it."""
    tree = tq.MonteCarloTree((2, 3, 2), random_state=seed).fit(figure_2()).tree_
    seer = tq.clairvoyant(tree, 2)
    assert tq.nested_distance(seer, tree, 1) > 1e-3 + tq.nested_distance(tree, tree, 1)
    assert tq.nested_distance(seer, seer, 1) < tq.nested_distance(tree, seer, 1) - 1e-3


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 2))
def test_process_bounds_enclose_the_exact_distance(seed, width):
    rng = np.random.default_rng(seed)
    process, tree = random_gaussian(rng, 3, width), random_tree(rng, 3, width)
    exact, error = tq.evaluate(tree, process).upper, tq.path_error(tree, process, random_state=0)
    assert error.path_error - 4 * error.standard_error <= exact
    single, joint = (
        tq.lipschitz_bound(tree, process, joint=joint).bound for joint in (False, True)
    )
    assert exact <= single <= joint


@pytest.mark.parametrize(("order", "error"), [(2, np.sqrt(1 - 2 / np.pi)), (1, 0.473222)])
def test_bound_7_of_a_random_walk(order, error):
    tree = tq.StagewiseKWTree(2, order=order).fit(random_walk(3)).tree_
    result = tq.lipschitz_bound(tree, random_walk(3), order, random_state=0)
    np.testing.assert_allclose(result.lipschitz_constant, [0, 1, 1], atol=1e-12)
    np.testing.assert_allclose(result.term, error * np.array([4, 2, 1]), rtol=1e-3)


@pytest.mark.parametrize("joint", [False, True])
def test_sampled_terms_match_exact_ones(rng, joint):
    process, tree = random_gaussian(rng, 2, 2), random_tree(rng, 2, 2)
    with pytest.warns(UserWarning, match="declares no Lipschitz constants"):
        sampled = tq.lipschitz_bound(tree, Hidden(process), random_state=0, joint=joint)
    exact = tq.lipschitz_bound(tree, process, joint=joint)
    np.testing.assert_allclose(sampled.distance, exact.distance, rtol=0.03)


def test_no_constant_is_invented_for_a_lognormal_process():
    process = LognormalProcess([0, 0], [[1, 0.5], [0.5, 1]])  # a square root has unbounded slope
    tree = tq.StagewiseKWTree(2).fit(process).tree_
    with pytest.warns(UserWarning, match="no finite Lipschitz constant at stage 2"):
        result = tq.lipschitz_bound(tree, process)
    assert np.isinf(result.bound) and "no finite" in result.attrs["note"]
    assert np.isfinite(tq.lipschitz_bound(tree, LognormalProcess([0, 0], np.eye(2))).bound)


@pytest.mark.parametrize("order", [1, 2])
def test_a_geometric_walk_has_a_finite_constant(order):
    process = geometric_walk(3)
    tree = tq.StagewiseKWTree(2).fit(process).tree_
    result = tq.lipschitz_bound(tree, process, order, random_state=0)
    np.testing.assert_allclose(result.lipschitz_constant[1:], np.exp(order * 0.3**2 / 2))
    assert tq.evaluate(tree, process, order, random_state=0).upper < result.bound


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_the_distance_vanishes_with_branching(seed):
    """Lemma 2, at the rate 1 / b of scalar quantization."""
    process = random_gaussian(np.random.default_rng(seed), 3, 1)
    distances = np.array(
        [-tq.StagewiseKWTree(b).fit(process).score(process) for b in (2, 4, 8, 16, 32)]
    )
    assert (distances[1:] < 0.6 * distances[:-1]).all()


@pytest.mark.parametrize("order", [1, 2])
def test_path_and_tracking_errors_match_brute_force(rng, order):
    tree, paths = random_tree(rng, 4, 2), rng.normal(size=(50, 4, 2)).cumsum(axis=1)
    nearest = scenario_costs(tq.make_fan(paths), tree, order).min(axis=1)
    assert tq.path_error(tree, paths, order).path_error == pytest.approx(
        nearest.mean() ** (1 / order)
    )
    total = 0.0
    for path in paths:
        node = 0
        for value in path:
            children = np.flatnonzero(tree.parent.values == node)
            gaps = np.linalg.norm(tree.value.values[children] - value, axis=1)
            node, total = children[gaps.argmin()], total + gaps.min() ** order
    found = tq.tracking_error(tree, paths, order).tracking_error
    assert found == pytest.approx((total / 50) ** (1 / order))


def test_a_stage_is_multiplied_by_the_constants_of_later_ones():
    """With slopes 2 and then 0.5, the three errors grow by 3 * 1.5, by 1.5, and by 1."""
    factor = np.array([[1, 0, 0], [2, 1, 0], [1, 0.5, 1]])
    process = GaussianProcess(np.zeros(3), factor @ factor.T)
    bound = tq.lipschitz_bound(tq.StagewiseKWTree(2).fit(process).tree_, process)
    np.testing.assert_allclose(bound.term, np.sqrt(1 - 2 / np.pi) * np.array([4.5, 1.5, 1]))
