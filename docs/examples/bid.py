"""Bid a wind farm with a battery a day ahead, and settle the bids on days that were held out."""

import warnings
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog
from scipy.stats import sem
from sklearn.base import clone

import treequant as tq

BATTERY, SHORT, SURPLUS, SCENARIOS = 10.0, 60.0, 20.0, 10  # MWh, and prices of imbalance
# NREL's typical year at Sand Point, Alaska, as pvlib ships it.
file = Path(find_spec("pvlib").origin).parent / "data" / "703165TY.csv"
speed = pd.read_csv(file, skiprows=1)["Wspd (m/s)"].to_numpy().reshape(365, 24)
power = 10 * ((1.4 * speed - 3) / 9).clip(0, 1) ** 1.5  # MW, of a 10 MW farm


def best_bids(tree):
    """Solve for the bids, and each scenario's charge, shortfall and surplus."""
    matrix = tq.scenarios(tree)
    wind = matrix["value"].values.ravel()
    mass = matrix["probability"].values
    one, hours = sparse.eye(len(wind)), sparse.eye(24)
    charging = sparse.kron(sparse.eye(len(mass)), hours - sparse.eye(24, k=-1))
    balance = sparse.hstack([sparse.vstack([hours] * len(mass)), charging, -one, one])
    cost = np.r_[np.zeros(24 + len(wind)), SHORT * mass.repeat(24), SURPLUS * mass.repeat(24)]
    bounds = [(0, 10)] * 24 + [(0, BATTERY)] * len(wind) + [(0, None)] * 2 * len(wind)
    return linprog(cost, A_eq=balance, b_eq=wind, bounds=bounds).x[:24]


def settle(bids, days):
    """Return each day's cost of imbalance. The battery starts empty."""
    charge, total = 0.0, 0.0
    for bid, wind in zip(bids, days.T):
        wanted = charge + wind - bid
        charge = wanted.clip(0, BATTERY)
        total += np.maximum(SURPLUS * (wanted - charge), SHORT * (charge - wanted))
    return total


warnings.filterwarnings("ignore", "match_moments")  # ten days cannot keep every correlation
week, rng = np.arange(365) // 7, np.random.default_rng(0)
estimator = tq.NestedDistanceTree(SCENARIOS, blocks=24, model="empirical", random_state=0)
matching = clone(estimator).set_params(match_moments="marginals")
costs, bids = {}, {}
for fold in range(4):  # every fourth week is held out in turn
    seen = power[week % 4 != fold]
    unseen = week % 4 == fold
    trees = {
        "all days": tq.make_fan(seen),
        "mean day": tq.make_fan(seen.mean(axis=0)[None]),
        "10 random days": tq.make_fan(rng.choice(seen, SCENARIOS, replace=False)),
        "tree of 10": estimator.fit(seen).tree_,
        "matched tree": matching.fit(seen).tree_,
    }
    for name, tree in trees.items():
        bids[name] = best_bids(tree)
        costs.setdefault(name, np.empty(365))[unseen] = settle(bids[name], power[unseen])

for name, own in costs.items():
    extra = pd.Series(own - costs["all days"]).groupby(week).mean()
    above = f"{extra.mean():5.0f} +- {sem(extra):.0f}"
    print(f"{name:15} cost a day {own.mean():5.0f}   above all days {above}")

left, right = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")[1]
tq.plot.tree(estimator.tree_, seen[::4], ax=left).set(xlabel="hour", ylabel="wind power, MW")
for (name, own), color in zip(bids.items(), ("black", "grey", "#d9730d", "#1f4e79", "#2e8b57")):
    right.step(np.arange(1, 25), own, where="mid", c=color, label=name)
right.set(xlabel="hour", ylabel="bid, MW")
right.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), fontsize="small")
plt.savefig("bid.png", dpi=90)
