"""Run a reservoir on the Nile by a lattice, and try it on decades that the lattice never saw."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import sem
from statsmodels.datasets import nile

import treequant as tq

YEARS, DEMAND, LEVELS = 10, 95.0, np.linspace(0, 60, 61)
flow = nile.load_pandas().data["volume"].to_numpy() / 10  # km³ a year at Aswan, 1871 to 1970


def shortfall_costs(storage, inflow):
    """Return the cost of ending the year at each level: the squared shortfall."""
    release = (storage + inflow)[..., None] - LEVELS
    return np.where(release < 0, np.inf, (DEMAND - release).clip(0) ** 2)


def water_values(lattice):
    """Return the expected cost after each year, by state and level, by dynamic programming."""
    later = [np.zeros((lattice.sizes["state"], len(LEVELS)))]
    for year in range(YEARS - 1, 0, -1):
        costs = shortfall_costs(LEVELS, lattice["value"].fillna(0).values[year])
        later.insert(
            0, lattice["transition"].values[year] @ (costs + later[0][:, None]).min(axis=2)
        )
    return later


def operate(later, states, inflows):
    """Return a decade's cost, and its storage from half full."""
    storage = [LEVELS[30]]
    total = 0.0
    for values, state, inflow in zip(later, states, inflows):
        now = shortfall_costs(storage[-1], inflow)
        level = (now + values[state]).argmin()
        storage.append(LEVELS[level])
        total += now[level]
    return total, storage


results = {"mean forecast": [], "lattice": []}
for decade in np.arange(len(flow)).reshape(-1, YEARS):
    history = flow.copy()
    history[decade] = np.nan  # held out
    paths = tq.Windows(YEARS).fit_transform(history)
    for name, states in zip(results, (1, 9)):
        matching = "marginals" if states > 1 else False
        fitted = tq.NestedDistanceLattice(
            states, model="lognormal", match_moments=matching, n_samples=10_000, random_state=0
        ).fit(paths)
        visited = fitted.predict(flow[None, decade])[0]
        results[name].append(operate(water_values(fitted.lattice_), visited, flow[decade]))

costs = {name: np.array([cost for cost, _ in runs]) for name, runs in results.items()}
for name, own in costs.items():
    print(f"{name:14} cost a decade {own.mean():6.0f}")
saving = costs["mean forecast"] - costs["lattice"]
print(f"saving {saving.mean():.0f} +- {sem(saving):.0f}, in {(saving > 0).sum()} of 10 decades")

left, right = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")[1]
tq.plot.lattice(fitted.lattice_, paths, ax=left).set(xlabel="year", ylabel="inflow, km³")
hardest = costs["mean forecast"].argmax()
for (name, runs), color in zip(results.items(), ("grey", "#1f4e79")):
    right.plot(1870 + YEARS * hardest + np.arange(11), runs[hardest][1], "o-", c=color, label=name)
right.set(xlabel="end of the year, in the hardest decade", ylabel="storage, km³")
right.legend(frameon=False)
plt.savefig("reservoir.png", dpi=90)
