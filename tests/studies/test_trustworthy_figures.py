"""Figures and decisions that must be right, or come with a word."""

from functools import partial

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

import treequant as tq
from cases import ELNINO
from treequant_plugins import GaussianProcess

WALK = GaussianProcess([20, 20], [[1, 1], [1, 2]])


def cost(taken, path):
    short = path.values[:, 0] - taken
    return float(np.maximum(4 * short, -short).sum())


def buying(extra=0.0):
    def decide(tree, history, taken):
        return float(tree["value"][tree["stage"] == 1].mean()) + extra

    return tq.MultistageProblem(decide, cost)


def policy(problem, estimator=None, **options):
    return tq.RollingPolicy(estimator or tq.NestedDistanceTree(2), problem=problem, **options)


@pytest.mark.filterwarnings("ignore:gap_bound holds for")
@pytest.mark.parametrize("source", [WALK, WALK.sample(30, 0)])
def test_a_decide_that_is_not_optimal_gives_no_bound(source):
    assess = partial(tq.assess, source=source, n_paths=30, gap_samples=2, gap_size=1)
    sound, wasteful = (policy(buying(extra)).fit(WALK) for extra in (0, 3))
    assert np.isfinite(assess(sound.problem, sound)["gap_bound"])
    with pytest.warns(UserWarning, match="did not find the cheapest decisions"):
        assert assess(wasteful.problem, wasteful)["gap_bound"] == np.inf
    with pytest.raises(ValueError, match="Use ten or twenty"):
        tq.assess(sound.problem, sound, WALK, gap_samples=10**10)


@pytest.mark.parametrize("count", [12, 19, 40])
def test_a_tail_within_one_path_has_an_unknown_error(count):
    fitted = policy(buying()).fit(WALK)
    error = tq.assess(fitted.problem, fitted, WALK.sample(count, 0))["tail_standard_error"]
    assert error == np.inf if count < 20 else 0.01 < error < np.inf


@pytest.mark.parametrize("scaler", [StandardScaler(), MinMaxScaler()])
@pytest.mark.filterwarnings("ignore:The data never go below")
def test_a_scaler_before_a_policy_is_pointed_out(scaler):
    paths = WALK.sample(30, 0)[..., 0]
    with pytest.warns(UserWarning, match="look rescaled"):
        pipeline = make_pipeline(scaler, policy(buying())).fit(paths)
    with pytest.warns(UserWarning, match="changes the units"):
        tq.assess(pipeline[-1].problem, pipeline, paths)


@pytest.mark.filterwarnings("ignore:match_moments=")
def test_a_block_of_few_children_is_matched_without_crossing():
    years = tq.read_paths(ELNINO)
    trees = tq.NestedDistanceTree([3, 3, 2, 2], blocks=3, match_moments="marginals", random_state=0)
    tree = trees.fit(years).tree_
    first = np.array([tree["value"][tree["stage"] == t][:, 0] for t in (1, 2, 3)])
    assert (first.argsort() == first[0].argsort()).all()
    found, wanted = tq.diagnose(tree, trees.process_)["autocorrelation"].sel(lag=1)[:, 1:]
    assert abs(found - wanted).max() < 0.17


def test_the_verdict_names_a_lost_correlation_between_stages():
    crossed = tq.make_fan([[19, 21.41], [21, 18.59]])
    verdict = tq.diagnose(crossed, WALK).attrs["verdict"]
    assert "correlation with the stage before is -1.00 (stage 2), and 0.71" in verdict


@pytest.mark.parametrize(
    "kind", [tq.MonteCarloTree, tq.StagewiseKWTree, tq.ForwardBackwardTree, tq.NestedDistanceTree]
)
def test_every_quantizer_takes_the_same_matching(kind):
    tree = kind([4, 3], match_moments="marginals", random_state=0).fit(WALK).tree_
    np.testing.assert_allclose(tq.diagnose(tree, WALK)["variance_share"], 1)


