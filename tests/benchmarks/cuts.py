"""Cuts on a lattice. Run by hand: it takes about half an hour.

The hydro sections need brazil=FOLDER (see brazil.py), and `bound` also lattice=FILE.
"""

import resource
import warnings
from functools import partial

import numpy as np
import pyomo.environ as pyo

import policies
import treequant as tq
from brazil import System, textbook_seconds
from harness import duration, folder_argument, heading, main, row, timed
from inflows import history, published_model
from policies import matched, mean_and_error
from stage_problems import financial_planning, lot_sizing, positive, swing_contract
from stages import flat
from treequant.problem._lookahead import mean_path
from treequant.problem._problem import rule_of
from treequant.problem.stages._results import periods_dataset
from treequant_plugins import VARModel

BRAZIL, LATTICE = folder_argument("brazil"), folder_argument("lattice")
warnings.filterwarnings("ignore", "The lattice keeps|The bound has|Training stopped|The value")


def lattice(states, **options):
    return tq.NestedDistanceLattice(states, match_moments="marginals", random_state=0, **options)


def two_products(demand):
    m = pyo.ConcreteModel()
    m.before, m.stock, m.make, m.lost = positive(4, range(2))
    left = [m.before[p] + m.make[p] + m.lost[p] - demand.values[0, p] for p in range(2)]
    m.balance = pyo.Constraint(range(2), rule=lambda _, p: m.stock[p] == left[p])
    m.machine = pyo.Constraint(expr=m.make[0] + m.make[1] <= 62)
    m.cost = pyo.Objective(
        expr=sum(m.make[p] + 0.3 * m.stock[p] + (6, 9)[p] * m.lost[p] for p in range(2))
    )
    return tq.Stage(m, {"stock": (m.before, m.stock)}, m.make)


def reservoir(inflow):
    """Spilling has a tiny price, or else a plan on the expected path would spill what is spare."""
    m = pyo.ConcreteModel()
    m.before, m.volume = pyo.Var(bounds=(0, 60)), pyo.Var(bounds=(0, 60))
    m.thermal, m.bought, m.spill = positive(3)
    release = 70 - m.thermal - m.bought
    m.balance = pyo.Constraint(expr=m.volume == m.before + inflow.item() - release - m.spill)
    m.cost = pyo.Objective(
        expr=(2 + inflow["stage"].item()) * m.thermal + 20 * m.bought + 1e-4 * m.spill
    )
    return tq.Stage(m, {"volume": (m.before, m.volume)}, m.thermal)


def exact():
    heading("Regret at 30 states", "problem", "optimum", "expected path", "cuts", "share")
    problems = {
        "two products": tq.StageProblem(two_products, {"stock": 0}),
        "reservoir": tq.StageProblem(reservoir, {"volume": 20}),
        "fund": tq.StageProblem(partial(financial_planning, goal=115, last=4), {"wealth": 100}),
    }
    for name, problem in problems.items():
        process = policies.EXACT[name][1]
        policy, truth = (
            tq.SDDPPolicy(lattice(30), problem=problem).fit(process),
            process.whole_tree(),
        )
        optimum = rule_of(problem, policy, "", 1).least_cost(truth, "")
        verdict = tq.assess(problem, policy, truth)
        own, on_the_mean = (float(verdict[x]) - optimum for x in ("cost", "mean_plan_cost"))
        row(name, f"{optimum:.5g}", f"{on_the_mean:.3g}", f"{own:.3g}", f"{own / on_the_mean:.3f}")


