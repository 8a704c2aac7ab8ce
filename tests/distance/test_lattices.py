"""A lattice's figures are those of the tree that it unrolls into."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import treequant as tq
from cases import Hidden, geometric_walk, random_gaussian, random_lattice, random_tree
from oracles import recursive_distance, unrolled


@given(st.integers(0, 10**6), st.integers(1, 2), st.integers(1, 2))
def test_the_distance_to_a_lattice_or_tree(seed, width, order):
    rng = np.random.default_rng(seed)
    a, b, tree = (
        random_lattice(rng, 3, width),
        random_lattice(rng, 3, width),
        random_tree(rng, 3, width),
    )
    assert tq.nested_distance(a, b, order) == pytest.approx(
        recursive_distance(unrolled(a), unrolled(b), order)
    )
    assert tq.nested_distance(tree, a, order) == pytest.approx(
        recursive_distance(tree, unrolled(a), order)
    )


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 2))
def test_the_formula_and_the_bracket(seed, width):
    rng = np.random.default_rng(seed)
    process, lattice = random_gaussian(rng, 3, width), random_lattice(rng, 3, width)
    options = {"component_weights": rng.uniform(0.5, 2, width)}
    exact = tq.evaluate(lattice, process, **options)
    assert exact.exact and exact.upper == pytest.approx(
        float(tq.evaluate(unrolled(lattice), process, **options).upper), rel=1e-4
    )
    bracket = tq.evaluate(lattice, Hidden(process), 2, seed, n_paths=200, **options)
    margin = 4 * bracket.standard_error
    assert 0.9 * exact.upper < bracket.lower < exact.upper + margin
    assert exact.upper - margin < bracket.upper < 1.05 * exact.upper + margin


def test_the_bracket_at_order_one(rng):
    process, lattice = random_gaussian(rng, 3, 1), random_lattice(rng, 3)
    ours, tree = (tq.evaluate(x, process, 1, 0) for x in (lattice, unrolled(lattice)))
    margin = 4 * np.hypot(ours.standard_error, tree.standard_error)
    assert ours.lower < tree.upper + margin
    assert tree.lower < ours.upper + margin
    assert ours.lower > 0.9 * tree.lower
    assert ours.upper == pytest.approx(float(tree.upper), rel=0.02)


@given(st.integers(0, 10**6))
def test_a_diagnosis(seed):
    rng = np.random.default_rng(seed)
    lattice, paths = random_lattice(rng, 4, 2, 3), rng.normal(size=(5, 4, 2))
    xr.testing.assert_allclose(
        tq.diagnose(lattice, paths), tq.diagnose(unrolled(lattice), paths), atol=1e-7
    )


def test_samples(rng):
    lattice = random_lattice(rng, 3, 2)
    drawn, matrix = tq.sample(lattice, 20_000, 0), tq.scenarios(unrolled(lattice))
    counts = (drawn.values[:, None] == matrix.value.values).all(axis=(2, 3)).sum(axis=0)
    np.testing.assert_allclose(counts / 20_000, matrix.probability, atol=0.012)


def test_a_lattice_of_many_states_is_scored_on_few_draws_and_many_paths():
    class Counted(Hidden):
        largest = 0

        def sample_next(self, history, n_samples, rng):
            if len(history) > 16:  # more histories than states, so these are simulated paths
                self.largest = max(self.largest, n_samples)
            return super().sample_next(history, n_samples, rng)

    process = geometric_walk(4, 0.4)
    lattice = tq.NestedDistanceLattice(16, n_samples=20_000, random_state=0).fit(process).lattice_
    sampler = Counted(process)
    score = tq.evaluate(lattice, sampler, random_state=0, n_paths=256)
    assert sampler.largest == 512
    assert 0 < score.lower < score.upper < 0.5 * score.mean_path_distance
