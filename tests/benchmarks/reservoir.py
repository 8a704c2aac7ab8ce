"""One reservoir under a scalar Gaussian inflow, by dynamic programming on a grid of storage."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from cases import arma

STAGES, STORAGE = 24, np.linspace(0, 12, 49)


class Reservoir:
    """Inflow is 3 ± 1, but never negative, and demand is 3.5. A shortfall costs its square.

    The process's own state is (x, memory), and the next x is ar[0] x + memory + noise.
    """

    def __init__(self, ar, ma=0.0):
        self.ar, self.ma, self.process = [*ar, 0.0], ma, arma(STAGES, ar, ma)
        self.unit = np.sqrt(self.process.cov[-1, -1])
        self.paths = self.process.sample(20_000, 1)
        self.best = self._run(self._true_values())

    def _choices(self, storage, x):
        """Return the cost of ending the stage at each level."""
        release = (storage + (3 + x / self.unit).clip(0))[..., None] - STORAGE
        return np.where(release < -1e-9, np.inf, (3.5 - release).clip(0) ** 2)

    def _run(self, later):
        """Return each path's cost, where `later(t)` is its value of each level after stage t."""
        storage, total, rows = np.full(len(self.paths), 6.0), 0.0, np.arange(len(self.paths))
        for t in range(STAGES):
            now = self._choices(storage, self.paths[:, t, 0])
            level = (now + (later(t) if t + 1 < STAGES else 0)).argmin(axis=1)
            storage, total = STORAGE[level], total + now[rows, level]
        return total

    def _true_values(self):
        x = self.paths[..., 0]
        noise = x @ np.linalg.inv(self.process.gaussian_form.factor).T
        memory = self.ar[1] * np.pad(x, ((0, 0), (1, 0)))[:, :-1] + self.ma * noise
        axes = [np.linspace(-1.1, 1.1, 41) * np.abs(values).max() for values in (x, memory)]
        now, kept = np.meshgrid(*axes, indexing="ij")
        shocks, odds = np.polynomial.hermite_e.hermegauss(11)
        tables = [np.zeros((*now.shape, len(STORAGE)))]
        for _ in range(STAGES - 1):
            later = RegularGridInterpolator(axes, tables[0], bounds_error=False, fill_value=None)
            value = 0.0
            for shock, mass in zip(shocks, odds / odds.sum()):
                following = self.ar[0] * now + kept + shock
                ahead = later(np.stack([following, self.ar[1] * now + self.ma * shock], axis=2))
                value += mass * (
                    self._choices(STORAGE, following[..., None]) + ahead[:, :, None]
                ).min(3)
            tables.insert(0, value)
        return lambda t: RegularGridInterpolator(axes, tables[t])(np.c_[x[:, t], memory[:, t]])

    def regret(self, fitted):
        """Return each path's cost under a lattice's policy, less that under the best one."""
        lattice, states = fitted.lattice_, fitted.predict(self.paths)
        tables = [np.zeros((lattice.sizes["state"], len(STORAGE)))]
        for t in range(STAGES - 1, 0, -1):
            costs = (
                self._choices(STORAGE, np.nan_to_num(lattice.value.values[t])) + tables[0][:, None]
            )
            tables.insert(0, lattice.transition.values[t] @ costs.min(axis=2))
        return self._run(lambda t: tables[t][states[:, t]]) - self.best
