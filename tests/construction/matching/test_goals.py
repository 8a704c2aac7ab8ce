"""What matching aims at, against Gaussian formulas and plain NumPy."""

import warnings

import numpy as np
import pytest

import treequant as tq
from cases import Hidden, random_gaussian
from treequant._support._random import Seed
from treequant.construction._settings import Settings
from treequant.construction.matching._gaussian_goals import FormGoals
from treequant.construction.matching._goals import stage_goal_of
from treequant.construction.matching._misses import Miss, stage_miss, warn_misses
from treequant.construction.matching._modes import matching_mode
from treequant.construction.matching._sampled_goals import _GOAL_VALUES, SampledGoals
from treequant.construction.matching._tree_goals import TreeGoals
from treequant.construction.matching._trend import Trend
from treequant.process.laws._choice import as_law
from treequant.tree._dataset import from_dataset
from treequant.tree._levels import Level, Padded, fan_levels, histories
from treequant_plugins import GaussianMixtureProcess, LognormalProcess

WEIGHTS = np.array([0.5, 3])
SETTINGS = Settings(2, WEIGHTS, Seed(0), 1, look_ahead=True)


def covariance(loadings):
    return loadings.swapaxes(-1, -2) @ loadings


@pytest.mark.parametrize("known", ["form", "moments", "sampler"])
def test_goals_after_each_node_are_the_gaussian_conditionals(rng, known):
    process = random_gaussian(rng, 3, 2)
    goals = {
        "form": FormGoals(process.gaussian_form, SETTINGS),
        "moments": SampledGoals(
            as_law(GaussianMixtureProcess([1], [process.mean], [process.cov])), SETTINGS
        ),
        "sampler": SampledGoals(as_law(Hidden(process)), SETTINGS),
    }[known]
    levels = from_dataset(tq.StagewiseKWTree([3, 2, 2]).fit(process).tree_)[0]
    close = {"atol": 1e-9 if known == "form" else 0.08}
    for stage, level in enumerate(levels):
        history = histories(levels, stage)
        goal = goals.of_families(stage, history)
        past, now, later = np.split(np.arange(6), [2 * stage, 2 * stage + 2])
        slope = np.linalg.solve(process.cov[np.ix_(past, past)], process.cov[past])
        rest = process.cov - process.cov[:, past] @ slope
        gaps = history.reshape(len(history), -1) - process.mean.ravel()[past]
        own = rest[np.ix_(now, now)]
        np.testing.assert_allclose(goal.mean, process.mean[stage] + gaps @ slope[:, now], **close)
        np.testing.assert_allclose(covariance(goal.loadings) - own, 0, **close)
        np.testing.assert_allclose(goal.overall.mean, process.mean[stage], **close)
        overall = process.cov[np.ix_(now, now)]
        np.testing.assert_allclose(covariance(goal.overall.loadings), overall, **close)
        if len(later):
            effect = np.linalg.solve(own, rest[np.ix_(now, later)])
            np.testing.assert_allclose(goal.effect / np.tile(WEIGHTS, 2 - stage), effect, **close)
            goals.advance(Padded.of(level), Padded.of(level))


def test_a_lognormal_effect_is_the_slope_at_the_means(rng):
    logs = random_gaussian(rng, 3, 2)
    form = LognormalProcess(logs.mean, logs.cov).gaussian_form
    level = np.exp(logs.mean.ravel() + np.diag(logs.cov) / 2)
    powers = np.linalg.solve(logs.cov[:2, :2], logs.cov[:2, 2:])
    expected = powers * np.outer(1 / level[:2], level[2:]) * np.tile(WEIGHTS, 2)
    goal = FormGoals(form, SETTINGS).of_families(0, np.empty((1, 0, 2)))
    np.testing.assert_allclose(goal.effect, expected)


@pytest.mark.parametrize("nodes", [1, 100, 10_000])
def test_the_draws_of_wide_stages_stay_within_their_budget(rng, nodes):
    goals = SampledGoals(as_law(Hidden(random_gaussian(rng, 1, 20))), SETTINGS)
    assert 32 <= goals._size(nodes) <= _GOAL_VALUES / nodes / 20


