"""Models in Pyomo, PuLP and CVXPY: each is read rightly, or refused by name."""

from functools import partial

import cvxpy as cp
import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
from mpisppy.opt.ef import ExtensiveForm
from pyomo import dae, gdp, mpec, network
from sklearn.utils import estimator_html_repr

import treequant as tq
from multistage_problems import RETURNS, financial_planning

pytestmark = pytest.mark.filterwarnings("ignore:Only about")


def pulp_fund(returns, wealth=55):
    m = pulp.LpProblem("fund", pulp.LpMaximize)
    held = [{a: m.add_variable(f"held_{t}_{a}", 0) for a in range(2)} for t in range(3)]
    short, surplus = m.add_variable("short", 0), m.add_variable("surplus", 0)
    for now, growth in zip(held, returns.values):
        m += now[0] + now[1] == wealth
        wealth = growth[0] * now[0] + growth[1] * now[1]
    m += wealth == 80 + surplus - short
    m += surplus - 4 * short
    return m, held


def cvxpy_fund(returns, convex=False):
    held = cp.Variable((3, 2), nonneg=True, name="held")
    wealth = cp.hstack([55, cp.sum(cp.multiply(returns.values, held), axis=1)])
    rules = [cp.sum(held, axis=1) == wealth[:-1]]
    if convex:  # it never binds
        rules.append(cp.norm(held, "fro") <= 1000)
    gain = cp.minimum(wealth[-1] - 80, 4 * (wealth[-1] - 80))
    return cp.Problem(cp.Maximize(gain), rules), [held[t] for t in range(3)]


def fund_policy(build, **options):
    estimator = tq.NestedDistanceTree(2, component_weights=[1, 1])
    return tq.RollingPolicy(estimator, problem=tq.PathProblem(build, **options)).fit(RETURNS)


@pytest.mark.parametrize("build", [pulp_fund, cvxpy_fund, partial(cvxpy_fund, convex=True)])
def test_every_package_has_the_textbook_optimum_and_the_same_tail(build):
    policy, tree = fund_policy(build), RETURNS.whole_tree()
    assert list(policy.decision_.values()) == pytest.approx([41.479, 13.521], abs=5e-4)
    assert -policy.score(tree) == pytest.approx(1.514085, abs=1e-5)
    averse = {"tail": 0.25, "tail_weight": 0.4}
    ours, pyomo = (fund_policy(x, **averse).score(tree) for x in (build, financial_planning))
    assert ours == pytest.approx(pyomo, abs=1e-4)


NEEDS = tq.make_fan([[2.5], [7.2], [11.0]], [0.2, 0.5, 0.3])


def pulp_trucks(need):
    m = pulp.LpProblem()
    trucks, rush = m.add_variable("trucks", 0, cat="Integer"), m.add_variable("rush", 0)
    depot = m.add_variable("depot", cat="Binary")
    m += 3 * trucks + rush >= need.item()
    m += trucks <= 9 * depot
    m += 4 * trucks + 2 * depot + 3 * rush + 10
    return m, [[trucks, depot]]


def cvxpy_trucks(need):
    trucks, depot = (
        cp.Variable(integer=True, name="trucks"),
        cp.Variable(boolean=True, name="depot"),
    )
    cost = 4 * trucks + 2 * depot + 3 * cp.pos(need.item() - 3 * trucks) + 10
    return cp.Problem(cp.Minimize(cost), [trucks >= 0, trucks <= 9 * depot]), [[trucks, depot]]


def cvxpy_trucks_with_a_square(need):
    model, entries = cvxpy_trucks(need)
    return cp.Problem(model.objective, [*model.constraints, entries[0][0] ** 2 <= 400]), entries


@pytest.mark.parametrize("build", [pulp_trucks, cvxpy_trucks, cvxpy_trucks_with_a_square])
def test_integers_against_brute_force(build):
    if build is cvxpy_trucks_with_a_square:
        pytest.importorskip("pyscipopt")
    counts, needs = np.arange(10)[:, None], np.array([2.5, 7.2, 11.0])
    costs = 4 * counts + 2 * (counts > 0) + 3 * (needs - 3 * counts).clip(0) + 10
    best = (costs @ [0.2, 0.5, 0.3]).argmin()
    problem = tq.PathProblem(build)
    assert problem.solve(NEEDS) == {"trucks": best, "depot": 1}
    found = problem.cost({"trucks": best, "depot": 1}, tq.scenarios(NEEDS)["value"])
    np.testing.assert_allclose(found, costs[best], rtol=1e-6)


