"""The modes "covariance" and "marginals", judged by closed forms and plain NumPy."""

import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import treequant as tq
from cases import (
    Hidden,
    Inflows,
    Rain,
    leading_indicator,
    random_gaussian,
    random_topology,
    random_walk,
)
from oracles import family_moments, stage_moments
from real_data import days, monthly_returns
from treequant.construction.matching._families import Shaper
from treequant.numerics.moments._marginals import Box
from treequant.numerics.moments._procrustes import Axes
from treequant_plugins import GaussianProcess, LognormalProcess

QUANTIZING = [tq.StagewiseKWTree, tq.ForwardBackwardTree, tq.NestedDistanceTree]
MODES = ["covariance", "marginals"]
pytestmark = pytest.mark.filterwarnings(
    "ignore:Component", "ignore:match_moments", "ignore:At stage"
)


def fit(source, branching, mode, estimator=tq.StagewiseKWTree, **options):
    return estimator(branching, match_moments=mode, random_state=0, **options).fit(source).tree_


def correlation(cov):
    unit = np.sqrt(np.einsum("...dd->...d", cov))
    return cov / unit[..., None] / unit[..., None, :]


def path_moments(tree):
    matrix = tq.scenarios(tree)
    paths, mass = matrix.value.values.reshape(matrix.sizes["scenario"], -1), matrix.probability
    return mass.values @ paths, np.cov(paths.T, aweights=mass, ddof=0)


@pytest.mark.parametrize("estimator", QUANTIZING)
def test_enough_children_keep_the_whole_gaussian_covariance(rng, estimator):
    process, topology = random_gaussian(rng, 3, 3), random_topology(rng, 3, least=4, most=5)
    tree = fit(process, topology, "covariance", estimator, component_weights=[1, 30, 1e-3])
    mean, cov = path_moments(tree)
    np.testing.assert_allclose(mean, process.mean.ravel(), atol=1e-9)
    np.testing.assert_allclose(cov, process.cov, atol=1e-8)


def test_too_few_children_keep_it_as_a_stage(rng):
    process = random_gaussian(rng, 4, 3)
    with pytest.warns(UserWarning, match="two values of stage 1 correlate at") as caught:
        tree = fit(process, 2, "covariance", tq.NestedDistanceTree)
    assert len(caught) == 1
    mean, cov = stage_moments(tree)
    np.testing.assert_allclose(mean, process.mean, atol=1e-9)
    np.testing.assert_allclose(np.diag(cov[0]), np.diag(process.cov)[:3])
    np.testing.assert_allclose(cov[3], process.cov[9:, 9:], atol=1e-8)


def test_a_rank_too_low_keeps_what_matters_for_the_future():
    """Two children cannot keep three directions. The first has most variance, but no future."""
    now = np.array([[2, 0, 0], [0, 1, 0.1], [0, -1, 0.1]])
    factor = np.block([[now, np.zeros((3, 3))], [np.outer([0, 1, 1], [0, 0, 9]), np.eye(3)]])
    process = GaussianProcess(np.zeros((2, 3)), factor @ factor.T)
    signs = [
        np.sign(stage_moments(fit(process, 2, "covariance", estimator))[1][0, 1, 2])
        for estimator in (tq.NestedDistanceTree,)
    ]
    assert process.cov[1, 2] < 0 < signs[0]


def test_lognormal_covariance_is_exact_and_positive():
    log_cov = 0.5 * np.array([[1, 0.6, -0.3], [0.6, 2, 0], [-0.3, 0, 0.4]])
    tree = fit(LognormalProcess([[0, 1, 2]], log_cov), 12, "covariance")
    level = np.exp(np.arange(3) + np.diag(log_cov) / 2)
    mean, cov = stage_moments(tree)
    np.testing.assert_allclose(mean[0], level)
    np.testing.assert_allclose(cov[0], np.outer(level, level) * np.expm1(log_cov), atol=1e-8)
    assert tree.value.min() > 0


