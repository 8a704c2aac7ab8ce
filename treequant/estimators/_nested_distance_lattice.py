"""The lattice whose states stand for expected remaining paths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from treequant._support._checks import Array
from treequant._support._random import RandomState
from treequant._support._sizes import FEWEST_REGRESSION_PATHS
from treequant.construction._settings import Settings
from treequant.construction.lattices._matching import matched_lattice
from treequant.construction.lattices._states import memory_of, remembering_lattice
from treequant.construction.matching._modes import matching_mode
from treequant.estimators._lattice_base import LatticeEstimator
from treequant.estimators._parameters import documented
from treequant.process._process import Process
from treequant.process.forecasting._linear_form import linear_form
from treequant.process.forecasting._recursive_forecast import RecursiveForecast
from treequant.process.laws._law import Law
from treequant.series._weights import ComponentWeights
from treequant.tree._lattice import Lattice
from treequant.tree._memory import Memory

# A lattice has its paths drawn already, so its regression can afford more values.
_LATTICE_REGRESSION_VALUES = 2**24


@documented
class NestedDistanceLattice(LatticeEstimator):
    """Build a lattice that remembers. This is the estimator for long horizons.

    It minimizes, stage by stage, the mean distance from what a history expects to the nearest
    state.

    A state stands for an expected remaining path, not just for a present value. So two states may
    share a value and differ in their future, and the lattice keeps what the process remembers.
    For a process that is not Gaussian, the expected paths come from a linear regression.

    Its `score` measures another error than that of `MarkovLattice`, so a search across both
    may pick the worse. Choose between them with `compare`, or with `Problem.score`.

    Parameters
    ----------
    {states}
    {order}
    match_moments : bool, "covariance" or "marginals", default=False
        Move each stage's states, within the support, so that they keep its variances (True), its
        covariance, or that and each component's skew, tails, bounds and zeros. The transitions then
        keep the variance of sums over the stages ("marginals"), or else the covariance with the
        stage before.
    n_samples : int, optional
        Simulated paths. By default 100,000, and fewer if a path has over 500 values.
    {common}
    {cycle}

    Attributes
    ----------
    lattice_ : xarray.Dataset
        States and transition matrices. Every state can be reached.
    {common_attributes}

    See Also
    --------
    MarkovLattice : The usual lattice.
    locate : Finds a history's state.

    Notes
    -----
    At each stage it minimizes ``E[min_j |m_t - z_j| ** 2]`` over the states z_j. Here m_t is the
    path that the last state expected, plus this stage's innovation.

    References
    ----------
    G. Pflug and A. Pichler, "A distance for multistage stochastic optimization models", SIAM
    Journal on Optimization 22, 2012.

    Examples
    --------
    >>> import treequant as tq
    >>> from treequant_plugins import GaussianProcess
    >>> walk = GaussianProcess(mean=[0, 0], cov=[[1, 1], [1, 2]])
    >>> fitted = tq.NestedDistanceLattice(7, n_samples=2000, random_state=0).fit(walk)
    >>> fitted.predict([[-5, 5]]).tolist()  # the lowest state, and then the highest
    [[0, 6]]
    """

    def __init__(
        self,
        states: int | Sequence[int] = 10,
        *,
        order: int = 2,
        match_moments: bool | str = False,
        n_samples: int | None = None,
        model: Any = "gaussian",
        component_weights: ComponentWeights = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        cycle: int | None = None,
    ) -> None:
        self.states = states
        self.order = order
        self.match_moments = match_moments
        self.n_samples = n_samples
        self.model = model
        self.component_weights = component_weights
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.cycle = cycle

    def _draw(self, law: Law, size: int, rng: np.random.Generator) -> Array:
        return law.even_paths(size, rng)

    def _build(
        self, law: Law, paths: Array, counts: list[int], settings: Settings
    ) -> tuple[Lattice, Memory | None]:
        mode = matching_mode(self.match_moments)
        form = law.gaussian or linear_form(
            paths[: max(_LATTICE_REGRESSION_VALUES // paths[0].size, FEWEST_REGRESSION_PATHS)]
        )
        forecast = RecursiveForecast(form, settings.weights)
        lattice = remembering_lattice(paths, forecast, counts, law.labels, settings)
        if mode:
            lattice = matched_lattice(lattice, law, paths, mode, settings)
        return lattice, memory_of(lattice, forecast)

    def score(self, X: Any, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Return minus the lattice's error, at this estimator's order and component weights.

        Parameters
        ----------
        X : Process, xarray.Dataset or paths
            Against a process, a tree or a lattice the error is the nested distance (its upper bound
            where that is not exact). Against paths it is the distance to the states of `predict`.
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
            return -self._nested_distance(self.lattice_, X)
        return -float(self._error("error", X, self._states_of, sample_weight)["error"])
