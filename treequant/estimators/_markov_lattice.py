"""Fitting a Markov lattice."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.spatial import KDTree
from sklearn.utils.validation import check_is_fitted

from treequant._support._checks import Array, check_count, check_order
from treequant._support._random import RandomState, Seed
from treequant._support._tasks import progress, run
from treequant.construction._settings import Settings
from treequant.distance._walk import mean_distance, paths_like
from treequant.estimators._base import Quantizer, shaped_like, warn_negative
from treequant.estimators._parameters import documented
from treequant.numerics._centres import centres
from treequant.numerics._clustering import cluster_samples
from treequant.numerics._costs import power
from treequant.process._law import Law
from treequant.process._model import simulate
from treequant.process._process import Process
from treequant.tree._labels import ComponentWeights
from treequant.tree._lattice import Lattice
from treequant.tree._topology import MAX_VALUES


@documented
class MarkovLattice(Quantizer):
    """Approximate a process by a Markov chain with a few states at each stage.

    Each stage's states quantize its marginal law, jointly over the components, and transition
    probabilities are counted along simulated paths. Size grows linearly with the stages. What the
    process remembers beyond its present value is lost.

    Parameters
    ----------
    {states}
    {order}
    n_samples : int, default=100000
        Simulated paths.
    {common}

    Attributes
    ----------
    lattice_ : xarray.Dataset
        States and transition matrices. Every state is distinct and can be reached.
    {common_attributes}
    """

    def __init__(
        self,
        states: int | Sequence[int] = 10,
        *,
        order: int = 2,
        n_samples: int = 100_000,
        model: Any = "gaussian",
        component_weights: ComponentWeights = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.states = states
        self.order = order
        self.n_samples = n_samples
        self.model = model
        self.component_weights = component_weights
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _counts(self, law: Law, size: int) -> list[int]:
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
            As for a tree estimator.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        if isinstance(X, xr.Dataset):
            raise TypeError("MarkovLattice fits a process or paths, not a Dataset.")
        seed = Seed.of(self.random_state).child("fit")
        law, model = self._learn(X, seed)
        settings = self._settings(law.weights(self.component_weights), seed)
        size = check_count(self.n_samples, "n_samples")
        counts = self._counts(law, size)
        paths = law.paths(size, seed.child("paths").rng())
        tasks = [(paths[:, t], count, settings, t) for t, count in enumerate(counts)]
        with progress(0.0 if self.verbose else None):
            states, labels = zip(*run(_quantize, tasks, self.n_jobs, "stages"))
        transitions, before, n_before = [], np.zeros(size, dtype=np.int64), 1
        for values, label in zip(states, labels):
            visits = np.bincount(before * len(values) + label, minlength=n_before * len(values))
            visits = visits.reshape(n_before, -1)
            transitions.append(visits / visits.sum(axis=1, keepdims=True))
            before, n_before = label.astype(np.int64), len(values)
        warn_negative(law.process, list(states))
        self.lattice_ = Lattice(list(states), transitions, law.labels).to_dataset(
            **self._provenance()
        )
        self._keep(X, law.process, model, settings.weights, law.n_stages)
        return self

    def _nearest(self, X: Any) -> tuple[Array, Array, Array]:
        """Return the paths, their states, and the states' values."""
        check_is_fitted(self)
        lattice, weights = Lattice.from_dataset(self.lattice_), self.component_weights_
        shape, seed = (len(lattice.states), len(weights)), Seed.of(self.random_state)
        if isinstance(X, Process):
            paths = paths_like(X, lattice.labels, shape, self.n_samples, self.random_state)
        else:
            paths = self._read(
                simulate(X, seed.rng()) if callable(X) else X, lattice.labels, shape[0]
            )
        found = [
            KDTree(x * weights).query(paths[:, t] * weights)[1]
            for t, x in enumerate(lattice.states)
        ]
        values = np.stack([x[index] for x, index in zip(lattice.states, found)], axis=1)
        return paths, np.stack(found, axis=1), values

    def predict(self, X: Any) -> Array:
        """Return each path's nearest state at each stage.

        Parameters
        ----------
        X : paths

        Returns
        -------
        ndarray of shape (paths, stages)
        """
        return self._nearest(X)[1]

    def transform(self, X: Any) -> Array:
        """Return the values of each path's nearest states.

        Parameters
        ----------
        X : paths

        Returns
        -------
        ndarray of shape (paths, stages) or (paths, stages, components)
        """
        return shaped_like(self._nearest(X)[2], X)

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
        (paths, _, values), order = self._nearest(X), check_order(self.order)
        costs = power((paths - values) * self.component_weights_, order).sum(axis=1)
        return mean_distance("marginal_error", costs, order)

    def score(self, X: Any, y: None = None) -> float:
        """Return minus the `marginal_error`.

        Parameters
        ----------
        X : Process or paths
        y : None
            Ignored.

        Returns
        -------
        float
        """
        return -float(self.marginal_error(X)["marginal_error"])


def _quantize(sample: Array, count: int, settings: Settings, stage: int) -> tuple[Array, Array]:
    """Return one stage's states, sorted, and each draw's state."""
    rng, order, weights = settings.seed.child(stage).rng(), settings.order, settings.weights
    _, labels = cluster_samples((sample * weights)[None], count, order, rng)
    states, number = np.unique(
        centres(sample, labels, None, order, weights)[0], axis=0, return_inverse=True
    )
    return states, number.astype(np.min_scalar_type(count))[labels]
