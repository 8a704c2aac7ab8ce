"""What both lattice estimators share."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np
import xarray as xr
from sklearn.utils.validation import check_is_fitted

from treequant._support._checks import Array, check_count, check_order
from treequant._support._metric import weighted
from treequant._support._random import Seed
from treequant._support._tasks import progress
from treequant.construction._settings import Settings
from treequant.construction.lattices._cycle import check_settled, closed, late_round
from treequant.construction.lattices._persistence import warn_if_sums_miss
from treequant.distance._locate import nearest_states
from treequant.distance._path_errors import mean_distance, path_mass, paths_like
from treequant.estimators._base import Quantizer, warn_negative
from treequant.numerics._costs import power
from treequant.process._model import repeating, simulate
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.process.laws._law import Law
from treequant.tree._lattice import Lattice
from treequant.tree._memory import Memory
from treequant.tree._topology import MAX_VALUES


class LatticeEstimator(Quantizer):
    """Base of the estimators that build lattices."""

    states: Any
    cycle: int | None
    n_samples: int | None

    @abstractmethod
    def _draw(self, law: Law, size: int, rng: np.random.Generator) -> Array:
        """Return the paths that the lattice is built from."""

    @abstractmethod
    def _build(
        self, law: Law, paths: Array, counts: list[int], settings: Settings
    ) -> tuple[Lattice, Memory | None]:
        """Return the lattice with at most `counts` states at each stage, and any memory."""

    def _states_of(self, lattice: Lattice, paths: Array) -> Array:
        """Return each path's state at each stage."""
        memory = Memory.of(self.lattice_)
        return self._nearest_states(lattice, paths) if memory is None else memory.states(paths, 0)

    def _n_paths(self, n_values: int) -> int:
        if self.n_samples is None:
            return int(np.clip(MAX_VALUES // n_values, 10_000, 100_000))
        return check_count(self.n_samples, "n_samples")

    def _counts(self, law: Law) -> list[int]:
        size = self._n_paths(law.n_stages * law.n_components)
        length = law.n_stages if self.cycle is None else check_count(self.cycle, "cycle")
        given = self.states if np.iterable(self.states) else [self.states] * length
        counts = [check_count(count, "each number of states") for count in given]
        if len(counts) != length:
            raise ValueError(
                f"states has {len(counts)} entries but there are {length} stages. "
                "Give one number a stage, or a single integer."
            )
        if max(counts) > size:
            raise ValueError(f"{max(counts)} states need more than n_samples={size} paths.")
        if law.n_stages * max(max(counts) ** 2, size * law.n_components / 4) > MAX_VALUES:
            raise ValueError(
                f"{law.n_stages} stages of {max(counts)} states from {size:,} paths are too large "
                "to hold. Use fewer states or a smaller n_samples."
            )
        return np.resize(counts, law.n_stages).tolist()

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
        process = process if model is None else repeating(model, X, self.cycle).process_
        law = as_law(process)
        counts = self._counts(law)
        kept = None if self.cycle is None else late_round(law.n_stages, self.cycle)
        settings = replace(self._settings(law.weights(self.component_weights), seed), kept=kept)
        with progress(0.0 if self.verbose else None):
            size = self._n_paths(law.n_stages * law.n_components)
            paths = self._draw(law, size, seed.child("paths").rng())
            if kept is not None:
                check_settled(paths, kept)
            lattice, memory = self._build(law, paths, counts, settings)
        warn_if_sums_miss(lattice, paths, settings.weights)
        if kept is not None:
            lattice = closed(lattice, paths, kept, settings.weights)
            memory = memory and memory.of_stages(kept)
        self._check_units(law.labels.components, law.n_components, law.rough_variances)
        warn_negative(model, lattice.states)
        self._keep(X, process, model, settings.weights, law.n_stages)
        result = lattice.to_dataset(**self._provenance())
        self.lattice_ = self._with_weights(result) if memory is None else memory.added_to(result)
        return self

    def _lattice_and_paths(self, X: Any) -> tuple[Lattice, Array]:
        check_is_fitted(self)
        lattice = Lattice.from_dataset(self.lattice_)
        shape = len(lattice.states), len(self.component_weights_)
        if isinstance(X, Process) and lattice.wrap is not None:
            size = self._n_paths(X.n_stages * shape[1])
            whole = paths_like(X, lattice.labels, (X.n_stages, shape[1]), size, self.random_state)
            return lattice, whole[:, late_round(X.n_stages, shape[0])]
        if isinstance(X, Process):
            size = self._n_paths(shape[0] * shape[1])
            return lattice, paths_like(X, lattice.labels, shape, size, self.random_state)
        X = simulate(X, Seed.of(self.random_state).rng()) if callable(X) else X
        return lattice, self._read(X, lattice.labels, shape[0])

    def _nearest_states(self, lattice: Lattice, paths: Array) -> Array:
        return nearest_states(lattice, paths, self.component_weights_)

    def _error(self, name: str, X: Any, states_of: Any, sample_weight: Any = None) -> xr.Dataset:
        check_is_fitted(self)
        result, X = self._held_out(X)
        mass, order = path_mass(X, sample_weight), check_order(self.order)
        if result is self.lattice_:
            lattice, paths = self._lattice_and_paths(X)
            found = states_of(lattice, paths)
        else:  # only later stages are held out, so there is no history to go by
            lattice = Lattice.from_dataset(result)
            paths = self._read(X, lattice.labels, len(lattice.states))
            found = self._nearest_states(lattice, paths)
        costs = np.zeros(len(paths))
        for stage, values in enumerate(lattice.states):
            costs += power(
                weighted(paths[:, stage] - values[found[:, stage]], self.component_weights_), order
            )
        return mean_distance(name, costs, order, mass)

    def predict(self, X: Any) -> Array:
        """Return each path's state at each stage, from its history up to that stage.

        To run a policy, pass the stages seen so far and take the last column. `locate` gives the
        same from a saved lattice, and says how the state is found.

        Parameters
        ----------
        X : paths or table
            Paths that may stop midway, or one history as a table of stages by components. With one
            component, a column without a name or dates is the first stage of several paths.

        Returns
        -------
        ndarray of shape (paths, stages so far)
        """
        check_is_fitted(self)
        if isinstance(X, Process) or callable(X):
            return self._states_of(*self._lattice_and_paths(X))
        return self._so_far(X, self.lattice_).nodes

    def transform(self, X: Any) -> Array:
        """Return the values of the states that `predict` finds.

        Parameters
        ----------
        X : paths or table
            As in `predict`.

        Returns
        -------
        ndarray of shape (paths, stages) or (paths, stages, components)
        """
        check_is_fitted(self)
        if not (isinstance(X, Process) or callable(X)):
            return self._shaped(self._so_far(X, self.lattice_).values, X)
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
