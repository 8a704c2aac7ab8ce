"""The shape of a tree."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate
from numbers import Integral
from operator import mul
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from treequant._support._checks import Array, check_count
from treequant._support._fixes import FixableError, Option, Phrase

# Nodes times components. A tree this large takes 2 GB, and fitting it several times that.
MAX_VALUES = 50_000_000


def check_size(n_nodes: int, n_components: int = 1) -> None:
    """Refuse a tree that is too large to hold."""
    if n_nodes * n_components > MAX_VALUES:
        size = f"{n_nodes:,}" if n_nodes < 10**24 else f"{Decimal(n_nodes):.2e}"
        raise FixableError(
            f"The tree would have {size} nodes, too large to hold: the limit is {MAX_VALUES:,} "
            "nodes times components.",
            Phrase(
                "Use fewer branches, a budget ({}), blocks, or a lattice.", Option("max_leaves")
            ),
        )


def check_branching(branching: Any, n_stages: int | None, unit: str = "stage") -> list[int]:
    """Return the number of branches at each stage, if the tree is small enough to hold."""
    if isinstance(branching, Integral):
        if n_stages is None:
            raise ValueError("With one branching number for all stages, give n_stages too.")
        branching = [branching] * check_count(n_stages, "n_stages")
    if isinstance(branching, str) or not np.iterable(branching):
        raise ValueError(
            f"branching must be an integer, one integer a stage, or a Topology, not {branching!r}."
        )
    counts = list(branching)
    if counts and counts[-1] is ...:
        if n_stages is None:
            raise ValueError("With ... for the remaining stages, give n_stages too.")
        counts = (counts[:-1] + [1] * n_stages)[:n_stages]
    counts = [check_count(count, "each branching number") for count in counts]
    if not counts or n_stages not in (None, len(counts)):
        raise ValueError(
            f"branching has {len(counts)} entries but there are {n_stages or 'one or more'} "
            f"{unit}s. Give one number a {unit} (1 where it does not branch), a single integer, "
            "or the first few and then ... for ones."
        )
    check_size(1 + sum(accumulate(counts, mul)))
    return counts


def children_by_stage(parent: ArrayLike) -> list[Array]:
    """Check a parent array, and return the number of children of each stage's nodes."""
    array = np.asarray(parent)
    if array.dtype.kind == "f" and np.isfinite(array).all() and (array % 1 == 0).all():
        array = array.astype(np.int64)
    if array.ndim != 1 or len(array) < 2 or array.dtype.kind != "i" or array[0] != -1:
        raise ValueError(
            "parent must list a whole number for each of two or more nodes, starting with -1 "
            "for the root."
        )
    rest = array[1:]
    wrong = (rest < np.maximum(array[:-1], 0)) | (rest > np.arange(len(rest)))
    if wrong.any():
        node = int(wrong.argmax()) + 1
        raise ValueError(
            f"Node {node} has parent {array[node]}, which is out of order. Number the nodes stage "
            "by stage from the root, 0, with siblings adjacent and in the order of their parents."
        )
    children = np.bincount(rest, minlength=len(array))
    start = 0
    stop = 1
    stages: list[Array] = []
    while stop < len(array):
        counts = children[start:stop]
        if not counts.all():
            raise ValueError(
                f"Node {start + int(counts.argmin())} is a leaf at stage {len(stages)}, but the "
                "tree goes on. Every leaf must be at the last stage: give it a child."
            )
        stages.append(counts)
        start = stop
        stop = stop + int(counts.sum())
    return stages


class Topology:
    """The shape of a scenario tree, even or uneven, whose leaves are all at the last stage.

    Parameters
    ----------
    parent : array_like of int
        Each node's parent, -1 for the root. Nodes are numbered stage by stage from the root,
        0, with siblings adjacent and in the order of their parents.

    Examples
    --------
    >>> Topology([-1, 0, 0, 1, 1, 1, 2]) == Topology.from_children([2, [3, 1]])
    True
    """

    def __init__(self, parent: ArrayLike) -> None:
        self._children = children_by_stage(parent)

    @classmethod
    def from_branching(
        cls, branching: int | Sequence[int], n_stages: int | None = None
    ) -> "Topology":
        """Make the topology in which all nodes of a stage branch alike.

        Parameters
        ----------
        branching : int or sequence of int
            Children of each node, for all stages or for each.
        n_stages : int, optional
            Needed with a single integer.

        Returns
        -------
        Topology
        """
        return cls.from_children(check_branching(branching, n_stages))

    @classmethod
    def from_children(cls, children: Sequence[ArrayLike]) -> "Topology":
        """Make a topology from the number of children of each node.

        Parameters
        ----------
        children : sequence
            For each stage from the root's, one integer for each of its nodes, or one for all.

        Returns
        -------
        Topology
        """
        if not len(children):
            raise ValueError("children is empty. A tree needs at least one stage.")
        topology = cls.__new__(cls)
        topology._children, width, total = [], 1, 1
        for stage, entry in enumerate(children):
            counts = np.asarray(entry)
            if (
                counts.dtype.kind not in "iu"
                or counts.shape not in ((), (width,))
                or counts.min() < 1
            ):
                raise ValueError(
                    f"Stage {stage} has {width} nodes: give one positive integer for each, or one "
                    f"for all, not {entry!r}."
                )
            # A view, so that nothing is allocated before the size is known.
            topology._children.append(np.broadcast_to(counts.astype(np.int64), (width,)))
            width = int(counts.sum()) * (1 if counts.ndim else width)
            total += width
            check_size(total)
        return topology

    @property
    def n_stages(self) -> int:
        """The number of stages after the root."""
        return len(self._children)

    @property
    def n_leaves(self) -> int:
        """The number of leaves, which is the number of scenarios."""
        return int(self._children[-1].sum())

    @property
    def n_nodes(self) -> int:
        """The number of nodes, with the root."""
        return sum(map(len, self._children)) + self.n_leaves

    @property
    def n_children(self) -> Array:
        """The number of children of each node."""
        return np.concatenate([*self._children, np.zeros(self.n_leaves, dtype=np.int64)])

    @property
    def parent(self) -> Array:
        """The parent of each node, -1 at the root."""
        counts = np.concatenate([[1], *self._children])
        return np.repeat(np.arange(-1, len(counts) - 1), counts)

    @property
    def stage(self) -> Array:
        """The stage of each node, 0 at the root."""
        return np.repeat(np.arange(self.n_stages + 1), [*map(len, self._children), self.n_leaves])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Topology) and np.array_equal(self.parent, other.parent)

    def __hash__(self) -> int:
        return hash(self.parent.tobytes())

    def __repr__(self) -> str:
        return f"Topology({self.n_stages} stages, {self.n_nodes} nodes, {self.n_leaves} leaves)"
