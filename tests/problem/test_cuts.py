"""Cuts on a lattice, against the unrolled extensive form and dynamic programming."""

import pickle
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib import pyplot
from sklearn.pipeline import make_pipeline

import stage_problems as models
import treequant as tq
from multistage_problems import financial_planning as whole_fund
from stage_problems import STORE_OPTIONS, orders, positive, store_values
from treequant.cli import main
from treequant_plugins import GaussianProcess, VARModel

STORES = tq.StageProblem(models.stores_in_pyomo, **STORE_OPTIONS)


def lattice_of(states, transitions, wrap=None):
    """Return a lattice whose nearest value finds the state."""
    counts = [len(x) for x in states]
    size, width = max(counts), np.reshape(states[0], (counts[0], -1)).shape[1]
    value, matrix = np.full((len(counts), size, width), np.nan), np.zeros((len(counts), size, size))
    for t, (values, moves) in enumerate(zip(states, transitions)):
        value[t, : counts[t]] = np.reshape(values, (counts[t], -1))
        matrix[t, : len(moves), : counts[t]] = moves
    variables = {
        "n_states": ("stage", counts),
        "value": (("stage", "state", "component"), value),
        "transition": (("stage", "previous_state", "state"), matrix),
    }
    wraps = {} if wrap is None else {"wrap": (("previous_state", "state"), wrap)}
    return xr.Dataset(variables | wraps, {"stage": np.arange(len(counts)) + 1})


def random_lattice(seed, counts, values=store_values, sparse=True):
    rng = np.random.default_rng(seed)
    moves = [rng.dirichlet([0.7] * b, a) for a, b in zip([1, *counts], counts)]
    for matrix in moves[1:] if sparse else ():
        matrix[0] = np.append(0, rng.dirichlet(np.ones(matrix.shape[1] - 1)))
    return lattice_of([values(rng, count) for count in counts], moves)


def unrolled(lattice):
    parent, mass, value, level = [-1], [1.0], [lattice["value"].values[0, 0]], [(0, 0)]
    for moves, values in zip(lattice["transition"].values, lattice["value"].values):
        branches = [(node, j, p) for node, i in level for j, p in enumerate(moves[i]) if p]
        level = [(len(parent) + k, j) for k, (_, j, _) in enumerate(branches)]
        parent += [node for node, _, _ in branches]
        mass += [p for _, _, p in branches]
        value += [values[j] for _, j, _ in branches]
    return tq.make_tree(parent, mass, value)


def optimum(build, tree):
    """Solve the whole-path model on a tree, through mpi-sppy."""
    from mpisppy.opt.ef import ExtensiveForm

    form = ExtensiveForm({"solver": "highs"}, **tq.to_mpisppy(tree, build))
    form.solve_extensive_form()
    return form.get_objective_value()


def trained(problem, lattice, tolerance=1e-8, **options):
    return tq.SDDPPolicy(problem=problem, tolerance=tolerance, **options).fit(lattice)


SMALL = random_lattice(0, [2, 3, 2])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("package", ["pyomo", "pulp", "cvxpy"])
def test_a_small_lattice_has_the_optimum_of_its_extensive_form(package, seed):
    lattice = random_lattice(seed, [2, 3, 2, 3])
    policy = trained(replace(STORES, stage=getattr(models, f"stores_in_{package}")), lattice)
    best = optimum(models.stores_as_a_path, unrolled(lattice))
    assert [policy.lower_bound_, -policy.score(unrolled(lattice))] == pytest.approx(
        [best] * 2, 1e-7
    )


@pytest.mark.parametrize("unit", [1, 1e6, 1e-6])
def test_a_fund_needs_no_bound_on_its_wealth_or_its_cost_in_any_units(unit):
    lattice = random_lattice(1, [3, 2, 3], lambda rng, n: rng.uniform(0.9, 1.4, (n, 2)))
    stage = partial(models.financial_planning, goal=80 * unit)
    policy = trained(tq.StageProblem(stage, {"wealth": 55 * unit}), lattice)
    assert policy.lower_bound_ / unit == pytest.approx(optimum(whole_fund, unrolled(lattice)), 1e-6)


def swing(least=14, most=20):
    stage = partial(models.swing_contract, days=5, least=least, most=most)
    return tq.StageProblem(stage, {"bought": 0})


PRICES = random_lattice(2, [3] * 5, lambda rng, n: rng.uniform(15, 25, n))


