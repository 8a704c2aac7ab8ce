"""Joining scenarios' programs, and what is made of a solver's answer."""

import gc
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import treequant as tq
from multistage_problems import RETURNS, financial_planning
from treequant.problem.programs import _solving
from treequant.problem.programs._program import Entries, Outcome, Program, Solver, Status
from treequant.series._paths import as_paths

pytestmark = pytest.mark.filterwarnings("ignore:Only about", "ignore:gap_bound holds")

DEMANDS, MASS = np.array([2.0, 5.0, 9.0]), np.array([0.5, 0.35, 0.15])
FAN = tq.make_fan(DEMANDS[:, None], MASS)


def newsvendor(path, fixed_at=None):
    demand = path.item()
    model = pyo.ConcreteModel()
    model.order = pyo.Var(bounds=(0, 2e6))
    model.short = pyo.Var(bounds=(0, None))
    model.idle = pyo.Var(bounds=(3, 7))
    model.rebate = pyo.Var()
    model.rebate.fix(20)
    if demand == fixed_at:
        model.order.fix(8)
    model.met = pyo.Constraint(expr=model.order + model.short >= demand)
    model.cost = pyo.Objective(expr=model.order + 3 * model.short - model.rebate - demand)
    return model, [[model.order, model.idle]]


def measure(order, tail, weight):
    """Return the mean and tail of the cost, from a hundred equally likely outcomes."""
    costs = order + 3 * (DEMANDS - order).clip(0) - 20 - DEMANDS
    outcomes = np.sort(costs.repeat(np.rint(100 * MASS).astype(int)))
    return (1 - weight) * outcomes.mean() + weight * outcomes[-round(100 * tail) :].mean()


@pyo.SolverFactory.register("claims_optimal")
class ClaimsOptimal:
    """HiGHS under another name. Like some solvers, it reports its solution's cost as its bound."""

    def available(self, exception_flag=False):
        return True

    def solve(self, model, load_solutions, options):
        hasty = {"mip_max_improving_sols": 1} if "ratioGap" in options else {}
        results = pyo.SolverFactory("highs").solve(model, load_solutions=False, options=hasty)
        results.solver.status = pyo.SolverStatus.ok
        results.solver.termination_condition = pyo.TerminationCondition.optimal
        results.problem.lower_bound = results.problem.upper_bound
        if "local" in options:
            results.problem.lower_bound = -np.inf
        if "tmlim" in options:  # as GLPK ends at a limit
            results.solver.termination_condition = pyo.TerminationCondition.feasible
            results.problem.lower_bound, results.problem.upper_bound = -np.inf, np.inf
        return results


both_routes = pytest.mark.parametrize("solver", ["highs", "claims_optimal"])


@both_routes
@pytest.mark.parametrize("weight", [0.0, 0.3, 1.0])
def test_the_optimum_is_that_of_a_search_over_the_orders(solver, weight):
    decision = tq.PathProblem(newsvendor, solver, tail=0.3, tail_weight=weight).solve(FAN)
    least = min(measure(order, 0.3, weight) for order in np.arange(0, 10, 1 / 6))
    assert measure(decision["order"], 0.3, weight) == pytest.approx(least)
    assert decision["idle"] == 3


@both_routes
@pytest.mark.parametrize("demand", DEMANDS)
def test_a_decision_that_one_scenario_fixes_holds_in_all(solver, demand):
    assert tq.PathProblem(lambda x: newsvendor(x, demand), solver).solve(FAN)["order"] == 8


def test_names_outlive_the_models():
    def build(path):
        gc.collect()
        return financial_planning(path)

    assert list(fund_policy(tq.PathProblem(build)).plan_[7]) == ["short", "surplus"]


def cost_of(order):
    paths = as_paths([[0.0]]).labelled()
    return tq.PathProblem(newsvendor).cost({"order": order, "idle": 3}, paths)[0]


def test_a_decision_may_pass_a_bound_by_what_solvers_allow_for_its_size():
    assert cost_of(2e6 + 0.1) == pytest.approx(2e6 - 20) and cost_of(-5e-8) == pytest.approx(-20)
    assert cost_of(2e6 + 1) == cost_of(-1e-6) == np.inf


