"""Weighting a component is the same as changing its unit, in every function that takes weights."""

import warnings

import numpy as np
import pytest
from sklearn.base import clone

import treequant as tq
from cases import Hidden, leading_indicator, random_topology, random_tree, walk_tree
from treequant_plugins import GaussianProcess, LognormalProcess

pytestmark = pytest.mark.filterwarnings("ignore:Component")

# Powers of two, so that both sides round alike.
WEIGHTS = np.array([0.25, 16])
QUANTIZING = [tq.StagewiseKWTree, tq.ForwardBackwardTree, tq.NestedDistanceTree]


def in_units(tree):
    return tree.assign(value=tree.value * WEIGHTS)


def process_in_units(process):
    units = np.tile(WEIGHTS, process.n_stages)
    return GaussianProcess(process.mean * WEIGHTS, process.cov * np.outer(units, units))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("error", [tq.path_error, tq.tracking_error])
def test_errors_of_paths(rng, error, order):
    tree, paths = random_tree(rng, 3, 2, most=4), rng.normal(size=(50, 3, 2))
    weighted = error(tree, paths, order, component_weights=WEIGHTS)
    assert weighted.equals(error(in_units(tree), paths * WEIGHTS, order))


@pytest.mark.filterwarnings("ignore:At stage")
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("estimator", QUANTIZING)
def test_reduction(rng, estimator, order):
    source = walk_tree(rng, random_topology(rng, 3, least=4, most=6), 2)
    weighted = estimator(2, order=order, component_weights=WEIGHTS, random_state=0).fit(source)
    plain = estimator(2, order=order, random_state=0).fit(in_units(source))
    assert tq.nested_distance(in_units(weighted.tree_), plain.tree_) < 1e-6


def test_selection(rng):
    paths = rng.normal(size=(40, 2, 2))
    weighted = tq.select_scenarios(paths, 4, component_weights=WEIGHTS)
    assert in_units(weighted).identical(tq.select_scenarios(paths * WEIGHTS, 4))


def test_lattices():
    process, options = leading_indicator(2), {"n_samples": 2000, "random_state": 0}
    weighted = tq.MarkovLattice(5, component_weights=WEIGHTS, **options).fit(process)
    plain = tq.MarkovLattice(5, **options).fit(process_in_units(process))
    np.testing.assert_allclose(weighted.lattice_.value * WEIGHTS, plain.lattice_.value)
    paths = process.sample(100, 1)
    np.testing.assert_array_equal(weighted.predict(paths), plain.predict(paths * WEIGHTS))


def test_compare():
    process, estimators = leading_indicator(2), {"a": tq.MonteCarloTree(3, random_state=0)}
    weighted = tq.compare(estimators, process, component_weights=WEIGHTS)
    assert weighted.upper == pytest.approx(tq.compare(estimators, process_in_units(process)).upper)


def test_standardizing_pools_the_stages():
    variances = np.array([[1, 0.2], [7, 0.6]])
    for kind in (GaussianProcess, LognormalProcess):
        process = kind(np.ones((2, 2)), np.diag(variances.ravel() / 10))
        fitted = tq.MonteCarloTree(component_weights="standardize").fit(process)
        pooled = process.sample(400_000, 0).var(axis=0).mean(axis=0)
        np.testing.assert_allclose(fitted.component_weights_, pooled**-0.5, rtol=0.02)


def test_standardizing_two_trees_pools_both():
    a, b = (tq.make_tree([-1, 0, 0], [1, 0.5, 0.5], [0, -x, x]) for x in (1, 7))
    assert tq.nested_distance(a, b, component_weights="standardize") == pytest.approx(6 / 5)


class Declaring(Hidden):
    """Knows nothing of weights: its quantizer splits the first component."""

    def quantize_next(self, history, n_points, order):
        return np.tile([[-0.8, 0], [0.8, 0]], (len(history), 1, 1)), np.full((len(history), 2), 0.5)

    def lipschitz_constants(self, order, joint):
        return np.array([0, 3.2])  # just above the norm of the step matrix


def test_declared_capabilities_allow_for_the_weights():
    process, weights = Declaring(leading_indicator(2)), WEIGHTS[::-1]
    tree = tq.StagewiseKWTree(component_weights=WEIGHTS, random_state=0).fit(process).tree_
    assert np.ptp(tree.value.values[1:3, 1]) > 1
    bound = tq.lipschitz_bound(tree, process, component_weights=weights, n_samples=8)
    step = np.array([[0, 3], [0, 0.9]]) * weights[:, None] / weights
    assert bound.lipschitz_constant[1] >= np.linalg.norm(step, 2)


@pytest.mark.parametrize(
    ("units", "warns"),
    [([1, 20], True), ([1, 500, 400], True), ([1, 5], False), ([1, 9, 15, 0], False)],
)
@pytest.mark.parametrize(
    "estimator",
    [tq.NestedDistanceTree(model=x) for x in ("gaussian", "copula", "empirical")]
    + [tq.MarkovLattice(2, n_samples=500)],
    ids=lambda estimator: type(estimator).__name__ + estimator.model,
)
def test_units_that_drown_the_others_are_told(rng, estimator, units, warns):
    paths = rng.normal(size=(100, 1, len(units))) * units
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "The lattice keeps")
        for weights in (None, "standardize", [1] * len(units)):
            clone(estimator).set_params(component_weights=weights).fit(paths)
    assert ["component_weights='standardize'" in str(x.message) for x in caught] == [True] * warns