def test_a_swing_contract_is_kept_by_feasibility_cuts():
    ahead = np.where((np.arange(40) >= 14) & (np.arange(40) <= 20), 0.0, 1e9)[None].repeat(3, 0)
    for prices, moves in zip(PRICES["value"].values[::-1], PRICES["transition"].values[::-1]):
        choices = [(20 - prices) * q + ahead[:, (np.arange(40) + q).clip(max=39)] for q in range(7)]
        ahead = moves @ np.min(choices, axis=0)
    policy = trained(swing(), PRICES)
    assert policy.lower_bound_ == pytest.approx(ahead[0, 0])
    with pytest.warns(UserWarning, match="far outside the lattice's states"):
        bought = policy.simulate([[-300] * 5, [300] * 5])["state"]
    assert bought[:, -1, 0].values == pytest.approx([14, 20])
    with pytest.raises(tq.InfeasibleError, match="no decision keeps stage 5.* feasible"):
        policy.operate([20] * 4, state={"bought": 1})


def test_an_infeasible_problem_names_the_stage_and_the_state():
    def stage(inflow):
        found = models.hydro_thermal(inflow)
        found.model.thermal.setub(0)
        return found

    even = [[0.5, 0.5]]
    lattice = lattice_of([[140, 150], [150, 10], [150, 160]], [even, even * 2, even * 2])
    with pytest.raises(tq.InfeasibleError, match="stage 2 feasible in the lattice's state 1"):
        trained(tq.StageProblem(stage, {"volume": 100}), lattice)
    with pytest.raises(tq.InfeasibleError, match="stage 5"):
        trained(swing(31, 40), PRICES)


def test_an_unbounded_problem_is_refused():
    free_money = replace(STORES, stage=orders, start={"stock": 0}, end_value={"stock": 9})
    with pytest.raises(ValueError, match="unbounded"):
        trained(free_money, PRICES, 0.01)


def test_the_gap_is_covered_and_under_the_tolerance():
    """On 729 paths the gap is sampled, and each policy's true cost can still be added up."""
    lattice = random_lattice(3, [3] * 6, lambda rng, n: rng.uniform(0, 160, n), sparse=False)
    problem, truth = tq.StageProblem(models.hydro_thermal, {"volume": 100}), unrolled(lattice)
    best, covered = trained(problem, lattice).lower_bound_, []
    for seed in range(4):
        policy = trained(problem, lattice, 0.03, random_state=seed)
        assert policy.lower_bound_ <= best * (1 + 1e-9) and policy.gap_ <= 0.03
        covered.append(-policy.score(truth) <= policy.lower_bound_ * (1 + policy.gap_ + 1e-9))
    assert all(covered)


def test_a_limit_warns_and_training_goes_on_from_saved_cuts(tmp_path):
    with pytest.warns(UserWarning, match=r"stopped after 1 iterations with a gap of up to \d"):
        rough = trained(STORES, SMALL, max_iter=1)
    with pytest.warns(UserWarning, match="stopped after 0 iterations"):
        trained(STORES, SMALL, time_limit=0)
    tq.save(rough.cuts_, tmp_path / "cuts.nc")
    cuts = tq.load(tmp_path / "cuts.nc")
    assert cuts.equals(rough.cuts_) and cuts.attrs["format_version"] == 5
    again, paths = trained(STORES, cuts, max_iter=0), tq.sample(SMALL, 3, 0)
    xr.testing.assert_allclose(again.simulate(paths), rough.simulate(paths))
    further = trained(STORES, cuts)
    assert further.log_["lower_bound"][0] == pytest.approx(rough.lower_bound_)
    assert further.lower_bound_ == pytest.approx(trained(STORES, SMALL).lower_bound_)
    assert tq.plot.policy(further.log_).lines[0].get_ydata()[-1] == further.lower_bound_
    pyplot.close("all")
    with pytest.raises(ValueError, match="incomplete"):
        tq.save(cuts.drop_vars("cut_state"), tmp_path / "cuts.nc")


def test_cuts_of_another_model_are_refused_but_another_start_is_fine():
    def with_less_room(values):
        stage = models.stores_in_pyomo(values)
        stage.model.order.setub(39)
        return stage

    cuts = trained(STORES, SMALL).cuts_
    for change in ({"discount": 0.91}, {"end_value": None}, {"stage": with_less_room}):
        with pytest.raises(ValueError, match="another model"):
            trained(replace(STORES, **change), cuts)
    full = replace(STORES, start={"store": [25, 9]})
    assert trained(full, cuts).lower_bound_ == pytest.approx(trained(full, SMALL).lower_bound_)


