"""What rolling policies lose against exact optima. Run by hand: it takes about an hour."""

import warnings
from functools import partial

import cvxpy as cp
import numpy as np
import pulp
import pyomo.environ as pyo
from scipy import stats
from scipy.interpolate import RegularGridInterpolator

import treequant as tq
from harness import duration, heading, main, race, row
from multistage_problems import (
    INFLOWS,
    RETURNS,
    Discrete,
    financial_planning,
    hydro_thermal,
    lot_sizing,
)
from treequant.estimators.policy._simulation import run_dataset
from treequant.problem._lookahead import mean_path
from treequant.problem._problem import planner_of, rule_of
from treequant.series._paths import as_paths
from treequant_plugins import GaussianProcess, LognormalProcess

warnings.filterwarnings("ignore", "match_moments|Component|At stage|The budget|Only")
JOBS = -1


def matched(branching=None, **size):
    return tq.NestedDistanceTree(branching, match_moments="marginals", random_state=0, **size)


def policy(estimator, build, process):
    return tq.RollingPolicy(estimator, problem=tq.PathProblem(build), n_jobs=JOBS).fit(process)


def mean_and_error(sample):
    return f"{np.mean(sample):.3g} ± {stats.sem(sample):.2g}"


def textbook():
    heading("Textbook problems", "problem", "optimum", "policy")
    for name, build, process, branches, optimum in [
        ("financial planning", financial_planning, RETURNS, 2, 1.514085),
        ("hydro-thermal", hydro_thermal, INFLOWS, 3, 8333.333),
    ]:
        fitted = policy(tq.NestedDistanceTree(branches), build, process)
        row(name, optimum, f"{-fitted.score(process.whole_tree()):.7g}")


def regrets(title, build, process, estimators, paths, regret):
    """Print each estimator's regret, where `regret(decisions, paths)` gives each path's."""
    heading(title, "trees", "regret")
    for name, estimator in estimators.items():
        fitted = policy(estimator, build, process)
        row(name, mean_and_error(regret(fitted.simulate(paths)["decision"], paths[..., 0])))
    on_the_mean = rule_of(fitted.problem, fitted, "", JOBS).on_one_path(mean_path)
    on_the_mean.finish(run := on_the_mean.begun(as_paths(paths)))
    decisions = run_dataset(on_the_mean, run, None)["decision"]
    row("the expected path", mean_and_error(regret(decisions, paths[..., 0])))


def lots():
    estimators = {
        "matched, max_leaves=48": matched(max_leaves=48),
        "matched, [4, 3, 2, 2]": matched([4, 3, 2, 2]),
        "matched, [8, 3, 2, 1]": matched([8, 3, 2, 1]),
        "Monte Carlo, [4, 3, 2, 2]": tq.MonteCarloTree([4, 3, 2, 2], random_state=0),
    }
    lot_regrets([20, 40, 60, 40], 100, estimators)


def counts():
    """Small counts, for a model that cannot take their averages."""
    observed = partial(tq.NestedDistanceTree, [4, 3, 2], node_values="observed", random_state=0)
    estimators = {"observed": observed(), "observed, matched": observed(match_moments="marginals")}
    for seed in range(4):
        estimators[f"Monte Carlo, seed {seed}"] = tq.MonteCarloTree([4, 3, 2], random_state=seed)
    lot_regrets([3, 6, 4], 10, estimators)


def lot_table(means, setup):
    """Each order is compared with the best one, by dynamic programming's table."""
    units, stock, stages = np.arange(131), np.arange(-300, 401), len(means)
    mass = stats.poisson.pmf(units, np.array(means)[:, None])
    process = Discrete.independent(stages, units, mass)
    after_order, best = [None] * stages, [None] * stages + [np.zeros(len(stock))]
    for t in reversed(range(stages)):
        left = stock[:, None] - units
        later = np.interp(left, stock, best[t + 1])
        after_order[t] = (np.maximum(left, -10 * left) + later) @ mass[t]
        ordering = setup + np.minimum.accumulate(after_order[t][::-1])[::-1]
        best[t] = np.minimum(after_order[t], ordering)

    def regret(decisions, demand):
        position, total = 0, 0
        for t in range(stages):
            order, pays = (decisions.sel(variable=f"{x}[{t}]").values for x in ("order", "orders"))
            total += setup * pays + np.interp(position + order, stock, after_order[t])
            total -= np.interp(position, stock, best[t])
            position = position + order - demand[:, t]
        return total

    return process, np.interp(0, stock, best[0]), regret


