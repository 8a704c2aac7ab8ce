"""Three hydro systems that are run by a lattice's policy, on fresh paths of the inflows.

Demand is 1.1 times the mean inflow. Volumes are in mean monthly inflows.
"""

from typing import NamedTuple

import numpy as np

DEMAND, DISCOUNT, LEVELS = 1.1, 0.9906, 61


def shortfall_cost(release):
    gap = (DEMAND - release).clip(0)
    return np.where(release >= 0, gap**2 / 2 + 4.5 * (gap - 0.25).clip(0) ** 2, np.inf)


class Reservoir(NamedTuple):
    """A reservoir that is fed by one combination of the regions."""

    shares: np.ndarray
    months: float

    @property
    def grid(self):
        return np.linspace(0, self.months, max(LEVELS, int(8 * self.months) + 1))

    def decide(self, water, ahead):
        """Return the storage to keep, and the cost now and ahead. `ahead` is (cases, levels)."""
        # Keeping a further step pays while it saves more ahead than the last water released does.
        step = self.grid[1]
        worth = (-np.diff(ahead, axis=-1) / step).clip(0)
        gap = np.minimum(worth, (worth + 2.25) / 10)
        release = (DEMAND - gap).clip(0)
        kept = (water[..., None] - release - self.grid[:-1]).clip(0, step)
        storage = kept.sum(axis=-1)
        later = ahead[..., 0] - (kept * worth).sum(axis=-1)
        return storage, shortfall_cost((water - storage).clip(0)), later

    def values(self, lattice, last=None):
        """Return the discounted cost ahead of each stage, (states, levels), and of the first."""
        counts = lattice.n_states.values
        ahead = [np.zeros((counts[-1], len(self.grid))) if last is None else last]
        for stage in reversed(range(len(counts))):
            inflow = (lattice.value.values[stage, : counts[stage]] @ self.shares).clip(0)
            _, now, later = self.decide(inflow[:, None] + self.grid, ahead[0][:, None])
            if not stage:
                return ahead, now + later
            matrix = lattice.transition.values[stage, : counts[stage - 1], : counts[stage]]
            ahead.insert(0, DISCOUNT * matrix @ (now + later))

    def cyclic_values(self, lattice, years=40):
        """Return the same for a year that repeats, by going round it many times."""
        counts = lattice.n_states.values
        wrap, last = lattice.wrap.values[: counts[-1], : counts[0]], None
        for _ in range(years):
            ahead, first = self.values(lattice, last)
            last = DISCOUNT * wrap @ first
        return ahead

    def costs(self, ahead, paths, states):
        """Return each path's discounted cost and last storage. The reservoir starts half full."""
        storage, total = np.full(len(paths), self.months / 2), 0.0
        for stage, inflow in enumerate((paths @ self.shares).T):
            own = ahead[stage % len(ahead)][states[:, stage]]
            storage, now, _ = self.decide(storage + inflow, own)
            total += DISCOUNT**stage * now
        return total, storage

    def later(self, ahead, storage):
        """Return the cost ahead of each path's storage, between the levels."""
        kept = (storage[:, None] - self.grid[:-1]).clip(0, self.grid[1])
        return ahead[:, 0] + (kept * np.diff(ahead) / self.grid[1]).sum(axis=1)

    def run(self, lattice, paths, states):
        return self.costs(self.values(lattice)[0], paths, states)[0]


def systems(paths):
    """Return each system's reservoirs."""
    mean = paths.mean(axis=(0, 1))
    total = np.ones(len(mean)) / mean.sum()
    islands = [Reservoir(shares, 5) for shares in np.diag(1 / mean)]
    return {"pooled": [Reservoir(total, 5)], "small": [Reservoir(total, 1.5)], "islands": islands}