def test_a_policy_keeps_all_its_trees_free_of_arbitrage():
    def decide(tree, history, taken):
        return int(tq.arbitrage(tree)["arbitrage"].sum())

    returns = GaussianProcess(np.full((2, 2), 0.04), 0.05**2 * np.eye(4))
    counting = tq.MultistageProblem(decide, lambda taken, path: 0.0)
    trees = tq.MonteCarloTree(5, match_moments="covariance", random_state=0)
    runs = [
        policy(counting, trees, adjust=adjust).fit(returns).simulate(returns.sample(3, 0))
        for adjust in (None, tq.remove_arbitrage)
    ]
    assert runs[0]["decision"].any() and not runs[1]["decision"].any()


def test_an_interrupted_run_is_resumed_only_where_the_paths_agree():
    def failing(taken, path):
        if path[0, 0] == 22 and not calls:
            calls.append(1)
            raise KeyboardInterrupt
        return cost(taken, path)

    calls, others = [], [[19, 25], [18, 17], [21, 20]]
    fitted = policy(tq.MultistageProblem(buying().decide, failing)).fit(WALK)
    with pytest.raises(KeyboardInterrupt):
        fitted.simulate([[19, 20], [21, 20], [22, 20]])
    assert fitted.simulate(others).equals(policy(buying()).fit(WALK).simulate(others))


def test_another_problem_is_solved_for_itself():
    paths, more = WALK.sample(20, 0), buying(1)
    own = tq.assess(more, policy(more).fit(WALK), paths)
    assert tq.assess(more, policy(buying()).fit(WALK), paths).equals(own)

    def newsvendor(extra):
        return tq.Problem(lambda tree: 20 + extra, lambda x, paths: abs(paths[:, 0, 0] - x))

    fitted = tq.ProblemDrivenTree(2, problem=newsvendor(0), rounds=1).fit(paths)
    assert tq.assess(newsvendor(9), fitted, paths)["cost"] == pytest.approx(29 - paths[:, 0].mean())


def test_later_trees_keep_the_weights_of_the_first():
    """Standardized by the whole path, the second component is the wider at the last stage."""
    process = GaussianProcess(
        np.zeros((2, 2)),
        np.diag([400, 4, 4, 1]) + np.diag([0, 0, 0.1], 1) + np.diag([0, 0, 0.1], -1),
    )

    def branches_on(tree, history, taken):
        return int(np.ptp(tree["value"].values[tree["stage"] == 1], axis=0).argmax())

    trees = tq.NestedDistanceTree(2, component_weights="standardize")
    fitted = policy(tq.MultistageProblem(branches_on, lambda *_: 0), trees).fit(process)
    assert fitted.decide([[0, 0]], [0]) == 1


def test_the_verdict_says_the_figures():
    problem = tq.Problem(
        lambda tree: tree["value"].max().item(),
        lambda x, paths: x + 4 * (paths[:, 0, 0] - x).clip(0),
    )
    verdict = tq.assess(problem, tq.make_fan([[1000], [3000]]), [[1000], [2000], [3000], [4000]])
    assert verdict.attrs["verdict"].splitlines()[:2] == [
        "Cost on 4 paths: 4000 +- 1000. Promised: 3000.",
        "Saving over planning on the mean: 1000 +- 1200, or 20.0%. That may be chance.",
    ]


def test_stability_takes_a_problem_or_a_policy():
    def once(decision, paths):
        return abs(paths[:, 0, 0] - decision)

    problem = tq.Problem(lambda tree: tree["value"][tree["stage"] == 1].median().item(), once)
    small, large = (
        tq.stability(tq.MonteCarloTree([size, 1]), WALK, problem=problem, random_state=0)
        for size in (1, 100)
    )
    assert large["out_of_sample_spread"] < small["out_of_sample_spread"] / 10
    assert large["out_of_sample"].mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.04)
    alone = tq.MultistageProblem(buying().decide, cost)
    rolling = policy(alone, tq.MonteCarloTree(2, blocks=2))
    assert tq.stability(rolling, WALK, n_seeds=2, random_state=0)["in_sample_spread"] > 0
    with pytest.raises(TypeError, match="Give either a problem"):
        tq.stability(tq.MonteCarloTree(), WALK)
