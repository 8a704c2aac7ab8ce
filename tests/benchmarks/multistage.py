"""Decision problems of three stages whose optimum is known.

Each gives the regret of the first decision and of the policy that solves again at each stage.
A `build(process, law_after, branching)` returns the tree to decide by.
"""

import numpy as np
from scipy import stats
from scipy.optimize import brentq, minimize

from baselines import Next, Rows
from one_stage import lognormal_mismatch
from real_data import monthly_returns
from treequant.inventory import InventoryProblem
from treequant_plugins import BootstrapProcess, LognormalProcess

BRANCHING = (10, 6, 6)


class Investor:
    """Five stocks and cash over three quarters, long only, at a relative risk aversion of 5.

    Each quarter is one of the history's. So the optimal weights are those of a single quarter, and
    regret is the share of the certainty-equivalent return that a decision loses.
    """

    POWER = -4

    def __init__(self):
        growth = (1 + monthly_returns().iloc[:, :5]).rolling(3).apply(np.prod).dropna()
        self.law = Rows(growth.to_numpy() - 1)
        self.equal = np.full(len(growth), 1 / len(growth))
        self.optimum = self.certain(self.best(self.law.rows, self.equal).x)

    def best(self, returns, mass):
        def loss(weights):
            wealth = np.maximum(1 + returns @ weights, 1e-3)
            terms = mass * wealth**self.POWER
            return terms.sum(), self.POWER * (terms / wealth) @ returns

        funded = {"type": "ineq", "fun": lambda weights: 1 - weights.sum()}
        return minimize(
            loss, np.zeros(5), jac=True, bounds=[(0, 1)] * 5, constraints=funded, tol=1e-11
        )

    def certain(self, weights):
        return (self.equal @ (1 + self.law.rows @ weights) ** self.POWER) ** (1 / self.POWER) - 1

    def decide(self, tree):
        """Solve backwards. Utility is a power of wealth, so a node's value is a factor on it."""
        parent, value = tree.parent.values, tree.value.values
        mass, factor = tree.conditional_probability.values, np.ones(len(parent))
        for node in range(parent[-1], -1, -1):
            solved = self.best(value[parent == node], (mass * factor)[parent == node])
            factor[node] = solved.fun
        return solved.x

    def regrets(self, build, rng):
        losses = []
        for stages in (3, 2, 1):
            tree = build(
                BootstrapProcess(self.law.rows, stages), lambda _: self.law, BRANCHING[:stages]
            )
            losses.append(100 * (1 - self.certain(self.decide(tree)) / self.optimum))
        return losses[0], np.mean(losses)


class Warehouse:
    """Four lognormal products, correlated 0.5 with each other and 0.6 with the stage before.

    Leftovers are too few to exceed the next target, so the optimal policy is the newsvendor's
    at each stage, with a price on the capacity. Regret is in the cost of shortages and leftovers.
    """

    RUSH, KEPT, CAPACITY = np.array([2, 3, 4, 6]), 0.3, 470

    def __init__(self):
        lags = np.abs(np.subtract.outer(range(3), range(3)))
        cov = 0.3**2 * np.kron(0.6**lags, 0.5 + 0.5 * np.eye(4))
        self.process = LognormalProcess(np.full((3, 4), np.log(100)), cov)

    def costs(self, process, order):
        """Return the next stage's expected cost under an order, and under the best one."""
        form = process.gaussian_form
        mean, deviation = form.mean[0], np.linalg.norm(form.factor[:4], axis=1)
        under, over = self.RUSH - 1, 1 - self.KEPT

        def target(price):
            return np.exp(
                mean + deviation * stats.norm.ppf(((under - price) / (under + over)).clip(0))
            )

        def cost(amounts):
            short, left = lognormal_mismatch(amounts, mean, deviation)
            return under @ short + over * left.sum()

        binds = target(0).sum() > self.CAPACITY
        price = brentq(lambda x: target(x).sum() - self.CAPACITY, 0, 5) if binds else 0
        return cost(order), cost(target(price))

    def regrets(self, build, rng):
        path, costs = self.process.sample(1, rng)[0], []
        problem = InventoryProblem(dict(enumerate(self.RUSH)), self.KEPT, self.CAPACITY)
        for seen in range(3):
            rest = self.process.given(path[:seen])
            tree = build(
                rest, lambda history, rest=rest: Next(rest, history), BRANCHING[: 3 - seen]
            )
            # Matched draws can be negative, which no demand is.
            order = problem.solve(tree.assign(value=tree.value.clip(0))).order.values[0]
            costs.append(self.costs(rest, order))
        own, best = np.array(costs).T
        return 100 * (own[0] / best[0] - 1), 100 * (own.sum() / best.sum() - 1)
