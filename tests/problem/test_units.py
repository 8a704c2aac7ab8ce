"""A change of units, or an added constant, leaves the decisions the same."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import treequant as tq
from multistage_problems import lot_sizing

RNG = np.random.default_rng(0)
PATHS, MASS = RNG.gamma(4, 5, (7, 3, 2)), RNG.random(7) ** 3
PRICES = RNG.uniform(1, 2, (3, 2))
exponents = st.floats(-9, 9)


def plant(units=(1, 1, 1), rows=(1, 1), money=1.0, constant=0.0, setup=0.0):
    """Two products share a machine. Orders, stock and shortage are each in a unit of their own."""
    made, kept, lost = units

    def build(demand):
        m = pyo.ConcreteModel()
        m.make, m.lost = (pyo.Var(range(3), range(2), bounds=(0, None)) for _ in range(2))
        m.stock = pyo.Var(range(3), range(2), bounds=(0, 11 / kept))
        m.runs = pyo.Var(range(3), domain=pyo.Binary if setup else pyo.UnitInterval)
        m.rules = pyo.ConstraintList()
        cost = constant + setup * sum(m.runs.values())
        for t, p in m.make:
            before = 0.8 * kept * m.stock[t - 1, p] if t else 0
            supply = before + made * m.make[t, p] + lost * m.lost[t, p] - kept * m.stock[t, p]
            m.rules.add(rows[0] * supply >= rows[0] * demand.values[t, p])
            cost += PRICES[t, p] * made * m.make[t, p] + (5 + p + t / 7) * lost * m.lost[t, p]
        for t in range(3):
            used = made * (m.make[t, 0] + 1.3 * m.make[t, 1])
            m.rules.add(rows[1] * used <= rows[1] * 47 * m.runs[t])
        m.cost = pyo.Objective(expr=money * cost)
        return m, [[m.make, m.runs] if setup else m.make]

    return build


def solved(build, tail):
    problem = tq.PathProblem(build, tail=tail, tail_weight=tail and 0.5)
    fan = tq.make_fan(PATHS, MASS)
    decision = problem.solve(fan)
    costs = problem.cost(decision, tq.scenarios(fan)["value"])
    return np.array(list(decision.values()))[:6], np.array(costs)


@settings(max_examples=60)
@given(
    st.lists(exponents, min_size=6, max_size=6),
    st.sampled_from([0, 1e6, -1e9]),
    st.sampled_from([0, 130]),
    st.sampled_from([None, 0.3]),
)
def test_any_units_give_the_same_decisions(powers, constant, setup, tail):
    *units, row, other_row, money = 10.0 ** np.array(powers)
    decision, costs = solved(plant(units, (row, other_row), money, constant, setup), tail)
    wanted, wanted_costs = solved(plant(setup=setup), tail)
    np.testing.assert_allclose(decision * units[0], wanted, atol=1e-4)
    np.testing.assert_allclose(costs / money - constant, wanted_costs, atol=1e-3)


@pytest.mark.parametrize("tail", [None, 0.5])
def test_a_constant_does_not_end_the_search_early(tail):
    def with_constant(demand):
        model, entries = lot_sizing(demand, setup=10)
        model.cost.expr += 1e6
        return model, entries

    demand = np.random.default_rng(0).poisson([3, 6, 4], (60, 3))
    trees = tq.NestedDistanceTree([4, 3, 2], model="lognormal", random_state=0)
    costs = []
    for build in (lambda x: lot_sizing(x, setup=10), with_constant):
        policy = tq.RollingPolicy(trees, problem=tq.PathProblem(build, tail=tail)).fit(demand + 1)
        costs.append(policy.simulate(demand[:3])["cost"])
    np.testing.assert_allclose(costs[1] - 1e6, costs[0], atol=1e-5)


@pytest.mark.parametrize("factor", [1e-9, 1e-15])
def test_a_tiny_coefficient_is_not_dropped(factor):
    def build(watt_hours):
        m = pyo.ConcreteModel()
        m.w, m.x = pyo.Var(bounds=(watt_hours.item(), None)), pyo.Var()
        m.converted = pyo.Constraint(expr=m.x == factor * m.w)
        m.cost = pyo.Objective(expr=m.x)
        return m, [m.x]

    assert tq.PathProblem(build).solve(tq.make_fan([[3 / factor]]))["x"] == pytest.approx(3)


@pytest.mark.parametrize("noise", [1e-17, 1e-11, 1e-200])
@pytest.mark.parametrize("no_limit", [None, 1e9, 1e15, 1e30])
def test_rounding_errors_and_huge_bounds_do_not_set_the_units(noise, no_limit):
    def build(sun):
        m = pyo.ConcreteModel()
        m.panels = pyo.Var(bounds=(0, no_limit))
        m.solar, m.bought = (pyo.Var(range(4), bounds=(0, no_limit)) for _ in range(2))
        m.rules = pyo.ConstraintList()
        for t, share in enumerate(sun.values[:, 0].tolist()):
            m.rules.add(m.solar[t] <= share * m.panels)
            m.rules.add(m.solar[t] + m.bought[t] >= (5 if t else noise))
        m.cost = pyo.Objective(expr=m.panels + 3 * sum(m.bought.values()))
        return m, [m.panels]

    problem, fan = tq.PathProblem(build), tq.make_fan([[noise, noise, 0.5, noise]])
    assert problem.solve(fan) == pytest.approx({"panels": 10})
    assert problem.cost({"panels": 10}, tq.scenarios(fan)["value"]) == pytest.approx([40])
