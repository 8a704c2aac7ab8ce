"""Stage models on trees, against whole-path models, textbooks and finite differences."""

import json
import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from click.testing import CliRunner
from matplotlib import pyplot
from sklearn.model_selection import GridSearchCV

import stage_problems as models
import treequant as tq
from multistage_problems import INFLOWS, RETURNS, Discrete
from multistage_problems import financial_planning as whole_fund
from stage_problems import STORE_OPTIONS, orders, positive, store_values
from treequant.cli import main
from treequant_plugins import GaussianProcess, VARModel

pytestmark = pytest.mark.filterwarnings("ignore:At stage .* fewer distinct", "ignore:Component")
STORES = [models.stores_in_pyomo, models.stores_in_pulp, models.stores_in_cvxpy]
VALUES = store_values(np.random.default_rng(1), 3)
# Its stages differ in their unequal probabilities, and remember the demand before.
UNEVEN = Discrete(
    3,
    3,
    lambda x: VALUES + [0.3, 0, 0] * x[:, -1:].sum(axis=1, keepdims=True),
    mass=[[1, 2, 4], [5, 0, 2], [3, 1, 1]],
)
TRUTH = UNEVEN.whole_tree()
WALK = GaussianProcess([20, 22, 24], 9 * np.minimum.outer([1, 2, 3], [1, 2, 3]))


def exact(problem, process=UNEVEN, branches=3, **options):
    return tq.RollingPolicy(tq.NestedDistanceTree(branches), problem=problem, **options).fit(
        process
    )


def promised(policy):
    return tq.assess(policy.problem, policy, TRUTH)["promised"].item()


def on_the_walk(stage=orders, branching=(3, 2, 2), **options):
    problem = tq.StageProblem(stage, **{"start": {"stock": 0}} | options)
    return tq.RollingPolicy(tq.NestedDistanceTree(branching), problem=problem).fit(WALK)


def test_the_textbooks_optima():
    fund = exact(tq.StageProblem(models.financial_planning, {"wealth": 55}), RETURNS, 2)
    assert fund.score(RETURNS.whole_tree()) == pytest.approx(-1.514085, abs=1e-6)
    assert fund.decision_["held[0]"] == pytest.approx(41.479, abs=1e-3)
    hydro = exact(tq.StageProblem(models.hydro_thermal, {"volume": 200}), INFLOWS)
    assert hydro.score(INFLOWS.whole_tree()) == pytest.approx(-25000 / 3) and hydro.decision_ == {}


@pytest.mark.filterwarnings("ignore:Only about")
@pytest.mark.parametrize("risk", [{}, {"tail": 0.3, "tail_weight": 0.6}])
@pytest.mark.parametrize("stage", STORES)
def test_each_package_has_the_optimum_of_the_whole_path(stage, risk):
    whole = exact(tq.PathProblem(models.stores_as_a_path, **risk))
    policy = exact(tq.StageProblem(stage, **STORE_OPTIONS, **risk))
    verdict = tq.assess(policy.problem, policy, TRUTH)
    assert [verdict["promised"], verdict["cost"]] == pytest.approx([promised(whole)] * 2)
    assert policy.decision_["order"] == pytest.approx(whole.decision_["order[0]"])


@pytest.mark.parametrize(
    ("stage", "start", "tolerance"),
    [
        (STORES[0], [3.0, 2.0], 1e-6),
        (STORES[0], [0.0, 0.0], 1e-6),
        (partial(STORES[2], curvature=0.05), [3.0, 0.0], 2e-3),
    ],
)
def test_marginal_values_are_finite_differences(stage, start, tolerance):
    problem = tq.StageProblem(stage, **STORE_OPTIONS)
    process = Discrete.independent(2, VALUES[:2], [[1, 2], [3, 1]])

    def policy(store):
        return exact(replace(problem, start={"store": store}), process, 2)

    scores = [policy(start + x).score(process.whole_tree()) for x in np.eye(3, 2, -1) / 100]
    run = policy(start).simulate(VALUES[None, :2])
    saved = 100 * (np.array(scores[1:]) - scores[0])
    np.testing.assert_allclose(run["marginal_value"][0, 0], saved, rtol=tolerance)


