"""The models on real data. Takes a folder with brazil/ (MSPPy) and ercot/ (PGscen) in it."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score

import harness
import treequant_plugins as plugins
from inflows import history
from real_data import days, monthly_returns

PERIODIC = plugins.VARModel(season=12, transformation="log", periodic=True)


def periodic_variances():
    years = history(FOLDER / "brazil")
    harness.heading("Variance of the logarithm by month, over the data's", "model", "least", "most")
    for name, periodic in (("seasonal intercept", False), ("periodic", True)):
        model = clone(PERIODIC).set_params(horizon=120, periodic=periodic)
        variance = np.diag(model.fit(years.reshape(-1, 4)).process_.cov).reshape(120, 4)[-12:]
        ratio = variance / np.nanvar(np.log(years), axis=0, ddof=1)
        harness.row(name, f"{ratio.min():.2f}", f"{ratio.max():.2f}")


def load_days():
    """Return the day-ahead forecasts and actuals, (days, 24, zones)."""
    forecasts = pd.read_csv(
        FOLDER / "ercot" / "load_forecast.csv", parse_dates=[0, 1], index_col=[0, 1]
    )
    actuals = pd.read_csv(FOLDER / "ercot" / "load_actual.csv", parse_dates=[0], index_col=0)
    actual = actuals.reindex(forecasts.index.get_level_values(1)).to_numpy().reshape(-1, 24, 8)
    whole = np.isfinite(actual).all(axis=(1, 2))
    return forecasts.to_numpy().reshape(-1, 24, 8)[whole], actual[whole]


def forecast_coverage():
    forecast, actual = load_days()
    inside = []
    for day in range(365, len(actual)):
        past = slice(day - 365, day - 1)  # the day before is not over when the forecast is issued
        totals = (
            plugins.forecast_process(forecast[day], forecast[past], actual[past])
            .sample(1000, day)
            .sum(axis=1)
        )
        totals, truth = np.c_[totals.sum(axis=1), totals], actual[day].sum(axis=0)
        low, high = np.quantile(totals, [0.1, 0.9], axis=0)
        truth = np.append(truth.sum(), truth)
        inside.append((low <= truth) & (truth <= high))
    share = 100 * np.mean(inside, axis=0)
    error = np.sqrt(share[0] * (100 - share[0]) / len(inside))
    harness.heading(
        "Days whose total load is inside the 80 % band", "days", "all zones", "each zone"
    )
    harness.row(
        len(inside),
        f"{share[0]:.1f} ± {error:.1f} %",
        f"{share[1:].min():.0f} to {share[1:].max():.0f} %",
    )


def held_out_scores():
    years = history(FOLDER / "brazil")
    years = years[np.isfinite(years).all(axis=(1, 2))]
    data = {
        "inflows": (years / years.std(axis=(0, 1)), 12, "log"),
        "solar": (days("sun") / 100, 24, "level"),
        "returns": (100 * monthly_returns().to_numpy()[2:, :10].reshape(-1, 3, 10), 3, "level"),
    }
    scores = {}
    for name, (paths, season, transformation) in data.items():
        seasonal = plugins.VARModel(season=season, transformation=transformation)
        models = {
            "gaussian": plugins.GaussianModel(),
            "lognormal": plugins.LognormalModel(),
            "gaussian_mixture": plugins.GaussianMixtureModel(random_state=0),
            "kernel": plugins.KernelModel(),
            "copula": plugins.CopulaModel(),
            "bootstrap": plugins.BootstrapModel(),
            "var, seasonal": seasonal,
            "var, periodic": clone(seasonal).set_params(periodic=True),
            "auto": plugins.AutoModel(),
        }
        for label, model in models.items():
            if label != "lognormal" or paths.min() > 0:
                folds = KFold(20, shuffle=True, random_state=0)
                scores[label, name] = -cross_val_score(model, paths, cv=folds, error_score="raise")

    def cell(label, name):
        if (label, name) not in scores:
            return "refused"
        if label == "gaussian":
            own = scores[label, name]
            return f"{own.mean():.3f} ± {own.std(ddof=1) / np.sqrt(len(own)):.3f}"
        gap = scores[label, name] - scores["gaussian", name]
        return f"{gap.mean():+.3f} ± {gap.std(ddof=1) / np.sqrt(len(gap)):.3f}"

    harness.heading("Held-out energy score: Gaussian, and the others less that", "model", *data)
    for label in models:
        harness.row(label, *(cell(label, name) for name in data))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    FOLDER = Path(sys.argv.pop(1))
    harness.main([periodic_variances, held_out_scores, forecast_coverage])
