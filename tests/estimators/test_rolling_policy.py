import json
from functools import partial

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import treequant as tq
from cases import Hidden, random_walk
from multistage_problems import (
    INFLOWS,
    RETURNS,
    Discrete,
    financial_planning,
    hydro_thermal,
    lot_sizing,
)
from treequant_plugins import GaussianProcess

pytestmark = pytest.mark.filterwarnings("ignore:Only about")

SHORT = 3.0


def order_up_to(tree, history, taken):
    """Each value of the next block is a newsvendor's, so this is the tree's best decision."""
    matrix = tq.scenarios(tree)
    block = matrix.coords.get("block", matrix["stage"])
    values = matrix["value"].values[:, block.values == 1]
    return np.quantile(values, 0.75, 0, weights=matrix["probability"].values, method="inverted_cdf")


def shortage_cost(taken, path):
    short = path.values - np.concatenate(taken)
    return np.maximum(SHORT * short, -short).sum()


VENDOR = tq.MultistageProblem(order_up_to, shortage_cost)


def vendor_policy(branching=3, process=None, problem=VENDOR, **options):
    estimator = tq.NestedDistanceTree(branching, random_state=0, **options)
    return tq.RollingPolicy(estimator, problem=problem).fit(process or random_walk(3))


def test_financial_planning_has_its_textbook_optimum():
    estimator = tq.NestedDistanceTree(2, component_weights=[1, 1])
    policy = tq.RollingPolicy(estimator, problem=tq.pyomo_problem(financial_planning)).fit(RETURNS)
    assert policy.decision_["held[0,0]"] == pytest.approx(41.479, abs=5e-4)
    assert -policy.score(RETURNS.whole_tree()) == pytest.approx(1.514085, abs=5e-7)
    assert policy.schedule_ == {
        "now": ["held[0,0]", "held[0,1]"],
        "after stage 1": ["held[1,0]", "held[1,1]"],
        "after stage 2": ["held[2,0]", "held[2,1]"],
        "with hindsight": ["short", "surplus"],
    }
    # An operator stores the decisions, and goes on tomorrow along the tree's first branch.
    plan, values = policy.plan_, policy.tree_["value"].values
    assert list(plan) == list(range(15)) and list(plan[7]) == ["short", "surplus"]
    taken = json.loads(json.dumps([plan[0], plan[1]]))
    assert policy.decide(values[[1, 3]], taken) == pytest.approx(plan[3])
    assert policy.decide([], []) == policy.decision_ == plan[0]


def test_hydro_thermal_has_its_optimum_with_an_empty_entry():
    problem, tree = tq.pyomo_problem(hydro_thermal), INFLOWS.whole_tree()
    policy = tq.RollingPolicy(tq.NestedDistanceTree(3), problem=problem).fit(INFLOWS)
    verdict = tq.assess(problem, policy, tree, gap_samples=2)
    assert policy.decision_ == {}
    assert [verdict.cost, verdict.promised] == pytest.approx([25_000 / 3] * 2)
    # With hindsight, thermal power covers what 200 and the inflows do not, the earlier the better.
    water = tq.scenarios(tree)["value"].values[..., 0]
    lacking = [(150 * k - 200 - water[:, 3 - k :].sum(axis=1)).clip(0) for k in (2, 3)]
    hindsight = 50 * lacking[1] + 50 * lacking[0]
    assert verdict.attrs["gap_method"] == "hindsight"
    assert verdict.gap == pytest.approx(25_000 / 3 - hindsight.mean())


def test_integers_and_blocks_against_brute_force():
    process = Discrete.independent(3, [1, 4], [[0.7, 0.3], [0.4, 0.6], [0.5, 0.5]])
    build = partial(lot_sizing, setup=6, most=12)
    estimator = tq.NestedDistanceTree([4, 2], blocks=[2, 1])
    policy = tq.RollingPolicy(estimator, problem=tq.pyomo_problem(build)).fit(process)
    assert list(policy.schedule_) == ["now", "after stage 2", "with hindsight"]
    matrix = tq.scenarios(process.whole_tree())
    demand, mass = matrix["value"].values[..., 0], matrix["probability"].values
    orders = np.stack(np.meshgrid(*[range(13)] * 3, indexing="ij"), axis=-1)
    position = (orders[..., None, :] - demand).cumsum(axis=-1)
    costs = np.maximum(position, -10 * position).sum(-1) + 6 * (orders > 0).sum(-1, keepdims=True)
    best = (costs * mass).reshape(13, 13, 13, 4, 2).sum(-1).min(axis=2).sum(-1).min()
    assert -policy.score(process.whole_tree()) == pytest.approx(best)