def test_a_water_value_is_in_its_own_period_s_money_and_knows_the_inflow():
    problem = tq.StageProblem(models.hydro_thermal, {"volume": 200}, discount=0.8)
    policy = exact(problem, INFLOWS)
    for inflow, value in ((0, 150), (100, 0)):
        last = policy.operate([0, 0, inflow], state={"volume": 80})
        assert last["marginal_value"].item() == pytest.approx(value)
    # In period 2 the unit is kept for period 3, where it saves 150 unless the inflow is 100.
    second = policy.operate([0, 100], state={"volume": 110})
    assert second["marginal_value"].item() == pytest.approx(0.8 * 150 * 2 / 3)


@pytest.mark.parametrize("risk", [{}, {"tail": 0.3}])
def test_a_new_process_each_period_does_what_simulate_does(risk):
    policy = on_the_walk(discount=0.95, end_value={"stock": 0.7}, **risk)
    path, state = [26.0, 17.0, 21.0], {"stock": 0}
    run = policy.simulate([path]).isel(path=0)
    for t in range(3):
        fresh = pickle.loads(pickle.dumps(policy))
        taken = json.loads(json.dumps(fresh.decide(path[:t], state=state)))
        period = fresh.operate(path[: t + 1], state=state, taken=taken)
        for name in ("stage_cost", "decision", "state", "marginal_value"):
            np.testing.assert_allclose(period[name], run[name][[t]], atol=1e-7)
        state = period["state"]
    left = 0.7 * run["state"][-1, 0]
    assert run["cost"] == pytest.approx(np.append(run["stage_cost"], -left) @ 0.95 ** np.arange(4))
    assert list(run["variable"]) == ["before", "after", "order", "rush"]


def test_operate_holds_what_was_taken_and_never_chooses_it_with_hindsight():
    policy = on_the_walk()
    run = policy.operate([40.0], taken={"order": 5})["decision"].sel(period=1).to_series()
    assert (run["order"], run["rush"]) == pytest.approx((5, 35))
    assert policy.operate([40.0])["decision"].sel(variable="order") == policy.decision_["order"]


def test_the_stage_gets_its_numbers_times_and_blocks(rng):
    seen = set()

    def stage(values):
        seen.add((*values["stage"].values, pd.Timestamp(values["time"].values[0]).day))
        return orders(values)

    days = pd.Series(rng.normal(20, 2, 36), pd.date_range("2024-01-01", periods=36))
    trees = tq.NestedDistanceTree([3, ...], model=VARModel(5), blocks=2)
    policy = tq.RollingPolicy(trees, problem=tq.StageProblem(stage, {"stock": 0})).fit(days[:31])
    run = policy.simulate(days[31:])
    assert seen == {(1, 2, 1), (3, 4, 3), (5, 5)} and list(run["time"].dt.day) == [1, 3, 5]
    with pytest.raises(ValueError, match="periods end after the stages 2, 4, 5"):
        policy.decide(days[31:32], state={"stock": 0})
    with pytest.raises(ValueError, match="no period is left"):
        policy.decide(days[31:], state={"stock": 0})


def test_integers_are_whole_and_have_a_marginal_value():
    demand = Discrete.independent(2, [20, 50], [[1, 3], [2, 1]])
    policy = exact(tq.StageProblem(models.lot_sizing, {"position": 0}), demand, 2)
    assert policy.decision_ == {"order": pytest.approx(100), "orders": 1}
    assert policy.score(demand.whole_tree()) == pytest.approx(-(100 + 57.5 + 27.5))
    assert policy.simulate([[20, 20]])["marginal_value"][0, :, 0].values == pytest.approx([0, -1])


