"""Trees of optimal quantizers of each conditional law."""

from collections.abc import Sequence
from typing import Any

from treequant._support._random import RandomState
from treequant.construction._sources import ProcessSource, TreeSource
from treequant.construction.growth._grower import grow
from treequant.construction.growth._stagewise import StagewiseGrower, exponentiated, logarithm
from treequant.construction.reduction._clustering import reduce_tree
from treequant.construction.reduction._extremes import Extremes
from treequant.estimators._parameters import documented
from treequant.estimators._tree_base import Branching, TreeEstimator
from treequant.series._weights import ComponentWeights
from treequant.tree._levels import Levels


@documented
class StagewiseKWTree(TreeEstimator):
    """Give each node the optimal quantizer of the next stage's conditional law.

    The children minimize the Kantorovich-Wasserstein distance to that law: they are their cells'
    means for order 2 and medians for order 1. For a scalar Gaussian process at order 2, no tree
    with the same branching is closer in nested distance.

    Parameters
    ----------
    {branching}
    {order}
    {match_moments}
    {n_samples}
    {log_space}
    {blocks}
    {extremes}
    {common}

    Attributes
    ----------
    {tree_attributes}
    {common_attributes}

    See Also
    --------
    NestedDistanceTree : Also counts what a value says of later stages.

    Notes
    -----
    At each node it minimizes ``E[min_j |x_t - y_j| ** order]``, given the node's path, over the
    children y_j. This is known as optimal quantization, or nested clustering.

    References
    ----------
    A. Timonina-Farkas, "Forward-Backward Quantization of Scenario Processes in Multi-Stage
    Stochastic Optimization". This is "the paper".

    Examples
    --------
    >>> import treequant as tq
    >>> from treequant_plugins import GaussianProcess
    >>> walk = GaussianProcess(mean=[0, 0], cov=[[1, 1], [1, 2]])
    >>> tree = tq.StagewiseKWTree([2, 1]).fit(walk).tree_
    >>> tree["value"].values[1:3, 0].round(2).tolist()
    [-0.8, 0.8]
    """

    def __init__(
        self,
        branching: Branching = 2,
        *,
        order: int = 2,
        match_moments: bool | str = False,
        n_samples: int | None = None,
        log_space: bool = False,
        blocks: int | Sequence[int] | None = None,
        extremes: Extremes = None,
        model: Any = "gaussian",
        component_weights: ComponentWeights = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.branching = branching
        self.order = order
        self.match_moments = match_moments
        self.n_samples = n_samples
        self.log_space = log_space
        self.blocks = blocks
        self.extremes = extremes
        self.model = model
        self.component_weights = component_weights
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _build(self, source: ProcessSource) -> Levels:
        law, settings = source.law, source.settings
        plan = self._plan(law.n_stages, settings)
        if self.log_space:
            return exponentiated(
                grow(StagewiseGrower(logarithm(law, self.match_moments), settings), plan)
            )
        return grow(StagewiseGrower(law, settings), plan)

    def _reduce(self, source: TreeSource) -> Levels:
        plan = self._plan(len(source.levels), source.settings)
        return reduce_tree(source.levels, plan, source.settings)
