"""What every tree estimator promises, and what the paper's three each do."""

import json

import numpy as np
import pytest
import xarray as xr

import treequant as tq
from cases import (
    CoinWalk,
    Hidden,
    RunningMaximum,
    figure_2,
    geometric_walk,
    leading_indicator,
    random_gaussian,
    random_topology,
    random_tree,
    random_walk,
    two_regimes,
    walk_cov,
)
from oracles import family_moments
from treequant_plugins import GaussianProcess, LognormalProcess

QUANTIZING = [tq.StagewiseKWTree, tq.ForwardBackwardTree, tq.NestedDistanceTree]
ALL = [tq.MonteCarloTree, *QUANTIZING]


@pytest.mark.parametrize(
    ("process", "branching", "distance"),
    [
        (figure_2(), 2, 0.894112),
        (figure_2(), 3, 0.646825),
        (figure_2(), 5, 0.419369),
        (random_walk(3), (2, 2, 2), 1.476578),
        (random_walk(3), (3, 3, 3), 1.068197),
        (random_walk(3), (10, 5, 2), 0.769463),
        (random_walk(6), (5, 4, 3, 3, 2, 2), 1.86773),
    ],
)
def test_stagewise_reference_values(process, branching, distance):
    assert -tq.StagewiseKWTree(branching).fit(process).score(process) == pytest.approx(
        distance, abs=1e-5
    )


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("estimator", ALL)
def test_any_topology_and_a_bare_sampler(rng, estimator, order):
    topology = random_topology(rng, 3, most=4)
    fitted = estimator(topology, order=order, random_state=0).fit(RunningMaximum(3))
    assert fitted.topology_ == topology == tq.Topology(fitted.tree_.parent)
    assert fitted.tree_.probability.min() > 0 and np.isfinite(fitted.tree_.value[1:]).all()
    assert json.loads(fitted.tree_.attrs["parameters"])["order"] == order


@pytest.mark.parametrize("estimator", ALL)
def test_the_seed_alone_decides_the_tree(estimator):
    process = Hidden(leading_indicator(3))
    one, two, other = (
        estimator((9, 8, 2), random_state=seed, n_jobs=jobs).fit(process).tree_
        for seed, jobs in ((1, 1), (1, 2), (np.random.default_rng(1), 2))
    )
    xr.testing.assert_equal(one, two)
    assert not one.equals(other)


@pytest.mark.parametrize("estimator", ALL)
def test_a_known_stage_gets_one_child(estimator):
    cov = np.kron(np.pad(walk_cov(2), (1, 0)), np.ones((2, 2)))  # and a repeated component
    with pytest.warns(UserWarning, match="stage 1 there were fewer distinct values"):
        tree = estimator(3, random_state=0).fit(GaussianProcess(np.ones((3, 2)), cov)).tree_
    assert np.bincount(tree.stage).tolist() == [1, 1, 3, 9]
    np.testing.assert_allclose(tree.value[1:, 0], tree.value[1:, 1])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("estimator", [tq.StagewiseKWTree, tq.NestedDistanceTree])
def test_a_discrete_law_is_recovered(estimator, order):
    with pytest.warns(UserWarning, match="fewer distinct values"):
        tree = estimator(4, order=order, random_state=0).fit(CoinWalk()).tree_
    steps = np.diff(tq.scenarios(tree).value.values[..., 0], prepend=0)
    assert steps.shape == (8, 3)
    np.testing.assert_allclose(np.abs(steps), 1, atol=0.02)
    np.testing.assert_allclose(tree.conditional_probability[2::2], 0.3, atol=0.015)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("process", [figure_2(), geometric_walk(3), two_regimes(2)], ids=repr)
def test_sampled_quantizers_approach_exact_ones(process, order):
    estimator = tq.StagewiseKWTree(2, order=order, n_samples=2**17, random_state=0)
    exact, sampled = estimator.fit(process).tree_, estimator.fit(Hidden(process)).tree_
    np.testing.assert_allclose(sampled.value, exact.value, atol=0.08)
    np.testing.assert_allclose(sampled.probability, exact.probability, atol=0.01)


def test_direct_lognormal_quantization_beats_the_shortcut():
    process = geometric_walk(4, 0.5)
    direct, short = (
        tq.StagewiseKWTree(3, log_space=flag, random_state=0).fit(process) for flag in (False, True)
    )
    gaussian = tq.StagewiseKWTree(3).fit(GaussianProcess(process.mean, process.cov))
    np.testing.assert_allclose(short.tree_.value, np.exp(gaussian.tree_.value))
    assert direct.score(process) > 0.95 * short.score(process)


def test_quasi_monte_carlo_beats_random_draws():
    process = figure_2()
    scores = {
        how: np.mean(
            [
                tq.MonteCarloTree(8, sampling=how, random_state=s).fit(process).score(process)
                for s in range(8)
            ]
        )
        for how in ("random", "qmc")
    }
    assert scores["qmc"] > 0.8 * scores["random"]
    with pytest.raises(ValueError, match="needs transform_next"):
        tq.MonteCarloTree(sampling="qmc").fit(Hidden(process))


@pytest.mark.parametrize("order", [1, 2])
def test_algorithm_1_lowers_the_path_error(order):
    process = leading_indicator()
    errors = [
        tq.path_error(estimator.fit(process).tree_, process, order, random_state=1)
        for estimator in (
            tq.StagewiseKWTree(3, order=order),
            tq.ForwardBackwardTree(3, order=order, update="all", random_state=0),
        )
    ]
    assert errors[1].path_error < errors[0].path_error - 4 * errors[0].standard_error