def pipeline(demand, shapes=None):
    """An order arrives after two periods."""
    m = pyo.ConcreteModel()
    m.before, m.after, m.order, m.rush = positive(4)
    (m.due,) = positive(1, ["next", "later"])
    m.met = pyo.Constraint(expr=m.after == m.before + m.due["next"] + m.rush - demand.item())
    m.cost = pyo.Objective(expr=m.order + 4 * m.rush + 0.1 * m.after)
    on_the_way = m.due, {"later": m.order, "next": m.due["later"]}
    return tq.Stage(m, {"stock": (m.before, m.after), "due": on_the_way}, m.order)


@pytest.mark.parametrize(
    "due", [{"due": [7, 9]}, {"due": {"later": 9, "next": 7}}, {"due[next]": 7, "due[later]": 9}]
)
def test_a_lead_time_is_a_state_for_each_order_on_its_way(due):
    run = on_the_walk(pipeline, start={"stock": 1, **due}).simulate([[20, 20, 20]]).isel(path=0)
    rush, order = (run["decision"].sel(variable=name).values for name in ("rush", "order"))
    assert rush[:2] == pytest.approx([12, 11]) and order[0] > 24 and not order[1:].any()
    assert run["state"].sel(period=1, state_variable="due[next]") == 9


def changed(change):
    def stage(values):
        found = orders(values)
        return replace(found, **change(found.model, values))

    return stage


@pytest.mark.parametrize(
    ("stage", "start", "message"),
    [
        (orders, {}, "start lacks the state 'stock'"),
        (orders, {"stock": 0, "cash": 1}, "start holds 'cash'"),
        (orders, {"stock": [1, 2]}, "2 value.*'stock', which has 1"),
        (orders, {"stock": np.nan}, "nan for 'stock'"),
        (orders, {"stock": -1}, "stock is -1, outside its bounds"),
        (lambda x: orders(x).model, {}, "must return treequant.Stage"),
        (changed(lambda m, x: {"state": {"stock": m.before}}), {}, "'stock' must be a pair"),
        (
            changed(lambda m, x: {"state": {"stock": (m.before, [m.after, m.rush])}}),
            {"stock": 0},
            "'stock' has 1 variable.*and 2",
        ),
        (
            changed(lambda m, x: {"state": {}} if x["stage"] == 2 else {}),
            {"stock": 0},
            "'stock' changes shape.*absent at stage 2",
        ),
        (
            changed(lambda m, x: {"here_and_now": [m.order, m.rush]} if x > 21 else {}),
            {"stock": 0},
            "At stage 1, rush is here-and-now for some values",
        ),
    ],
)
def test_a_wrong_state_or_model_is_named(stage, start, message):
    with pytest.raises(ValueError, match=message):
        on_the_walk(stage, start=start)


