import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import treequant as tq
from cases import (
    Hidden,
    RunningMaximum,
    arma,
    geometric_walk,
    leading_indicator,
    random_gaussian,
    random_topology,
    random_walk,
    two_regimes,
)
from treequant._support._random import Seed
from treequant.construction._settings import Settings
from treequant.construction.growth._grower import grow
from treequant.construction.growth._particles import ParticleGrower
from treequant.construction.growth._plan import FixedPlan
from treequant.distance._scorer import Scorer
from treequant.process.forecasting._regression_forecast import RegressionForecast
from treequant.process.laws._choice import as_law
from treequant_plugins import GaussianProcess, LognormalProcess


def distance(estimator, process):
    return -estimator.fit(process).score(process)


def test_the_leading_indicator():
    process = leading_indicator()
    assert distance(tq.StagewiseKWTree(3), process) == pytest.approx(3.78, abs=0.005)
    assert distance(tq.NestedDistanceTree(3), process) <= 2.965
    assert -tq.NestedDistanceTree(3, random_state=0).fit(Hidden(process)).score(process) <= 3.05


@given(st.integers(0, 10**6))
def test_a_scalar_gaussian_gets_the_stagewise_tree(seed):
    rng = np.random.default_rng(seed)
    process, topology = random_gaussian(rng, 3, 1), random_topology(rng, 3, most=5)
    best, plain = (
        x(topology).fit(process).tree_ for x in (tq.NestedDistanceTree, tq.StagewiseKWTree)
    )
    np.testing.assert_allclose(best.value, plain.value, atol=1e-6)
    np.testing.assert_allclose(best.probability, plain.probability, atol=1e-6)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(2, 4))
def test_no_other_estimator_is_better_on_gaussians(seed, width, branching):
    process = random_gaussian(np.random.default_rng(seed), 3, width)
    others = tq.StagewiseKWTree(branching), tq.ForwardBackwardTree(branching, random_state=0)
    best = distance(tq.NestedDistanceTree(branching), process)
    assert best <= 1.001 * min(distance(other, process) for other in others)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "process", [geometric_walk(3), two_regimes(3), RunningMaximum(3)], ids=repr
)
def test_never_worse_than_stagewise_beyond_sampling_error(process, order):
    pair = {
        "best": tq.NestedDistanceTree(3, order=order),
        "plain": tq.StagewiseKWTree(3, order=order),
    }
    result = tq.compare(pair, process, random_state=0, n_paths=500)
    assert result.upper[0] <= result.upper[1] + 3 * result.upper_standard_error.max()


def test_a_budget_beats_the_best_choice_by_stage():
    fitted = tq.NestedDistanceTree(max_leaves=729).fit(random_walk(6))
    assert fitted.topology_.n_leaves <= 729 and -fitted.score(random_walk(6)) < 1.8677
    level = (fitted.tree_.stage == 3).values
    children, mass = fitted.topology_.n_children[level], fitted.tree_.probability.values[level]
    assert children.min() == 2 and children[mass.argmax()] > children[mass.argmin()]


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3), st.integers(0, 300))
def test_budgets_and_least_branching_are_kept(seed, n_stages, least, extra):
    process, budget = (
        random_gaussian(np.random.default_rng(seed), n_stages, 1),
        least**n_stages + extra,
    )
    topology = tq.NestedDistanceTree(max_leaves=budget, min_branching=least).fit(process).topology_
    assert 0.7 * budget <= topology.n_leaves <= budget
    assert topology.n_children[: -topology.n_leaves].min() >= least


def test_uncertain_nodes_get_more_children():
    class Fork(tq.Process):
        n_stages, n_components = 2, 1

        def sample_next(self, history, n_samples, rng):
            shape = (len(history), n_samples, 1)
            if not history.size:
                return rng.choice([-1.0, 1.0], shape)
            return np.where(history > 0, 10, 1) * rng.normal(size=shape)

    calm, wild = (
        tq.NestedDistanceTree(max_leaves=20, random_state=0).fit(Fork()).topology_.n_children[1:3]
    )
    assert wild >= 3 * calm


def test_a_small_budget_leaves_the_quietest_stages_unbranched():
    process = GaussianProcess(np.zeros(5), np.diag([9, 1, 9, 1, 9]))
    with pytest.warns(UserWarning, match="unbranched.*stage 2, 4"):
        fitted = tq.NestedDistanceTree(max_leaves=12).fit(process)
    assert fitted.unbranched_stages_ == [2, 4]
    sizes = np.bincount(fitted.tree_.stage)
    assert sizes[2] == sizes[1] and sizes[4] == sizes[3] and sizes[5] <= 12


