"""A day-ahead bid of wind with a battery, on scenarios in one block or in four.

The wind is the copula of pvlib's days. A shortfall costs 0.8 and a surplus 0.2 at every hour, so
the best use of the battery needs no foresight, and one optimum serves both kinds of tree.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.stats import qmc

import treequant as tq
from real_data import days
from treequant_plugins import CopulaProcess

CAPACITY, SHORT, SURPLUS = 4.0, 0.8, 0.2
SHAPES = {"one block": (24, [36]), "four blocks": (6, [3, 3, 2, 2])}


class NextBlock:
    """The law of the next hours, as the baselines take it."""

    def __init__(self, process, length, history):
        self.process, self.length = process, length
        self.history = np.reshape([] if history is None else history, (1, -1, 1))

    def _values(self, uniforms):
        return self.process.transform_ahead(self.history, uniforms[None, :, :, None])[0, :, :, 0]

    def draw(self, size, rng):
        return self._values(rng.random((size, self.length)))

    sample = draw

    def even(self, size, rng):
        return self._values(qmc.Sobol(self.length, rng=rng).random(size))

    def moments(self):
        draws = self.even(4096, np.random.default_rng(0))
        return draws.mean(axis=0), np.cov(draws.T)


def best_bids(wind, mass):
    """Solve for (bids, charge, shortfall, surplus). The battery starts empty."""
    n, one = len(wind), sparse.eye(wind.size)
    flow = sparse.kron(sparse.eye(n), sparse.eye(24) - sparse.eye(24, k=-1))
    balance = sparse.hstack([sparse.kron(np.ones((n, 1)), sparse.eye(24)), flow, -one, one])
    cost = np.r_[np.zeros(24 + wind.size), np.outer([SHORT, SURPLUS], mass.repeat(24)).ravel()]
    upper = np.r_[np.full(24, np.inf), np.full(wind.size, CAPACITY), np.full(2 * wind.size, np.inf)]
    bounds = np.c_[np.zeros_like(upper), upper]
    return linprog(cost, A_eq=balance, b_eq=wind.ravel(), bounds=bounds, method="highs-ipm").x[:24]


class Bidder:
    def __init__(self):
        self.process = CopulaProcess(days("wind"))
        self.fresh = self.process.sample(50_000, 1)[..., 0]
        self.optimum = self.cost(best_bids(self.fresh[:3000], np.full(3000, 1 / 3000)))

    def cost(self, bids):
        charge, total = np.zeros(len(self.fresh)), 0.0
        for bid, wind in zip(bids, self.fresh.T):
            wanted = charge + wind - bid
            charge = wanted.clip(0, CAPACITY)
            total += np.maximum(SURPLUS * (wanted - charge), SHORT * (charge - wanted)).mean()
        return total

    def regret(self, tree):
        matrix = tq.scenarios(tree)
        bids = best_bids(matrix.value.values.reshape(-1, 24), matrix.probability.values)
        return 100 * (self.cost(bids) / self.optimum - 1)
