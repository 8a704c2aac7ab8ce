"""Deciding how many children each node gets."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np

from treequant._support._checks import Array
from treequant._support._warnings import warn
from treequant.construction._settings import Settings, check_room
from treequant.numerics._ragged import offsets, spans
from treequant.series._blocks import Blocks
from treequant.tree._topology import MAX_VALUES, Topology, check_branching, check_size

# Padding is held only while a tree is built, and without the arrays that its Dataset needs.
_MOST_PADDED = 3 * MAX_VALUES


class Plan(ABC):
    """A way of deciding how many children each node gets."""

    @abstractmethod
    def counts(self, stage: int, probability: Array, uncertainty: Callable[[], Array]) -> Array:
        """Return the number of children to ask for at each of a stage's nodes."""

    def record(self, stage: int, asked: Array, made: Array) -> None:  # noqa: B027
        """Take note of the children that were made."""

    def finish(self) -> None:  # noqa: B027
        """Warn of anything that did not go as asked."""


class FixedPlan(Plan):
    """Follow a branching or a topology. It serves one tree."""

    def __init__(
        self, branching: Any, n_stages: int, settings: Settings, quiet: bool = False
    ) -> None:
        self._unit = settings.unit
        self._quiet = quiet
        self._reserved = settings.reserved
        self._stages: list[int] = []
        self._template: list[Array] | None = None
        if not isinstance(branching, Topology):
            self._branching = check_branching(branching, n_stages, unit=self._unit)
            _check_room_for(list(accumulate(self._branching, mul)), settings)
            return
        if branching.n_stages != n_stages:
            raise ValueError(
                f"The topology has {branching.n_stages} stages but there are {n_stages} "
                f"{self._unit}s. Give one of the same height."
            )
        _check_room_for([int(counts.sum()) for counts in branching._children], settings)
        # The topology's node that each node of the present stage stands for.
        self._template = branching._children
        self._nodes = np.zeros(1, dtype=np.int64)

    def counts(self, stage: int, probability: Array, uncertainty: Callable[[], Array]) -> Array:
        """Return the number of children to ask for at each of a stage's nodes."""
        if self._template is None:
            counts = np.full(len(probability), self._branching[stage])
        else:
            counts = self._template[stage][self._nodes]
        if stage:
            return counts
        return np.array([check_room(int(counts[0]), self._reserved, "The first branching")])

    def record(self, stage: int, asked: Array, made: Array) -> None:
        """Let the children that were made stand for the first ones asked for."""
        if (made < asked).any():
            self._stages.append(stage + 1)
        if self._template is not None:
            self._nodes = spans(offsets(self._template[stage])[self._nodes], made)

    def finish(self) -> None:
        """Warn of nodes that got fewer children."""
        if self._stages and not self._quiet:
            warn(
                f"At {self._unit} {', '.join(map(str, self._stages))} there were fewer distinct "
                "values than branches, so some nodes have fewer children than asked for."
            )


def _check_room_for(nodes: list[int], settings: Settings) -> None:
    """Refuse a tree with these `nodes` at each level, if it or its padded blocks cannot be held."""
    blocks = settings.blocks or Blocks((1,) * len(nodes))
    components = len(settings.weights) // blocks.longest
    check_size(1 + sum(map(mul, nodes, blocks.lengths)), components)
    if (padded := sum(nodes) * len(settings.weights)) > _MOST_PADDED:
        raise ValueError(
            f"While the tree is built, each block is as long as the longest. That takes {padded:,} "
            f"values, beyond the limit of {_MOST_PADDED:,}. Use blocks of more equal lengths."
        )