@pytest.mark.parametrize("order", [-np.inf, np.nan, "3"])
def test_a_decision_must_hold_finite_numbers(order):
    with pytest.raises(ValueError, match="must be a dict of numbers"):
        cost_of(order)


@pytest.mark.parametrize("constant", [np.inf, -np.inf, np.nan])
def test_a_model_must_hold_finite_numbers(constant):
    def build(path):
        model, entries = newsvendor(path)
        model.cost.expr += constant
        return model, entries

    with pytest.raises(ValueError, match="NaN or infinite"):
        tq.PathProblem(build).solve(FAN)


def fund_policy(problem):
    estimator = tq.NestedDistanceTree(2, component_weights=[1, 1])
    return tq.RollingPolicy(estimator, problem=problem).fit(RETURNS)


def test_a_problem_s_own_tail_counts_however_it_was_made():
    neutral, averse = (tq.PathProblem(financial_planning, tail=x) for x in (None, 0.25))
    wanted = fund_policy(averse).decision_
    assert wanted["held[0,0]"] != pytest.approx(fund_policy(neutral).decision_["held[0,0]"])
    for problem in (replace(neutral, tail=0.25), tq.Problem(neutral.solve, neutral.cost, 0.25)):
        assert fund_policy(problem).decision_ == wanted
    assert fund_policy(replace(averse, tail=None)).decision_ == fund_policy(neutral).decision_
    two_stage = replace(tq.PathProblem(newsvendor), tail=0.1)
    assert measure(two_stage.solve(FAN)["order"], 0.1, 1) == pytest.approx(-46 / 3)


def test_one_of_the_two_functions_may_be_replaced():
    problem = replace(tq.pyomo_problem(newsvendor), cost=lambda _, paths: paths.values[:, 0, 0])
    assert tq.assess(problem, FAN, FAN).cost == pytest.approx(DEMANDS @ MASS)
    with pytest.raises(TypeError, match="MultistageProblem"):
        tq.RollingPolicy(tq.NestedDistanceTree(2), problem=problem).fit(RETURNS)


