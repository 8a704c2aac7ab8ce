"""The paths on which a decision is judged, laid out like the tree that gave it."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from treequant._support._checks import Array
from treequant._support._warnings import warn
from treequant.problem._rule import Decider
from treequant.process._model import simulate
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.series._frames import as_pandas
from treequant.series._labels import Labels, read_labels
from treequant.series._paths import Paths, as_paths
from treequant.series._so_far import is_one_history
from treequant.series.seasons._history import History, not_later, out_of_reach
from treequant.series.time._parsing import as_dates
from treequant.tree._fan import scenario_paths
from treequant.tree._lattice import of_stages, read_levels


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


def is_history(X: Any, fitted: Any) -> bool:
    """Tell whether data are a history that goes on from a fit, and not paths."""
    if isinstance(X, Process | xr.Dataset) or callable(X):
        return False
    result = fitted if isinstance(fitted, xr.Dataset) else result_of(fitted)
    labels, X = read_labels(result), as_pandas(X)
    if getattr(getattr(fitted, "model_", None), "horizon", None) is not None:
        return is_one_history(X, labels, result.sizes["component"]) or np.shape(X)[1:] == (1,)
    is_dated = isinstance(X, pd.Series | pd.DataFrame) and as_dates(X.index) is not None
    width = result.sizes["component"]
    return is_dated and labels.times is not None and is_one_history(X, labels, width)


def following_paths(data: Any, fitted: Any) -> tuple[Any, Paths]:
    """Return the paths in a held-out history, and what is to be judged on them.

    That is the fitted estimator or result itself. If the history starts at a later stage, as after
    a gate closure, it is the result for those stages alone.
    """
    result = fitted if isinstance(fitted, xr.Dataset) else result_of(fitted)
    levels, labels = read_levels(result)
    history, horizon = History.read(data), len(levels)
    model, process = getattr(fitted, "model_", None), getattr(fitted, "process_", None)
    # Later horizons start from another state, unless the process has no memory.
    repeats = process is not None and process.markov_order == 0
    repeats &= getattr(model, "calendar_", None) is None
    first = _first_stage(history, labels)
    if repeats and len(history.values) + min(first, horizon) > horizon:
        season = getattr(model, "season_", 1) or 1
        paths = _horizons_in_season(history, labels, first, horizon, season)
        return fitted, _whole(paths, history, horizon)
    stop = first + len(history.values)
    if first < 0 and history.times is not None:
        raise not_later(history.times)
    if first and stop > horizon:
        raise out_of_reach(stop, horizon)
    if first and isinstance(fitted, Decider) and fitted._is_policy:
        raise ValueError(
            f"The held-out times start at stage {first + 1}, but a policy must see every stage. "
            "Split the history without a gap."
        )
    if first:
        return of_stages(result, first, stop), _whole(history.values[None], history, stop - first)
    if stop >= 2 * horizon:
        warn(
            f"The tree plans the next {horizon} observation(s), so only those of the held-out "
            f"history count. To use all, split it with TimeSeriesSplit(test_size={horizon})."
        )
    return fitted, _whole(history.values[None, :horizon], history, horizon)


def _first_stage(history: History, labels: Labels) -> int:
    """Return the stage, from 0, on which a held-out history starts; without dates, 0."""
    if labels.times is None or history.times is None or not history.times.is_dated:
        return 0
    steps = labels.times.steps_to(history.times)
    if (np.diff(steps) != 1).any():
        raise ValueError(
            f"The held-out times, {history.times}, have another step than the stages, "
            f"{labels.times}. Resample them."
        )
    return int(steps[0])


def _horizons_in_season(
    history: History, labels: Labels, first: int, horizon: int, season: int
) -> Array:
    """Return the horizons that do not overlap, and fall in the seasons of the stages."""
    grid = history.grid(season)
    if labels.times and history.times and history.clock:
        starts = [history.times.slots(x.dates[:1], season) for x in (history.times, labels.times)]
        first = first if starts[0] is None or starts[1] is None else (starts[0] - starts[1]).item()
    rows = grid.rows(history.values)[-first % season :]
    begin = np.arange(0, len(rows) - horizon + 1, math.ceil(horizon / season) * season)
    return rows[begin[:, None] + np.arange(horizon)]


def _whole(paths: Array, history: History, horizon: int) -> Paths:
    paths = paths[np.isfinite(paths).all(axis=(1, 2))]
    if not len(paths) or paths.shape[1] < horizon:
        raise ValueError(
            f"The held-out history does not begin with {horizon} observation(s) without a gap. "
            "Hold out more, or fill the gaps."
        )
    return Paths(paths, history.labels)
