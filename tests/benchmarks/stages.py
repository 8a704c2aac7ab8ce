"""Stage models and backtests. Run by hand: it takes about ten minutes.

The battery needs ercot=FOLDER, with the load of PGscen (PrincetonUniversity/PGscen, MIT).
"""

import warnings
from functools import partial

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import xarray as xr
from scipy import stats
from scipy.signal import lfilter

import policies
import treequant as tq
from harness import duration, folder_argument, heading, main, race, row, timed
from multistage_problems import INFLOWS, RETURNS
from multistage_problems import lot_sizing as whole_lot_sizing
from policies import matched, mean_and_error
from stage_problems import (
    financial_planning,
    hydro_thermal,
    lot_sizing,
    orders,
    positive,
    stores_in_cvxpy,
    stores_in_pulp,
    stores_in_pyomo,
    swing_contract,
)
from treequant_plugins import GaussianProcess, LognormalProcess, forecast_process

ERCOT = folder_argument("ercot")
warnings.filterwarnings("ignore", "Left out|Component")


def flat(run):
    """Name a run's decisions as those of a whole path are named."""
    decisions = run["decision"].stack(both=("period", "variable"))
    names = [f"{name}[{period - 1}]" for period, name in decisions["both"].values]
    return xr.DataArray(decisions.values, {"variable": names}, ("path", "variable"))


def textbook():
    heading("Textbook problems", "problem", "optimum", "policy")
    for name, problem, process, branches, optimum in [
        (
            "financial planning",
            tq.StageProblem(financial_planning, {"wealth": 55}),
            RETURNS,
            2,
            1.514085,
        ),
        ("hydro-thermal", tq.StageProblem(hydro_thermal, {"volume": 200}), INFLOWS, 3, 8333.333),
    ]:
        fitted = tq.RollingPolicy(tq.NestedDistanceTree(branches), problem=problem).fit(process)
        row(name, optimum, f"{-fitted.score(process.whole_tree()):.7g}")


def regrets():
    heading("Regret on the same paths", "problem", "paths", "stage model", "whole path")
    demand, _, lot_regret = policies.lot_table([20, 40, 60, 40], 100)
    lots = tq.StageProblem(lot_sizing, {"position": 0}), whole_lot_sizing, [4, 3, 2, 2]
    swing = tq.StageProblem(swing_contract, {"bought": 0}), policies.swing_contract, [4, 3, 2, ...]
    for name, (problem, build, branching), process, regret, count in [
        ("lot sizing", lots, demand, lot_regret, 200),
        ("swing contract", swing, policies.PRICES, policies.swing_table()[1], 20),
    ]:
        paths = process.sample(count, 0)
        by_stage, whole = (
            tq.RollingPolicy(matched(branching), problem=x).fit(process).simulate(paths)
            for x in (problem, tq.PathProblem(build))
        )
        found = (regret(x, paths[..., 0]) for x in (flat(by_stage), whole["decision"]))
        row(name, count, *map(mean_and_error, found))


def autoregression():
    """Ordering up to the 6/7 quantile of the demand is best, since stock seldom exceeds it."""
    demand = 50 + lfilter([8], [1, -0.6], np.random.default_rng(0).normal(size=500))
    levels = 50 + 0.6 * (demand[199:-1] - 50) + 8 * stats.norm.ppf(3 / 3.5)
    stock, best = 0.0, []
    for level, need in zip(levels, demand[200:]):
        order = max(level - stock, 0)
        rush, stock = max(need - stock - order, 0), max(stock + order - need, 0)
        best.append(order + 4 * rush + 0.5 * stock)
    trees = tq.NestedDistanceTree([16, 2, 2], model="var")
    policy = tq.RollingPolicy(trees, problem=tq.StageProblem(orders, {"stock": 0}))
    result = tq.backtest(policy, demand, 200)
    heading("300 weeks of AR(1) demand", "rule", "cost a week", "above the best, %")
    for name, costs in {
        "the best": np.array(best),
        "trees [16, 2, 2]": result["stage_cost"].values,
        "the expected path": result["baseline_stage_cost"].values,
    }.items():
        row(name, f"{costs.mean():.2f}", mean_and_error(100 * (costs - best) / np.mean(best)))