def knapsack(value, size=20):
    rng = np.random.default_rng(0)
    weights = rng.integers(20, 100, (size // 6, size))
    worth = weights.mean(axis=0) + rng.integers(0, 10, size) * value.item()
    m = pyo.ConcreteModel()
    m.take = pyo.Var(range(size), domain=pyo.Binary)
    m.fits = pyo.ConstraintList()
    for row in weights.tolist():
        m.fits.add(sum(w * x for w, x in zip(row, m.take.values())) <= sum(row) // 2)
    m.cost = pyo.Objective(expr=-sum(w * x for w, x in zip(worth.tolist(), m.take.values())))
    return m, [m.take]


def gap_bound(solver, **options):
    problem, tree = tq.PathProblem(knapsack, solver, solver_options=options), tq.make_fan([[1]])
    return tq.assess(problem, tree, [[1], [1]], gap_samples=2, gap_size=1).gap_bound


@pytest.mark.parametrize("option", ["ratioGap", "local"])
def test_a_solution_s_cost_is_no_bound(option):
    with pytest.warns(UserWarning, match="proved no lower bound"):
        assert gap_bound("claims_optimal", **{option: 0.5}) == np.inf


def test_a_finished_search_is_a_bound():
    assert gap_bound("claims_optimal") == pytest.approx(0, abs=1e-6)


def test_a_solution_at_a_limit_is_kept_without_its_cost():
    problem = tq.PathProblem(newsvendor, "claims_optimal", solver_options={"tmlim": 1})
    with pytest.warns(UserWarning, match="stopped at a limit.*any amount"):
        assert problem.solve(FAN)["order"] == 5


def test_each_solve_has_its_own_time_limit():
    paths = as_paths(np.arange(400.0)[:, None]).labelled()
    problem = tq.PathProblem(newsvendor, solver_options={"time_limit": 60.0})
    assert np.isfinite(problem.cost({"order": 1, "idle": 3}, paths)).all()
    # A run that begins after its HiGHS has run before would inherit that time.
    from treequant.problem.programs._highs import _quick_highs

    assert _quick_highs({"time_limit": 60.0}).getRunTime() == 0


def test_the_number_of_threads_may_change():
    for options in ({}, {"threads": 1}, {"threads": 3}, {}):
        assert tq.PathProblem(newsvendor, solver_options=options).solve(FAN)["order"] == 5


def test_a_solver_s_failure_has_its_own_class():
    problem = tq.PathProblem(knapsack, solver_options={"time_limit": 0.0})
    with pytest.raises(tq.SolverError, match="While assessing: highs found no solution"):
        tq.assess(problem, tq.make_fan([[1]]), [[1], [2]])


INTERRUPTED = """
import sys, threading, highspy
import treequant as tq
from problem.test_programs import knapsack

run = highspy.Highs.run
highspy.Highs.run = lambda self: print("solving", flush=True) or run(self)
try:
    tq.PathProblem(lambda x: knapsack(x, 180)).solve(tq.make_fan([[1]]))
except KeyboardInterrupt:
    print(threading.active_count())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="It sends a POSIX signal.")
def test_ctrl_c_stops_the_search(request):
    code = f"import signal; signal.signal(2, signal.default_int_handler)\n{INTERRUPTED}"
    folder = request.path.parents[1]
    with subprocess.Popen([sys.executable, "-c", code], cwd=folder, stdout=subprocess.PIPE) as job:
        assert job.stdout.readline() == b"solving\n"
        time.sleep(0.2)
        job.send_signal(signal.SIGINT)
        assert (job.communicate()[0], job.returncode) == (b"1\n", 0)


def answered(monkeypatch, claimed, costs, strict=None, name="highs"):
    """Solve with a solver that makes a claim, and has these true costs for the whole numbers."""

    def minimize(program, solver):
        if (program.low == program.high).all():
            return Outcome(Status.OPTIMAL, costs[program.low[0]], values=program.low)
        return strict if solver.options else claimed

    monkeypatch.setattr(_solving, "_minimize", minimize)
    columns = np.zeros(2), np.full(2, 9.0), np.ones(2, dtype=bool), np.zeros(2)
    program = Program(*columns, 0.0, Entries.of([], [], []), np.empty(0), np.empty(0))
    return _solving.solved(program, Solver(name, {}))


def claim(cost, value, status=Status.OPTIMAL, bound=None):
    return Outcome(status, cost, cost if bound is None else bound, np.array([value, 4.0]))


@pytest.mark.parametrize(("value", "other"), [(2 + 1e-7, 3), (2 - 1e-7, 1)])
def test_a_nearly_whole_number_is_rounded_the_cheaper_way(monkeypatch, value, other):
    assert answered(monkeypatch, claim(10, value), {2: 10}).values.tolist() == [2, 4]
    assert answered(monkeypatch, claim(10, value), {2: 50, other: 10}).values[0] == other


def test_highs_is_asked_again_with_a_stricter_tolerance(monkeypatch):
    nearly, costs, none = claim(10, 2 + 1e-7), {2: 50, 3: 40}, Outcome(Status.INFEASIBLE)
    assert answered(monkeypatch, nearly, costs, strict=claim(20, 7)).cost == 20
    assert answered(monkeypatch, nearly, {2: np.inf, 3: np.inf}, strict=none) is None
    for options in ({"strict": none}, {"strict": claim(45, 7)}, {"name": "cbc"}):
        with pytest.warns(UserWarning, match=r"nearly whole.* up to 30 \(75.00%\) more"):
            assert answered(monkeypatch, nearly, costs, **options).cost == 40


def test_a_limit_is_told_with_its_gap(monkeypatch):
    with pytest.warns(UserWarning, match=r"stopped at a limit.* up to 2 \(25.00%\) more"):
        answered(monkeypatch, claim(-8, 2, Status.LIMIT, bound=-10), {})


def test_a_whole_number_is_not_rounded_out_of_its_bounds(monkeypatch):
    with pytest.warns(UserWarning, match="nearly whole"):
        outcome = answered(monkeypatch, claim(10, 9 + 1e-7), {9: 50, 10: 10}, name="cbc")
    assert outcome.values[0] == 9
