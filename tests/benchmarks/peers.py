"""Other libraries' scenarios from paths. Each returns values and their probabilities."""

import numpy as np
import pandas as pd
import tsam
from copula_scengen import ScenarioGenerator

# Its time grows with the square of the values in a path.
COPULA_SCENGEN_VALUES = 24


def typical_periods(paths, count, names=None, extremes=None):
    """tsam's defaults. Extreme periods count towards the total."""
    _, stages, width = paths.shape
    series = pd.DataFrame(paths.reshape(-1, width), columns=names or list(map(str, range(width))))
    options = {"period_duration": stages, "temporal_resolution": 1}
    if extremes is not None:
        options["extremes"] = tsam.ExtremeConfig(method="append", **extremes)
        count -= sum(map(len, extremes.values()))
    result = tsam.aggregate(series, count, **options)
    values = result.cluster_representatives[series.columns].to_numpy().reshape(-1, stages, width)
    mass = np.bincount(result.cluster_assignments)
    return values, mass / mass.sum()


def copula_scenarios(paths, count):
    ScenarioGenerator.model_rebuild(_types_namespace={"pd": pd})
    table = pd.DataFrame(paths.reshape(len(paths), -1))
    values = ScenarioGenerator(data=table).generate(n_scenarios=count).to_numpy(dtype=float)
    return values.reshape(count, *paths.shape[1:]), np.full(count, 1 / count)
