"""The paths on which a decision is judged, laid out like the tree that gave it."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from treequant._support._checks import Array
from treequant._support._warnings import warn
from treequant.process._model import simulate
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.series._aligner import Aligner, Origin
from treequant.series._paths import Paths, as_paths
from treequant.series._so_far import as_one_history
from treequant.tree._fan import scenario_paths
from treequant.tree._lattice import aligner_of, of_stages, read_levels


def paths_from(source: Any, n_paths: int, rng: np.random.Generator) -> Paths:
    """Return given paths, a tree's scenarios, or `n_paths` draws of a process or simulator."""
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
        if scalers := [
            name for name, x in estimator.steps[:-1] if type(x).__name__.endswith("Scaler")
        ]:
            warn(
                f"The step {scalers[0]!r} changes the units that the problem gets, and so its "
                'decisions and costs. Leave it out, and give component_weights="standardize".'
            )
        X = estimator[:-1].transform(X) if len(estimator) > 1 else X
        estimator = estimator[-1]
    return estimator, X


def warn_if_rescaled(X: Any) -> None:
    """Warn of data that a scaler has put into other units than those of the problem."""
    if not isinstance(X, np.ndarray | pd.DataFrame) or X.ndim != 2 or len(X) < 3 or not X.size:
        return
    values = np.asarray(X)
    if values.dtype.kind != "f":
        return

    def all_are(figures: Array, value: float) -> bool:
        return bool(np.allclose(figures, value, rtol=0, atol=1e-6))

    is_standard = all_are(values.mean(axis=0), 0) and all_are(values.std(axis=0), 1)
    has_unit_range = all_are(values.min(axis=0), 0) and all_are(values.max(axis=0), 1)
    touches_once = ((values < 1e-6) | (values > 1 - 1e-6)).sum() == 2 * values.shape[1]
    if is_standard or (has_unit_range and touches_once):
        warn(
            "The data look rescaled, as by a scaler in a Pipeline, so your optimization model gets "
            "those units, and its decisions are in them. Leave the scaler out. To balance the "
            'components, give the estimator component_weights="standardize".'
        )


def result_of(estimator: Any) -> xr.Dataset:
    """Return a fitted estimator's tree or lattice. One that is given as such passes through."""
    if isinstance(estimator, xr.Dataset):
        return estimator
    for name in ("tree_", "lattice_"):
        if isinstance(result := getattr(estimator, name, None), xr.Dataset):
            return result
    raise TypeError(
        f"Expected a fitted tree or lattice estimator, but this {type(estimator).__name__} has "
        "no tree_ or lattice_. Fit it first."
    )


class Fitted:
    """An estimator that records where its result stands in time."""

    _origin: Origin
    _is_policy: ClassVar[bool] = False  # whether it decides again as the stages become known


def aligner_for(fitted: Any) -> Aligner:
    """Return the stages of a tree, a lattice or a fitted estimator."""
    return aligner_of(result_of(fitted), fitted._origin if isinstance(fitted, Fitted) else None)


def aligned(fitted: Any, source: Any) -> tuple[Any, Any]:
    """Return what is to be judged, and a source in which any history has become paths.

    The first is the fitted estimator or result itself. If a history starts at a later stage, as
    after a gate closure, it is the result for those stages alone.
    """
    if isinstance(source, Process | xr.Dataset) or callable(source):
        return fitted, source
    aligner = aligner_for(fitted)
    is_policy = isinstance(fitted, Fitted) and fitted._is_policy
    if is_policy and "wrap" in result_of(fitted).variables and aligner.is_history(source):
        # An endless policy follows a history of any length.
        return fitted, as_one_history(source, aligner.labels, aligner.n_components).labelled()
    if not aligner.is_history(source):
        aligner.check_paths(source)
        return fitted, source
    first, paths = aligner.held_out(source)
    if first and is_policy:
        raise ValueError(
            f"The held-out times start at stage {first + 1}, but a policy must see every stage. "
            "Split the history without a gap."
        )
    if first:
        fitted = of_stages(result_of(fitted), first, first + paths.values.shape[1])
    return fitted, paths.labelled()
