"""The lattice of each stage's own quantizer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from treequant._support._checks import Array
from treequant._support._random import RandomState
from treequant.construction._settings import Settings
from treequant.construction.lattices._states import marginal_lattice
from treequant.estimators._lattice_base import LatticeEstimator
from treequant.estimators._parameters import documented
from treequant.process.laws._law import Law
from treequant.series._weights import ComponentWeights
from treequant.tree._lattice import Lattice
from treequant.tree._memory import Memory


@documented
class MarkovLattice(LatticeEstimator):
    """Approximate a process by a Markov chain with a few states at each stage.

    Each stage's states minimize the mean distance from its values to the nearest. Transition
    probabilities are counted along simulated paths. Size grows linearly with the stages. What the
    process remembers beyond its present value is lost; `NestedDistanceLattice` keeps it.

    Its `score` measures another error than that of `NestedDistanceLattice`, so a search across both
    may pick the worse. Choose between them with `compare`, or with `Problem.score`.

    Parameters
    ----------
    {states}
    {order}
    n_samples : int, default=100000
        Simulated paths.
    {common}
    {cycle}

    Attributes
    ----------
    lattice_ : xarray.Dataset
        States and transition matrices. Every state is distinct and can be reached.
    {common_attributes}

    See Also
    --------
    NestedDistanceLattice : Keeps what the process remembers.
    to_sddp : Hands it to SDDP.jl.

    Notes
    -----
    At each stage it minimizes ``E[min_j |x_t - y_j| ** order]`` over the states y_j. This is known
    as a Markov chain approximation, or marginal quantization.

    References
    ----------
    A. Timonina-Farkas, "Forward-Backward Quantization of Scenario Processes in Multi-Stage
    Stochastic Optimization". This is "the paper".

    Examples
    --------
    >>> import treequant as tq
    >>> from treequant_plugins import GaussianProcess
    >>> walk = GaussianProcess(mean=[0, 0], cov=[[1, 1], [1, 2]])
    >>> tq.MarkovLattice([5, 7], n_samples=2000).fit(walk).lattice_["n_states"].values.tolist()
    [5, 7]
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
        cycle: int | None = None,
    ) -> None:
        self.states = states
        self.order = order
        self.n_samples = n_samples
        self.model = model
        self.component_weights = component_weights
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.cycle = cycle

    def _draw(self, law: Law, size: int, rng: np.random.Generator) -> Array:
        return law.paths(size, rng)

    def _build(
        self, law: Law, paths: Array, counts: list[int], settings: Settings
    ) -> tuple[Lattice, Memory | None]:
        return marginal_lattice(paths, counts, law.labels, settings), None

    def score(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Return minus the `marginal_error`.

        Parameters
        ----------
        X : Process or paths
        y : None
            Ignored.
        sample_weight : array_like of shape (paths,), optional
            Of paths. By default their own probabilities, or equal ones.

        Returns
        -------
        float
        """
        return -float(self._error("error", X, self._nearest_states, sample_weight)["error"])