@pytest.mark.parametrize("solver", ["highs", "CLARABEL"])
def test_a_reused_convex_model_has_the_closed_form(rng, solver):
    target, x, idle = cp.Parameter((2, 3)), cp.Variable((2, 3)), cp.Variable(bounds=[2, 3])
    model = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [x[0, 1] <= 100])

    def build(path):
        target.value = path.values
        return model, [[x.T, idle]]

    paths, mass = rng.normal(size=(4, 2, 3)), np.array([0.1, 0.2, 0.3, 0.4])
    decision = tq.PathProblem(build, solver).solve(tq.make_fan(paths, mass))
    found = [[decision[f"var0[{t},{d}]"] for d in range(3)] for t in range(2)]
    np.testing.assert_allclose(found, np.tensordot(mass, paths, 1), atol=1e-6)
    assert 2 <= decision["var1"] <= 3


def test_a_matrix_of_cvxpy_keeps_its_elements_apart(rng):
    def build(path):
        x, idle = cp.Variable((2, 3), name="x"), cp.Variable(name="idle", bounds=[2, 3])
        return cp.Problem(cp.Minimize(cp.sum(x)), [x >= path.values]), [[x[:, [2, 0]], idle]]

    paths = rng.normal(size=(4, 2, 3))
    wanted = {f"x[{t},{d}]": paths[:, t, d].max() for t in range(2) for d in (2, 0)}
    assert tq.PathProblem(build).solve(tq.make_fan(paths)) == pytest.approx(wanted | {"idle": 2})


def with_part(add):
    def build(need):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(bounds=(0, 20))
        m.enough = pyo.Constraint(expr=m.x >= need.item())
        m.cost = pyo.Objective(expr=m.x)
        add(m)
        return m, [m.x]

    return tq.PathProblem(build).solve(tq.make_fan([[7]]))["x"]


def disjunction(m):
    m.part = gdp.Disjunction(expr=[[m.x <= 2], [m.x >= 12]])


def logic(m):
    m.large = pyo.BooleanVar()
    m.y = pyo.Var(domain=pyo.Binary)
    m.large.associate_binary_var(m.y)
    m.linked = pyo.Constraint(expr=m.x >= 12 * m.y)
    m.part = pyo.LogicalConstraint(expr=m.large.equivalent_to(True))


def complementarity(m):
    m.y = pyo.Var(bounds=(1, 2))
    m.part = mpec.Complementarity(expr=mpec.complements(m.x <= 12, m.y >= 0))


def arc(m):
    m.inner = pyo.Block()
    m.inner.y = pyo.Var(bounds=(12, None))
    m.outlet, m.inlet = (network.Port(initialize={"flow": x}) for x in (m.x, m.inner.y))
    m.inner.part = network.Arc(source=m.outlet, destination=m.inlet)


