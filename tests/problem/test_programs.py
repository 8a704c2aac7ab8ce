"""The two ways to join scenarios, and what is made of a solver's answer."""

from types import SimpleNamespace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults

import treequant as tq
from treequant.problem._problem import planner_of
from treequant.problem._risk import Risk
from treequant.problem.programs._joined import JoinedProgram
from treequant.problem.programs._matrix import MatrixProgram
from treequant.problem.programs._program import Bounds, Ending, Outcome, Solver
from treequant.problem.programs._scenario import Scenario
from treequant.problem.programs._solving import solved
from treequant.series._paths import as_paths

DEMANDS, MASS = np.array([2.0, 5.0, 9.0]), np.array([0.5, 0.35, 0.15])
both_kinds = pytest.mark.parametrize("kind", [MatrixProgram, JoinedProgram])


def newsvendor(demand, fixed=None):
    model = pyo.ConcreteModel()
    model.order = pyo.Var(bounds=(0, 2e6))
    model.short = pyo.Var(bounds=(0, None))
    model.idle = pyo.Var(bounds=(3, 7))
    model.rebate = pyo.Var()
    model.rebate.fix(20)
    if fixed is not None:
        model.order.fix(fixed)
    model.met = pyo.Constraint(expr=model.order + model.short >= demand)
    model.cost = pyo.Objective(expr=model.order + 3 * model.short - model.rebate - demand)
    return model, [[model.order, model.idle]]


def program_of(kind, risk, fixed=(None,) * 3):
    program = kind(MASS, risk, Solver("highs", {}))
    for demand, order in zip(DEMANDS.tolist(), fixed):
        program.add(Scenario.built(lambda x, order=order: newsvendor(x, order), demand, 1), [0])
    return program


def measure(order, tail, weight):
    """Return the mean and tail of the cost, from a hundred equally likely outcomes."""
    costs = order + 3 * (DEMANDS - order).clip(0) - 20 - DEMANDS
    outcomes = np.sort(costs.repeat(np.rint(100 * MASS).astype(int)))
    return (1 - weight) * outcomes.mean() + weight * outcomes[-round(100 * tail) :].mean()


@both_kinds
@pytest.mark.parametrize("weight", [0.0, 0.3, 1.0])
def test_the_optimum_is_that_of_a_search_over_the_orders(kind, weight):
    program = program_of(kind, Risk(0.3, weight))
    outcome = solved(program, program.bounds())
    least = min(measure(order, 0.3, weight) for order in np.arange(0, 10, 1 / 6))
    assert (outcome.cost, outcome.bound) == pytest.approx((least, least))
    decision = program.plain(program.decided[0, 0], outcome.values)
    assert measure(decision["order"], 0.3, weight) == pytest.approx(least)
    assert decision["idle"] == 3


@both_kinds
@pytest.mark.parametrize("fixed", [(8, None, None), (None, 8, None), (None, None, 8)])
def test_a_decision_that_one_scenario_fixes_holds_in_all(kind, fixed):
    program = program_of(kind, Risk(), fixed)
    assert solved(program, program.bounds()).cost == pytest.approx(measure(8, 1, 0))


def problem():
    return tq.pyomo_problem(lambda path: newsvendor(path.item()))


def cost_of(order):
    return problem().cost({"order": order, "idle": 3}, as_paths([[0.0]]).labelled())[0]


def test_a_decision_may_pass_a_bound_by_what_solvers_allow_for_its_size():
    assert cost_of(2e6 + 0.1) == pytest.approx(2e6 - 20) and cost_of(-5e-8) == pytest.approx(-20)
    assert cost_of(2e6 + 1) == cost_of(-1e-6) == np.inf


@pytest.mark.parametrize("order", [-np.inf, np.nan, "3"])
def test_a_decision_must_hold_finite_numbers(order):
    with pytest.raises(ValueError, match="must be a dict of numbers"):
        cost_of(order)


@pytest.mark.parametrize("constant", [np.inf, -np.inf, np.nan])
def test_a_model_must_hold_finite_numbers(constant):
    def build(_):
        model, entries = newsvendor(1.0)
        model.cost.expr += constant
        return model, entries

    with pytest.raises(ValueError, match="NaN or infinite"):
        MatrixProgram(np.ones(1), Risk(), Solver("highs", {})).add(Scenario.built(build, 0, 1), [0])


def test_a_plan_holds_the_variables_that_no_entry_lists():
    plan = problem().solve.planner.plan(tq.make_fan([[2.0], [9.0]], [0.9, 0.1]))
    assert [x.get("short") for x in plan.decisions.values()] == pytest.approx([None, 0, 7])


