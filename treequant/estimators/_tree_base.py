"""Fitting a tree to any source, and scoring it by its distance."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from types import EllipsisType
from typing import Any, NamedTuple, Self

import xarray as xr
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from treequant._support._checks import Array, check_order
from treequant._support._fixes import BareOption, FixableError, Option, Phrase
from treequant._support._metric import weighted
from treequant._support._random import Seed
from treequant._support._tasks import progress
from treequant.construction._settings import Settings
from treequant.construction._sources import Finished, PathsSource, ProcessSource, Source, TreeSource
from treequant.construction.growth._plan import FixedPlan
from treequant.construction.matching._modes import Mode, matching_mode
from treequant.construction.reduction._empirical import wasserstein_to_fan
from treequant.construction.reduction._extremes import Extremes, extreme_paths
from treequant.distance._path_errors import followed, mean_distance, path_mass, track
from treequant.estimators._base import only_sample_weight, warn_negative
from treequant.estimators._tree_methods import TreeMethods
from treequant.numerics._costs import power
from treequant.process._model import simulate
from treequant.process._process import Process
from treequant.process._registry import EMPIRICAL
from treequant.process.laws._choice import as_law
from treequant.process.laws._folded import folded_law
from treequant.series._blocks import Blocks, folded_weights
from treequant.series._labels import Labels, Names
from treequant.series._paths import as_paths, check_not_a_history
from treequant.tree._dataset import from_dataset, to_dataset, tree_weights
from treequant.tree._fan import path_nodes
from treequant.tree._folding import folded, unfolded
from treequant.tree._levels import (
    Levels,
    fan_levels,
    first_nodes,
    is_fan,
    possible,
    stage_variances,
)
from treequant.tree._topology import Topology

Branching = int | Sequence[int | EllipsisType] | Topology


class _Fit(NamedTuple):
    """A folded tree, with what it was fitted to."""

    source: Source
    finished: Finished
    labels: Labels
    weights: Array
    process: Process | None = None
    model: Any = None
    wasserstein: float | None = None
    path_names: Names = None


class TreeEstimator(TreeMethods):
    """Base of the estimators that build trees by a distance."""

    branching: Any
    blocks: Any
    # A subclass that does not have these as parameters neither matches nor keeps extremes.
    match_moments: bool | str = False
    extremes: Extremes = None
    # scikit-learn's checks of a named sample_weight would ask for a tree of 2 ** 30 leaves.
    __metadata_request__fit = {"sample_weight": None}

    @abstractmethod
    def _build(self, source: ProcessSource) -> Levels:
        """Return the tree for a process."""

    @abstractmethod
    def _reduce(self, source: TreeSource) -> Levels:
        """Return a smaller tree for a tree."""

    def _cluster_paths(self, source: PathsSource) -> Levels:
        """Return a tree whose nodes stand for sets of the given paths."""
        return self._reduce(source)

    def _plan(self, n_stages: int, settings: Settings) -> FixedPlan:
        return FixedPlan(self.branching, n_stages, settings)

    def fit(self, X: Any, y: None = None, **params: Any) -> Self:
        """Build the tree.

        Parameters
        ----------
        X : Process, paths, callable or xarray.Dataset
            A process; paths, (paths, stages) or (paths, stages, components), from which `model`
            learns one; a simulator ``f(n_paths, rng)`` of such paths; or a tree to reduce.
        y : None
            Ignored.
        **params
            ``sample_weight``: with ``model="empirical"``, the paths' probabilities. A coordinate or
            column named ``probability`` does the same.

        Returns
        -------
        self
        """
        seed = Seed.of(self.random_state).child("fit")
        mass = only_sample_weight(params)
        empirical = self.model == EMPIRICAL and not isinstance(X, xr.Dataset | Process)
        if mass is not None and not empirical:
            raise ValueError("sample_weight needs paths, and model='empirical'.")
        if self.extremes is not None and not empirical:
            raise FixableError(
                Phrase("{} keeps some of the given paths.", BareOption("extremes")),
                Phrase("So it needs paths and {}.", Option("model", "empirical")),
            )
        with progress(0.0 if self.verbose else None):
            if empirical:
                fit = self._fit_paths(X, mass, seed)
            elif isinstance(X, xr.Dataset):
                fit = self._fit_tree(X, seed)
            else:
                fit = self._fit_process(X, seed)
        # After ..., the user has asked for the expected path, which has no variance to keep.
        is_open = isinstance(self.branching, list | tuple) and ... in self.branching
        judged = len(self.branching) - 1 if is_open else None
        fit.source.warn_misses(fit.finished._replace(misses=fit.finished.misses[:judged]))
        levels = unfolded(fit.finished.levels, fit.labels.blocks)
        warn_negative(fit.model, [level.value for level in levels])
        self._keep(X, fit.process, fit.model, fit.weights, len(levels))
        self.tree_ = to_dataset(levels, fit.labels, **self._provenance())
        if fit.wasserstein is not None:
            self.tree_.attrs.update(
                order=check_order(self.order), wasserstein_distance=fit.wasserstein
            )
        if (members := fit.finished.members) is not None:
            self.tree_["path_node"] = _path_nodes(members, fit, levels)
        self.topology_ = Topology.from_children([level.counts for level in levels])
        self.tree_ = self._with_weights(self.tree_)
        return self

    def _folded_settings(self, weights: Array, seed: Seed, blocks: Blocks | None) -> Settings:
        return replace(self._settings(folded_weights(weights, blocks), seed), blocks=blocks)

    def _mode(self) -> Mode | None:
        return matching_mode(self.match_moments)

    def _fit_process(self, X: Any, seed: Seed) -> _Fit:
        process, model = self._learn(X, seed)
        law = as_law(process)
        weights = law.weights(self.component_weights)
        blocks = Blocks.of(self.blocks, law.n_stages)
        settings = self._folded_settings(weights, seed, blocks)
        source = ProcessSource(settings, self._mode(), folded_law(law, blocks))
        finished = source.finish(self._build(source))
        self._check_units(law.labels.components, law.n_components, law.rough_variances)
        return _Fit(source, finished, replace(law.labels, blocks=blocks), weights, process, model)

    def _fit_tree(self, tree: xr.Dataset, seed: Seed) -> _Fit:
        larger, labels = from_dataset(tree)
        weights = tree_weights(self.component_weights, larger, labels)
        blocks = labels.blocks if self.blocks is None else Blocks.of(self.blocks, len(larger))
        settings = self._folded_settings(weights, seed, blocks)
        source = TreeSource(settings, self._mode(), folded(possible(larger), blocks))
        finished = source.finish(self._reduce(source))
        self._check_units(labels.components, len(weights), partial(stage_variances, larger))
        fit = _Fit(source, finished, replace(labels, blocks=blocks), weights)
        if not is_fan(possible(larger)):
            return fit
        return fit._replace(
            wasserstein=wasserstein_to_fan(source.levels, finished.levels, settings)
        )

    def _fit_paths(self, X: Any, sample_weight: Any, seed: Seed) -> _Fit:
        check_not_a_history(X)
        paths = as_paths(simulate(X, seed.child("simulate").rng()) if callable(X) else X)
        values = paths.values
        mass = paths.probability(sample_weight, "sample_weight")
        fan = fan_levels(values, mass)
        weights = tree_weights(self.component_weights, fan, paths.labels)
        self._check_units(paths.labels.components, len(weights), partial(stage_variances, fan))
        blocks = Blocks.of(self.blocks, values.shape[1])
        settings = self._folded_settings(weights, seed, blocks)
        values = values if blocks is None else blocks.fold_paths(values)
        extreme = extreme_paths(self.extremes, paths, mass)
        settings = replace(settings, reserved=int(extreme.sum()))
        source = PathsSource.of(settings, self._mode(), values, mass, extreme)
        finished = source.finish(self._cluster_paths(source))
        distance = wasserstein_to_fan(source.fan, finished.levels, settings)
        labels = replace(paths.labels, blocks=blocks)
        return _Fit(source, finished, labels, weights, wasserstein=distance, path_names=paths.names)

    def score(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Return minus the tree's error, at this estimator's order and component weights.

        Parameters
        ----------
        X : Process, xarray.Dataset or paths
            Against a process or a tree the error is the nested distance (its upper bound where
            that is not exact). Against paths, or a simulator of them, it is the tracking error.
            So it is against the history that follows the one that a ``horizon`` was fitted to.
        y : None
            Ignored.
        sample_weight : array_like of shape (paths,), optional
            Of paths. By default their own probabilities, or equal ones.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        if isinstance(X, Process | xr.Dataset) and sample_weight is None:
            return -self._nested_distance(self.tree_, X)
        order = check_order(self.order)
        weights = self.component_weights_
        tree, X = self._held_out(X)
        mass = path_mass(X, sample_weight)
        X = simulate(X, Seed.of(self.random_state).rng()) if callable(X) else X
        levels, labels = from_dataset(tree)
        paths = self._read(X, labels, len(levels))
        gaps = weighted(
            paths - followed(levels, track(levels, paths, weights, labels.blocks)), weights
        )
        error = mean_distance("error", power(gaps, order).sum(axis=1), order, mass)
        return -float(error["error"])


def _path_nodes(members: Array, fit: _Fit, levels: Levels) -> xr.DataArray:
    """Return each given path's node at each stage, by its number in the Dataset."""
    if (blocks := fit.labels.blocks) is not None:
        members = members.repeat(blocks.lengths, axis=1)
    return path_nodes(members + first_nodes(levels), fit.path_names)
