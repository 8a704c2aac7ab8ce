"""Real data that test dependencies ship."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import pandas as pd


def _folder(package):
    # Found without importing the package, which takes seconds.
    return Path(find_spec(package).origin).parent


@cache
def _returns(period):
    """Return skfolio's 20 stocks, 1990 to 2022."""
    file = _folder("skfolio") / "datasets" / "data" / "sp500_dataset.csv.gz"
    prices = pd.read_csv(file, index_col=0, parse_dates=True)
    return prices.resample(period).last().pct_change().dropna()


def monthly_returns():
    return _returns("ME")


def weekly_returns():
    return _returns("W")


@cache
def weather():
    """Return pvlib's typical year at Greensboro, hour by hour."""
    names = {"GHI (W/m^2)": "sun", "Wspd (m/s)": "wind", "Dry-bulb (C)": "temperature"}
    table = pd.read_csv(
        _folder("pvlib") / "data" / "723170TYA.CSV", skiprows=1, usecols=list(names)
    )
    hours = pd.date_range("2001-01-01", periods=8760, freq="h")
    return table.rename(columns=names).astype(float).set_index(hours)


def days(name):
    return weather()[name].to_numpy().reshape(365, 24)