def test_marginals_are_the_stretched_means_of_quantile_bands():
    tree = fit(LognormalProcess([[0, 1]], [[0.2, 0.1], [0.1, 0.3]]), 9, "marginals")
    for d, law in enumerate([stats.lognorm(0.2**0.5), stats.lognorm(0.3**0.5, scale=np.e)]):
        ranked = np.argsort(tree.value.values[1:, d]) + 1
        mass = tree.probability.values[ranked]
        cuts = law.ppf(np.append(0, mass.cumsum()).clip(0, 1 - 1e-15))
        bands = np.array([law.expect(lb=a, ub=b) for a, b in zip(cuts, cuts[1:])]) / mass
        gaps = bands - law.mean()
        expected = law.mean() + gaps * law.std() / np.sqrt(mass @ gaps**2)
        np.testing.assert_allclose(tree.value.values[ranked, d], expected, rtol=1e-5)


@pytest.mark.parametrize("mode", [True, *MODES])
def test_rain_keeps_its_means_and_its_dry_spells(mode):
    tree = fit(Rain(4), 3, mode)
    wet = [0.4, 0.4, 0.4, 0.4]  # the chain is stationary
    np.testing.assert_allclose(stage_moments(tree)[0][:, 0], 5 * np.array(wet), rtol=0.03)
    # Cov = 25 (0.4 * 0.7 - 0.4 ** 2) = 3, and Var = 50 * 0.4 - 4 = 16.
    assert np.diag(correlation(path_moments(tree)[1]), 1).mean() == pytest.approx(3 / 16, abs=0.04)
    assert tree.value.min() >= 0


def test_true_keeps_the_means_of_a_nonlinear_lognormal_process():
    lag = np.abs(np.subtract.outer(range(3), range(3)))
    tree = fit(LognormalProcess(np.zeros(3), 0.8 * 0.5**lag), 3, True)
    np.testing.assert_allclose(stage_moments(tree)[0], np.exp(0.4))


@pytest.mark.parametrize("mode", MODES)
def test_inflows_with_two_branches(mode):
    process = Inflows.invented(7)
    tree, paths = fit(process, 2, mode), process.sample(100_000, 1)
    mean, cov = stage_moments(tree)
    truth = np.array([np.cov(stage.T) for stage in paths.swapaxes(0, 1)])
    np.testing.assert_allclose(mean, paths.mean(axis=0), rtol=0.02)
    assert np.median(np.einsum("tdd->td", cov / truth)) == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(correlation(cov)[4:], correlation(truth)[4:], atol=0.1)
    assert tree.value.min() > 0


@pytest.mark.parametrize("hide", [False, True])
@pytest.mark.parametrize("branching", [2, 5])
@pytest.mark.parametrize("mode", MODES)
def test_a_linear_relation_and_a_constant_survive(mode, branching, hide):
    mix = np.kron(np.tril(np.ones((2, 2))), [[2, 0], [0, 1], [2, 1], [0, 0]])
    process = GaussianProcess(np.tile([1, 2, 3, 7], (2, 1)), mix @ mix.T)
    value = fit(Hidden(process) if hide else process, branching, mode).value.values[1:]
    np.testing.assert_allclose(value @ [1, 1, -1, 0], 0, atol=1e-8)
    assert (value[:, 3] == 7).all() and np.ptp(value[:, 1]) > 0.1


