"""The paths on which a decision is judged, laid out like the tree that gave it."""

import math
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from treequant._support._warnings import warn
from treequant.process._model import simulate
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.series._clock import with_gaps
from treequant.series._paths import Paths, as_paths, as_series
from treequant.tree._fan import scenario_paths
from treequant.tree._lattice import read_levels


def paths_from(source: Any, n_paths: int, rng: np.random.Generator) -> Paths:
    """Return given paths, a tree's scenarios, or so many draws of a process or simulator."""
    if isinstance(source, Process):
        law = as_law(source)
        return Paths(law.paths(n_paths, rng), law.labels)
    if isinstance(source, xr.Dataset):
        return scenario_paths(source)
    return as_paths(simulate(source, rng, n_paths) if callable(source) else source)


def possible_paths(paths: Paths, sample_weight: ArrayLike | None = None) -> Paths:
    """Give paths their probabilities, and drop those that have none."""
    mass = paths.probability(sample_weight, "sample_weight")
    return Paths(paths.values[mass > 0], paths.labels, mass[mass > 0])


def laid_out_like(result: xr.Dataset, paths: Paths) -> Paths:
    """Return paths with the labels of a tree or lattice, and in its order."""
    levels, labels = read_levels(result)
    values = paths.aligned(labels, len(levels), levels[0].value.shape[1])
    return Paths(values, labels, paths.mass)


def last_step(estimator: Any, X: Any) -> tuple[Any, Any]:
    """Return the fitted estimator that ends a pipeline, and the data as they reach it."""
    while isinstance(estimator, Pipeline):
        X = estimator[:-1].transform(X) if len(estimator) > 1 else X
        estimator = estimator[-1]
    return estimator, X


def result_of(estimator: Any) -> xr.Dataset:
    """Return a fitted estimator's tree or lattice."""
    for name in ("tree_", "lattice_"):
        if isinstance(result := getattr(estimator, name, None), xr.Dataset):
            return result
    raise TypeError(
        f"Expected a fitted tree or lattice estimator, but this {type(estimator).__name__} has "
        "no tree_ or lattice_. Fit it first."
    )


def following_paths(history: Any, process: Process, season: int) -> Paths:
    """Return the paths in the history that follows the one from which a process goes on."""
    series, labels, dates = as_series(history, gaps=True)
    series = with_gaps(series, dates)
    horizon = process.n_stages
    count = len(series) // horizon
    # Later horizons start from another state, unless the process has no memory.
    if process.markov_order != 0 and count > 1:
        warn(
            f"The tree plans the next {horizon} observation(s), so only those of the held-out "
            f"history count. To use all, split it with TimeSeriesSplit(test_size={horizon})."
        )
        count = 1
    paths = series[: count * horizon].reshape(count, horizon, series.shape[1])
    paths = paths[:: season // math.gcd(season, horizon)]  # those in the tree's own seasons
    paths = paths[np.isfinite(paths).all(axis=(1, 2))]
    if not len(paths):
        raise ValueError(
            f"The held-out history does not begin with {horizon} observation(s) without a gap. "
            "Hold out more, or fill the gaps."
        )
    return Paths(paths, labels)
