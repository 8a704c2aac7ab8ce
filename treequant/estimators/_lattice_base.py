"""What both lattice estimators share."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from treequant._support._checks import Array, check_count, check_order
from treequant._support._random import Seed
from treequant._support._tasks import progress
from treequant.construction._settings import Settings
from treequant.distance._path_errors import mean_distance, path_mass, paths_like
from treequant.estimators._base import Quantizer, warn_negative
from treequant.numerics._costs import power
from treequant.numerics.quantizers._large_samples import nearest
from treequant.process._model import simulate
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.process.laws._law import Law
from treequant.tree._lattice import Lattice
from treequant.tree._topology import MAX_VALUES


class LatticeEstimator(Quantizer):
    """Base of the estimators that build lattices."""

    states: Any
    n_samples: int | None

    @abstractmethod
    def _build(self, law: Law, counts: list[int], settings: Settings) -> Lattice:
        """Return the lattice with at most so many states at each stage."""

    @abstractmethod
    def _states_of(self, lattice: Lattice, paths: Array) -> Array:
        """Return each path's state at each stage."""

    def _n_paths(self, n_values: int) -> int:
        if self.n_samples is None:
            return int(np.clip(MAX_VALUES // n_values, 10_000, 100_000))
        return check_count(self.n_samples, "n_samples")

    def _counts(self, law: Law) -> list[int]:
        size = self._n_paths(law.n_stages * law.n_components)
        given = self.states if np.iterable(self.states) else [self.states] * law.n_stages
        counts = [check_count(count, "each number of states") for count in given]
        if len(counts) != law.n_stages:
            raise ValueError(
                f"states has {len(counts)} entries but there are {law.n_stages} stages. "
                "Give one number a stage, or a single integer."
            )
        if max(counts) > size:
            raise ValueError(f"{max(counts)} states need more than n_samples={size} paths.")
        if law.n_stages * max(max(counts) ** 2, size * law.n_components / 4) > MAX_VALUES:
            raise ValueError(
                f"{law.n_stages} stages of {max(counts)} states from {size:,} paths are too large "
                "to hold. Use fewer states or a smaller n_samples."
            )
        return counts

    def fit(self, X: Any, y: None = None) -> Self:
        """Build the lattice.

        Parameters
        ----------
        X : Process, paths or callable
            A process; paths, (paths, stages) or (paths, stages, components), from which `model`
            learns one; or a simulator ``f(n_paths, rng)`` of such paths.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        if isinstance(X, xr.Dataset):
            raise TypeError(f"{type(self).__name__} fits a process or paths, not a Dataset.")
        seed = Seed.of(self.random_state).child("fit")
        process, model = self._learn(X, seed)
        law = as_law(process)
        counts = self._counts(law)
        settings = self._settings(law.weights(self.component_weights), seed)
        with progress(0.0 if self.verbose else None):
            lattice = self._build(law, counts, settings)
        self._check_units(law.labels.components, law.n_components, law.rough_variances)
        warn_negative(process, lattice.states)
        self.lattice_ = lattice.to_dataset(**self._provenance())
        self._keep(X, process, model, settings.weights, law.n_stages)
        return self

    def _lattice_and_paths(self, X: Any) -> tuple[Lattice, Array]:
        check_is_fitted(self)
        lattice = Lattice.from_dataset(self.lattice_)
        shape = len(lattice.states), len(self.component_weights_)
        if isinstance(X, Process):
            size = self._n_paths(shape[0] * shape[1])
            return lattice, paths_like(X, lattice.labels, shape, size, self.random_state)
        X = simulate(X, Seed.of(self.random_state).rng()) if callable(X) else X
        return lattice, self._read(X, lattice.labels, shape[0])

    def _nearest_states(self, lattice: Lattice, paths: Array) -> Array:
        weights = self.component_weights_
        found = (nearest(paths[:, t] * weights, x * weights) for t, x in enumerate(lattice.states))
        return np.stack(list(found), axis=1)

    def _error(self, name: str, X: Any, states_of: Any) -> xr.Dataset:
        lattice, paths = self._lattice_and_paths(X)
        order = check_order(self.order)
        found = states_of(lattice, paths)
        costs = np.zeros(len(paths))
        for stage, values in enumerate(lattice.states):
            costs += power(
                (paths[:, stage] - values[found[:, stage]]) * self.component_weights_, order
            )
        return mean_distance(name, costs, order, path_mass(X))

    def transform(self, X: Any) -> Array:
        """Return the values of the states that `predict` finds.

        Parameters
        ----------
        X : paths

        Returns
        -------
        ndarray of shape (paths, stages) or (paths, stages, components)
        """
        lattice, paths = self._lattice_and_paths(X)
        return self._shaped(lattice.values(self._states_of(lattice, paths)), X)

    def marginal_error(self, X: Any) -> xr.Dataset:
        """Measure the distance from paths to their nearest states, over all stages.

        It is no nested distance, and says nothing of the transition probabilities.

        Parameters
        ----------
        X : Process or paths
            A process is measured on `n_samples` fresh paths.

        Returns
        -------
        xarray.Dataset
            ``marginal_error`` and ``standard_error``.
        """
        return self._error("marginal_error", X, self._nearest_states)
