import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import treequant as tq
from cases import (
    CoinWalk,
    Hidden,
    geometric_walk,
    leading_indicator,
    random_gaussian,
    random_tree,
    random_walk,
)
from oracles import recursive_distance
from treequant_plugins import GaussianProcess


def assert_inside(result, exact):
    assert result.lower - 4 * result.lower_standard_error <= exact + 1e-9
    assert result.upper + 4 * result.upper_standard_error >= exact - 1e-9


def test_one_stage_matches_the_quantile_integral():
    tree = tq.make_tree([-1, 0, 0, 0], [1, 0.5, 0.2, 0.3], [0, 4, -1, 2])
    pieces = [(0, 0.2, -1), (0.2, 0.5, 2), (0.5, 1, 4)]
    cost = sum(
        integrate.quad(lambda u, z=z: (stats.norm.ppf(u, 1, 2) - z) ** 2, a, b)[0]
        for a, b, z in pieces
    )
    result = tq.evaluate(tree, GaussianProcess([1], [[4]]))
    assert result.exact and result.standard_error == 0 and result.attrs["order"] == 2
    assert float(result.lower) == float(result.upper) == pytest.approx(np.sqrt(cost))


@pytest.mark.parametrize(("n_stages", "width", "branching"), [(3, 1, 40), (2, 2, 100)])
def test_the_formula_is_the_limit_of_reference_trees(rng, n_stages, width, branching):
    process, tree = random_gaussian(rng, n_stages, width), random_tree(rng, n_stages, width, most=4)
    exact = float(tq.evaluate(tree, process).upper)
    coarse, fine = tq.reference_distance(tree, process, [3, branching]).values
    assert abs(fine - exact) < min(0.004 * exact, abs(coarse - exact))


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3), st.booleans())
def test_the_bracket_holds_the_exact_value_for_any_tree(seed, n_stages, width, ties):
    rng = np.random.default_rng(seed)
    process = random_gaussian(rng, n_stages, width)
    tree, weights = random_tree(rng, n_stages, width, 4, ties), rng.uniform(0.5, 2, width)
    exact = tq.evaluate(tree, process, component_weights=weights)
    result = tq.evaluate(tree, Hidden(process), 2, seed, component_weights=weights, n_paths=300)
    assert exact.exact and not result.exact
    assert_inside(result, exact.upper)


class Switching(tq.Process):
    """A discrete process whose odds and spread depend on the whole history."""

    n_stages, n_components = 3, 2

    @staticmethod
    def law(history):
        total = history.sum(axis=(1, 2))[:, None]
        odds = np.exp(np.sin(total + np.arange(3)))
        steps = np.array([[-1, 0.5], [0.2, -1], [2, 1]])
        points = steps * (1 + np.abs(total))[..., None] + np.abs(total)[..., None]
        return points, odds / odds.sum(axis=1, keepdims=True)

    def sample_next(self, history, n_samples, rng):
        points, mass = self.law(history)
        index = (rng.random((len(history), n_samples, 1)) > mass.cumsum(axis=1)[:, None, :2]).sum(2)
        return np.take_along_axis(points, index[..., None], axis=1)

    def tree(self):
        history, values, masses = np.empty((1, 0, 2)), [[[0, 0]]], [[1]]
        for _ in range(3):
            points, mass = self.law(history)
            history = np.concatenate([history.repeat(3, axis=0), points.reshape(-1, 1, 2)], axis=1)
            values.append(points.reshape(-1, 2))
            masses.append(mass.ravel())
        parent = tq.Topology.from_branching(3, 3).parent
        return tq.make_tree(parent, np.concatenate(masses), np.concatenate(values))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("fitted", [False, True])
def test_the_bracket_holds_for_a_process_that_is_not_gaussian(rng, order, fitted):
    process = Switching()
    estimator = tq.StagewiseKWTree(2, order=order, random_state=0)
    tree = estimator.fit(process).tree_ if fitted else random_tree(rng, 3, 2)
    result = tq.evaluate(tree, process, order, random_state=0)
    assert_inside(result, recursive_distance(process.tree(), tree, order))
    assert result.lower > 0.6 * result.upper


def test_order_one_bracket_holds_the_value_of_a_fine_reference_tree(rng):
    process, tree = (
        geometric_walk(3),
        tq.MonteCarloTree(3, random_state=0).fit(geometric_walk(3)).tree_,
    )
    reference = tq.reference_distance(tree, process, [60], order=1).item()
    assert_inside(tq.evaluate(tree, process, 1, random_state=0), reference)


@pytest.mark.parametrize("process", [random_walk(3), leading_indicator()], ids=["D=1", "D=2"])
def test_the_bracket_is_tight_on_fitted_trees(process):
    estimator = tq.NestedDistanceTree(3).fit(process)
    result, exact = (
        tq.evaluate(estimator.tree_, Hidden(process), random_state=0),
        -estimator.score(process),
    )
    assert result.upper <= 1.02 * exact and result.lower >= 0.9 * exact


def test_standard_errors_match_the_spread_over_seeds():
    process = Hidden(random_walk(2))
    tree = tq.StagewiseKWTree(2).fit(process.process).tree_
    results = [tq.evaluate(tree, process, random_state=seed, n_paths=64) for seed in range(25)]
    for bound in ("lower", "upper"):
        spread = np.std([result[bound] for result in results], ddof=1)
        stated = np.mean([result[f"{bound}_standard_error"] for result in results])
        assert 0.5 < spread / stated < 1.6
        assert all(x.standard_error >= x[f"{bound}_standard_error"] for x in results)


def test_a_constant_process_has_distance_zero():
    process = GaussianProcess([1, 2], np.zeros((2, 2)))
    tree = tq.make_tree([-1, 0, 1], [1, 1, 1], [0, 1, 2])
    for target, order in ((process, 2), (process, 1), (Hidden(process), 2)):
        assert tq.evaluate(tree, target, order, n_paths=8).upper == 0


def test_bad_input(rng):
    with pytest.raises(ValueError, match="tree has 2 stages but the process has 3"):
        tq.evaluate(random_tree(rng, 2), CoinWalk())
    with pytest.raises(TypeError, match="fit a model"):
        tq.evaluate(random_tree(rng, 2), np.zeros((5, 2)))


def test_a_path_never_moves_to_an_impossible_node():
    tree = tq.make_tree([-1, 0, 0], [1, 0, 1], [0, 1, 4])
    assert tq.tracking_error(tree, [[1]]).tracking_error == 3