def tables():
    heading("Regret at 30 states, 200 paths", "problem", "gap", "expected path", "cuts", "share")
    demand, _, lot_regret = policies.lot_table([20, 40, 60, 40], 100)
    for name, problem, process, regret in [
        (
            "swing contract",
            tq.StageProblem(swing_contract, {"bought": 0}),
            policies.PRICES,
            policies.swing_table()[1],
        ),
        ("lot sizing", tq.StageProblem(lot_sizing, {"position": 0}), demand, lot_regret),
    ]:
        policy, paths = (
            tq.SDDPPolicy(lattice(30), problem=problem).fit(process),
            process.sample(200, 0),
        )
        mean = rule_of(problem, policy, "", 1).on_one_path(mean_path)
        runs = periods_dataset(mean, mean.runs(paths, False), 1 + np.arange(paths.shape[1]), None)
        theirs, ours = (regret(flat(x), paths[..., 0]) for x in (runs, policy.simulate(paths)))
        figures = *map(mean_and_error, (theirs, ours)), f"{ours.mean() / theirs.mean():.3f}"
        row(name, f"{policy.gap_:.1%}", *figures)


def bound():
    policy = tq.SDDPPolicy(problem=System(BRAZIL).problem(), tolerance=0.003)
    seconds = timed(partial(policy.fit, tq.load(LATTICE)))[0]
    heading("Hydro on the given lattice", "time", "bound, millions", "gap")
    row(duration(seconds), f"{policy.lower_bound_ / 1e6:.3f}", f"{policy.gap_:.2%}")


def speed():
    problem, data = (
        System(BRAZIL, 1).problem(),
        lattice(20).fit(published_model(BRAZIL, 12)).lattice_,
    )
    heading("To a gap of 1 %, 20 states", "seed", "bound", "time", "the textbook's", "ratio")
    for seed in range(2):
        ours, policy = timed(partial(tq.SDDPPolicy(problem=problem, random_state=seed).fit, data))
        theirs = textbook_seconds(problem, data, policy.lower_bound_, seed)
        figures = duration(ours), duration(theirs), f"{theirs / ours:.1f}"
        row(seed, f"{policy.lower_bound_ / 1e6:.2f}", *figures)


def periodic(horizon):
    return VARModel(horizon, season=12, periodic=True, transformation="log")


def months():
    """Return the months until 1989, and those from 1990 on."""
    return np.split(history(BRAZIL).reshape(-1, 4), [59 * 12])


def long():
    heading(
        "30 states, for at most 3 minutes", "horizon", "time", "gap, about", "at most", "peak GB"
    )
    for name, cycle in (("60 months", None), ("a cycle", 12)):
        estimator = lattice(30, model=periodic(60), cycle=cycle)
        policy = tq.SDDPPolicy(estimator, problem=System(BRAZIL).problem(), time_limit=180)
        seconds = timed(partial(policy.fit, months()[0]))[0]
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        gaps = f"{policy.log_['gap'].values[-1]:.1%}", f"{policy.gap_:.1%}"
        row(name, duration(seconds), *gaps, f"{memory:.2f}")


def rivals():
    (seen, later), problem = months(), System(BRAZIL).problem()
    process = periodic(24).fit(seen).process_
    rivals = {
        "cuts, matched lattice": tq.SDDPPolicy(lattice(20), problem=problem, time_limit=40),
        "cuts, MarkovLattice": tq.SDDPPolicy(tq.MarkovLattice(20), problem=problem, time_limit=40),
        "rolling [5, 2, 2, ...]": tq.RollingPolicy(matched([5, 2, 2, ...]), problem=problem),
    }
    paths = np.concatenate([process.sample(24, 0), later.reshape(-1, 24, 4)])
    costs = {
        name: x.fit(process).simulate(paths)["cost"].values / 1e6 for name, x in rivals.items()
    }
    columns = "24 of the model's paths", "above the first", "12 real spans", "above the first"
    heading("Two years, in millions", "policy", *columns)
    for name, cost in costs.items():
        above = cost - costs["cuts, matched lattice"]
        parts = slice(24), slice(24, None)
        row(name, *(x for k in parts for x in (f"{cost[k].mean():.1f}", mean_and_error(above[k]))))


if __name__ == "__main__":
    hydro = [*[bound] * bool(LATTICE), speed, long, rivals] if BRAZIL else []
    main([exact, tables, *hydro])
