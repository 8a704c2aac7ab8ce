import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import treequant as tq
from cases import random_topology, random_tree, walk_tree
from oracles import program_distance, recursive_distance
from treequant.distance.exact import _trees

pairs = given(
    st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3), st.integers(1, 2), st.booleans()
)


@settings(max_examples=80)
@pairs
def test_matches_a_pot_recursion(seed, n_stages, width, order, ties):
    rng = np.random.default_rng(seed)
    a, b = (random_tree(rng, n_stages, width, most=4, ties=ties) for _ in "ab")
    assert tq.nested_distance(a, b, order) == pytest.approx(
        recursive_distance(a, b, order), abs=1e-7
    )
    assert tq.nested_distance(a, a, order) < 1e-7


@pairs
def test_matches_one_linear_program(seed, n_stages, width, order, ties):
    rng = np.random.default_rng(seed)
    a, b = (random_tree(rng, n_stages, width, ties=ties) for _ in "ab")
    assert tq.nested_distance(a, b, order) == pytest.approx(program_distance(a, b, order), abs=1e-6)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("even", [False, True])
@pytest.mark.parametrize(
    ("left", "right", "width"),
    [((2, 2, 2), (2, 2, 2), 2), ((3, 4), (2, 7), 1), ((70, 1), (80, 2), 1), ((2, 90), (3, 70), 2)],
)
def test_each_solver(rng, left, right, width, even, order):
    a, b = (walk_tree(rng, tq.Topology.from_branching(x), width, even) for x in (left, right))
    assert tq.nested_distance(a, b, order) == pytest.approx(
        recursive_distance(a, b, order), rel=1e-10
    )


@pytest.mark.parametrize("width", [1, 2])
def test_tiles_and_workers_change_nothing(rng, monkeypatch, width):
    a, b = (walk_tree(rng, random_topology(rng, 5, 2, 4), width) for _ in "ab")
    whole, bounds = tq.nested_distance(a, b), tq.upper_bounds(a, b).split
    monkeypatch.setattr(_trees, "_TILE", 16)
    monkeypatch.setattr(_trees, "_TASK", 512)
    assert tq.nested_distance(a, b, n_jobs=2) == tq.nested_distance(a, b, n_jobs=1)
    assert tq.nested_distance(a, b) == pytest.approx(whole, rel=1e-12)
    np.testing.assert_allclose(tq.upper_bounds(a, b).split, bounds)


def with_one_set_of_weights(rng, branching):
    """Return a scalar tree whose last families share one set of unequal probabilities."""
    tree = walk_tree(rng, tq.Topology.from_branching(branching))
    count, n_leaves = branching[-1], np.prod(branching)
    mass, value = tree.conditional_probability.values.copy(), tree.value.values[:, 0].copy()
    mass[-n_leaves:] = np.tile(rng.dirichlet(np.ones(count)), n_leaves // count)
    value[-n_leaves:] = np.sort(value[-n_leaves:].reshape(-1, count)).ravel()
    return tq.make_tree(tree.parent.values, mass, value)


@pytest.mark.parametrize("order", [1, 2])
def test_tiles_of_families_with_one_set_of_odds(rng, monkeypatch, order):
    a, b = with_one_set_of_weights(rng, (3, 4, 30)), with_one_set_of_weights(rng, (5, 2, 9))
    monkeypatch.setattr(_trees, "_TILE", 4)
    monkeypatch.setattr(_trees, "_TASK", 16)
    found = tq.nested_distance(a, b, order, n_jobs=2)
    assert found == tq.nested_distance(a, b, order, n_jobs=1)
    assert found == pytest.approx(recursive_distance(a, b, order), rel=1e-10)


def test_memory_is_far_below_the_product_of_the_trees(rng):
    a, b = (walk_tree(rng, tq.Topology.from_branching(2, 13)) for _ in "ab")
    tq.nested_distance(*[walk_tree(rng, tq.Topology.from_branching(2, 3))] * 2)  # compile first
    tracemalloc.start()
    tq.nested_distance(a, b)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2**26 / 20


def test_information_is_structure_not_values():
    late = tq.make_tree([-1, 0, 1, 1], [1, 1, 0.5, 0.5], [0, 0, -1, 1])
    assert tq.nested_distance(late, tq.clairvoyant(late, 1), 1) == pytest.approx(1)


def test_components_are_weighted_and_matched_by_name(rng):
    a, b = (random_tree(rng, 2, 2).assign_coords(component=["MW", "EUR"]) for _ in "ab")
    expected = recursive_distance(*(x.assign(value=x.value * [1, 0.1]) for x in (a, b)), 2)
    swapped = b.isel(component=[1, 0])
    assert tq.nested_distance(a, swapped, component_weights={"EUR": 0.1}) == pytest.approx(expected)
    cents = (x.assign(value=x.value * [1, 100]) for x in (a, b))
    standard = tq.nested_distance(a, b, component_weights="standardize")
    assert tq.nested_distance(*cents, component_weights="standardize") == pytest.approx(standard)


def test_bad_input(rng):
    tree = random_tree(rng, 2, 2)
    for other, options, message in [
        (random_tree(rng, 3, 2), {}, "different heights: 2 and 3"),
        (random_tree(rng, 2, 1), {}, "components differ"),
        (tree, {"order": 3}, "order must be 1 or 2"),
        (tree, {"component_weights": [1, 0]}, "2 positive numbers"),
        (tree, {"component_weights": {"gas": 1}}, "gas"),
    ]:
        with pytest.raises(ValueError, match=message):
            tq.nested_distance(tree, other, **options)
