"""The trees that a policy fits after its first."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import dropwhile
from typing import Any

import numpy as np
import xarray as xr
from sklearn.base import clone

from treequant._support._random import Seed
from treequant.estimators._tree_base import TreeEstimator
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.series._blocks import Blocks
from treequant.tree._dataset import from_dataset
from treequant.tree._folding import folded
from treequant.tree._levels import Levels
from treequant.tree._topology import Topology, check_branching


@dataclass(frozen=True)
class LaterTrees:
    """Fits an estimator to the stages that remain, with the *first* entries of its branching.

    The next stage is the one that must be resolved finely, so [4, 3, 2] goes on as [4, 3].
    """

    estimator: TreeEstimator  # unfitted
    blocks: Blocks
    is_certain: tuple[bool, ...]  # of each block: whether it needs no branches
    seed: Seed
    adjust: Callable[[xr.Dataset], xr.Dataset] | None
    unbranched: tuple[int, ...] = ()  # the blocks, from 0, that are uncertain but do not branch

    @classmethod
    def after(cls, fitted: TreeEstimator, seed: Seed, adjust: Any) -> "LaterTrees":
        """Take over the settings of the first tree's estimator."""
        levels, labels = from_dataset(fitted.tree_)
        blocks = labels.blocks or Blocks((1,) * len(levels))
        estimator = clone(fitted).set_params(
            component_weights=fitted.component_weights_, n_jobs=1, verbose=False
        )
        if isinstance(estimator.get_params().get("init"), xr.Dataset):  # it spans all the stages
            shape = Topology.from_children([x.counts for x in folded(levels, labels.blocks)])
            estimator.set_params(init="stagewise", branching=shape)
        if fitted.process_ is None:
            return cls(estimator, blocks, (False,), seed, adjust)
        varies = np.logical_or.reduceat(
            as_law(fitted.process_).rough_variances(), blocks.starts[:-1]
        )
        branches = np.array([level.counts.max() > 1 for level in folded(levels, labels.blocks)])
        unbranched = tuple(np.flatnonzero(varies.any(axis=1) & ~branches).tolist())
        return cls(
            estimator, blocks, tuple(~(branches | varies.any(axis=1))), seed, adjust, unbranched
        )

    def __call__(self, remainder: Process, step: int) -> Levels:
        """Return the tree for the process that remains after `step` blocks."""
        estimator = clone(self.estimator).set_params(
            blocks=self.blocks.lengths[step:],
            branching=self._branching(step),
            random_state=self.seed.child("turn", step).integer(),
        )
        tree = estimator.fit(remainder).tree_
        return from_dataset(tree if self.adjust is None else self.adjust(tree))[0]

    def _branching(self, step: int) -> Any:
        branching = self.estimator.branching
        if isinstance(branching, Topology):
            return Topology(branching.parent[branching.stage <= len(self.blocks) - step])
        if not hasattr(branching, "__len__"):
            return branching
        counts: Any = check_branching(branching, len(self.blocks))
        # A 1 for a stage that is known beforehand belongs to that stage, and does not move on.
        uncertain = (count for count, known in zip(counts, self.is_certain) if not known)
        counts = dropwhile(lambda count: count == 1, uncertain)
        return [1 if known else next(counts, 1) for known in self.is_certain[step:]]
