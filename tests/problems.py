"""Decision problems whose optimum is known."""

import numpy as np
from scipy.optimize import linprog

import treequant as tq


def flat_scenarios(tree):
    matrix = tq.scenarios(tree)
    return matrix.value.values.reshape(matrix.sizes["scenario"], -1), matrix.probability.values


def flat(paths):
    return np.asarray(paths).reshape(len(paths), -1)


class Newsvendor:
    """Each value is ordered apart. The best order is its quantile at the level."""

    def __init__(self, level=0.9):
        self.level = level
        self.sizes = []
        self.problem = tq.Problem(self.solve, self.cost)

    def solve(self, tree):
        values, mass = flat_scenarios(tree)
        self.sizes.append(len(mass))
        return np.quantile(values, self.level, axis=0, weights=mass, method="inverted_cdf")

    def cost(self, order, paths):
        short = flat(paths) - order
        return np.maximum(self.level * short, (self.level - 1) * short).sum(axis=1)


def least_tail_loss(returns, mass, tail):
    """Return the long-only weights of least CVaR, and that CVaR."""
    count, width = returns.shape
    cost = np.r_[np.zeros(width), 1, mass / tail]
    beyond = np.c_[-returns, -np.ones(count), -np.eye(count)]
    bounds = [(0, 1)] * width + [(None, None)] + [(0, None)] * count
    solved = linprog(cost, beyond, np.zeros(count), [np.arange(len(cost)) < width], [1], bounds)
    return solved.x[:width], solved.fun


def portfolio(tail):
    def solve(tree):
        return least_tail_loss(*flat_scenarios(tree), tail)[0]

    return tq.Problem(solve, lambda weights, paths: -flat(paths) @ weights, tail)


def covering():
    """Buy capacity for each value. A path that exceeds any is infeasible."""

    def cost(capacity, paths):
        return np.where((flat(paths) <= capacity).all(axis=1), capacity.sum(), np.inf)

    return tq.Problem(lambda tree: flat_scenarios(tree)[0].max(axis=0), cost)
