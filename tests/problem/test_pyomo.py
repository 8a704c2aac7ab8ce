from functools import partial
from itertools import product

import joblib
import numpy as np
import pyomo.environ as pyo
import pytest
from mpisppy.opt.ef import ExtensiveForm

import treequant as tq
from cases import random_walk

PRICE, HIRE = np.array([3.0, 4.5]), 4.0


def trucks(demand, sense=pyo.minimize, most_hired=None):
    """Buy whole trucks of two tonnes at two depots, and hire for the rest in each stage."""
    m = pyo.ConcreteModel()
    m.trucks = pyo.Var(range(2), domain=pyo.NonNegativeIntegers)
    m.hired = pyo.Var(range(2), range(2), bounds=(0, most_hired))
    m.served = pyo.ConstraintList()
    for t, d in m.hired:
        m.served.add(2 * m.trucks[d] + m.hired[t, d] >= demand.values[t, d])
    cost = sum(PRICE[d] * m.trucks[d] for d in range(2)) + HIRE * pyo.quicksum(m.hired.values())
    m.cost = pyo.Objective(expr=cost if sense == pyo.minimize else -cost, sense=sense)
    return m, [m.trucks]


def costs(counts, paths):
    return PRICE @ counts + HIRE * (paths - 2 * np.array(counts)).clip(0).sum(axis=(1, 2))


@pytest.fixture
def paths(rng):
    return rng.gamma(3, 2, (10, 2, 2))


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("weight", [0, 0.6])
def test_whole_trucks_against_brute_force(paths, sense, weight):
    copies = np.array([1, 3] * 5)

    def measure(counts):
        every = np.sort(costs(counts, paths).repeat(copies))
        return (1 - weight) * every.mean() + weight * every[-4:].mean()

    problem = tq.pyomo_problem(partial(trucks, sense=sense), tail=0.2, tail_weight=weight)
    tree = tq.make_fan(paths, copies)
    decision = problem.solve(tree)
    best = min(product(range(12), repeat=2), key=measure)
    assert decision == {"trucks[0]": best[0], "trucks[1]": best[1]}
    found = problem.cost(decision, tq.scenarios(tree).value)
    np.testing.assert_allclose(found, costs(best, paths))


def test_the_same_function_serves_mpisppy(paths):
    problem = tq.pyomo_problem(trucks)
    fitted = tq.ProblemDrivenTree(3, problem=problem, rounds=4, random_state=0).fit(paths)
    form = ExtensiveForm({"solver": "highs"}, **tq.to_mpisppy(fitted.tree_, trucks))
    form.solve_extensive_form()
    assert [round(value) for *_, value in form.nonants()] == list(fitted.decision_.values())
    assert fitted.cost_ == pytest.approx(costs(list(fitted.decision_.values()), paths).mean())


def test_an_infeasible_path_costs_infinity_and_is_then_covered(paths):
    problem = tq.pyomo_problem(partial(trucks, most_hired=0))
    fitted = tq.ProblemDrivenTree(4, problem=problem, patience=1, random_state=0).fit(paths)
    assert fitted.rounds_.infeasible[0] > 0
    assert list(fitted.decision_.values()) == np.ceil(paths.max(axis=(0, 1)) / 2).tolist()


def test_a_bound_on_the_decision_may_depend_on_the_path():
    def build(wind):
        m = pyo.ConcreteModel()
        m.bid, m.unused = pyo.Var(bounds=(0, wind.item())), pyo.Var()
        m.income = pyo.Objective(expr=m.bid, sense=pyo.maximize)
        return m, [[m.bid, m.unused]]

    problem = tq.pyomo_problem(build)
    assert problem.solve(tq.make_fan([[3]])) == {"bid": 3, "unused": 0}
    decision = problem.solve(tq.make_fan([[5], [3]]))
    assert problem.cost(decision, tq.scenarios(tq.make_fan([[4], [2]])).value) == [-3, np.inf]
    with pytest.raises(RuntimeError, match="No decision is feasible"):
        problem.solve(tq.make_fan([[-1], [3]]))


def test_threads_take_turns(rng):
    paths = rng.gamma(3, 2, (40, 2, 2))
    problem = tq.pyomo_problem(trucks)
    tree = tq.make_fan(paths[:3])
    with joblib.parallel_config(backend="threading"):
        result = tq.assess(problem, tree, paths, n_jobs=2)
    assert result.cost == pytest.approx(costs(list(problem.solve(tree).values()), paths).mean())


def test_bad_input(paths):
    with pytest.raises(ValueError, match="cannot find the solver 'nothing'"):
        tq.pyomo_problem(trucks, "nothing")
    with pytest.raises(ValueError, match="two-stage"):
        tq.pyomo_problem(trucks).solve(tq.StagewiseKWTree().fit(random_walk(2)).tree_)
    for build, message in [
        (lambda x: trucks(x)[0], r"return \(model, \[first_stage\]\)"),
        (lambda x: (trucks(x)[0], ["trucks"]), "variables only"),
        (lambda x: (pyo.ConcreteModel(), [[]]), "one active objective"),
    ]:
        with pytest.raises(RuntimeError, match=f"In round 1, solve raised ValueError.*{message}"):
            tq.ProblemDrivenTree(problem=tq.pyomo_problem(build)).fit(paths)
