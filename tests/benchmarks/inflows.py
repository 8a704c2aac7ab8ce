"""The inflows of MSPPy (Brazil) and of JADE (New Zealand), from folders of their CSV files."""

from pathlib import Path

import numpy as np
import pandas as pd

from cases import Inflows


def published_model(folder, n_stages):
    """Return the model that MSPPy publishes, from February on."""

    def read(name):
        return pd.read_csv(Path(folder) / f"{name}.csv", index_col=0).to_numpy()

    sigma = np.array([read(f"sigma_{month}") for month in range(12)])
    january = [55899.5, 7237.8, 14157.0, 10551.6]
    return Inflows(n_stages, read("exp_mu"), read("gamma"), sigma, january)


def history(folder):
    """Return the observed inflows, (years, months, regions), with NaN where they are missing."""
    tables = [pd.read_csv(Path(folder) / f"hist_{i}.csv", sep=";", index_col=0) for i in range(4)]
    return np.stack([table.to_numpy(dtype=float) for table in tables], axis=2)


def new_zealand_years(folder):
    """Return JADE's inflows as (years, weeks, catchments)."""
    table = pd.read_csv(Path(folder) / "jade" / "inflows.csv", skiprows=[0, 2, 3])
    return table.iloc[:, 2:].to_numpy(dtype=float).reshape(-1, 52, table.shape[1] - 2)