def test_a_tolerance_is_met_by_a_small_tree():
    process = random_walk(3)
    fitted = tq.NestedDistanceTree(tolerance=0.7).fit(process)
    assert -fitted.score(process) <= 0.7
    assert (
        distance(tq.NestedDistanceTree(max_leaves=int(0.9 * fitted.topology_.n_leaves)), process)
        > 0.7
    )
    hidden = tq.NestedDistanceTree(tolerance=0.8, random_state=0).fit(Hidden(random_walk(2)))
    assert 0.65 < -hidden.score(random_walk(2)) <= 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 1e-4}, "out of reach: 100,000 leaves"),
        ({"tolerance": 0.7, "max_leaves": 50}, "out of reach: 50 leaves"),
        ({"tolerance": -1}, "positive number"),
        ({"branching": 2, "max_leaves": 8}, "not both"),
        ({"max_leaves": 10**12}, "too large"),
        ({"max_leaves": 2.5}, "whole number"),
    ],
)
def test_bad_sizes(options, message):
    with pytest.raises(ValueError, match=message):
        tq.NestedDistanceTree(**options).fit(random_walk(3))


def test_a_tolerance_leaves_a_margin_for_sampling_error():
    """Set it between the estimate for four leaves and that plus two standard errors."""
    process = Hidden(random_walk(1))
    fitted = tq.NestedDistanceTree(max_leaves=4, random_state=0).fit(process)
    seed = Seed.of(0).child("fit").child("check")
    law = as_law(process)
    upper = Scorer(law, 2, np.ones(1), seed, 1).score([law.read_tree(fitted.tree_)])[0].upper
    for errors, leaves in ((1, 5), (3, 4)):
        fitted.set_params(max_leaves=None, tolerance=upper.value + errors * upper.error)
        assert fitted.fit(process).topology_.n_leaves == leaves


def test_particles_do_not_shift_the_means():
    """In a walk, a node's children average to its own value, whatever its particles' mean."""
    law = as_law(Hidden(random_walk(2)))
    options = Settings(2, np.ones(1), Seed(0), 1, 2**17)
    grower = ParticleGrower(
        law, options, RegressionForecast(law, np.ones(1), np.random.default_rng(0), 2)
    )
    first, second = grow(grower, FixedPlan([3, 2], 2, options))
    np.testing.assert_allclose(second.average(second.value), first.value, atol=0.008)


def test_the_error_of_few_histories_is_taken_off_at_every_later_stage():
    """A moving average brings a shock back three stages later, when the sample has forgotten it."""
    response = np.eye(6) + 3 * np.eye(6, k=-3)
    process = GaussianProcess(np.zeros((6, 2)), np.kron(response @ response.T, np.eye(2)))
    law, settings = as_law(Hidden(process)), Settings(2, np.array([1.0, 2.0]), Seed.of(0), 1, 2**14)
    forecast = RegressionForecast(law, settings.weights, np.random.default_rng(0), 2)
    levels = grow(ParticleGrower(law, settings, forecast), FixedPlan([8] + [1] * 5, 6, settings))
    gaps = levels[3].value - 3 * levels[0].value
    assert np.sqrt((gaps**2).mean()) < 0.06


def test_the_closer_of_two_trees_is_found_in_either_place():
    process = leading_indicator(3)
    good, worse = (tq.NestedDistanceTree(b).fit(process).tree_ for b in ([4, 3, 2], [3, 3, 3]))
    exact = [float(tq.evaluate(tree, process).upper) for tree in (good, worse)]
    assert 1.02 < exact[1] / exact[0] < 1.2
    law = as_law(Hidden(process))
    a, b = law.read_tree(good), law.read_tree(worse)
    scorer = Scorer(law, 2, np.ones(2), Seed.of(0), 1)
    assert scorer.closer(a, b) is a and scorer.closer(b, a) is a


@pytest.mark.parametrize("coefficients", [[1.0], [-0.7], [1.5, -0.6]])
def test_a_lognormal_tree_holds_the_means_of_its_innovations_intervals(coefficients):
    process = LognormalProcess([0.0, 0.5, 1.0], 0.1 * arma(3, coefficients).cov)
    matrix = tq.scenarios(tq.NestedDistanceTree([3, 2, 1]).fit(process).tree_)
    paths = process.sample(400_000, 0)
    ranks = ndtr(process.gaussian_form.innovations(paths))
    mass = matrix["probability"].values.reshape(3, 2)
    first = np.searchsorted(mass.sum(axis=1).cumsum(), ranks[:, 0])
    leaf = 2 * first + (ranks[:, 1] > mass[0, 0] / mass[0].sum())
    means = [paths[leaf == index, 1:].mean(axis=0) for index in range(6)]
    np.testing.assert_allclose(matrix["value"].values[:, 1:], means, rtol=0.01)
    stagewise = tq.StagewiseKWTree([3, 2, 1]).fit(process)
    assert tq.NestedDistanceTree([3, 2, 1]).fit(process).score(paths) > 1.002 * stagewise.score(
        paths
    )
