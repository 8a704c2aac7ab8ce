"""Backtests of scenarios around a forecast. Takes a folder with tsam/ and ercot/ in it.

Power is bought for each hour of the next day. A unit too little costs 4, and one too much 1.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import cross_val_predict

import harness
import models
import treequant as tq
from treequant_plugins import forecast_process

SHORT, SURPLUS = 4.0, 1.0


def purchase(tree):
    matrix = tq.scenarios(tree)
    values, mass = matrix["value"].values, matrix["probability"].values
    return np.quantile(values, SHORT / (SHORT + SURPLUS), 0, weights=mass, method="inverted_cdf")


def cost(tree, day):
    gap = day.reshape(24, -1) - purchase(tree)
    return np.maximum(SHORT * gap, -SURPLUS * gap).sum()


def thirty_scenarios(process):
    estimator = tq.NestedDistanceTree(30, blocks=24, match_moments="marginals", random_state=0)
    return estimator.fit(process).tree_


def report(title, days, baseline):
    """Print each plan's cost as a share of the baseline's, with the error of their difference."""
    costs = pd.DataFrame(days)
    harness.heading(f"{title}, {len(costs)} days", "scenarios", "cost, in %")
    for name in costs:
        share = costs[name].mean() / costs[baseline].mean()
        error = (costs[name] - share * costs[baseline]).sem() / costs[baseline].mean()
        harness.row(name, "100" if name == baseline else f"{100 * share:.1f} ± {100 * error:.1f}")


def features():
    table = pd.read_csv(FOLDER / "tsam" / "testdata.csv")
    load, temperature = (table[name].to_numpy().reshape(365, 24) for name in ("Load", "T"))
    known = np.c_[temperature.mean(axis=1), np.eye(7)[np.arange(365) % 7]]
    days = []
    for today in range(91, 365, 2):
        past = known[:today], load[:today]
        forecast = RidgeCV().fit(*past).predict(known[[today]])[0]
        process = forecast_process(forecast, cross_val_predict(RidgeCV(), *past), past[1])
        trees = {
            "all past days": tq.make_fan(past[1]),
            "the last 28 days": tq.make_fan(past[1][-28:]),
            "the forecast alone": tq.make_fan(forecast[None]),
            "30 around the forecast": thirty_scenarios(process),
        }
        days.append({name: cost(tree, load[today]) for name, tree in trees.items()})
    report("tsam's load, forecast from temperature and weekday", days, "all past days")


def past_errors():
    models.FOLDER = FOLDER
    forecast, actual = models.load_days()
    days = []
    for today in range(366, len(actual), 3):
        past = slice(today - 366, today - 1)  # the day before is not over when the forecast is made
        possible = forecast[today] + actual[past] - forecast[past]
        process = forecast_process(forecast[today], forecast[past], actual[past])
        trees = {
            "all 365 past errors": tq.make_fan(possible),
            "the forecast alone": tq.make_fan(forecast[[today]]),
            "30 random past errors": tq.make_fan(
                np.random.default_rng(today).choice(possible, 30, replace=False)
            ),
            "30 around the forecast": thirty_scenarios(process),
        }
        days.append({name: cost(tree, actual[today]) for name, tree in trees.items()})
    report("ERCOT's eight zones", days, "all 365 past errors")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    FOLDER = Path(sys.argv.pop(1))
    harness.main([features, past_errors])
