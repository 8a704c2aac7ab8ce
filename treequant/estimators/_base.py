"""What all estimators share: turning their input into a process, and reading new paths."""

import json
from abc import ABC
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from treequant._support._checks import Array, check_count, check_draws, check_order
from treequant._support._fixes import Option, Refit
from treequant._support._random import RandomState, Seed
from treequant._support._warnings import warn
from treequant.construction._settings import Settings
from treequant.distance._locate import Located, located
from treequant.distance._scorer import Scorer
from treequant.distance.exact._trees import nested_distance
from treequant.problem._held_out import Fitted, aligned, result_of
from treequant.process._adequacy import warn_if_inadequate
from treequant.process._model import Model, check_features, note_features, origin_of, simulate
from treequant.process._process import Process
from treequant.process._registry import make_model
from treequant.process.laws._choice import as_law
from treequant.series._aligner import CONDITIONED_ON
from treequant.series._frames import as_pandas
from treequant.series._labels import Labels, Names, read_labels
from treequant.series._paths import Paths, as_paths
from treequant.series._so_far import is_one_history
from treequant.series._weights import ComponentWeights, warn_if_drowned
from treequant.tree._folding import folded
from treequant.tree._lattice import aligner_of, read_levels
from treequant.tree._memory import with_weights


class Quantizer(TransformerMixin, BaseEstimator, Fitted, ABC):
    """Base of trees and lattices: it turns any input of `fit` into a process."""

    order: int
    model: Any
    component_weights: ComponentWeights
    random_state: RandomState
    n_jobs: int | None
    verbose: bool
    process_: Process | None
    component_weights_: Array
    n_features_in_: int
    n_samples: int | None = None  # where a subclass does not have it as a parameter

    def _settings(self, weights: Array, seed: Seed) -> Settings:
        size = None if self.n_samples is None else check_count(self.n_samples, "n_samples")
        check_draws(size or 0, 4 * len(weights), "n_samples")  # clustering holds several copies
        order = check_order(self.order)
        return Settings(order, weights, seed, self.n_jobs, size)

    def _learn(self, X: Any, seed: Seed) -> tuple[Process, Any]:
        """Return the process to quantize, and the fitted model if one was needed."""
        if isinstance(X, Process):
            return X, None
        model = make_model(self.model, seed)
        data = simulate(X, seed.child("simulate").rng()) if callable(X) else X
        warn_if_inadequate(model.fit(data), data)
        return model.process_, model

    def _check_units(self, names: Names, size: int, variance: Callable[[], Array]) -> None:
        """Warn if no weights were chosen, and some component's units drown another's."""
        if self.component_weights is None and size > 1:
            warn_if_drowned(names, variance())

    def _keep(
        self, X: Any, process: Process | None, model: Any, weights: Array, n_stages: int
    ) -> None:
        self.process_, self.model_, self.component_weights_ = process, model, weights
        self._origin = (
            aligner_of(X).origin if isinstance(X, xr.Dataset) else origin_of(process, model)
        )
        note_features(self, X, getattr(model, "n_features_in_", n_stages))

    def _with_weights(self, result: xr.Dataset) -> xr.Dataset:
        """Add the weights that `locate` needs, unless there are none."""
        weights = self.component_weights_
        is_plain = self.component_weights is None and (weights == 1).all()
        return result if is_plain or len(weights) == 1 else with_weights(result, weights)

    def _so_far(self, X: Any, result: xr.Dataset) -> Located:
        """Find the nodes or states of any paths, by the rule of `locate`."""
        labels = read_labels(result)
        if not is_one_history(X, labels, len(self.component_weights_)):
            self._check_columns(X, labels, as_paths(X))
        return located(result, X)

    def _held_out(self, X: Any) -> tuple[xr.Dataset, Any]:
        """Return the result and paths to score it on, which may be those of a later history."""
        judged, paths = aligned(self, X)
        return result_of(self) if judged is self else judged, paths

    def _read(self, X: Any, labels: Labels, n_stages: int) -> Array:
        """Return new paths, (paths, stages, components), laid out as in `fit`."""
        paths = as_paths(X)
        check_features(self, paths.values.shape[1], n_stages)
        self._check_columns(X, labels, paths)
        return paths.aligned(labels, n_stages, len(self.component_weights_))

    def _check_columns(self, X: Any, labels: Labels, paths: Paths) -> None:
        seen, given = tuple(getattr(self, "feature_names_in_", ())), paths.labels.stages or ()
        is_whole_table = isinstance(as_pandas(X), pd.DataFrame) and len(given) == len(seen)
        if seen == labels.stages and is_whole_table and set(given) != set(seen):
            raise ValueError(
                f"The columns {list(given)} differ from those seen in fit, {list(seen)}. "
                "Rename them, or pass an array."
            )

    def _nested_distance(self, result: xr.Dataset, X: Process | xr.Dataset) -> float:
        """Return the distance from a result to a process, tree or lattice, or its upper bound."""
        order = check_order(self.order)
        weights = self.component_weights_
        if isinstance(X, xr.Dataset):
            return nested_distance(result, X, order, component_weights=weights, n_jobs=self.n_jobs)
        law = as_law(X)
        levels, labels = read_levels(result)
        weights = weights[..., law.columns(labels, len(weights))]
        seed = Seed.of(self.random_state)
        scorer = Scorer.in_blocks(labels.blocks, law, order, weights, seed, self.n_jobs)
        result_levels = folded(law.arrange(levels, labels), labels.blocks)
        return scorer.upper(result_levels).value

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return a name for each value of a transformed path, stage by stage.

        Parameters
        ----------
        input_features : array_like of str, optional
            Names for the stages, in place of their labels.

        Returns
        -------
        ndarray of str
            The stages; with several components, each joined to each as ``"stage component"``.
            `set_output` gives a table these columns.
        """
        check_is_fitted(self)
        levels, labels = read_levels(result_of(self))
        width = len(self.component_weights_)
        components, stages = labels.coordinates(width, len(levels))
        stages = stages if input_features is None else input_features
        if len(stages) != len(levels):
            raise ValueError(f"input_features should have length equal to {len(levels)}.")
        names = [f"{t} {d}" if width > 1 else str(t) for t in stages for d in components]
        return np.array(names, dtype=object)

    def _shaped(self, values: Array, X: Any) -> Array:
        """Drop the axis of a single component unless the input had one, or flatten for a table."""
        chosen = getattr(self, "_sklearn_output_config", {})
        table = chosen.get("transform", get_config()["transform_output"]) != "default"
        X = as_pandas(X)
        ndim = X.ndim if hasattr(X, "ndim") else np.asarray(X).ndim
        flat = table or (values.shape[2] == 1 and ndim <= 2)
        return values.reshape(len(values), -1) if flat else values

    def _provenance(self) -> dict[str, str]:
        parameters = json.dumps(self.get_params(deep=False), default=_describe, skipkeys=True)
        attributes = {"estimator": type(self).__name__, "parameters": parameters}
        return attributes | ({CONDITIONED_ON: "a history"} if self._origin.is_conditional else {})

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


def negative_nodes(model: Any, values: list[Array]) -> Array:
    """Return each node's least value among the components whose data never went below zero."""
    columns = model.nonnegative_ if isinstance(model, Model) else np.empty(0, dtype=int)
    return np.concatenate([stage[:, columns].min(axis=1, initial=0.0) for stage in values])


def warn_negative(model: Any, values: list[Array]) -> None:
    """Warn where data that never went below zero gave negative values."""
    if (least := negative_nodes(model, values)).min() < 0:
        warn(
            f"The data never go below zero, but {(least < 0).sum():,} of {len(least):,} nodes do, "
            f"down to {least.min():.3g}.",
            Refit(
                "That is because the {} that learned them knows no bounds. Use {}, which keeps "
                "the sign, or for positive values {}.",
                type(model).__name__,
                Option("model", "copula"),
                Option("model", "lognormal"),
            ),
        )


def _describe(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, xr.Dataset):
        return f"a tree of {value.sizes['node']} nodes"
    # The repr of a generator holds an address, which would make equal fits differ.
    return (
        type(value).__name__
        if "Generator" in repr(value) or " at 0x" in repr(value)
        else repr(value)
    )


def only_sample_weight(params: dict[str, Any]) -> Any:
    """Return the one argument that `fit` takes by name, or None."""
    if unexpected := sorted(set(params) - {"sample_weight"}):
        raise TypeError(f"fit got the unexpected arguments {unexpected}.")
    return params.get("sample_weight")