def answered(claimed, costs, strict=None, name="highs"):
    """Solve with a solver that makes a claim, and has these true costs for the whole numbers."""

    def minimize(bounds, options):
        if (bounds.low == bounds.high).all():
            return Outcome(Ending.OPTIMAL, costs[bounds.low[0]], values=bounds.low)
        return strict if options else claimed

    program = SimpleNamespace(
        minimize=minimize, integers=lambda: np.arange(2), solver=Solver(name, {})
    )
    return solved(program, Bounds(np.zeros(2), np.full(2, 9.0)))


def claim(cost, value, ending=Ending.OPTIMAL, bound=None):
    return Outcome(ending, cost, cost if bound is None else bound, np.array([value, 4.0]))


@pytest.mark.parametrize(("value", "other"), [(2 + 1e-7, 3), (2 - 1e-7, 1)])
def test_a_nearly_whole_number_is_rounded_the_cheaper_way(value, other):
    assert answered(claim(10, value), {2: 10}).values.tolist() == [2, 4]
    assert answered(claim(10, value), {2: 50, other: 10}).values.tolist() == [other, 4]


@pytest.mark.parametrize(("claimed", "true"), [(-1e6, -1e6 + 0.5), (0, 5e-7)])
def test_costs_within_a_solver_s_tolerance_are_the_same(claimed, true):
    assert answered(claim(claimed, 2 + 1e-7), {2: true}).cost == true


def test_highs_is_asked_again_with_a_stricter_tolerance():
    costs = {2: 50, 3: 40}
    assert answered(claim(10, 2 + 1e-7), costs, strict=claim(20, 7)).cost == 20
    none = Outcome(Ending.INFEASIBLE)
    assert answered(claim(10, 2 + 1e-7), {2: np.inf, 3: np.inf}, strict=none) is None
    for options in ({"strict": none}, {"name": "cbc"}):
        with pytest.warns(UserWarning, match=r"nearly whole.* up to 30 \(75.00%\) more"):
            assert answered(claim(10, 2 + 1e-7), costs, **options).cost == 40


def test_a_limit_is_told_with_its_gap():
    with pytest.warns(UserWarning, match=r"stopped at a limit.* up to 2 \(25.00%\) more"):
        answered(claim(-8, 2, Ending.LIMIT, bound=-10), {})


def ended(condition, lower, upper):
    """Return what is made of a run of another solver that left a solution."""
    program = program_of(JoinedProgram, Risk())
    solved(program, program.bounds())
    program._model.solutions.load_from = lambda _: None
    results = SolverResults()
    results.solver.termination_condition = condition
    results.problem.lower_bound, results.problem.upper_bound = lower, upper
    results.solution.add()
    return program._outcome(results, program.bounds())


def test_another_solver_s_bound_counts_only_if_it_is_finite():
    limit, optimal = pyo.TerminationCondition.maxTimeLimit, pyo.TerminationCondition.optimal
    assert ended(limit, -50, 0)[::2] == (Ending.LIMIT, -50)
    assert ended(limit, -1e40, 0).bound == -np.inf
    outcome = ended(optimal, None, None)
    assert outcome.bound == outcome.cost
    with pytest.raises(RuntimeError, match="found no solution"):
        ended(limit, -50, np.inf)


def test_a_whole_number_is_not_rounded_out_of_its_bounds():
    with pytest.warns(UserWarning, match="nearly whole"):
        assert answered(claim(10, 9 + 1e-7), {9: 50, 10: 10}, name="cbc").values[0] == 9


@pytest.mark.parametrize(("has_integers", "bound"), [(True, 7), (False, -np.inf)])
def test_at_a_limit_only_a_search_over_integers_has_a_bound(has_integers, bound):
    feasible = highspy.kSolutionStatusFeasible
    info = {"primal_solution_status": feasible, "objective_function_value": 9, "mip_dual_bound": 7}
    highs = SimpleNamespace(
        getModelStatus=lambda: highspy.HighsModelStatus.kTimeLimit,
        getInfo=lambda: SimpleNamespace(**info),
        getSolution=lambda: SimpleNamespace(col_value=[]),
    )
    outcome = program_of(MatrixProgram, Risk())._outcome(highs, has_integers)
    assert outcome[:3] == (Ending.LIMIT, 9, bound)


@pytest.mark.parametrize(("whole", "is_long"), [(False, False), (True, True)])
def test_only_a_solve_that_may_be_long_gets_a_thread(whole, is_long, monkeypatch):
    def build(path):
        model, entries = newsvendor(path.item())
        model.order.domain = pyo.Integers if whole else pyo.Reals
        return model, entries

    threaded = []
    target = "treequant.problem.programs._matrix.interruptibly"
    monkeypatch.setattr(target, lambda run, in_a_thread: threaded.append(in_a_thread) or run())
    assert tq.pyomo_problem(build).solve(tq.make_fan([[2.0]]))["order"] == 2
    assert threaded == [is_long]


def test_a_problem_with_one_function_of_its_own_has_no_planner():
    assert planner_of(tq.Problem(problem().solve, print)) is None
