"""What real Pyomo models do to a solver's interface. Each runs as a matrix, and through Pyomo."""

import warnings

import joblib
import numpy as np
import pyomo.environ as pyo
import pytest

import treequant as tq
from multistage_problems import RETURNS, financial_planning
from treequant.problem.readers import _pyomo

pytestmark = pytest.mark.filterwarnings(
    "ignore:Only about", "ignore:The decision costs the same", "ignore:gap_bound holds"
)


def not_linear(*_):
    raise _pyomo._NotLinearError


@pytest.fixture(params=["matrix", "joined", "gurobi_persistent"])
def solver(request, monkeypatch):
    if request.param == "joined":
        monkeypatch.setattr(_pyomo.Reader, "_linear", not_linear)
    if request.param == "gurobi_persistent":
        pytest.importorskip("gurobipy")
        return request.param
    return "highs"


def paths_of(*values):
    return tq.scenarios(tq.make_fan(np.reshape(values, (-1, 1)))).value


def test_a_variable_that_the_tree_does_not_use_is_still_decided_beforehand(solver):
    def build(sign):
        m = pyo.ConcreteModel()
        m.bet, m.fee = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(1, None))
        m.cost = pyo.Objective(expr=m.fee + sign.item() * m.bet)
        return m, [m.bet]

    problem = tq.pyomo_problem(build, solver)
    assert tq.assess(problem, tq.make_fan([[0]]), [[-1], [1]]).cost == pytest.approx(1)
    with pytest.warns(UserWarning, match=r"lacks \['bet'\].* 1 more time"):
        assert problem.cost({}, paths_of(-1, 1)) == [1, 1]
    with pytest.raises(ValueError, match=r"holds \['bat'\]"):
        problem.cost({"bat": 1}, paths_of(1))


def test_an_unbounded_integer_recourse_is_not_called_infeasible(solver):
    def build(value):
        m = pyo.ConcreteModel()
        m.x, m.y, m.z = pyo.Var(bounds=(0, 1)), pyo.Var(domain=pyo.Integers), pyo.Var()
        m.rules = pyo.ConstraintList()
        for rule in (m.y >= m.z + m.x, m.z >= 0, m.x >= value.item()):
            m.rules.add(rule)
        m.cost = pyo.Objective(expr=-m.y)
        return m, [m.x]

    problem = tq.pyomo_problem(build, solver)
    assert problem.cost({"x": 0.5}, paths_of(0.7)) == [np.inf]
    with pytest.raises(ValueError, match="unbounded"):
        problem.cost({"x": 0.5}, paths_of(0.2))


def test_build_may_update_and_return_one_model(solver):
    m = pyo.ConcreteModel()
    m.need = pyo.Param(mutable=True, initialize=0)
    m.order, m.rush = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, None))
    m.served = pyo.Constraint(expr=m.order + m.rush >= m.need)
    m.cost = pyo.Objective(expr=m.order + 4 * m.rush)

    def build(need):
        m.need = need.item()
        return m, [m.order]

    problem = tq.pyomo_problem(build, solver)
    assert problem.solve(tq.make_fan([[2], [5], [8]], [5, 3, 2])) == {"order": 5}
    assert problem.cost({"order": 3}, paths_of(2, 5)) == [3, 11]
    assert problem.cost({"order": 4}, paths_of(2, 5)) == [4, 8]
    assert m.order.bounds == (0, 9) and m.cost.active


@pytest.mark.parametrize("large", [1e7, 1e9])
@pytest.mark.parametrize(("price", "best"), [(10, (1, 5)), (100, (0, 0))])
def test_a_large_coefficient_lets_nothing_leak(solver, large, price, best):
    def build(need):
        m = pyo.ConcreteModel()
        m.open, m.capacity = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, None))
        m.short = pyo.Var(bounds=(0, None))
        m.built = pyo.Constraint(expr=m.capacity <= large * m.open)
        m.served = pyo.Constraint(expr=m.capacity + m.short >= need.item())
        m.cost = pyo.Objective(expr=price * m.open + m.capacity + 10 * m.short)
        return m, [[m.open, m.capacity]]

    options = {"presolve": "off" if solver == "highs" else 0}
    for problem in (tq.pyomo_problem(build, solver, solver_options=x) for x in (None, options)):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*only nearly whole")
            decision = problem.solve(tq.make_fan([[3], [5]]))
        assert tuple(decision.values()) == pytest.approx(best)


