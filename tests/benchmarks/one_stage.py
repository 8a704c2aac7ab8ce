"""Decision problems of one stage. Each gives the regret, in % of the optimal cost, of scenarios."""

import numpy as np
from scipy import sparse, stats
from scipy.optimize import linprog, minimize

import treequant as tq
from baselines import Next, Rows
from real_data import days, monthly_returns
from treequant_plugins import GaussianProcess, LognormalProcess

TAIL = 0.05


def quantiles(points, mass, level):
    return np.quantile(points, level, axis=0, weights=mass, method="inverted_cdf")


def best_portfolio(returns, mass, tail=TAIL):
    """Minimize -mean + CVaR / 2, long only, over (weights, value at risk, excess losses)."""
    n, width = returns.shape
    cost = np.concatenate([-mass @ returns, [0.5], 0.5 * mass / tail])
    excess = sparse.hstack([-returns, -np.ones((n, 1)), -sparse.eye(n)])
    invested = [np.arange(len(cost)) < width]
    bounds = [(0, None)] * width + [(None, None)] + [(0, None)] * n
    return linprog(cost, excess, np.zeros(n), invested, [1], bounds).x[:width]


class Problem:
    def regret(self, points, mass):
        return 100 * (self.cost(self.decide(points, mass)) / self.optimum - 1)


class Historical(Problem):
    """The truth is a table of equally likely rows, which the estimators reduce."""

    def __init__(self, rows):
        self.law, self.source = Rows(rows), tq.make_fan(rows[:, None])
        self.optimum = self.cost(self.decide(rows, np.full(len(rows), 1 / len(rows))))


class Portfolio(Historical):
    decide = staticmethod(best_portfolio)

    def cost(self, weights):
        loss = -self.law.rows @ weights
        level = np.quantile(loss, 1 - TAIL, method="inverted_cdf")
        return loss.mean() + 0.5 * (level + (loss - level).clip(0).mean() / TAIL)


class GaussianPortfolio(Problem):
    decide = staticmethod(best_portfolio)

    def __init__(self, rows):
        self.mean, self.cov, width = rows.mean(axis=0), np.cov(rows.T), rows.shape[1]
        self.source = GaussianProcess(self.mean[None], self.cov)
        self.law = Next(self.source)
        self.optimum = minimize(
            self.cost,
            np.full(width, 1 / width),
            bounds=[(0, 1)] * width,
            constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
            tol=1e-13,
        ).fun

    def cost(self, weights):
        tail = stats.norm.pdf(stats.norm.ppf(TAIL)) / TAIL
        return -1.5 * self.mean @ weights + 0.5 * tail * np.sqrt(weights @ self.cov @ weights)


def lognormal_mismatch(order, log_mean, log_deviation):
    """Return the expected shortage and the expected leftover."""
    mean = np.exp(log_mean + log_deviation**2 / 2)
    z = (np.log(np.maximum(order, 1e-300)) - log_mean) / log_deviation
    short = mean * stats.norm.sf(z - log_deviation) - order * stats.norm.sf(z)
    return short, short + order - mean


class Newsvendor(Problem):
    def __init__(self):
        self.source = LognormalProcess(np.zeros((1, 10)), 0.25 * (0.3 + 0.7 * np.eye(10)))
        self.law = Next(self.source)
        self.optimum = self.cost(np.full(10, np.exp(0.5 * stats.norm.ppf(0.9))))

    def decide(self, points, mass):
        return quantiles(points, mass, 0.9)

    def cost(self, order):
        short, left = lognormal_mismatch(order, 0.0, 0.5)
        return (0.9 * short + 0.1 * left).sum()


class Bid(Historical):
    def decide(self, points, mass):
        return quantiles(points, mass, 0.2)

    def cost(self, bid):
        surplus = self.law.rows - bid
        return np.maximum(0.2 * surplus, -0.8 * surplus).mean(axis=0).sum()


def stocks(count, rng):
    """Return the first stocks in a random order, which varies a fit that draws nothing."""
    return monthly_returns().to_numpy()[:, rng.permutation(count)]


PROBLEMS = {
    "10 stocks": lambda rng: Portfolio(stocks(10, rng)),
    "10 Gaussian stocks": lambda rng: GaussianPortfolio(stocks(10, rng)),
    "20 stocks": lambda rng: Portfolio(stocks(20, rng)),
    "newsvendor": lambda rng: Newsvendor(),
    "wind bid": lambda rng: Bid(days("wind")),
}