def test_later_solves_keep_the_first_value_at_risk():
    problem = tq.pyomo_problem(financial_planning, tail=0.25)
    estimator = tq.NestedDistanceTree(2, component_weights=[1, 1])
    policy = tq.RollingPolicy(estimator, problem=problem).fit(RETURNS)
    verdict = tq.assess(problem, policy, RETURNS.whole_tree())
    assert verdict.cost == pytest.approx(float(verdict.promised), abs=1e-6)
    costs = np.sort(policy.simulate(tq.scenarios(RETURNS.whole_tree())["value"])["cost"])
    assert costs[-3] - 1e-6 <= policy.decision_["value at risk"] <= costs[-2] + 1e-6
    # With a threshold that nothing reaches, only the mean is left to care for.
    history, taken = [[1.25, 1.14]], {"held[0,0]": 50, "held[0,1]": 5}
    neutral = clone(policy).set_params(problem=tq.pyomo_problem(financial_planning)).fit(RETURNS)
    carefree = policy.decide(history, [taken | {"value at risk": 1e3}])
    assert carefree == pytest.approx(neutral.decide(history, [taken]))
    assert carefree != pytest.approx(policy.decide(history, [taken | {"value at risk": -5}]))


@pytest.mark.parametrize("blocks", [None, [2, 1, 2]])
@pytest.mark.parametrize("shared", range(1, 5))
def test_it_never_sees_the_future(rng, blocks, shared):
    process = GaussianProcess(np.zeros((5, 2)), np.kron(random_walk(5).cov, [[1, 0.5], [0.5, 2]]))
    paths = rng.normal(size=(2, 5, 2))
    paths[1, :shared] = paths[0, :shared]
    # Separate runs, since a single one shares its solves by construction.
    runs = [vendor_policy(2, process, blocks=blocks).simulate(path[None]) for path in paths]
    is_equal = (runs[0]["decision"] == runs[1]["decision"]).values[0]
    np.testing.assert_array_equal(is_equal, runs[0]["after_stage"] <= shared)


def recording(calls):
    def decide(tree, history, taken):
        calls.append((tree, history, taken))
        return order_up_to(tree, history, taken)

    return tq.MultistageProblem(decide, shortage_cost)


