"""Two-stage problems, each with the paths that are its truth and others that are held out.

`decide` takes scenarios (k, stages, components) and their probabilities. `costs` gives a
decision's cost on each path.
"""

from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

import treequant as tq
from battery import CAPACITY, SHORT, SURPLUS, best_bids
from one_stage import best_portfolio, quantiles
from real_data import days, monthly_returns, weekly_returns
from treequant_plugins import CopulaProcess, GaussianProcess, LognormalProcess


class Case:
    risk = {}  # the tail measure, as `Problem` takes it
    drawn = 0  # so many paths are drawn to be the truth, where the data are not real

    def __init__(self, paths):
        self.paths = paths

    def split(self, seed):
        """Return paths to fit to and paths held out: fresh draws, or else a random third."""
        if self.drawn:
            return self.paths, self.draw(10 * self.drawn, np.random.default_rng(1))
        order = np.random.default_rng(seed).permutation(len(self.paths))
        return self.paths[order[len(order) // 3 :]], self.paths[order[: len(order) // 3]]

    def solve(self, tree):
        matrix = tq.scenarios(tree)
        return self.decide(matrix.value.values, matrix.probability.values)

    def cost(self, decision, paths):
        return self.costs(decision, paths.values)

    @cached_property
    def problem(self):
        return tq.Problem(self.solve, self.cost, **self.risk)

    def objective(self, decision, paths):
        costs = self.costs(decision, paths)
        if not self.risk:
            return costs.mean()
        tail, weight = self.risk["tail"], self.risk["tail_weight"]
        level = np.quantile(costs, 1 - tail, method="inverted_cdf")
        return (1 - weight) * costs.mean() + weight * (
            level + (costs - level).clip(0).mean() / tail
        )

    def best(self, paths):
        return self.decide(paths, np.full(len(paths), 1 / len(paths)))

    @cached_property
    def optimum(self):
        return self.objective(self.best(self.paths), self.paths)

    def regret(self, decision):
        return 100 * (self.objective(decision, self.paths) / self.optimum - 1)


class Drawn(Case):
    drawn = 2000

    def __init__(self):
        super().__init__(self.draw(self.drawn, np.random.default_rng(0)))


class CapacityPlan(Case):
    """Size sun, wind, a four-hour battery and backup. The battery ends each day as it began."""

    COMPONENTS = ["sun", "wind", "load"]
    CAPITAL = np.array([130, 300, 50, 200])  # a day, for a MW; of the battery, for a MWh
    FUEL, LOST, HOURS = 150, 10_000, 4

    def __init__(self, folder):
        table = pd.read_csv(Path(folder) / "tsam" / "testdata.csv")
        wind = ((1.6 * table["Wind"] - 3) / 9).clip(0, 1) ** 1.5
        super().__init__(np.c_[table["GHI"] / 1000, wind, table["Load"]].reshape(365, 24, 3))

    def decide(self, values, mass):
        """Solve for the capacities, and each hour's charge, backup and lost load."""
        sun, wind, load = values.reshape(-1, 3).T
        size = len(load)
        one, ones = sparse.eye(size), np.ones(size)
        cycle = np.eye(24) - np.roll(np.eye(24), -1, axis=1)
        charging = sparse.kron(sparse.eye(len(mass)), cycle)
        battery, backup = (np.outer(ones, np.eye(4)[column]) for column in (2, 3))
        rows = [
            [-np.c_[sun, wind, 0 * sun, 0 * sun], charging, -one, -one],
            [-battery, one, None, None],
            [-battery / self.HOURS, charging, None, None],
            [-battery / self.HOURS, -charging, None, None],
            [-backup, None, one, None],
        ]
        running = np.outer([0, self.FUEL, self.LOST], mass.repeat(24)).ravel()
        limits = np.r_[-load, np.zeros(4 * size)]
        return linprog(np.r_[self.CAPITAL, running], sparse.bmat(rows), limits).x[:4]

    def costs(self, capacity, paths):
        """A lossless battery can leave the least to backup, and the least unserved, at once."""
        surplus = paths[..., :2] @ capacity[:2] - paths[..., 2]
        beyond_renewables = self._deficit(surplus, capacity[2])
        unserved = self._deficit(surplus + capacity[3], capacity[2])
        running = self.FUEL * beyond_renewables + (self.LOST - self.FUEL) * unserved
        return self.CAPITAL @ capacity + running

    def _deficit(self, surplus, battery):
        offered = surplus.clip(-battery / self.HOURS, battery / self.HOURS)
        charge = battery * (offered.sum(axis=1) >= 0)
        for _ in range(2):  # the first pass finds the charge that the day returns to
            deficit = 0.0
            for hour, flow in zip(surplus.T, offered.T):
                following = (charge + flow).clip(0, battery)
                deficit += (following - charge - hour).clip(0)
                charge = following
        return deficit


class DisasterStock(Drawn):
    """Stock six depots. One year in twelve a disaster strikes a place and its neighbours."""

    STOCK, SHIPPING, SHORTAGE = 1.0, 4.0, 60.0

    def draw(self, count, rng):
        distance = np.abs(np.arange(6) - rng.uniform(0, 5, (count, 1)))
        size = rng.lognormal(4, 0.8, (count, 1)) * (rng.random((count, 1)) < 1 / 12)
        return (rng.gamma(4, 2.5, (count, 6)) + size * np.exp(-distance))[:, None]

    def decide(self, values, mass):
        """Solve for the stock, what each depot lacks, and what all together lack."""
        demand, count = values[:, 0], len(mass)
        rows = [
            [np.tile(np.eye(6), (count, 1)), sparse.eye(demand.size), None],
            [np.ones((count, 6)), None, sparse.eye(count)],
        ]
        cost = np.r_[np.full(6, self.STOCK), self.SHIPPING * mass.repeat(6), self.SHORTAGE * mass]
        return linprog(cost, -sparse.bmat(rows), -np.r_[demand.ravel(), demand.sum(axis=1)]).x[:6]

    def costs(self, stock, paths):
        lacking = paths[:, 0] - stock
        shipped, short = lacking.clip(0).sum(axis=1), lacking.sum(axis=1).clip(0)
        return self.STOCK * stock.sum() + self.SHIPPING * shipped + self.SHORTAGE * short


class Portfolio(Case):
    """Two thirds the mean loss and a third its CVaR, long only."""

    def __init__(self, returns, tail):
        super().__init__(np.asarray(returns)[:, None])
        self.risk = {"tail": tail, "tail_weight": 1 / 3}

    def decide(self, values, mass):
        return best_portfolio(values[:, 0], mass, self.risk["tail"])

    def costs(self, weights, paths):
        return -paths[:, 0] @ weights


class GaussianPortfolio(Portfolio):
    drawn = 4000

    def __init__(self, returns):
        self.process = GaussianProcess([returns.mean()], returns.cov())
        super().__init__(self.process.sample(self.drawn, 0)[:, 0], 0.05)

    def draw(self, count, rng):
        return self.process.sample(count, rng)


class BatteryBid(Drawn):
    def draw(self, count, rng):
        return CopulaProcess(days("wind")).sample(count, rng)

    def decide(self, values, mass):
        return best_bids(values[..., 0], mass)

    def costs(self, bids, paths):
        charge, total = 0.0, 0.0
        for bid, wind in zip(bids, paths[..., 0].T):
            wanted = charge + wind - bid
            charge = wanted.clip(0, CAPACITY)
            total += np.maximum(SURPLUS * (wanted - charge), SHORT * (charge - wanted))
        return total


class Quantile(Case):
    """Each value is ordered apart, and its best order is a quantile."""

    def __init__(self, paths, level):
        super().__init__(paths)
        self.level = level

    def decide(self, values, mass):
        return quantiles(values, mass, self.level)

    def costs(self, order, paths):
        short = paths - order
        return np.maximum(self.level * short, (self.level - 1) * short).sum(axis=(1, 2))


class Newsvendors(Quantile):
    drawn = 10_000

    def __init__(self, level):
        super().__init__(self.draw(self.drawn, 0), level)

    def draw(self, count, rng):
        process = LognormalProcess(np.zeros((1, 10)), 0.25 * (0.3 + 0.7 * np.eye(10)))
        return process.sample(count, rng)


class Fleet(Drawn):
    """Buy whole trucks at eight depots, and a shared reserve. What is left over is hired."""

    drawn = 1000
    LOAD, OWN, RESERVE, MOVING, HIRED = 5.0, 5.0, 5.5, 1.5, 12.0

    def draw(self, count, rng):
        level = np.log(np.linspace(30, 100, 8))[None]
        return LognormalProcess(level, 0.4**2 * (0.3 + 0.7 * np.eye(8))).sample(count, rng)

    def decide(self, values, mass):
        """Solve for the trucks, each depot's overflow, and what is hired."""
        demand, count = values[:, 0], len(mass)
        own = self.LOAD * np.tile(np.eye(8, 9), (count, 1))
        reserve = self.LOAD * np.tile(np.eye(9)[8], (count, 1))
        overflow = -sparse.kron(sparse.eye(count), np.ones((1, 8)))
        rows = [[own, sparse.eye(demand.size), None], [reserve, overflow, sparse.eye(count)]]
        cost = np.r_[[self.OWN] * 8, self.RESERVE, self.MOVING * mass.repeat(8), self.HIRED * mass]
        served = LinearConstraint(sparse.bmat(rows), np.r_[demand.ravel(), np.zeros(count)])
        whole = np.arange(len(cost)) < 9
        options = {"integrality": whole, "bounds": Bounds(0), "options": {"mip_rel_gap": 1e-7}}
        return milp(cost, constraints=served, **options).x[:9].round()

    def costs(self, trucks, paths):
        overflow = (paths[:, 0] - self.LOAD * trucks[:8]).clip(0).sum(axis=1)
        hired = (overflow - self.LOAD * trucks[8]).clip(0)
        bought = self.OWN * trucks[:8].sum() + self.RESERVE * trucks[8]
        return bought + self.MOVING * overflow + self.HIRED * hired


@cache
def all_cases(folder):
    """Return each case by name, with the numbers of scenarios that it is solved on."""
    months, weeks = monthly_returns(), weekly_returns()
    return {
        "capacity plan": (CapacityPlan(folder), [10]),
        "disaster stock": (DisasterStock(), [10]),
        "whole trucks": (Fleet(), [10]),
        "20 stocks, weeks, 1 %": (Portfolio(weeks, 0.01), [25]),
        "20 stocks, weeks, 5 %": (Portfolio(weeks, 0.05), [25]),
        "10 stocks": (Portfolio(months.iloc[:, :10], 0.05), [25, 60]),
        "10 Gaussian stocks": (GaussianPortfolio(months.iloc[:, :10]), [25, 60]),
        "20 stocks": (Portfolio(months, 0.05), [25, 60]),
        "bid with a battery": (BatteryBid(), [10, 36]),
        "wind bid": (Quantile(days("wind")[..., None], 0.2), [25, 60]),
        "newsvendor": (Newsvendors(0.9), [25, 60]),
        "newsvendor at 0.995": (Newsvendors(0.995), [25]),
    }