def test_wrong_calls_are_named():
    policy = on_the_walk()
    for call, message in [
        (lambda: policy.decide([20]), "give the state that you measured"),
        (lambda: policy.decide([20], state={"stock": -3}), "stock is -3"),
        (lambda: policy.operate([20], taken={}), "lacks 'order'"),
        (lambda: policy.operate([]), "is empty"),
        (lambda: tq.StageProblem(orders, discount=5), "discount must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match="needs a policy"):
        tq.assess(policy.problem, policy.tree_, WALK)
    with pytest.raises(RuntimeError, match="At stage 1, stage raised KeyError"):
        on_the_walk(lambda values: {}["price"])


def without_rush(values):
    stage = orders(values)
    stage.model.rush.setub(0)
    return stage


def test_an_infeasible_period_names_its_constraint():
    policy = on_the_walk(without_rush)
    with pytest.raises(tq.InfeasibleError, match="constraint met at stage 1 is missed by 5"):
        policy.operate([30], taken={"order": 25})
    run = policy.simulate([[20, 99, 20], [20, 20, 20]])
    assert run["infeasible_stage"].values.tolist() == [1, -1] and run["cost"][0] == np.inf
    assert run["stage_cost"].notnull().values.tolist() == [[True, False, False], [True] * 3]


def test_dots_stand_for_ones_and_only_a_tail_minds_them():
    matched = tq.NestedDistanceTree([4, ...], match_moments="marginals")
    problem = tq.StageProblem(orders, {"stock": 0})
    policy = tq.RollingPolicy(matched, problem=problem).fit(WALK)
    assert policy.estimator_.topology_ == tq.Topology.from_branching([4, 1, 1])
    spelled_out = tq.RollingPolicy(tq.NestedDistanceTree([4, 1, 1]), problem=problem).fit(WALK)
    assert on_the_walk(branching=[4, ...]).score([[1, 2, 3]]) == spelled_out.score([[1, 2, 3]])
    with pytest.warns(UserWarning, match="tail, but the tree does not branch in period 2, 3"):
        on_the_walk(branching=[4, ...], tail=0.1)


def test_the_plan_and_the_schedule():
    policy = on_the_walk(branching=[2, 2, 1])
    demand, plan, parent = policy.tree_["value"].values, policy.plan_, policy.tree_["parent"].values
    assert plan[0] == policy.decision_ and len(plan) == 11
    for node in range(3, 11):
        x = plan[node]
        assert x["after"] == pytest.approx(
            plan[parent[node]]["after"] + x["order"] + x["rush"] - demand[node, 0]
        )
    assert list(policy.schedule_.values()) == [["order"], ["rush"]]


def test_studies_and_searches_take_it():
    problem = tq.StageProblem(orders, {"stock": 0})
    policies = {
        str(x): tq.RollingPolicy(tq.NestedDistanceTree(x), problem=problem) for x in (1, [4, ...])
    }
    table = tq.compare(policies, WALK, random_state=0, n_paths=24)
    assert (
        table["promised"][0] == pytest.approx(20 + 22 + 24) and table["cost_difference"][0, 1] > 0
    )
    search = GridSearchCV(policies["1"], {"estimator__branching": [1, [4, ...]]}, cv=2)
    assert search.fit(WALK.sample(16, 0)).best_params_ == {"estimator__branching": [4, ...]}
    verdict = tq.assess(
        problem, search.best_estimator_, WALK, n_paths=10, gap_samples=2, gap_size=8
    )
    assert verdict["saving"] > 0 and verdict["gap"] >= 0


def test_an_interrupted_assessment_goes_on_where_it_stopped():
    calls = []

    def stage(values):
        calls.append(1)
        if len(calls) == stop:
            raise KeyboardInterrupt
        return orders(values)

    stop, paths = 0, WALK.sample(20, 0)
    policy = on_the_walk(stage)
    calls.clear()
    whole = tq.assess(policy.problem, policy, paths)
    needed = len(calls)
    stop = 2 * needed - 10
    with pytest.raises(KeyboardInterrupt):
        tq.assess(policy.problem, policy, paths)
    assert tq.assess(policy.problem, policy, paths).equals(whole)
    assert len(calls) - stop < needed / 10


def test_the_command_line_makes_a_policy_of_it(tmp_path):
    (tmp_path / "plan.py").write_text(
        "import treequant as tq\nfrom stage_problems import orders\n"
        "problem = tq.StageProblem(orders, {'stock': 0})"
    )
    pd.DataFrame(WALK.sample(12, 0)[..., 0], columns=list("abc")).to_csv(
        tmp_path / "x.csv", index=False
    )
    words = f"fit {tmp_path}/x.csv --branching 3,... --jobs 1 --problem {tmp_path}/plan.py:problem"
    output = CliRunner().invoke(main, words.split()).output
    assert "Decided before each period: order" in output and "Saving over" in output


def test_several_decisions_a_stage_get_an_axis_of_their_own():
    policy = exact(tq.PathProblem(whole_fund), RETURNS, 2)
    paths = RETURNS.sample(3, 0)
    ax = tq.plot.policy(policy.simulate(paths), paths)
    assert ax.get_ylabel() == "held" and ax.get_legend_handles_labels()[1] == ["held 1", "held 2"]
    pyplot.close("all")