def test_a_reduction_pools_the_paths_that_each_node_stands_for():
    """The middle path is shared: a quarter of its mass goes to the lower node."""
    paths = np.array([[0, 1], [4, 3], [10, 8]])[..., None] * [1.0, -1]
    goals = TreeGoals(fan_levels(paths, np.array([0.2, 0.4, 0.4])), SETTINGS)
    goals.of_families(0, np.empty((1, 0, 2)))
    level = Level(np.array([0, 2]), np.array([0.3, 0.7]), np.array([[1.0, -1], [8, -8]]))
    goals.advance(Padded.of(level), Padded.of(level))
    goal = goals.of_families(1, level.value[:, None])
    np.testing.assert_allclose(goal.mean[:, 0], [0.5 / 0.3, 4.1 / 0.7])
    np.testing.assert_allclose(covariance(goal.loadings)[:, 0, 0], [4 * 2 / 9, 25 * 12 / 49])


@pytest.mark.parametrize(
    ("count", "stages", "width", "lags"),
    [(19, 4, 2, 0), (45, 4, 2, 2), (900, 4, 2, 3), (900, 40, 2, 32), (900, 3, 70, 1)],
)
def test_the_trend_takes_the_lags_that_its_paths_bear(rng, count, stages, width, lags):
    paths = rng.normal(size=(count, stages, width)).cumsum(axis=1)
    past = paths[:, stages - 1 - lags : -1].reshape(count, -1)
    slope = np.linalg.lstsq(past - past.mean(axis=0), paths[:, -1])[0]
    trend = Trend.of(paths, np.full(count, 1 / count))
    np.testing.assert_allclose(trend(paths[:, :-1]), past @ slope, atol=1e-8)


def test_a_miss_is_the_worst_variance_and_correlation(rng):
    sample = np.c_[rng.normal(size=(50, 3)), 1e9 + 1e-6 * rng.normal(size=50)]
    mass = rng.dirichlet(np.ones(5))
    value = rng.normal(size=(5, 4)) * [1, 3, 0.7, 0]
    value += sample.mean(axis=0) - mass @ value
    own, wanted = np.cov(value[:, :3].T, aweights=mass, ddof=0), np.cov(sample[:, :3].T, ddof=0)
    share = np.diag(own) / np.diag(wanted)
    gaps = own / np.sqrt(np.outer(np.diag(own), np.diag(own))) - np.corrcoef(sample[:, :3].T)
    miss = stage_miss(value, mass, stage_goal_of(sample, np.full(50, 0.02)))
    pair = np.abs(gaps).argmax()
    source = np.corrcoef(sample[:, :3].T).flat[pair]
    worst = share[np.abs(share - 1).argmax()]
    assert miss == pytest.approx((worst, source + gaps.flat[pair], source))
    assert stage_miss(value, mass, stage_goal_of(np.ones((2, 4)), np.full(2, 0.5))) == (1, 0, 0)


@pytest.mark.parametrize(
    ("miss", "mode", "said"),
    [
        (Miss(0.91, 0.09), "marginals", None),
        (Miss(1.09, 0.5), True, None),
        (Miss(0.89, 0), True, "stage 2 keeps 89%"),
        (Miss(1.11, 0), "covariance", "stage 2 keeps 111%"),
        (Miss(1, 0.5, 0.45), "covariance", None),
        (Miss(1, -0.05, 0.06), "covariance", "2 correlate at -0.05 in the result, but at 0.06"),
    ],
)
def test_only_noticeable_misses_are_told(miss, mode, said):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_misses([Miss(1.05, 0.05), miss], matching_mode(mode), SETTINGS, "branches")
    assert [said in str(x.message) for x in caught] == [True] * (said is not None)


def test_the_worst_share_may_be_the_smallest():
    goal = stage_goal_of(np.array([[-1.0, -1], [1, 1]]), np.full(2, 0.5))
    assert stage_miss(np.array([[-1.1, -0.5], [1.1, 0.5]]), np.full(2, 0.5), goal) == pytest.approx(
        (0.25, 1, 1)
    )


def test_a_lognormal_floor_is_six_deviations_down():
    goal = FormGoals(
        LognormalProcess([[1, 0]], np.diag([4, 0.01])).gaussian_form, SETTINGS
    ).of_stage(0)
    np.testing.assert_allclose(goal.box.low, np.exp([-11, -0.6]))


def test_few_paths_have_as_much_freedom_as_their_rank(rng):
    paths = rng.normal(size=(3, 1, 5))
    goal = TreeGoals(fan_levels(paths, np.ones(3)), SETTINGS).of_families(0, np.empty((1, 0, 5)))
    assert goal.freedom == np.linalg.matrix_rank(paths[:, 0] - paths.mean(axis=0))
