"""Choose a portfolio of least tail risk from 25 scenarios, and hold it through the next year."""

import warnings
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.stats import sem

import treequant as tq
from treequant_plugins import BootstrapModel

TAIL, SCENARIOS = 0.2, 25
# Daily prices of 20 US stocks, 1990 to 2022, as skfolio ships them.
file = Path(find_spec("skfolio").origin).parent / "datasets" / "data" / "sp500_dataset.csv.gz"
prices = pd.read_csv(file, index_col=0, parse_dates=True)
returns = 100 * prices.resample("W").last().pct_change().dropna()


def least_tail_loss(tree):
    """Return the weights that minimize the mean loss of the worst fifth, and that loss."""
    matrix = tq.scenarios(tree)
    gain, mass = matrix["value"].values[:, 0], matrix["probability"].values
    count, stocks = gain.shape
    cost = np.r_[np.zeros(stocks), 1, mass / TAIL]  # weights, a threshold, and losses beyond it
    beyond = np.c_[-gain, -np.ones(count), -np.eye(count)]
    invested = [np.r_[np.ones(stocks), np.zeros(count + 1)]]
    bounds = [(0, 1)] * stocks + [(None, None)] + [(0, None)] * count
    solved = linprog(cost, beyond, np.zeros(count), invested, [1], bounds)
    return solved.x[:stocks], solved.fun


warnings.filterwarnings("ignore", "match_moments")  # some correlation is off by over 0.1
promised, realized, rng = {}, {}, np.random.default_rng(0)
years = range(2000, 2023)
for year in years:
    seen = returns.loc[str(year - 10) : str(year - 1)]
    unseen = returns.loc[str(year)].to_numpy()
    plain = tq.NestedDistanceTree(SCENARIOS, model=BootstrapModel(horizon=1), random_state=0)
    trees = {
        "all 520 weeks": tq.make_fan(seen.to_numpy()[:, None]),
        "25 random weeks": tq.make_fan(rng.choice(seen, SCENARIOS, replace=False)[:, None]),
        "tree of 25": plain.fit(seen).tree_,
        "matched tree of 25": plain.set_params(match_moments="marginals").fit(seen).tree_,
    }
    for name, tree in trees.items():
        weights, loss = least_tail_loss(tree)
        promised.setdefault(name, []).append(loss)
        realized.setdefault(name, []).append(-np.sort(unseen @ weights)[:10].mean())

promised, realized = pd.DataFrame(promised, years), pd.DataFrame(realized, years)
for name in trees:
    extra = realized[name] - realized["all 520 weeks"]
    print(
        f"{name:19} promised {promised[name].mean():.2f}   realized {realized[name].mean():.2f}"
        f"   above all weeks {extra.mean():5.2f} +- {sem(extra):.2f}"
    )

ax = plt.subplots(figsize=(8, 3.5), layout="constrained")[1]
means = pd.DataFrame({"promised": promised.mean(), "realized the year after": realized.mean()})
means.plot.barh(ax=ax, color=["grey", "#1f4e79"], xlabel="mean loss in the worst fifth of weeks, %")
ax.invert_yaxis()
ax.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
plt.savefig("portfolio.png", dpi=90)