def knapsacks(value):
    rng = np.random.default_rng(0)
    weights = rng.integers(20, 100, (3, 20))
    worth = weights.mean(axis=0) + rng.integers(0, 10, 20) * value.item()
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(20), domain=pyo.Binary)
    m.fits = pyo.ConstraintList()
    for row in weights.tolist():
        m.fits.add(sum(w * x for w, x in zip(row, m.take.values())) <= sum(row) // 2)
    m.cost = pyo.Objective(expr=-sum(w * x for w, x in zip(worth.tolist(), m.take.values())))
    return m, [m.take]


def test_a_limit_keeps_the_solution_and_the_gap_uses_the_solvers_bound(solver):
    options = {"mip_max_improving_sols": 1} if solver == "highs" else {"SolutionLimit": 1}
    hasty, tree = tq.pyomo_problem(knapsacks, solver, solver_options=options), tq.make_fan([[1]])
    with pytest.warns(UserWarning, match="stopped at a limit"):
        verdict = tq.assess(hasty, tree, [[1], [1]], gap_samples=2, gap_size=1)
    options = {"mip_rel_gap": 0.01} if solver == "highs" else {"MIPGap": 0.01}
    good = tq.assess(tq.pyomo_problem(knapsacks, solver, solver_options=options), tree, tree)
    assert verdict.gap_bound >= verdict.cost - good.cost > 0


@pytest.mark.parametrize("tail", [None, 0.25])
def test_each_route_finds_the_same_plan(solver, tail):
    tree = RETURNS.whole_tree()
    problem = tq.pyomo_problem(financial_planning, solver, tail=tail, tail_weight=tail and 0.1)
    estimator = tq.NestedDistanceTree(2, component_weights=[1, 1])
    verdict = tq.assess(problem, tq.RollingPolicy(estimator, problem=problem).fit(RETURNS), tree)
    assert verdict.cost == pytest.approx(float(verdict.promised), abs=1e-6)
    if tail is None:
        assert verdict.cost == pytest.approx(1.514085, abs=5e-7)


def test_a_quadratic_model_and_a_fixed_variable():
    def build(need):
        m = pyo.ConcreteModel()
        m.x, m.given, m.gap = pyo.Var(), pyo.Var(), pyo.Var()
        if need.item() == 1:
            m.given.fix(2)
        m.rule = pyo.Constraint(expr=m.gap == m.x + m.given - need.item())
        m.cost = pyo.Objective(expr=m.gap**2)
        return m, [[m.x, m.given]]

    problem = tq.pyomo_problem(build)
    decision = problem.solve(tq.make_fan([[1], [5], [9]], [2, 1, 1]))
    assert decision == pytest.approx({"x": 2, "given": 2}, abs=1e-4)
    assert problem.cost(decision, paths_of(7)) == pytest.approx([9], abs=1e-3)


def test_every_kind_of_linear_term_is_read():
    def build(need):
        m = pyo.ConcreteModel()
        m.x, m.y, m.known = pyo.Var(bounds=(0, 4)), pyo.Var(), pyo.Var()
        m.known.fix(3)
        m.rate = pyo.Param(mutable=True, initialize=2)
        m.both = pyo.Expression(expr=m.x + m.y)
        # 2 (x + y) - (x - 3) / 2 + x + 6 y >= need, so y = (need - 2.5 x - 1.5) / 8
        left = m.rate * m.both - (m.x - m.known) / 2 + m.x + m.known * m.rate * m.y
        m.rule = pyo.Constraint(expr=(need.item(), left, 1000))
        m.cost = pyo.Objective(expr=-(7 + 8 * m.y), sense=pyo.maximize)
        return m, [m.x]

    assert tq.pyomo_problem(build).cost({"x": 2}, paths_of(20)) == pytest.approx([7 + 13.5])


def test_mistakes_are_named():
    def two_entries(value):
        m, _ = knapsacks(value)
        return m, [m.take[0], m.take[1]]

    with pytest.raises(ValueError, match=r"\[\[x, y\]\].*RollingPolicy"):
        tq.pyomo_problem(two_entries).solve(tq.make_fan([[1]]))
    with pytest.raises(ValueError, match="does not take the option time_limt=5"):
        tq.pyomo_problem(knapsacks, solver_options={"time_limt": 5})
    with pytest.raises(ValueError, match="NaN or infinite"):
        tq.pyomo_problem(knapsacks).cost({}, paths_of(1) * np.nan)


def test_shared_memory_may_be_required():
    problem = tq.pyomo_problem(knapsacks, solver_options={"mip_rel_gap": 0.5})
    with joblib.parallel_config(require="sharedmem"):
        verdict = tq.assess(problem, tq.make_fan([[1]]), np.ones((40, 1)), n_jobs=2)
    assert verdict.cost == pytest.approx(float(verdict.promised))
