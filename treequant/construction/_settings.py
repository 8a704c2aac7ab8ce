"""What every step of a fit needs to know."""

from dataclasses import dataclass

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant._support._sizes import (
    FEWEST_NODE_DRAWS,
    FEWEST_WIDE_DRAWS,
    MOST_NODE_DRAWS,
    STAGE_DRAWS,
    Ration,
)
from treequant.series._blocks import Blocks

# Wide draws are limited by their values: of a stage, and the fewest and most of one node.
_STAGE_VALUES = 2**24
_FEWEST_NODE_VALUES = 2**18
_MOST_NODE_VALUES = 2**22


@dataclass(frozen=True)
class Settings:
    """What every step of a fit needs to know."""

    order: int
    weights: Array
    seed: Seed
    n_jobs: int | None
    n_samples: int | None = None
    look_ahead: bool = False  # whether values count by their effect on the remaining path
    blocks: Blocks | None = None  # by which the stages and weights were folded
    thoroughness: int = 1  # a factor on the usual numbers of draws
    reserved: int = 0  # children of the root, and so leaves, that extreme paths take
    observed: bool = False  # whether nodes hold values that the source gave, and not their means
    kept: slice | None = None  # of a lattice with a cycle: the stages that the user gets

    def name(self, stage: int) -> str:
        """Return what the user calls a stage, counted from 0."""
        return f"{self.unit} {stage + 1}"

    @property
    def unit(self) -> str:
        """What the user calls the steps at which the tree may branch."""
        return "stage" if self.blocks is None else "block"

    def sample_size(self, n_nodes: int, n_children: int, ration: Ration) -> int:
        """Return the draws for each of a stage's nodes: more where few nodes share the weight.

        Sampling adds about the share `n_children` / draws to the distortion, whatever the width.
        """
        if self.n_samples:
            return max(self.n_samples, n_children)
        wanted = np.clip(STAGE_DRAWS / n_nodes, FEWEST_NODE_DRAWS, MOST_NODE_DRAWS)
        if n_children == 1:  # a mean needs fewer draws than cells do
            wanted /= 4
        # Wide draws cost more time and memory, so there are fewer of them.
        share = min(ration.share_a_child * n_children, 1.0)
        values = share * np.clip(_STAGE_VALUES / n_nodes, _FEWEST_NODE_VALUES, _MOST_NODE_VALUES)
        fewest = min(FEWEST_WIDE_DRAWS, ration.enough_a_child * n_children)
        wanted = min(wanted, max(values / len(self.weights), fewest))
        return self.thoroughness * max(2 ** int(np.log2(wanted)), 64 * n_children)


def check_room(available: int, reserved: int, what: str) -> int:
    """Return what is left for the other paths, once each extreme one has its own."""
    if available <= reserved:
        raise ValueError(
            f"{what} is {available}, but the {reserved} extreme path(s) take one each and the "
            "others need at least one. Raise it, or name fewer extremes."
        )
    return available - reserved
