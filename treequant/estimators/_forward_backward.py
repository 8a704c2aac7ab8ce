"""The estimator of the paper's forward-backward quantization."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import check_choice, check_count
from treequant._support._random import RandomState
from treequant.construction._settings import Settings
from treequant.construction._sources import ProcessSource, TreeSource
from treequant.construction.growth._forward_backward import (
    Steps,
    backward_step,
    process_samplers,
    source_samplers,
)
from treequant.construction.growth._grower import grow
from treequant.construction.growth._monte_carlo import RandomGrower
from treequant.construction.growth._stagewise import StagewiseGrower, exponentiated, logarithm
from treequant.construction.reduction._clustering import reduce_tree
from treequant.construction.reduction._extremes import Extremes
from treequant.estimators._parameters import documented
from treequant.estimators._tree_base import Branching, TreeEstimator
from treequant.numerics.quantizers._descent import STEP_RULES
from treequant.series._weights import ComponentWeights
from treequant.tree._dataset import from_dataset
from treequant.tree._folding import folded
from treequant.tree._levels import (
    Levels,
    possible,
)

# How many stages of a subtree each variant moves.
_DEPTH = {"current": 1, "two-stage": 2, "all": 2**31}


@documented
class ForwardBackwardTree(TreeEstimator):
    """Improve a tree from the leaves up by projected stochastic gradient steps (Algorithm 1).

    For t from T - 1 down to 1, each subtree draws futures from its conditional law and moves the
    nearest scenario towards each. That lowers the path error, and hardly the nested distance;
    `NestedDistanceTree` does the latter.

    Parameters
    ----------
    {branching}
    {order}
    update : {"current", "two-stage", "all"}, default="current"
        The stages whose values move and whose probabilities are estimated anew: t alone (the
        paper's efficient version), t and t + 1, or t to T.
    init : {"stagewise", "monte-carlo"} or xarray.Dataset, default="stagewise"
        The forward step. A given tree brings its own shape, and `branching` is then unused.
    step_size : {"diminishing", "scaled", "harmonic", "polyak"}, default="diminishing"
        The step ``t_k``: ``1 / (2 k**0.75)``, as Algorithm 1 displays it; that times the number
        of scenarios through the node, as the paper's text has it; ``1 / (2 k)``; or
        ``1 / (k |gradient|**2)``. No step carries a value past its sample.
    n_samples : int, default=10000
        Steps for each subtree.
    {match_moments}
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
    path_error : That objective.
    NestedDistanceTree : Usually the better tree.

    Notes
    -----
    It lowers ``E[min_i sum_t |x_t - y_it| ** order]`` over the scenarios y_i.

    References
    ----------
    A. Timonina-Farkas, "Forward-Backward Quantization of Scenario Processes in Multi-Stage
    Stochastic Optimization". This is "the paper".

    Examples
    --------
    >>> import treequant as tq
    >>> from treequant_plugins import GaussianProcess
    >>> walk = GaussianProcess(mean=[0, 0], cov=[[1, 1], [1, 2]])
    >>> tq.ForwardBackwardTree(2, random_state=0).fit(walk).tree_.sizes["node"]
    7
    """

    def __init__(
        self,
        branching: Branching = 2,
        *,
        order: int = 2,
        update: str = "current",
        init: str | xr.Dataset = "stagewise",
        step_size: str = "diminishing",
        n_samples: int = 10_000,
        match_moments: bool | str = False,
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
        self.update = update
        self.init = init
        self.step_size = step_size
        self.n_samples = n_samples
        self.match_moments = match_moments
        self.log_space = log_space
        self.blocks = blocks
        self.extremes = extremes
        self.model = model
        self.component_weights = component_weights
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _steps(self, settings: Settings) -> Steps:
        if not isinstance(self.init, xr.Dataset):
            check_choice(self.init, "init, if not a tree,", ("stagewise", "monte-carlo"))
        depth = _DEPTH[check_choice(self.update, "update", _DEPTH)]
        rule = check_choice(self.step_size, "step_size", STEP_RULES)
        return Steps(check_count(self.n_samples, "n_samples"), depth, rule, settings)

    def _start(self, n_stages: int, settings: Settings) -> Levels:
        levels = possible(from_dataset(self.init)[0])
        if settings.blocks is not None and len(levels) == sum(settings.blocks.lengths):
            levels = folded(levels, settings.blocks)
        if (len(levels), levels[0].value.shape[1]) != (n_stages, len(settings.weights)):
            raise ValueError("init must have the stages and components of what is fitted.")
        return levels

    def _build(self, source: ProcessSource) -> Levels:
        law, settings = source.law, source.settings
        steps = self._steps(settings)
        plain = replace(settings, n_samples=None)
        working = logarithm(law, self.match_moments) if self.log_space else law
        if isinstance(self.init, xr.Dataset):
            levels = (
                self._start(law.n_stages, settings) if settings.blocks else law.read_tree(self.init)
            )
            if self.log_space:
                if any((level.value <= 0).any() for level in levels):
                    raise ValueError("With log_space=True, the values of init must be positive.")
                levels = [replace(level, value=np.log(level.value)) for level in levels]
        else:
            grower = StagewiseGrower if self.init == "stagewise" else RandomGrower
            levels = grow(grower(working, plain), self._plan(law.n_stages, settings))
        improved = backward_step(levels, process_samplers(levels, working), steps)
        return exponentiated(improved) if self.log_space else improved

    def _reduce(self, source: TreeSource) -> Levels:
        larger, settings = source.levels, source.settings
        steps = self._steps(settings)
        if isinstance(self.init, xr.Dataset):
            if settings.reserved:
                raise ValueError("extremes cannot be added to a given init. Give a branching.")
            levels = self._start(len(larger), settings)
        elif self.init == "stagewise":
            levels = reduce_tree(larger, self._plan(len(larger), settings), settings)
        else:
            raise ValueError("To reduce a tree, init must be 'stagewise' or a tree.")
        return backward_step(levels, source_samplers(levels, larger, settings.weights), steps)