def bid_at_noon(load):
    """From noon to noon. Twelve hours were bid for yesterday, and now tomorrow's 24 are."""
    m, hours = pyo.ConcreteModel(), range(len(load))
    m.earlier, m.bid = pyo.Var(range(12)), pyo.Var(range(24), bounds=(0, 30_000))
    m.short, m.spare = positive(2, hours)
    m.charge = pyo.Var(range(len(load) + 1), bounds=(0, 2000))
    bought = [*m.earlier.values(), *m.bid.values()]
    net = [bought[h] + m.short[h] - m.spare[h] - load.values[h, 0] for h in hours]
    m.balance = pyo.Constraint(hours, rule=lambda _, h: m.charge[h + 1] == m.charge[h] + net[h])
    m.cost = pyo.Objective(
        expr=sum(30 * bought[h] + 120 * m.short[h] - 20 * m.spare[h] for h in hours)
    )
    state = {"charge": (m.charge[0], m.charge[len(load)]), "bids": (m.earlier, bought[24:])}
    return tq.Stage(m, state, here_and_now=m.bid)


def battery():
    load = tq.read_history(ERCOT / "load_actual.csv", ["Coast"])["Coast"]
    issued = tq.read_paths(ERCOT / "load_forecast.csv", ["Coast"])
    expected = pd.Series(issued.values.ravel(), issued["time"].values.ravel())

    def forecast(past):  # the 36 hours from noon, by the forecasts of yesterday and today
        ahead = pd.date_range(past.index[-1], periods=37, freq="h")[1:]
        days = [ahead - pd.Timedelta(days=back) for back in range(2, 120)]
        return forecast_process(
            expected[ahead], [expected[x] for x in days], [past[x] for x in days]
        )

    start = {"charge": 0, "bids": expected["2018-05-01 18:00":][:12].values}
    problem = tq.StageProblem(bid_at_noon, start, end_value={"charge": 30})
    policy = tq.RollingPolicy(matched([20, ...], blocks=24), problem=problem)
    result = tq.backtest(policy, load[:"2018-07-30 17:00"], "2018-05-01 18:00", forecast)
    heading("A battery on ERCOT's coast, in millions", "days", "cost", "saving", "charge left")
    saving = f"{result['saving'] / 1e6:.1f} ± {result['saving_standard_error'] / 1e6:.1f}"
    left = f"{result['state'][-1, 0]:.0f} against {result['baseline_state'][-1, 0]:.0f}"
    row(result.sizes["period"], f"{result['cost'] / 1e6:.1f}", saving, left)


def outside_the_solver(job):
    """Return the time that a job spends elsewhere than in HiGHS."""
    run, spent = highspy.Highs.run, []

    def timed_run(highs):
        seconds, status = timed(partial(run, highs))
        spent.append(seconds)
        return status

    highspy.Highs.run = timed_run
    try:
        return timed(job)[0] - sum(spent)
    finally:
        highspy.Highs.run = run


def speed():
    heading("Speed", "job", "time", "compared with", "time", "ratio")
    spread = np.kron(np.eye(4) + 0.5, np.diag([9, 0.5, 0.001]))
    process = GaussianProcess([[20, 5, 0.8]] * 4, spread)
    for name, stage in {
        "Pyomo": stores_in_pyomo,
        "PuLP": stores_in_pulp,
        "CVXPY": stores_in_cvxpy,
    }.items():
        problem = tq.StageProblem(stage, {"store": 0})
        policy = tq.RollingPolicy(tq.NestedDistanceTree([6, 4, 2, 2]), problem=problem).fit(process)
        values = [tq.scenarios(policy.tree_)["value"][0, :1]] * (policy.tree_.sizes["node"] - 1)
        decide = partial(policy.decide, [], state={"store": 1})
        (alone,) = race(lambda stage=stage, values=values: [*map(stage, values)], seconds=1)
        ours = min(outside_the_solver(decide) for _ in range(4))
        job = f"a solve in {name} on {len(values)} nodes, outside the solver"
        row(job, duration(ours), "stage", duration(alone), f"{ours / alone:.1f}")
    lags = abs(np.arange(24)[:, None] - np.arange(24))
    law = np.full((24, 4), 3.0), np.kron(0.8**lags, np.eye(4) + 1) / 20
    for name, estimator in {
        "": tq.NestedDistanceTree([5, 2, 2, ...]),
        "matched ": matched([5, 2, 2, ...]),
    }.items():
        ours, normal = race(
            *(partial(estimator.fit, x(*law)) for x in (LognormalProcess, GaussianProcess))
        )
        row(
            f"a {name}lognormal tree",
            duration(ours),
            "Gaussian",
            duration(normal),
            f"{ours / normal:.1f}",
        )


if __name__ == "__main__":
    main([textbook, speed, autoregression, *[battery] * bool(ERCOT), regrets])
