"""What all estimators share: reading the input, and scoring and using the result."""

import json
import warnings
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from treequant._support._checks import Array, check_count, check_order
from treequant._support._random import RandomState, Seed
from treequant._support._tasks import progress
from treequant.construction._matching import goals_for, matched
from treequant.construction._plan import FixedPlan
from treequant.construction._settings import Settings, check_matching
from treequant.distance._evaluate import Scorer
from treequant.distance._nested import nested_distance, wasserstein_cost
from treequant.distance._walk import followed, track, tracking_error
from treequant.process._law import Law
from treequant.process._model import check_features, note_features, simulate
from treequant.process._process import Process, as_law
from treequant.process._registry import make_model
from treequant.tree._dataset import from_dataset, to_dataset
from treequant.tree._labels import ComponentWeights, Labels, tree_weights
from treequant.tree._levels import Levels, first_nodes, is_fan, possible, scaled
from treequant.tree._paths import as_paths
from treequant.tree._topology import Topology

Branching = int | list[int] | tuple[int, ...] | Topology


class Quantizer(TransformerMixin, BaseEstimator, ABC, auto_wrap_output_keys=None):  # type: ignore[call-arg]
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
    _looks_ahead = False

    def _settings(self, weights: Array, seed: Seed) -> Settings:
        size = getattr(self, "n_samples", None)
        size = None if size is None else check_count(size, "n_samples")
        matching = check_matching(getattr(self, "match_moments", False))
        order = check_order(self.order)
        return Settings(order, weights, seed, self.n_jobs, size, matching, self._looks_ahead)

    def _learn(self, X: Any, seed: Seed) -> tuple[Law, Any]:
        """Return the process to quantize, and the fitted model if one was needed."""
        if isinstance(X, Process):
            return as_law(X), None
        model = make_model(self.model, seed)
        model.fit(simulate(X, seed.child("simulate").rng()) if callable(X) else X)
        return as_law(model.process_), model

    def _keep(
        self, X: Any, process: Process | None, model: Any, weights: Array, n_stages: int
    ) -> None:
        self.process_, self.model_, self.component_weights_ = process, model, weights
        note_features(self, X, getattr(model, "n_features_in_", n_stages))

    def _read(self, X: Any, labels: Labels, n_stages: int) -> Array:
        """Return new paths, (paths, stages, components), laid out as in `fit`."""
        paths = as_paths(X)
        check_features(self, paths.values.shape[1], n_stages)
        seen, given = tuple(getattr(self, "feature_names_in_", ())), paths.labels.stages
        if seen == labels.stages and given and hasattr(X, "columns") and set(given) != set(seen):
            raise ValueError(
                f"The columns {list(given)} differ from those seen in fit, {list(seen)}. "
                "Rename them, or pass an array."
            )
        return paths.aligned(labels, n_stages, len(self.component_weights_))

    def _provenance(self) -> dict[str, str]:
        parameters = json.dumps(self.get_params(deep=False), default=_describe, skipkeys=True)
        return {"estimator": type(self).__name__, "parameters": parameters}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


def warn_negative(process: Process | None, values: list[Array]) -> None:
    """Warn where data that never went below zero gave negative values."""
    if process is None or not (columns := list(process._never_negative)):
        return
    least = np.concatenate([stage[:, columns].min(axis=1) for stage in values])
    if least.min() < 0:
        warnings.warn(
            f"The data never go below zero, but {(least < 0).sum():,} of {len(least):,} nodes do, "
            f"down to {least.min():.3g}. The 'copula' model keeps the sign (--model copula).",
            stacklevel=3,
        )


def shaped_like(values: Array, X: Any) -> Array:
    """Drop the axis of a single component, unless the input had one."""
    ndim = X.ndim if hasattr(X, "ndim") else np.asarray(X).ndim
    return values[..., 0] if values.shape[2] == 1 and ndim == 2 else values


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


def _fan_distance(source: Levels, levels: Levels, settings: Settings) -> dict[str, Any]:
    """Return the attributes that report the Wasserstein distance to a fan of moderate size."""
    if not is_fan(source) or len(source[-1]) * len(levels[-1]) > 2 * 10**7:
        return {}
    fan, tree = scaled(source, settings.weights), scaled(levels, settings.weights)
    cost = wasserstein_cost(fan, tree, settings.order)
    return {"order": settings.order, "wasserstein_distance": cost ** (1 / settings.order)}


