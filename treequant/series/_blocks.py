"""Stages that are revealed together.

Algorithms see a block as one stage with more components. Short blocks are padded with a constant.
"""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from treequant._support._checks import Array, check_count
from treequant.numerics._ragged import offsets, spans

# One, so that a lognormal process can be padded too.
PAD = 1.0

# A matrix of weights is held whole for a block.
_WIDEST_MATRIX = 4096


@dataclass(frozen=True)
class Blocks:
    """The number of stages in each block."""

    lengths: tuple[int, ...]

    @classmethod
    def of(cls, blocks: Any, n_stages: int) -> "Blocks | None":
        """Read a user's `blocks`. None stands for blocks of one stage each."""
        if blocks is None:
            return None
        if isinstance(blocks, Integral):
            whole, rest = divmod(n_stages, check_count(blocks, "blocks"))
            blocks = [int(blocks)] * whole + [rest] * (rest > 0)
        if isinstance(blocks, str) or not np.iterable(blocks):
            raise ValueError(f"blocks must be a length, or one length a block, not {blocks!r}.")
        lengths = tuple(check_count(length, "each block's length") for length in blocks)
        if sum(lengths) != n_stages:
            raise ValueError(
                f"The blocks hold {sum(lengths)} stages but there are {n_stages}. Make their "
                "lengths add up, or give one length for all."
            )
        return cls(lengths) if len(lengths) < n_stages else None

    @classmethod
    def from_index(cls, index: Array) -> "Blocks | None":
        """Read each stage's block, as a Dataset records it."""
        starts = np.flatnonzero(np.append(True, index[1:] != index[:-1]))
        return cls.of(np.diff(starts, append=len(index)).tolist(), len(index))

    def __len__(self) -> int:
        return len(self.lengths)

    def __str__(self) -> str:
        return ",".join(map(str, self.lengths))

    @cached_property
    def starts(self) -> Array:
        """Each block's first stage, from 0, and then the number of stages."""
        return offsets(np.array(self.lengths))

    @property
    def longest(self) -> int:
        """The length to which all blocks are padded."""
        return max(self.lengths)

    @property
    def index(self) -> Array:
        """Each stage's block, from 1."""
        return np.repeat(np.arange(1, len(self) + 1), self.lengths)

    @cached_property
    def slots(self) -> Array:
        """Each stage's position among the padded ones."""
        return spans(self.longest * np.arange(len(self)), np.array(self.lengths))

    def fold_paths(self, paths: Array, pad: float = PAD) -> Array:
        """Turn (paths, stages, components) into (paths, blocks, longest x components)."""
        padded = np.full((len(paths), len(self) * self.longest, paths.shape[2]), pad)
        padded[:, self.slots] = paths
        return padded.reshape(len(paths), len(self), -1)

    def unfold_paths(self, paths: Array) -> Array:
        """Undo `fold_paths`, also for paths that hold only the first blocks."""
        count, blocks, width = paths.shape
        padded = paths.reshape(count, blocks * self.longest, width // self.longest)
        return padded[:, self.slots[: self.starts[blocks]]]


def folded_weights(weights: Array, blocks: Blocks | None) -> Array:
    """Repeat the components' weights for each stage of a block."""
    if blocks is None:
        return weights
    if weights.ndim == 1:
        return np.tile(weights, blocks.longest)
    if (size := blocks.longest * len(weights)) > _WIDEST_MATRIX:
        raise ValueError(
            f"A matrix of weights suits blocks of up to {_WIDEST_MATRIX:,} stages times "
            f"components, not {size:,}. Use shorter blocks, or one weight a component."
        )
    return np.kron(np.eye(blocks.longest), weights)


def blocks_attribute(blocks: Blocks | None) -> dict[str, str]:
    """Return the attribute by which a result says that it honours blocks."""
    return {} if blocks is None else {"blocks": str(blocks)}
