"""The tree of least nested distance, for a shape, a budget of leaves, or a tolerance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from treequant._support._checks import Array, check_count
from treequant._support._random import RandomState, Seed
from treequant.construction._settings import Settings, check_room
from treequant.construction._sources import PathsSource, ProcessSource, TreeSource
from treequant.construction.reduction._extremes import Extremes
from treequant.construction.sizing._advice import warn_unbranched, warn_unused
from treequant.construction.sizing._builders import (
    Builder,
    EmpiricalBuilder,
    ReductionBuilder,
    process_builder,
)
from treequant.construction.sizing._tolerance import meet_tolerance
from treequant.estimators._parameters import documented, keeps_observed
from treequant.estimators._tree_base import Branching, TreeEstimator
from treequant.series._weights import ComponentWeights
from treequant.tree._levels import Levels
from treequant.tree._topology import check_size

# Where the search for a tolerance gives up, unless max_leaves says otherwise.
_SEARCH_LIMIT = 100_000


@documented
class NestedDistanceTree(TreeEstimator):
    """Build the tree of least nested distance. This is the estimator to start with.

    It minimizes the mean distance between the process's paths and the tree's, when they are paired
    stage by stage without looking ahead. So each node branches on what the next stage tells about
    the whole remaining path.

    For a Gaussian process at order 2 that is provably best, and involves no sampling. Nor does a
    lognormal process, whose expected paths have a closed form too.
    For any other process the expected paths come from a regression, and the result is kept only
    if it scores better than the stage-wise tree on common random numbers. A given tree is
    clustered in the same way and then improved against the exact nested distance.

    Parameters
    ----------
    branching : int, sequence of int or Topology, optional
        Children of each node: one number, one a stage, or any uneven shape. ``[8, 3, ...]`` means
        ones for the remaining stages. Give this, or `max_leaves` or `tolerance`. By default 2.
    max_leaves : int, optional
        A budget of scenarios. Likelier and more uncertain nodes get more children.
    tolerance : float, optional
        Find a small tree whose nested distance is at most this: where it is not exact, the upper
        bound plus two standard errors. `max_leaves`, by default 100,000, limits the search.
        With ``model="empirical"`` it is the Wasserstein distance to the paths.
    min_branching : int, default=2
        The fewest children of a node under a budget or tolerance, since a stage that does not
        branch lets a solver see the future. If the budget cannot afford that at every stage,
        those that matter least are left unbranched, with a warning.
    {order}
    {match_moments}
    {n_samples}
    {blocks}
    {extremes}
    {common}
    {node_values}

    Attributes
    ----------
    {tree_attributes}
    {common_attributes}
    unbranched_stages_ : list of int
        The stages, from 1, that the budget left unbranched; of blocks, their first stages.

    See Also
    --------
    evaluate : That distance.
    ProblemDrivenTree : Chooses by cost instead.
    RollingPolicy : Decides on such trees.

    Notes
    -----
    It minimizes ``E[sum_t |x_t - y_t| ** order]`` over the trees y of this size, and over the
    couplings with the process x in which neither learns the other's future. That is the nested, or
    adapted Wasserstein, distance to the power `order`.

    References
    ----------
    G. Pflug and A. Pichler, "A distance for multistage stochastic optimization models", SIAM
    Journal on Optimization 22, 2012.

    R. Kovacevic and A. Pichler, "Tree approximation for discrete time stochastic processes: a
    process distance approach", Annals of Operations Research 235, 2015.

    K. Høyland, M. Kaut and S. Wallace, "A heuristic for moment-matching scenario generation",
    Computational Optimization and Applications 24, 2003.

    Examples
    --------
    >>> import treequant as tq
    >>> from treequant_plugins import GaussianProcess
    >>> walk = GaussianProcess(mean=[0, 0], cov=[[1, 1], [1, 2]])
    >>> tree = tq.NestedDistanceTree([2, 3]).fit(walk).tree_
    >>> tq.scenarios(tree)["probability"].values.round(2).tolist()
    [0.14, 0.23, 0.14, 0.14, 0.23, 0.14]
    """

    def __init__(
        self,
        branching: Branching | None = None,
        *,
        max_leaves: int | None = None,
        tolerance: float | None = None,
        min_branching: int = 2,
        order: int = 2,
        match_moments: bool | str = False,
        n_samples: int | None = None,
        blocks: int | Sequence[int] | None = None,
        extremes: Extremes = None,
        model: Any = "gaussian",
        component_weights: ComponentWeights = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        node_values: str = "mean",
    ) -> None:
        self.branching = branching
        self.max_leaves = max_leaves
        self.tolerance = tolerance
        self.min_branching = min_branching
        self.order = order
        self.match_moments = match_moments
        self.n_samples = n_samples
        self.blocks = blocks
        self.extremes = extremes
        self.model = model
        self.component_weights = component_weights
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.node_values = node_values

    def _settings(self, weights: Array, seed: Seed) -> Settings:
        return replace(
            super()._settings(weights, seed),
            look_ahead=True,
            observed=keeps_observed(self.node_values),
        )

    def _build(self, source: ProcessSource) -> Levels:
        return self._search(process_builder(source))

    def _reduce(self, source: TreeSource) -> Levels:
        return self._search(ReductionBuilder(source, source.levels))

    def _cluster_paths(self, source: PathsSource) -> Levels:
        return self._search(EmpiricalBuilder(source))

    def _search(self, builder: Builder) -> Levels:
        least = check_count(self.min_branching, "min_branching")
        if self.max_leaves is None and self.tolerance is None:
            levels = builder.shaped(2 if self.branching is None else self.branching)
            unbranched: list[int] = []
        elif self.branching is not None:
            raise ValueError("Give branching, or max_leaves or tolerance, but not both kinds.")
        else:
            most = check_count(
                _SEARCH_LIMIT if self.max_leaves is None else self.max_leaves, "max_leaves"
            )
            most = check_room(most, builder.settings.reserved, "max_leaves")
            check_size(2 * most, len(builder.settings.weights))
            if self.tolerance is None:
                levels, unbranched = builder.within(most, least)
                warn_unused(most if unbranched else len(levels[-1]), most, builder)
            else:
                levels, unbranched = meet_tolerance(builder, self.tolerance, most, least)
            warn_unbranched(unbranched, builder.n_stages, most, least, builder.settings)
        blocks = builder.settings.blocks
        starts = range(builder.n_stages) if blocks is None else blocks.starts
        self.unbranched_stages_ = [int(starts[stage]) + 1 for stage in unbranched]
        return levels