class TreeEstimator(Quantizer):
    """Base of the estimators that build trees."""

    branching: Any

    @abstractmethod
    def _build(self, law: Law, settings: Settings) -> Levels:
        """Return the tree for a process."""

    @abstractmethod
    def _reduce(self, source: Levels, settings: Settings) -> Levels:
        """Return a smaller tree for a tree."""

    def _plan(self, n_stages: int, n_components: int) -> FixedPlan:
        return FixedPlan(self.branching, n_stages, n_components)

    def fit(self, X: Any, y: None = None) -> Self:
        """Build the tree.

        Parameters
        ----------
        X : Process, paths, callable or xarray.Dataset
            A process; paths, (paths, stages) or (paths, stages, components), from which `model`
            learns one; a simulator ``f(n_paths, rng)`` of such paths; or a tree to reduce.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        seed, process, model = Seed.of(self.random_state).child("fit"), None, None
        notes: dict[str, Any] = {}
        with progress(0.0 if self.verbose else None):
            if isinstance(X, xr.Dataset):
                source, labels = from_dataset(X)
                weights = tree_weights(self.component_weights, source, labels)
                source, settings = possible(source), self._settings(weights, seed)
                levels = self._reduce(source, settings)
                levels = matched(levels, goals_for(source, settings), settings)
                notes = _fan_distance(source, levels, settings)
            else:
                law, model = self._learn(X, seed)
                process, labels = law.process, law.labels
                weights = law.weights(self.component_weights)
                settings = self._settings(weights, seed)
                levels = matched(self._build(law, settings), goals_for(law, settings), settings)
        warn_negative(process, [level.value for level in levels])
        self.tree_ = to_dataset(levels, labels, **self._provenance(), **notes)
        self.topology_ = Topology.from_children([level.counts for level in levels])
        self._keep(X, process, model, weights, len(levels))
        return self

    def score(self, X: Any, y: None = None) -> float:
        """Return minus the tree's error, at this estimator's order and component weights.

        Parameters
        ----------
        X : Process, xarray.Dataset or paths
            Against a process or a tree the error is the nested distance (its upper bound where
            that is not exact). Against paths, or a simulator of them, it is the tracking error.
        y : None
            Ignored.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        order, weights = check_order(self.order), self.component_weights_
        seed = Seed.of(self.random_state)
        if isinstance(X, xr.Dataset):
            return -nested_distance(
                self.tree_, X, order, component_weights=weights, n_jobs=self.n_jobs
            )
        levels, labels = from_dataset(self.tree_)
        if isinstance(X, Process):
            law = as_law(X)
            weights = weights[law.columns(labels, len(weights))]
            scorer = Scorer(law, order, weights, seed, self.n_jobs)
            return -scorer.score([law.arrange(levels, labels)], lower=False)[0].upper.value
        paths = self._read(simulate(X, seed.rng()) if callable(X) else X, labels, len(levels))
        return -float(
            tracking_error(self.tree_, paths, order, component_weights=weights).tracking_error
        )

    def _track(self, X: Any) -> tuple[Levels, Array]:
        check_is_fitted(self)
        levels, labels = from_dataset(self.tree_)
        return levels, track(levels, self._read(X, labels, len(levels)), self.component_weights_)

    def predict(self, X: Any) -> Array:
        """Return the leaf that each path reaches by moving to the nearest child at each stage.

        Parameters
        ----------
        X : paths

        Returns
        -------
        ndarray of shape (paths,)
            Node numbers in `tree_`.
        """
        levels, nodes = self._track(X)
        return nodes[:, -1] + first_nodes(levels)[-1]

    def transform(self, X: Any) -> Array:
        """Return the scenario that each path follows, without looking ahead.

        Parameters
        ----------
        X : paths

        Returns
        -------
        ndarray of shape (paths, stages) or (paths, stages, components)
        """
        return shaped_like(followed(*self._track(X)), X)