@pytest.mark.parametrize(
    ("update", "moved"), [("current", False), ("two-stage", True), ("all", True)]
)
def test_which_stages_move(rng, update, moved):
    start = random_tree(rng, 3, 2, most=4)
    tree = (
        tq.ForwardBackwardTree(init=start, update=update, random_state=0)
        .fit(leading_indicator(3))
        .tree_
    )
    changed = (tree.value != start.value).any("component").groupby(tree.stage).any()
    assert changed.values[1:].tolist() == [True, True, moved]


def test_no_branch_dies():
    start = tq.make_tree([-1, 0, 0, 1, 2], [1, 0.5, 0.5, 1, 1], [0, 0, 1e3, 0, 1e3])
    tree = tq.ForwardBackwardTree(init=start, random_state=0).fit(random_walk(2)).tree_
    assert 0 < tree.probability[2] < 1e-3


@pytest.mark.parametrize("estimator", QUANTIZING)
@pytest.mark.parametrize("branching", [2, 4])
def test_matched_gaussian_moments(estimator, branching):
    process = leading_indicator(3)
    tree = estimator(branching, match_moments=True, random_state=0).fit(process).tree_
    for history, mean, variance in family_moments(tree):
        expected = np.array([[0, 3], [0, 0.9]]) @ history[0, -1] if history.size else 0
        np.testing.assert_allclose(mean, expected, atol=1e-8)
        np.testing.assert_allclose(variance, [1, 0.49], rtol=1e-8)


@pytest.mark.parametrize("estimator", QUANTIZING)
def test_matched_lognormal_moments_stay_positive(estimator):
    tree = estimator(4, match_moments=True, random_state=0).fit(geometric_walk(2, 1.0)).tree_
    assert tree.value.min() > 0
    for history, mean, variance in family_moments(tree):
        level = history[0, -1] if history.size else 1.0
        np.testing.assert_allclose(mean, level * np.exp(0.5))
        np.testing.assert_allclose(variance, level**2 * np.e * (np.e - 1))


def test_the_support_wins_over_the_variance():
    with pytest.warns(UserWarning, match="stage 1 keeps .*% of a component's variance"):
        fitted = tq.StagewiseKWTree(2, order=1, match_moments=True).fit(
            LognormalProcess([0], [[4]])
        )
    assert fitted.tree_.value.min() > 0
    assert next(family_moments(fitted.tree_))[1] == pytest.approx(np.exp(2))


def test_matching_keeps_a_linear_relation():
    mix = np.array([[2, 0], [0, 1], [2, 1]])
    tree = (
        tq.StagewiseKWTree(5, match_moments=True)
        .fit(GaussianProcess([[0, 0, 0]], mix @ mix.T))
        .tree_
    )
    np.testing.assert_allclose(tree.value.values[1:] @ [1, 1, -1], 0, atol=1e-9)
    np.testing.assert_allclose(next(family_moments(tree))[2], [4, 1, 5])


@pytest.mark.parametrize("hide", [False, True])
@pytest.mark.parametrize("estimator", QUANTIZING)
def test_standardizing_removes_the_units(rng, estimator, hide):
    process, units = random_gaussian(rng, 2, 2), np.array([1, 1024.0])
    other = GaussianProcess(process.mean * units, process.cov * np.outer(*[np.tile(units, 2)] * 2))
    processes = [Hidden(x) if hide else x for x in (process, other)]
    a, b = (estimator(3, component_weights="standardize", random_state=0).fit(x) for x in processes)
    np.testing.assert_allclose(a.tree_.value * units, b.tree_.value, rtol=1e-6)
    assert a.score(processes[0]) == pytest.approx(b.score(processes[1]))


class Flat(CoinWalk):
    def sample_next(self, history, n_samples, rng):
        return rng.normal(size=(len(history), n_samples))


@pytest.mark.parametrize("estimator", ALL)
def test_bad_input(estimator):
    for options, X, message in [
        ({"branching": (2, 2)}, figure_2(), "2 entries but there are 3 stages"),
        ({"branching": (2, 0, 2)}, figure_2(), "at least 1"),
        ({"branching": 10}, random_walk(20), "111,111,111,111,111,111,111 nodes"),
        ({"branching": tq.Topology([-1, 0])}, figure_2(), "topology has 1 stages"),
        ({"order": 3}, figure_2(), "order must be 1 or 2"),
        ({}, Flat(), "Flat.sample_next returned the shape"),
        ({}, [[1, 2], [3, np.nan]], "NaN or infinity in row 1 .*stage 2"),
        ({"model": "lognormal"}, [[1, 2], [3, 0]], "needs positive values"),
        ({"model": "gauss"}, [[1, 2], [3, 0]], "no plugin 'gauss'. Installed: .*gaussian"),
    ]:
        with pytest.raises(ValueError, match=message):
            estimator(**options).fit(X)


def test_verbose_shows_progress_unless_output_is_redirected(capsys, monkeypatch):
    tq.StagewiseKWTree(verbose=True).fit(figure_2())
    assert not capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    tq.StagewiseKWTree(verbose=True).fit(figure_2())
    assert "stage 3" in capsys.readouterr().err


def test_equal_draws_merge_with_their_mass():
    with pytest.warns(UserWarning, match="fewer distinct values"):
        tree = tq.MonteCarloTree((4000, 1, 1), random_state=0).fit(CoinWalk()).tree_
    np.testing.assert_allclose(tree.probability[1:3], [0.7, 0.3], atol=0.025)
