"""Trees of random draws."""

from collections.abc import Sequence
from typing import Any

from treequant._support._checks import check_choice
from treequant._support._random import RandomState
from treequant.construction._sources import ProcessSource, TreeSource
from treequant.construction.growth._grower import grow
from treequant.construction.growth._monte_carlo import RandomGrower
from treequant.estimators._parameters import documented
from treequant.estimators._tree_base import Branching, TreeEstimator
from treequant.series._weights import ComponentWeights
from treequant.tree._levels import Levels


@documented
class MonteCarloTree(TreeEstimator):
    """Draw each node's children from the conditional law, with equal probabilities.

    Equal draws merge into one child. This is the baseline that the others improve on. The order
    and the weights affect only `score` and tracking.

    Parameters
    ----------
    {branching}
    {order}
    sampling : {"random", "qmc"}, default="random"
        "qmc" spreads siblings evenly, with scrambled Sobol points. It needs a process that has
        `Process.transform_next` or a Gaussian form, as all built-in ones do.
    {match_moments}
    {blocks}
    {common}

    Attributes
    ----------
    {tree_attributes}
    {common_attributes}

    See Also
    --------
    NestedDistanceTree : Far closer at the same size.

    Notes
    -----
    Each of a node's k children is a draw of ``x_t`` given the node's path, with probability 1 / k.
    Solving on it is known as sample average approximation.

    References
    ----------
    A. Shapiro, "Inference of statistical bounds for multistage stochastic programming problems",
    Mathematical Methods of Operations Research 58, 2003.

    Examples
    --------
    >>> import treequant as tq
    >>> from treequant_plugins import GaussianProcess
    >>> walk = GaussianProcess(mean=[0, 0], cov=[[1, 1], [1, 2]])
    >>> tree = tq.MonteCarloTree(2, random_state=0).fit(walk).tree_
    >>> tq.scenarios(tree)["probability"].values.tolist()
    [0.25, 0.25, 0.25, 0.25]
    """

    def __init__(
        self,
        branching: Branching = 2,
        *,
        order: int = 2,
        sampling: str = "random",
        match_moments: bool | str = False,
        blocks: int | Sequence[int] | None = None,
        model: Any = "gaussian",
        component_weights: ComponentWeights = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.branching = branching
        self.order = order
        self.sampling = sampling
        self.match_moments = match_moments
        self.blocks = blocks
        self.model = model
        self.component_weights = component_weights
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _build(self, source: ProcessSource) -> Levels:
        law, settings = source.law, source.settings
        even = check_choice(self.sampling, "sampling", ("random", "qmc")) == "qmc"
        if even and not law.transforms:
            raise ValueError(
                f"sampling='qmc' needs transform_next, which {law.name} does not have. "
                "Add that method, or use sampling='random'."
            )
        return grow(RandomGrower(law, settings, even), self._plan(law.n_stages, settings))

    def _reduce(self, source: TreeSource) -> Levels:
        raise ValueError(
            "MonteCarloTree does not reduce trees or given paths. Use NestedDistanceTree."
        )