def branching_of(tree):
    nodes = np.bincount(tree["stage"])
    return (nodes[1:] // nodes[:-1]).tolist()


def test_each_new_tree_is_for_the_process_given_the_history():
    calls = []
    process = random_walk(4).with_labels(["heat"], list("ABCD"))
    vendor_policy([5, 3, 2, 1], process, recording(calls)).simulate([[7, 9, 8, 0]])
    assert [branching_of(tree) for tree, _, _ in calls] == [[5, 3, 2, 1], [5, 3, 2], [5, 3], [5]]
    tree, history, taken = calls[2]
    assert history["stage_label"].values.tolist() == ["A", "B"] and len(taken) == 2
    assert history.sel(component="heat").values.tolist() == [7, 9]
    assert tree["stage_label"].values.tolist() == ["C", "D"]
    assert (tree["probability"] * tree["value"])[1:6].sum() == pytest.approx(9)


@pytest.mark.parametrize(
    ("variance", "branching", "later"),
    [
        ([0, 1, 1], [1, 4, 3], [[4, 3], [4]]),
        ([1, 0, 1], [4, 1, 3], [[1, 4], [4]]),
        ([1, 1, 1], [1, 4, 3], [[4, 3], [4]]),
        ([1, 1, 1], tq.Topology.from_branching([4, 3, 2]), [[4, 3], [4]]),
    ],
)
def test_a_known_stage_keeps_its_single_branch(variance, branching, later):
    calls = []
    process = GaussianProcess(np.zeros(3), np.diag(variance))
    vendor_policy(branching, process, recording(calls)).simulate(np.zeros((1, 3)))
    assert [branching_of(tree) for tree, _, _ in calls[1:]] == later


def test_paths_share_the_solves_of_a_common_history():
    calls = []
    paths = np.array([[1, 2, 3], [0, 5, 5], [1, 2, 4], [1, 3, 3]] * 10, dtype=float)
    run = vendor_policy(problem=recording(calls)).simulate(paths)
    assert len(calls) == 1 + 2 + 3
    assert run["variable"].values.tolist() == [f"decision[0, 0][{turn}]" for turn in range(3)]
    short = paths - run["decision"].values
    np.testing.assert_allclose(run["cost"], np.maximum(SHORT * short, -short).sum(axis=1))


def test_an_infeasible_path_costs_infinity_from_its_stage_on():
    def decide(tree, history, taken):
        return None if (history > 5).any() else {"name": "x", "amount": len(taken)}

    problem = tq.MultistageProblem(decide, lambda _, path: np.inf if path[-1] > 5 else 1.0)
    run = vendor_policy(problem=problem).simulate([[0, 0, 0], [9, 0, 0], [0, 9, 0], [0, 0, 9]])
    assert run["cost"].values.tolist() == [1, np.inf, np.inf, np.inf]
    assert run["infeasible_stage"].values.tolist() == [-1, 1, 2, 3]
    assert run["decision"].values[2, :4].tolist() == ["x", 0, "x", 1]
    with pytest.raises(RuntimeError, match="After stage 1: No decision is feasible"):
        vendor_policy(problem=problem).decide([9], [{}])


def test_an_interrupt_loses_nothing(rng):
    calls = []

    def decide(*arguments):
        calls.append(None)
        if len(calls) == 40:
            raise KeyboardInterrupt
        return order_up_to(*arguments)

    paths = rng.normal(size=(32, 3))
    policy = vendor_policy(problem=tq.MultistageProblem(decide, shortage_cost))
    with pytest.raises(KeyboardInterrupt) as caught:
        policy.simulate(paths)
    whole = policy.simulate(paths)
    assert len(calls) == 1 + 2 * 32 + 1
    assert whole.identical(vendor_policy().simulate(paths))
    so_far = caught.value.simulation["cost"]
    assert so_far[:16].equals(whole["cost"][:16]) and so_far[16:].isnull().all()


def test_the_saving_is_over_planning_again_on_the_expected_path(rng):
    paths = random_walk(3).sample(20, 0)[..., 0]
    verdict = tq.assess(VENDOR, vendor_policy(), paths)
    steps = np.diff(paths, prepend=0)
    assert verdict.mean_plan_cost == pytest.approx(np.maximum(SHORT * steps, -steps).sum(1).mean())
    sampled = tq.assess(VENDOR, vendor_policy(1, Hidden(random_walk(3))), paths)
    assert sampled.mean_plan_cost == pytest.approx(float(verdict.mean_plan_cost), rel=0.03)


def test_the_bound_from_random_trees_covers_the_gap():
    # Ordering the mean loses exactly (4 phi(0) - 4 phi(z)) a stage, with z the 75 % quantile.
    process = random_walk(2)
    true_gap = 2 * 4 * (0.398942 - 0.317777)
    policy = vendor_policy(1, process)
    options = {"n_paths": 2, "gap_samples": 3, "gap_size": 9}
    verdicts = [tq.assess(VENDOR, policy, process, seed, **options) for seed in range(20)]
    assert verdicts[0].attrs["gap_method"] == "random trees"
    assert sum(verdict.gap_bound > true_gap for verdict in verdicts) >= 18
    gaps = np.array([verdict.gap for verdict in verdicts])
    assert true_gap - 3 * gaps.std() / 20**0.5 < gaps.mean() < 2 * true_gap
    too_long = tq.assess(VENDOR, policy, process, **(options | {"gap_size": 3}))
    assert too_long.attrs["gap_method"] == "hindsight" and too_long.gap == too_long.cost


def test_compare_and_a_search_take_policies():
    policies = {str(k): tq.RollingPolicy(tq.NestedDistanceTree(k), problem=VENDOR) for k in (1, 4)}
    table = tq.compare(policies, random_walk(2), random_state=0, n_paths=100)
    gap = table.sel(estimator="1", other_estimator="4")
    assert abs(gap.cost_difference - 0.64) < 3 * gap.difference_standard_error
    search = GridSearchCV(policies["1"], {"estimator__branching": [1, 4]}, cv=2)
    assert search.fit(random_walk(2).sample(80, 0)).best_params_ == {"estimator__branching": 4}


def test_an_unseeded_policy_is_still_one_function():
    policy = tq.RollingPolicy(tq.MonteCarloTree(3), problem=VENDOR).fit(random_walk(2))
    assert policy.decide([1], [0]) == policy.decide([1], [0])


def test_bad_input(rng):
    paths = rng.normal(size=(30, 3))
    empirical = tq.NestedDistanceTree(2, model="empirical")
    with pytest.raises(ValueError, match="needs a process.*model='copula'"):
        tq.RollingPolicy(empirical, problem=VENDOR).fit(paths)
    at_once = tq.RollingPolicy(empirical.set_params(blocks=3), problem=VENDOR).fit(paths)
    assert tq.assess(VENDOR, at_once, paths).saving.notnull()
    with pytest.raises(TypeError, match="MultistageProblem"):
        vendor_policy(problem=tq.Problem(min, max))
    with pytest.raises(TypeError, match="tree estimator"):
        tq.RollingPolicy(tq.MarkovLattice(), problem=VENDOR).fit(paths)
    with pytest.raises(TypeError, match=r"RollingPolicy\(estimator"):
        tq.assess(VENDOR, tq.make_fan(paths), paths)
    with pytest.raises(RuntimeError, match="returns 3 list.*has 2 stages or blocks"):
        vendor_policy(problem=tq.pyomo_problem(hydro_thermal), blocks=2)
    with pytest.raises(RuntimeError, match="cost returned nan"):
        vendor_policy(problem=tq.MultistageProblem(order_up_to, lambda *_: np.nan)).simulate(paths)
    policy = vendor_policy(blocks=2)
    with pytest.raises(ValueError, match="when 2 stage.* history has 1"):
        policy.decide([1], [policy.decision_])
    with pytest.raises(ValueError, match="takes 2 decision"):
        policy.decide([1, 2], [0, 0])
    with pytest.raises(TypeError, match="must be a list"):
        policy.decide([1, 2], {"x": 1})