def test_ctrl_c_keeps_the_cuts(monkeypatch):
    def interrupted(items, *_):
        yield from (x for x, _ in zip(items, range(2)))
        raise KeyboardInterrupt

    monkeypatch.setattr("treequant.estimators.policy._sddp_policy.with_status", interrupted)
    policy = tq.SDDPPolicy(problem=STORES, tolerance=0)
    with pytest.raises(KeyboardInterrupt):
        policy.fit(SMALL)
    assert policy.cuts_.sizes["cut"] > 7 and policy.decide([])["order"] >= 0


def test_a_decision_depends_on_no_earlier_solve_nor_on_the_workers():
    policy, paths = (
        trained(STORES, SMALL),
        tq.sample(SMALL, 6, 0) * np.linspace(0.95, 1, 6)[:, None, None],
    )
    fresh = pickle.loads(pickle.dumps(policy))
    run = policy.simulate(paths)
    assert run.equals(fresh.set_params(n_jobs=2).simulate(paths))
    state = run["state"][5, 0]
    taken = policy.decide(paths.values[5, :1], state=state)
    period = fresh.operate(paths.values[5, :2], state=state, taken=taken)
    np.testing.assert_array_equal(period["decision"][0], run["decision"][5, 1])


def test_marginal_values_are_finite_differences():
    policy = trained(STORES, SMALL)
    moved = [replace(STORES, start={"store": [3, 2] + x}) for x in np.eye(2) / 100]
    saved = [100 * (policy.lower_bound_ - trained(x, SMALL).lower_bound_) for x in moved]
    run = policy.simulate(tq.sample(SMALL, 1, 0))
    np.testing.assert_allclose(run["marginal_value"][0, 0], saved, rtol=1e-5)


def test_integers_are_whole_and_the_gap_that_remains_is_reported():
    lattice = random_lattice(0, [2, 2, 2], lambda rng, n: rng.uniform(20, 60, n), sparse=False)
    with pytest.warns(UserWarning, match="bound has stalled"):
        policy = trained(tq.StageProblem(models.lot_sizing, {"position": 0}), lattice, 0.01)
    run = (
        policy.simulate(tq.scenarios(unrolled(lattice))["value"])["decision"].to_series().unstack()
    )
    assert set(run["orders"]) <= {0, 1} and (run["order"] <= 250 * run["orders"] + 1e-9).all()
    cost = -policy.score(unrolled(lattice))
    assert cost == pytest.approx(policy.lower_bound_ * (1 + policy.gap_), rel=1e-3)


def reservoir(inflow):
    """Demand is 4. The first unit of fuel costs 1, and more cost 5 each."""
    m = pyo.ConcreteModel()
    m.before, m.after, m.cheap = (pyo.Var(bounds=(0, most)) for most in (6, 6, 1))
    (m.costly,) = positive(1)
    m.balance = pyo.Constraint(expr=m.after <= m.before + inflow.item() + m.cheap + m.costly - 4)
    m.cost = pyo.Objective(expr=m.cheap + 5 * m.costly)
    return tq.Stage(m, {"stored": (m.before, m.after)})


def test_a_cycle_has_the_value_of_dynamic_programming():
    inflows = np.array([[0, 2], [3, 7]])
    moves, wrap = np.array([[0.7, 0.3], [0.2, 0.8]]), np.array([[0.9, 0.1], [0.4, 0.6]])
    ahead = np.zeros((2, 7))  # by the state before, and the store
    for _, (stage, matrix) in product(range(150), [(1, moves), (0, wrap)]):
        fuel = (np.arange(7) + 4 - np.arange(7)[:, None] - inflows[stage][:, None, None]).clip(0)
        value = (np.maximum(fuel, 5 * fuel - 4) + 0.9 * ahead[:, None]).min(axis=2)
        ahead = matrix @ value
    lattice = lattice_of(inflows, [[[0.5, 0.5]], moves], wrap)
    problem = tq.StageProblem(reservoir, {"stored": 3}, discount=0.9)
    policy = trained(problem, lattice, 1e-4)
    assert policy.lower_bound_ <= value[:, 3].mean() <= policy.lower_bound_ * (1 + 2e-4)
    assert policy.simulate([[0, 3, 2, 7, 0]]).sizes["period"] == 5
    with pytest.raises(ValueError, match="needs a discount"):
        trained(replace(problem, discount=1), lattice)