@pytest.mark.parametrize("estimator", QUANTIZING)
def test_a_reduction_keeps_each_stage_of_a_weighted_fan(rng, estimator):
    paths, weights = leading_indicator(2).sample(400, 0), rng.random(400) ** 2
    mean, cov = stage_moments(fit(tq.make_fan(paths, weights), 4, "covariance", estimator))
    np.testing.assert_allclose(mean, np.average(paths, 0, weights), atol=1e-9)
    for t in range(2):
        np.testing.assert_allclose(cov[t], np.cov(paths[:, t].T, aweights=weights, ddof=0))


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(MODES), st.integers(2, 4))
def test_shares_stay_shares(seed, mode, width):
    rng = np.random.default_rng(seed)
    paths = rng.dirichlet(np.full(width, 0.3), (80, 2))
    tree = fit(tq.make_fan(paths), random_topology(rng, 2, most=6), mode)
    value = tree.value.values[1:]
    assert value.min() >= 0 and value.max() <= 1
    np.testing.assert_allclose(value.sum(axis=1), 1, atol=1e-6)
    np.testing.assert_allclose(stage_moments(tree)[0], paths.mean(axis=0), atol=1e-9)


def test_marginals_keep_the_zeros_of_sunshine():
    rows = days("sun")
    tree = fit(tq.make_fan(rows[:, None]), 30, "marginals")
    value, mass = tree.value.values[1:], tree.probability.values[1:]
    assert value.min() == 0 and (value <= rows.max(axis=0)).all()
    np.testing.assert_allclose(mass @ value, rows.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(mass @ (value == 0), (rows == 0).mean(axis=0), atol=mass.max())


def test_ten_stocks_lose_their_arbitrage():
    returns = monthly_returns().to_numpy()[:, :10]
    process = GaussianProcess([returns.mean(axis=0)], np.cov(returns.T))
    plain, kept = (fit(process, 30, mode, tq.NestedDistanceTree) for mode in (False, "covariance"))
    assert tq.arbitrage(plain).arbitrage[0] and not tq.arbitrage(kept).arbitrage.any()
    np.testing.assert_allclose(correlation(stage_moments(kept)[1][0]), np.corrcoef(returns.T))


def test_budgets_and_tolerances():
    process = leading_indicator(2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tree = fit(process, None, "covariance", tq.NestedDistanceTree, max_leaves=40)
    np.testing.assert_allclose(stage_moments(tree)[1][1], process.cov[2:, 2:], atol=1e-8)
    tree = fit(process, None, "marginals", tq.NestedDistanceTree, tolerance=1.6)
    assert tq.evaluate(tree, process).upper <= 1.6


def test_an_unbranched_stage_gets_its_figure():
    process = GaussianProcess([0, 0], [[1, 1], [1, 4]])
    with pytest.warns(UserWarning, match="stage 2 keeps 25% of a component's variance"):
        fit(process, (3, 1), "marginals")


def test_workers_change_nothing_and_a_wrong_mode_is_refused():
    one, two = (fit(Inflows.invented(3), (30, 9, 2), "marginals", n_jobs=n) for n in (1, 2))
    xr.testing.assert_equal(one, two)
    with pytest.raises(ValueError, match="'covariance', 'marginals', not 'cov'"):
        fit(Rain(), 2, "cov")


def test_an_unlikely_wide_pair_does_not_run_away_from_its_bounds(rng):
    """Thrown back from one bound, a child may land beyond the other, further each time."""
    correlation = np.array([[1, -0.5, 0.3], [-0.5, 1, 0], [0.3, 0, 1]])
    mean = rng.uniform(1, 2, (100, 1, 3))
    spread = 0.3 * np.linalg.cholesky(correlation).T * mean
    probability = np.append(1e-5, np.full(99, (1 - 1e-5) / 99))
    wanted = np.einsum("n,nri,nrj->ij", probability, spread, spread)
    start = mean + 0.3 * rng.normal(size=(100, 1, 3)) * [[1], [-1]]
    start[0] = mean[0] + [[20], [-20]]

    mass = np.full((100, 2), 0.5)
    axes = Axes.of(np.linalg.cholesky(wanted).T)
    box = Box(np.zeros(3), np.full(3, 5.0))
    shaper = Shaper(mass, probability, mean, spread, True, axes, np.eye(3), None, box, False, rng)
    points = shaper.with_covariance(start)
    found = np.einsum("n,nki,nkj->ij", probability / 2, points - mean, points - mean)
    assert points.min() >= 0
    np.testing.assert_allclose(found, wanted, atol=1e-3)


@pytest.mark.parametrize("estimator", QUANTIZING)
@pytest.mark.parametrize("mode", [True, *MODES])
def test_every_mode_warns_of_a_stage_that_does_not_branch(estimator, mode):
    with pytest.warns(UserWarning, match=f"={mode!r} .* stage 2 keeps 50% of a component's"):
        tree = fit(random_walk(3), [3, 1, 3], mode, estimator)
    # True keeps each node's own variance. The others make up for the stage before.
    np.testing.assert_allclose(stage_moments(tree)[1].ravel(), [1, 1, 2 if mode is True else 3])


@pytest.mark.parametrize("mode", [False, True, *MODES])
@pytest.mark.parametrize("seed", range(3))
def test_a_tolerance_holds_for_the_empirical_tree_that_is_returned(mode, seed):
    paths = random_walk(3).sample(150, seed)
    tree = fit(paths, None, mode, tq.NestedDistanceTree, tolerance=1, model="empirical")
    assert tq.wasserstein_distance(tree, tq.make_fan(paths)) <= 1


@pytest.mark.parametrize("mode", [True, *MODES])
def test_constant_components_do_not_change_how_a_reduction_is_matched(rng, mode):
    paths = rng.exponential(size=(200, 2, 2)).cumsum(axis=1)
    padded = np.pad(paths, ((0, 0), (0, 0), (0, 70)))
    narrow, wide = (fit(tq.make_fan(x), 4, mode).value.values[1:, :2] for x in (paths, padded))
    np.testing.assert_allclose(narrow, wide, atol=0.01)


def test_true_gives_variance_to_a_component_that_the_quantizer_ignored():
    process = GaussianProcess([[1, 2]], np.diag([100, 0.01]))
    np.testing.assert_allclose(np.diag(stage_moments(fit(process, 2, True))[1][0]), [100, 0.01])
    xr.testing.assert_equal(fit(process, 2, True), fit(process, 2, "variance"))


@pytest.mark.parametrize("scale", [1e-12, 1e9])
@pytest.mark.parametrize("mode", [True, *MODES])
@pytest.mark.parametrize("branching", [2, 6])
def test_units_change_nothing(rng, mode, scale, branching):
    paths = rng.dirichlet([0.5, 1, 2], (100, 2))
    plain, scaled = (fit(tq.make_fan(x), branching, mode).value for x in (paths, scale * paths))
    np.testing.assert_allclose(scaled / scale, plain, atol=1e-6)


def test_true_only_stretches_where_that_keeps_a_relation(rng):
    paths = 1e9 * rng.normal(size=(100, 1, 2)) @ [[1, 2, 0.5], [0, 0, 1]]
    plain, kept = (fit(tq.make_fan(paths), 4, mode).value.values[1:] for mode in (False, True))
    np.testing.assert_allclose(np.corrcoef(plain.T, kept.T).diagonal(3), 1)


def test_two_children_keep_the_signs_of_weak_correlations():
    cov = np.full((8, 8), 0.2) + np.diag(np.linspace(0.8, 3, 8))
    found = stage_moments(fit(GaussianProcess(np.zeros((1, 8)), cov), 2, "covariance"))[1][0]
    np.testing.assert_allclose(np.diag(found), np.diag(cov))
    assert (found > 0).all()


@pytest.mark.parametrize("mode", MODES)
def test_a_node_does_not_make_up_for_siblings_that_do_not_branch(mode):
    with pytest.warns(UserWarning, match="stage 2 keeps 64%"):
        tree = fit(random_walk(2), tq.Topology.from_children([3, [1, 1, 5]]), mode)
    np.testing.assert_allclose([x[2][0] for x in family_moments(tree)], [1, 0, 0, 1], atol=1e-9)
