"""Steps of the constructions, each against its definition."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import norm

import treequant as tq
from treequant._support._random import Seed
from treequant.construction._settings import Settings
from treequant.construction.growth._curves import sampled_curve
from treequant.construction.growth._forward_backward import source_samplers
from treequant.construction.growth._lognormal import LognormalGrower
from treequant.construction.lattices._cycle import _memory, _of_one_round, check_settled
from treequant.construction.reduction import _members as members
from treequant.process.forecasting._recursive_forecast import RecursiveForecast
from treequant.process.laws._choice import as_law
from treequant.series._labels import Labels, as_stage_names
from treequant.tree._dataset import from_dataset
from treequant_plugins import GaussianProcess, LognormalProcess

# The logarithm's stages, as their loadings on independent innovations.
FACTOR = np.array([[0.3, 0, 0], [-0.2, 0.5, 0], [0.4, 0.1, 0.2]])
LOG_MEAN = np.array([0.0, 1.0, 0.5])
MEAN = np.exp(LOG_MEAN + (FACTOR**2).sum(axis=1) / 2)
CORNERS = [(1, 1), (-1, -1), (1, -1), (-1, 1)]


@pytest.fixture
def grower():
    law = as_law(LognormalProcess(LOG_MEAN, FACTOR @ FACTOR.T))
    return LognormalGrower(law, Settings(2, np.array([3.0]), Seed(0), None))


def test_a_lognormal_stage_s_distortion_is_that_of_a_quadrature(grower):
    normals = norm.ppf((np.arange(20_000) + 0.5) / 20_000)

    def factors(stage):  # on the expected values of the last two stages
        return np.exp(np.outer(normals, FACTOR[1:, stage]) - FACTOR[1:, stage] ** 2 / 2)

    square = (3 * MEAN[1:]) ** 2 * (factors(0) ** 2).mean(axis=0)
    curve = grower.curve(1)
    for count in (1, 3):
        edges = (20_000 * curve.masses[count - 1].cumsum()[:-1]).astype(int)
        within = sum(len(x) * x.var(axis=0) for x in np.split(factors(1), edges)) / 20_000
        assert curve.distortions[count - 1] == pytest.approx(square @ within, rel=0.02)
    variance = MEAN[1:] ** 2 @ factors(1).var(axis=0)
    assert grower.uncertainty(1, MEAN[None, 1:]) == pytest.approx([variance], rel=0.01)


def test_a_lognormal_budget_gives_a_tree_with_the_process_s_means():
    tree = tq.NestedDistanceTree(max_leaves=12).fit(LognormalProcess(LOG_MEAN, FACTOR @ FACTOR.T))
    paths = tq.scenarios(tree.tree_)
    assert 8 < paths.sizes["scenario"] <= 12
    np.testing.assert_allclose(paths["probability"] @ paths["value"][..., 0], MEAN)


@pytest.mark.parametrize(("width", "order"), [(3, 2), (140, 2), (140, 1)])
def test_a_sampled_curve_starts_at_the_spread_of_the_draws(width, order, rng):
    draws = 50 + rng.normal(size=(2, 60, width))
    curve = sampled_curve(draws, order, rng)
    spread = np.linalg.norm(draws - draws.mean(axis=1, keepdims=True), axis=2) ** order
    assert curve.distortions[0] == pytest.approx(spread.mean(), rel=0.01)
    assert [mass.sum() for mass in curve.masses] == pytest.approx([1] * len(curve.masses))


def autoregression(slope, rng, start=0.0, stages=13):
    """Return paths that start in their stationary law, but for a shift of the mean."""
    noise = rng.normal(size=(4000, stages, 1)) * np.sqrt(1 - slope**2)
    noise[:, 0] = start + rng.normal(size=(4000, 1))
    return lfilter([1], [1, -slope], noise, axis=1)


@pytest.mark.parametrize(("level", "unit"), [(0, 1), (-1e6, 1e3), (0, 1e-3)])
def test_a_round_has_settled_unless_the_next_differs_by_a_tenth_of_a_deviation(level, unit, rng):
    paths = autoregression(0.1, rng)
    paths[:, 8] += 0.15  # within a tenth, once sampling is allowed for
    check_settled(level + unit * paths, slice(6, 8))
    paths[:, 8] += 0.25
    with pytest.raises(ValueError, match="from stage 9 on differs from that from stage 7 on"):
        check_settled(level + unit * paths, slice(6, 8))


def test_a_small_change_with_a_long_memory_has_far_to_go(rng):
    paths = autoregression(0.95, rng)
    paths[:, 0] = 0
    paths[:, 8:] += 0.22
    with pytest.raises(ValueError, match="differs"):
        check_settled(paths, slice(6, 8))


def test_one_component_that_remembers_its_start_is_enough(rng):
    paths = np.dstack([autoregression(0.1, rng), autoregression(0.97, rng)])
    with pytest.raises(ValueError, match=r"at stage 7, (7\d|8\d)% of a change"):
        check_settled(paths, slice(6, 8))
    assert _memory(paths[:, 0], -paths[:, 0]).tolist() == [0, 0]


@pytest.mark.parametrize(("start", "named"), [("2021-03-01", 0), ("2021-03-28", 48)])
def test_a_cycle_is_named_by_its_first_round_unless_the_clocks_change(start, named):
    hours = pd.date_range(start, periods=96, freq="h", tz="Europe/Berlin")
    labels = _of_one_round(Labels(None, as_stage_names(hours)), slice(48, 72))
    assert labels.times.index[0] == hours[named]


def test_calibrated_probabilities_minimize_their_objective(rng):
    features, mass = rng.normal(size=(6, 2)) + 0.3, rng.dirichlet(5 * np.ones(6))

    def loss(p):
        return ((p @ features) ** 2).sum() + 0.2 * ((p - mass) ** 2 / mass).sum()

    total = {"type": "eq", "fun": lambda p: p.sum() - 1}
    best = minimize(loss, mass, bounds=[(0, 1)] * 6, constraints=total, tol=1e-12).x
    np.testing.assert_allclose(members.calibrated(features, mass, 0.2), best, atol=1e-3)


@pytest.mark.parametrize("level", [0, -1e4])
def test_matched_shares_keep_a_correlation_only_if_asked(level, rng):
    points = level + np.c_[rng.normal(size=(400, 2)) @ [[1, 0.8], [0, 0.6]], np.full(400, 0.1)]
    corners = [((points[:, :2] - level - x) ** 2).sum(axis=1).argmin() for x in CORNERS]

    def correlation(moments):
        given = np.full(400, 1 / 400), np.array(corners), np.full(4, 0.25)
        shares = members.matched_shares(points, *given, moments)
        covariance = np.cov(points[corners, :2].T, aweights=shares)
        return covariance[0, 1] / np.sqrt(np.diag(covariance).prod())

    assert correlation("covariance") > 0.65 > correlation(True)


@pytest.mark.parametrize(
    ("probability", "counts"),
    [
        ([0.57, 0.31, 0.12, 0], [6, 3, 1, 0]),
        ([0.58, 0.39, 0.03], [5, 4, 1]),
        ([0.7, 0.1, 0.2], [7, 1, 2]),
    ],
)
def test_paths_are_shared_out_by_the_largest_remainders(probability, counts):
    assert members._whole_counts(np.array(probability), 10).tolist() == counts


def test_each_scenario_gets_its_probability_and_an_impossible_path_the_nearest():
    points, mass = np.array([[0.0], [1], [2], [9], [8]]), np.array([3.0, 1, 2, 4, 0])
    found = members.shared_out(points, mass, np.array([[0.0], [9]]), np.array([0.4, 0.6]))
    assert found.tolist() == [0, 0, 1, 1, 1]
    paths = xr.DataArray(points, {"probability": ("path", mass / 10)}, ("path", "stage"))
    kept = tq.select_scenarios(paths, 2)
    assert kept["path_node"][4, 0] == kept["path_node"][3, 0]


def test_chosen_members_cancel_each_other_s_errors(rng):
    # Nearest to their centres are -1 and 9, but both are too low. 9 and 1.5 nearly cancel.
    points, cells = np.array([[-1.0], [1.5], [9], [14]]), np.array([0, 0, 1, 1])
    mass = np.array([0.3, 0.2, 0.4, 0.1])
    assert members.cancelling_members(points, cells, mass, rng).tolist() == [1, 2]


def test_observed_nodes_of_a_continuous_process_keep_its_mean():
    process = LognormalProcess([0.0], [[0.25]])
    tree = tq.NestedDistanceTree(20, node_values="observed", random_state=0).fit(process).tree_
    assert tree["probability"][1:] @ tree["value"][1:, 0] == pytest.approx(np.exp(0.125), rel=0.02)


def test_a_lognormal_stage_that_is_certain_does_not_branch():
    process = LognormalProcess([0.0, 0.0], np.diag([0, 0.25]))
    tree = tq.NestedDistanceTree(max_leaves=4).fit(process).tree_
    assert np.bincount(tree["stage"]).tolist() == [1, 1, 4]


def test_a_subtree_draws_the_scenarios_through_its_root_or_else_all(rng):
    def levels(paths):
        return from_dataset(tq.make_fan(paths))[0]

    source = levels([[0.0, 1.0], [0.1, 2.0], [5.0, 3.0]])
    samplers = source_samplers(levels([[0.0, 0], [5, 0], [99, 0]]), source, np.ones(1))
    draws = samplers(1)(slice(0, 3))(60, rng)
    assert [set(x.ravel()) for x in draws] == [{1, 2}, {3}, {1, 2, 3}]


def test_a_forecast_s_innovations_are_nil_on_the_mean_path_in_any_unit():
    for unit in (1e-8, 1e4):
        process = GaussianProcess(unit * LOG_MEAN, unit**2 * FACTOR @ FACTOR.T)
        forecast = RecursiveForecast(process.gaussian_form, np.ones(1))
        first_only = unit * (LOG_MEAN + FACTOR[:, 0])  # one deviation of the first innovation
        paths = np.array([unit * LOG_MEAN, first_only])[..., None]
        sizes = [np.linalg.norm(x, axis=1) / unit for _, x in forecast.moves(paths)]
        wanted = [[0, np.linalg.norm(FACTOR[:, 0])], [0, 0], [0, 0]]
        np.testing.assert_allclose(sizes, wanted, atol=1e-9)


def test_a_lognormal_stage_branches_even_if_it_tells_nothing_of_the_next():
    tree = tq.NestedDistanceTree(max_leaves=4).fit(LognormalProcess([0, 0], np.eye(2) / 4)).tree_
    assert np.bincount(tree["stage"]).tolist() == [1, 2, 4]


def test_a_spread_that_falls_has_not_settled_but_a_constant_has(rng):
    paths = np.dstack([autoregression(0.1, rng), np.full((4000, 13, 1), -0.1)])
    check_settled(paths, slice(6, 8))
    paths[:, 8, 0] *= 0.6
    with pytest.raises(ValueError, match="its mean or spread"):
        check_settled(paths, slice(6, 8))


def test_a_difference_from_an_earlier_round_matters_only_as_far_as_it_lasts(rng):
    paths = autoregression(0.8, rng)
    paths[:, 2] += 0.22
    paths[:, 0] = 0
    check_settled(paths, slice(6, 8))
