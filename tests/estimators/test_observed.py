"""Nodes that hold real values, and the node that stands for each given path."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import treequant as tq
from multistage_problems import Discrete
from oracles import stage_moments
from problems import Newsvendor

pytestmark = pytest.mark.filterwarnings("ignore:At stage")

UNITS = np.arange(30)
COUNTS = Discrete.independent(3, UNITS, stats.poisson.pmf(UNITS, np.array([[2], [6], [4]])))


def observed(*branching, **options):
    return tq.NestedDistanceTree(*branching, node_values="observed", random_state=0, **options)


def assert_counts_agree(tree, mass=None):
    nodes = tree["path_node"].values
    mass = np.full(len(nodes), 1 / len(nodes)) if mass is None else mass / mass.sum()
    found = np.bincount(nodes.ravel(), mass.repeat(nodes.shape[1]), tree.sizes["node"])
    assert np.abs(found - tree["probability"].values)[1:].max() <= mass.max() + 1e-12
    np.testing.assert_array_equal(tree["parent"].values[nodes[:, 1:]], nodes[:, :-1])


@pytest.mark.parametrize("blocks", [None, [2, 1], 3])
@pytest.mark.parametrize("moments", [False, True, "covariance", "marginals"])
def test_nodes_hold_the_values_of_given_paths(rng, moments, blocks):
    paths, mass = rng.poisson([3, 40], size=(120, 3, 2)), rng.integers(0, 3, 120) * 1.0
    options = {"blocks": blocks, "match_moments": moments, "extremes": {0: "max"}}
    estimator = observed(4, model="empirical", component_weights="standardize", **options)
    tree = estimator.fit(paths, sample_weight=mass).tree_
    first = slice(1 if blocks is None else np.max(blocks))
    for stages in (first, slice(2, 3)):
        given = {path[stages].tobytes() for path in paths[mass > 0] * 1.0}
        assert {x[stages].tobytes() for x in tq.scenarios(tree)["value"].values} <= given
    assert_counts_agree(tree, mass)


def test_every_scenario_is_a_possible_path_of_the_process():
    def step(history):
        last = history[:, -1:] if history.shape[1] else np.zeros((len(history), 1, 1))
        return last + np.array([[-2], [0], [1], [5]])

    for size in ({"branching": 2}, {"max_leaves": 9}, {"tolerance": 3.0}):
        values = tq.scenarios(observed(**size).fit(Discrete(3, 1, step)).tree_)["value"].values
        assert set(np.diff(values[..., 0], prepend=0).ravel()) <= {-2, 0, 1, 5}
    smaller = observed(2).fit(Discrete(3, 1, step).whole_tree()).tree_
    assert not (smaller["value"][1:] % 1).any() and smaller.sizes["node"] <= 15


def test_matching_moves_only_probabilities():
    plain, matched = (observed([3, 1, 1], match_moments=x).fit(COUNTS).tree_ for x in (False, True))
    np.testing.assert_array_equal(plain["value"][:4], matched["value"][:4])
    misses = [sum(abs(x[0].item() - 2) for x in stage_moments(t)) for t in (plain, matched)]
    assert misses[1] < misses[0] / 2


def test_clients_who_are_seldom_present_are_not_lost(rng):
    present = rng.random((500, 1, 20)) < 0.3
    tree = observed(10, model="empirical").fit(present).tree_
    assert stage_moments(tree)[0].mean() == pytest.approx(0.3, abs=0.03)


def whole_only(function):
    def checked(*arguments):
        values = arguments[0]["value"][1:] if len(arguments) != 2 else arguments[1]
        if (values % 1).any():
            raise ValueError("a client is partly present")
        return function(*arguments)

    return checked


@pytest.mark.parametrize("tail", [None, 0.2])
def test_a_search_goes_on_with_observed_paths(rng, tail):
    vendor = Newsvendor().problem
    problem = tq.Problem(whole_only(vendor.solve), whole_only(vendor.cost), tail)
    demand = rng.poisson(5, size=(200, 2))
    fitted = tq.ProblemDrivenTree(5, problem=problem, rounds=5, random_state=0)
    with pytest.warns(UserWarning, match="went on with observed paths.*partly present"):
        tree = fitted.fit(demand).tree_
    with warnings.catch_warnings(action="error"):
        assert fitted.set_params(node_values="observed").fit(demand).tree_.equals(tree)
    with pytest.warns(UserWarning, match="most central path"):
        assert tq.assess(problem, fitted, demand)["saving"] > 0
    with pytest.raises(RuntimeError, match="partly present"):
        fitted.set_params(node_values="mean").fit(demand + 0.5)


def test_a_policy_of_whole_numbers():
    def decide(tree, history, taken):
        return float(tree["value"][tree["stage"] == 1].max())

    def cost(taken, path):
        return sum(taken) + 9 * (path.values[:, 0] - taken).clip(0).sum()

    problem = tq.MultistageProblem(whole_only(decide), cost)
    policy = tq.RollingPolicy(observed(3), problem=problem).fit(COUNTS)
    with pytest.warns(UserWarning, match="most central path"):
        assert tq.assess(problem, policy, COUNTS, n_paths=40)["saving"] > 0


@pytest.mark.parametrize("weighted", [False, True])
def test_each_way_of_choosing_says_which_node_stands_for_each_path(rng, weighted):
    days = tq.read_paths(Path(__file__).parents[1] / "data" / "files" / "days_with_peak.csv")
    mass = rng.integers(0, 3, len(days)) * 1.0 if weighted else np.ones(len(days))
    days = days.assign_coords(probability=("path", mass))
    by_cost = tq.ProblemDrivenTree(6, problem=Newsvendor().problem, rounds=5, random_state=0)
    typical = tq.NestedDistanceTree(4, blocks=4, model="empirical", extremes={0: "max"})
    selected = tq.select_scenarios(days, 5, extremes={0: "max"})
    for tree in (by_cost.fit(days).tree_, typical.fit(days).tree_, selected):
        assert_counts_agree(tree, mass)
    kept = selected["source_scenario"].values
    np.testing.assert_array_equal(selected["path_node"].values[kept[1:6], 0], range(1, 6))


def test_matched_probabilities_keep_the_expected_shortage_at_every_level(rng):
    counts = rng.negative_binomial(2, 0.2, (2000, 1, 1)).astype(float)
    levels = np.quantile(counts, [0.2, 0.5, 0.8])
    tree = observed(10, model="empirical", match_moments="marginals").fit(counts).tree_
    shortage = tree["probability"].values[1:] @ (tree["value"].values[1:] - levels).clip(0)
    np.testing.assert_allclose(shortage, (counts[:, 0] - levels).clip(0).mean(axis=0), rtol=0.05)