def lot_regrets(means, setup, estimators):
    process, optimum, regret = lot_table(means, setup)
    title = f"Lot sizing, optimum {optimum:.3f}"
    regrets(
        title,
        partial(lot_sizing, setup=setup),
        process,
        estimators,
        process.sample(1000, 0),
        regret,
    )


DAYS = np.arange(1, 32)
LOG_VARIANCE = 0.49 * (1 - np.exp(-8 * DAYS / 365)) / 8
LOG_COV = np.minimum.outer(LOG_VARIANCE, LOG_VARIANCE) * np.exp(
    -4 * abs(DAYS[:, None] - DAYS) / 365
)
PRICES = LognormalProcess(np.log(20) - LOG_VARIANCE / 2, LOG_COV)
SWING_BRANCHING = [4, 3, 2] + [1] * 28


def swing_contract(price):
    m = pyo.ConcreteModel()
    m.buy = pyo.Var(range(31), bounds=(0, 6))
    m.total = pyo.Constraint(expr=(140, sum(m.buy.values()), 200))
    gain = sum((p - 20) * m.buy[day] for day, p in enumerate(price.values[:, 0].tolist()))
    m.gain = pyo.Objective(expr=gain, sense=pyo.maximize)
    return m, [[], *(m.buy[day] for day in range(30))]