def derivative(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.y = pyo.Var(m.t, bounds=(0, 30))
    m.part = dae.DerivativeVar(m.y, bounds=(12, 12))
    m.reached = pyo.Constraint(expr=m.x >= m.y[1])


@pytest.mark.parametrize(
    ("add", "transformations"),
    [
        (disjunction, ["gdp.bigm"]),
        (logic, ["contrib.logical_to_disjunctive"]),
        (complementarity, ["mpec.simple_disjunction", "gdp.bigm"]),
        (arc, ["network.expand_arcs"]),
        (derivative, ["dae.finite_difference"]),
    ],
)
def test_what_a_solver_would_ignore_is_refused_and_the_advice_works(add, transformations):
    def transformed(m, count):
        add(m)
        for name in transformations[:count]:
            pyo.TransformationFactory(name).apply_to(m)

    for count, name in enumerate(transformations):
        with pytest.raises(ValueError, match=f"would ignore.*part.*{name}"):
            with_part(partial(transformed, count=count))
    assert with_part(partial(transformed, count=None)) == pytest.approx(12)


@pytest.mark.parametrize("is_linear", [True, False])
@pytest.mark.parametrize("domain", [[0, 5, 10, 20], (0, 20, 5), (0.5, 19.5, 1)])
def test_a_domain_with_holes_is_refused(domain, is_linear):
    def add(m):
        m.x.domain = pyo.RangeSet(*domain) if isinstance(domain, tuple) else domain
        m.cost.expr = m.x if is_linear else m.x**2

    with pytest.raises(ValueError, match="domain of x is neither"):
        with_part(add)


def test_what_highs_cannot_take_is_refused():
    def special_ordered_set(m):
        m.y = pyo.Var(range(2), bounds=(1, 2))
        m.part = pyo.SOSConstraint(var=m.y, sos=1)

    def cubic(m):
        m.cost.expr = m.x**3

    for add in (special_ordered_set, cubic):
        with pytest.raises(tq.SolverError, match="name a solver that takes that"):
            with_part(add)


def test_what_is_switched_off_does_not_count():
    def add(m):
        m.more = pyo.Constraint(range(2), rule=lambda m, i: m.x >= 8 + i)
        m.more[1].deactivate()
        m.inner = pyo.Block(range(2))
        m.inner[1].x = pyo.Var()
        disjunction(m.inner[1])
        m.inner[1].much = pyo.Constraint(expr=m.x >= 15)
        m.inner[1].deactivate()

    assert with_part(add) == 8


def solve_with(model, entry):
    return tq.PathProblem(lambda _: (model, [entry])).solve(NEEDS)


def test_other_mistakes_are_named():
    with pytest.raises(ValueError, match="builtins.dict.*MultistageProblem"):
        solve_with({}, [])
    with pytest.raises(ValueError, match="create_instance"):
        solve_with(pyo.AbstractModel(), [])
    x, y = cp.Variable(name="x"), cp.Variable(name="x")
    for model, entry, message in [
        (cp.Problem(cp.Maximize(x**2)), x, "rules for convex"),
        (cp.Problem(cp.Minimize(x)), 2 * x, "CVXPY variables only"),
        (cp.Problem(cp.Minimize(x + y)), x, "Two variables are named 'x'"),
        (cp.Problem(cp.Minimize(x + cp.Parameter(name="p"))), x, "parameter p has no value"),
    ]:
        with pytest.raises(ValueError, match=message):
            solve_with(model, entry)
    model, [[trucks, depot]] = pulp_trucks(np.array(1))
    with pytest.raises(ValueError, match="PuLP variables only"):
        solve_with(model, trucks + depot)
    model.sos1["one"] = {trucks: 1, depot: 2}
    with pytest.raises(ValueError, match="SOS constraints"):
        solve_with(model, trucks)


def test_names_are_plain_whatever_the_index():
    def build(_):
        m = pyo.ConcreteModel()
        sources = np.array(["wind", "a,b"])
        m.x, m.site = pyo.Var(sources, np.arange(1), bounds=(1, 2)), pyo.Block(sources[:1])
        m.site["wind"].y = pyo.Var(bounds=(1, 2))
        m.cost = pyo.Objective(expr=sum(m.x.values()))
        return m, [[m.x, m.site["wind"].y]]

    assert set(tq.PathProblem(build).solve(NEEDS)) == {"x[wind,0]", "x['a,b',0]", "site[wind].y"}


def test_an_error_in_build_is_said_to_be_there():
    for use in (fund_policy, lambda build: tq.assess(tq.PathProblem(build), NEEDS, NEEDS)):
        with pytest.raises(RuntimeError, match="build raised KeyError: 'wind'"):
            use(lambda _: {}["wind"])


@pytest.mark.parametrize(
    ("build", "name"),
    [(financial_planning, r"budget\[1\]"), (pulp_fund, "number 0"), (cvxpy_fund, "number 0")],
)
def test_a_past_decision_that_is_infeasible_is_named(build, name):
    policy = fund_policy(build)
    first, second = policy.decision_
    with pytest.raises(tq.InfeasibleError, match=f"past decisions.* {name}.* missed by 0.0075"):
        policy.decide([[1.25, 1.14]], [{first: 41.5075, second: 13.5}])
    with pytest.raises(tq.InfeasibleError, match="Decision 0.* is -1, outside its bounds"):
        policy.decide([[1.25, 1.14]], [{first: 56, second: -1}])


def test_a_decision_of_eight_digits_is_feasible():
    policy = fund_policy(financial_planning)
    taken = {"held[0,0]": 41.479272, "held[0,1]": 13.520729}
    textbook = {"held[1,0]": 65.0946, "held[1,1]": 2.1681}
    assert policy.decide([[1.25, 1.14]], [taken]) == pytest.approx(textbook, abs=1e-4)


def test_showing_a_policy_solves_nothing():
    calls = []
    problem = tq.MultistageProblem(lambda *_: calls.append(1) or 0, lambda *_: 0)
    estimator = tq.NestedDistanceTree(2, component_weights=[1, 1])
    policy = tq.RollingPolicy(estimator, problem=problem).fit(RETURNS)
    assert "decision_" in dir(policy) and estimator_html_repr(policy) and calls == [1]
    assert len(policy.plan_) == 7 and "plan_" in dir(policy)
    assert "problem=PathProblem(pulp_fund, tail=0.1))" in repr(fund_policy(pulp_fund, tail=0.1))


def test_mpisppy_takes_the_same_build():
    def nested(returns):
        m, _ = financial_planning(returns)
        return m, [[[m.held[t, 0]], {"again": m.held[0, 0]}, (m.held[t, :],)] for t in range(3)]

    form = ExtensiveForm({"solver": "highs"}, **tq.to_mpisppy(RETURNS.whole_tree(), nested))
    form.solve_extensive_form()
    assert form.get_objective_value() == pytest.approx(1.514085, abs=5e-7)
    with pytest.raises(ValueError, match="needs a Pyomo model"):
        tq.to_mpisppy(RETURNS.whole_tree(), pulp_fund)["scenario_creator"]("scenario0")