QUARTERS = pd.period_range("1990", periods=90, freq="Q")
FLOW = pd.Series(np.random.default_rng(0).normal(2.5 + (QUARTERS.quarter == 2) * 4, 0.5), QUARTERS)


@pytest.mark.filterwarnings("ignore:The lattice keeps")
def test_an_endless_policy_is_fitted_once_and_enters_by_the_calendar(tmp_path):
    model = VARModel(20, season=4)
    estimator = tq.NestedDistanceLattice(3, model=model, cycle=4, n_samples=2000)
    problem = tq.StageProblem(reservoir, {"stored": 3}, discount=0.8)
    policy = tq.SDDPPolicy(estimator, problem=problem)
    result = tq.backtest(policy, FLOW, "2010Q2")
    run = policy.fit(FLOW[:81]).simulate(FLOW[81:]).isel(path=0)
    xr.testing.assert_allclose(result["decision"], run["decision"].drop_vars("path"))
    assert tq.assess(problem, policy, FLOW[81:])["saving"] == pytest.approx(result["saving"].item())
    tq.save(policy.cuts_, tmp_path / "cuts.nc")
    later = trained(problem, tq.load(tmp_path / "cuts.nc"), 0.01, max_iter=0)
    period = later.operate(FLOW[:87], state=run["state"][4])
    np.testing.assert_allclose(period["decision"][0], run["decision"][5])
    assert period["time"] == run["time"][5]


@pytest.mark.filterwarnings("ignore:The lattice keeps")
def test_studies_pipelines_and_the_command_line_take_it(tmp_path):
    walk = GaussianProcess([20, 22, 24], 9 * np.minimum.outer([1, 2, 3], [1, 2, 3]))
    problem = tq.StageProblem(orders, {"stock": 0})
    cuts = tq.SDDPPolicy(tq.NestedDistanceLattice(9, n_samples=4000), problem=problem)
    mean = tq.RollingPolicy(tq.NestedDistanceTree(1), problem=problem)
    table = tq.compare({"cuts": cuts, "mean": mean}, walk, n_paths=30, random_state=0)
    verdict = tq.assess(problem, cuts.fit(walk), walk, n_paths=30, gap_samples=2, gap_size=8)
    assert table["cost_difference"][0, 1] < 0 < verdict["saving"] and verdict["gap"] >= 0
    assert verdict["promised"] == pytest.approx(cuts.lower_bound_)
    piped = make_pipeline(tq.Windows(3), cuts.set_params(estimator__states=3))
    assert tq.backtest(piped, walk.sample(30, 0)[:, 0, 0], 28).sizes["period"] == 2

    (tmp_path / "plan.py").write_text(
        "import treequant as tq\nfrom stage_problems import orders\n"
        "problem = tq.StageProblem(orders, {'stock': 0})"
    )
    pd.DataFrame(walk.sample(9, 0)[..., 0], columns=list("abc")).to_csv(
        tmp_path / "x.csv", index=False
    )
    words = f"fit {tmp_path}/x.csv --states 3 --jobs 1 --problem {tmp_path}/plan.py:problem"
    words += f" -o {tmp_path}/c.nc"
    output = CliRunner().invoke(main, words.split()).output
    assert "Lower bound on the lattice" in output and "cut_stage" in tq.load(tmp_path / "c.nc")


def test_what_cuts_cannot_solve_is_refused_with_what_can():
    curved = partial(models.stores_in_cvxpy, curvature=1)
    for problem, message in [
        (replace(STORES, tail=0.1), "For a tail, use RollingPolicy"),
        (replace(STORES, stage=curved), "needs a linear model.*RollingPolicy"),
        (tq.PathProblem(whole_fund), "as a StageProblem"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            trained(problem, SMALL)
    with pytest.raises(TypeError, match="For trees, use RollingPolicy"):
        tq.SDDPPolicy(tq.NestedDistanceTree(), problem=STORES).fit(np.ones((4, 2)))


def test_a_lattice_with_a_problem_of_its_user_says_what_its_baseline_is():
    problem = tq.Problem(lambda lattice: 0, lambda decision, paths: paths.values[:, 0, 0])
    with pytest.warns(UserWarning, match="never updates its forecast"):
        tq.assess(problem, PRICES, tq.sample(PRICES, 20, 0))