def swing_table():
    """The table is over the log price's deviation and the amount bought so far."""
    grid, bought = np.linspace(-1.2, 1.2, 1201), np.arange(193)
    memory = np.exp(-4 / 365)
    moves = stats.norm.pdf(grid, memory * grid[:, None], np.sqrt(LOG_VARIANCE[0]))
    moves /= moves.sum(axis=1, keepdims=True)
    later = np.tile(np.where(bought >= 140, 0.0, -1e7), (len(grid), 1))
    to_go, best = [None] * 31, [None] * 31
    for day in reversed(range(31)):
        margin = 20 * np.exp(grid - LOG_VARIANCE[day] / 2)[:, None] - 20
        value = np.max([q * margin + later[:, (bought + q).clip(max=192)] for q in range(7)], 0)
        to_go[day], best[day] = (RegularGridInterpolator((grid, bought), x) for x in (later, value))
        later = moves @ value

    def regret(decisions, price):
        so_far, total = np.zeros(len(price)), 0
        for day in range(30):
            buy = decisions.sel(variable=f"buy[{day}]").values.round(6)
            x = np.log(price[:, day] / 20) + LOG_VARIANCE[day] / 2
            total += best[day]((x, so_far)) - buy * (price[:, day] - 20)
            so_far = so_far + buy
            total -= to_go[day]((x, so_far))
        return total

    return later[len(grid) // 2, 0], regret


def swing():
    optimum, regret = swing_table()
    estimators = {
        "matched, [4, 3, 2, 1, ...]": matched(SWING_BRANCHING),
        "unmatched": tq.NestedDistanceTree(SWING_BRANCHING),
        "Monte Carlo": tq.MonteCarloTree(SWING_BRANCHING, random_state=0),
    }
    title = f"Swing contract, optimum {optimum:.2f}"
    regrets(title, swing_contract, PRICES, estimators, PRICES.sample(200, 0), regret)


SHOCKS = stats.norm.ppf((np.arange(8) + 0.5) / 8)
PAIRS = np.c_[SHOCKS, SHOCKS[[2, 5, 0, 3, 7, 1, 4, 6]]]


def autoregression(mean, memory, shocks):
    """Four stages of eight outcomes, whose logarithms remember the stage before."""

    def step(history):
        last = (
            np.log(history[:, -1:] / mean) if history.shape[1] else np.zeros((len(history), 1, 1))
        )
        return mean * np.exp(memory * last + shocks)

    return Discrete(4, shocks.shape[1], step, markov_order=1)


def two_products(demand):
    """Two products share a machine, and are made before their demand is known."""
    m = pyo.ConcreteModel()
    m.make, m.stock, m.lost = (pyo.Var(range(4), range(2), bounds=(0, None)) for _ in range(3))
    m.rules = pyo.ConstraintList()
    for t, p in m.make:
        before = m.stock[t - 1, p] if t else 0
        m.rules.add(m.stock[t, p] == before + m.make[t, p] + m.lost[t, p] - demand.values[t, p])
    for t in range(4):
        m.rules.add(m.make[t, 0] + m.make[t, 1] <= 62)
    costs = (m.make[i] + 0.3 * m.stock[i] + (6, 9)[i[1]] * m.lost[i] for i in m.make)
    m.cost = pyo.Objective(expr=sum(costs))
    return m, [m.make[t, :] for t in range(4)]


def reservoir(inflow):
    """Thermal power is booked before the inflow is known, and any shortfall is expensive."""
    m = pyo.ConcreteModel()
    m.thermal, m.bought, m.spill = (pyo.Var(range(4), bounds=(0, None)) for _ in range(3))
    m.volume = pyo.Var(range(4), bounds=(0, 60))
    m.rules = pyo.ConstraintList()
    for t, water in enumerate(inflow.values[:, 0]):
        release = 70 - m.thermal[t] - m.bought[t]
        m.rules.add(m.volume[t] == (m.volume[t - 1] if t else 20) + water - release - m.spill[t])
    m.cost = pyo.Objective(expr=sum((3 + t) * m.thermal[t] + 20 * m.bought[t] for t in range(4)))
    return m, [m.thermal[0], *([m.thermal[t], m.bought[t - 1]] for t in range(1, 4))]


def fund(returns):
    return financial_planning(returns, wealth=100, goal=115)


EXACT = {
    "two products": (two_products, autoregression(np.array([30, 20]), 0.6, 0.3 * PAIRS)),
    "reservoir": (reservoir, autoregression(40, 0.7, 0.4 * SHOCKS[:, None])),
    "fund": (fund, Discrete.independent(4, [1.07, 1.03] + PAIRS * [0.17, 0.04])),
}


def shapes():
    """The same 48 leaves, with more of the branches first."""
    heading("Regret by shape", "problem", "[6, 4, 2, 1]", "[8, 3, 2, 1]")
    for name, (build, process) in EXACT.items():
        truth = process.whole_tree()
        optimum = planner_of(tq.PathProblem(build)).least_cost(truth)
        policies = (policy(matched(x), build, process) for x in ([6, 4, 2, 1], [8, 3, 2, 1]))
        row(name, *(f"{-each.score(truth) - optimum:.3g}" for each in policies))


def exact():
    """Every one of the 4,096 paths is run, and the optimum is that of the whole tree."""
    columns = "optimum", "expected path", "Monte Carlo, 4 seeds", "matched", "share", "gap bound"
    heading("Regret at [4, 3, 2, 2]", "problem", *columns)
    for name, (build, process) in EXACT.items():
        problem, truth = tq.PathProblem(build), process.whole_tree()
        optimum = planner_of(problem).least_cost(truth)
        fitted = policy(matched([4, 3, 2, 2]), build, process)
        verdict = tq.assess(problem, fitted, truth)
        own, on_the_mean = (float(verdict[x]) - optimum for x in ("cost", "mean_plan_cost"))
        random = [tq.MonteCarloTree([4, 3, 2, 2], random_state=seed) for seed in range(4)]
        random = [-policy(each, build, process).score(truth) - optimum for each in random]
        bound = tq.assess(problem, fitted, process, n_paths=32, gap_samples=10)["gap_bound"]
        figures = f"{on_the_mean:.3g}", mean_and_error(random), f"{own:.3g}"
        row(name, f"{optimum:.5g}", *figures, f"{own / on_the_mean:.3f}", f"{bound:.2g}")


def aircond():
    """mpi-sppy's model. The first demand is known, and three more follow a random walk."""
    from mpisppy.tests.examples.aircond import aircond_model_creator

    def build(demand):
        m = aircond_model_creator([200, *demand.values[:, 0].clip(0, 400).tolist()])
        return m, [[x.RegularProd, x.OvertimeProd] for x in list(m.stage_models.values())[:-1]]

    problem = tq.PathProblem(build)
    walk = GaussianProcess([200] * 3, 40**2 * np.minimum.outer([1, 2, 3], [1, 2, 3]))
    heading("aircond at [4, 3, 2]", "trees", "cost", "saving", "gap bound")
    for name, estimator in {
        "matched": matched([4, 3, 2]),
        "Monte Carlo": tq.MonteCarloTree([4, 3, 2], random_state=0),
    }.items():
        fitted = policy(estimator, build, walk)
        x = tq.assess(problem, fitted, walk, n_paths=1000, gap_samples=10)
        cost = f"{x['cost']:.0f} ± {x['standard_error']:.0f}"
        row(
            name,
            cost,
            f"{x['saving']:.1f} ± {x['saving_standard_error']:.1f}",
            f"{x.gap_bound:.1f}",
        )


def pyomo_orders(demand):
    m = pyo.ConcreteModel()
    m.order, m.stock, m.rush = (pyo.Var(range(24), bounds=(0, None)) for _ in range(3))
    m.balance = pyo.ConstraintList()
    for t, need in enumerate(demand.values[:, 0]):
        before = m.stock[t - 1] if t else 0
        m.balance.add(m.stock[t] == 0.9 * before + m.order[t] + m.rush[t] - need)
    m.cost = pyo.Objective(expr=sum(m.order[t] + 4 * m.rush[t] for t in range(24)))
    return m, [m.order]


def pulp_orders(demand):
    m = pulp.LpProblem()
    order, stock, rush = ([m.add_variable(f"{x}{t}", 0) for t in range(24)] for x in "osr")
    for t, need in enumerate(demand.values[:, 0]):
        m += stock[t] == 0.9 * (stock[t - 1] if t else 0) + order[t] + rush[t] - need
    m += pulp.lpSum(order[t] + 4 * rush[t] for t in range(24))
    return m, [order]


def cvxpy_orders(demand):
    order, stock, rush = (cp.Variable(24, nonneg=True) for _ in range(3))
    balance = stock == 0.9 * cp.hstack([0, stock[:-1]]) + order + rush - demand.values[:, 0]
    return cp.Problem(cp.Minimize(cp.sum(order + 4 * rush)), [balance]), [order]


def speed():
    fan = tq.make_fan(np.random.default_rng(0).gamma(9, size=(100, 24)))
    paths = tq.scenarios(fan)["value"]
    heading("Speed", "job", "time", "compared with", "time", "ratio")
    for name, build in {"Pyomo": pyomo_orders, "PuLP": pulp_orders, "CVXPY": cvxpy_orders}.items():
        problem = tq.PathProblem(build)
        costing = partial(problem.cost, problem.solve(fan), paths)
        ours, alone = race(costing, lambda build=build: [build(x) for x in paths])
        job = f"cost in {name}, 100 paths of 24 stages"
        row(job, duration(ours), "build", duration(alone), f"{ours / alone:.1f}")
    logs, estimator = GaussianProcess(PRICES.mean, PRICES.cov), matched(SWING_BRANCHING)
    ours, normal = race(lambda: estimator.fit(PRICES), lambda: estimator.fit(logs))
    row("the swing's tree", duration(ours), "Gaussian", duration(normal), f"{ours / normal:.1f}")


if __name__ == "__main__":
    main([textbook, lots, counts, swing, exact, shapes, aircond, speed])
