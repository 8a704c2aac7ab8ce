"""The form that algorithms work on: a tree, or a forest, as one set of arrays a stage."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import weighted
from treequant.numerics._ragged import groups, members, offsets, padded, spans


@dataclass(frozen=True)
class Level:
    """The nodes of one stage. Parent n's children are ``first[n]:first[n + 1]``."""

    first: Array
    probability: Array  # given the parent
    value: Array  # (nodes, components)

    def __len__(self) -> int:
        return len(self.probability)

    @cached_property
    def counts(self) -> Array:
        """The number of children of each parent."""
        return np.diff(self.first)

    @cached_property
    def parent(self) -> Array:
        """Each node's parent, numbered within the stage before."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def total(self, array: Array) -> Array:
        """Sum an array over each parent's children."""
        return np.add.reduceat(array, self.first[:-1], axis=0)

    def average(self, array: Array) -> Array:
        """Average a (nodes, width) array over each parent's children."""
        return self.total(self.probability[:, None] * self.along(array))

    @cached_property
    def target(self) -> Array:
        """The node that each branch leads to. In a tree, each has its own."""
        return np.arange(len(self))

    def along(self, array: Array) -> Array:
        """Return an array over the nodes as one over the branches."""
        return array

    def arriving(self, mass: Array) -> Array:
        """Add up the branches' masses at their nodes."""
        return mass

    def families(self, parents: Array | None = None) -> Iterator[tuple[Array, Array]]:
        """Yield, for each family size, positions in `parents` (all by default) and the children."""
        for count, rows in groups(self.counts if parents is None else self.counts[parents]):
            yield rows, members(self.first, rows if parents is None else parents[rows], count)


@dataclass(frozen=True)
class Merging(Level):
    """A stage of a lattice: `first` and `probability` run over branches, `value` over states."""

    state: Array  # that each branch leads to

    @cached_property
    def target(self) -> Array:
        """The node that each branch leads to."""
        return self.state

    def along(self, array: Array) -> Array:
        """Return an array over the nodes as one over the branches."""
        return array[self.state]

    def arriving(self, mass: Array) -> Array:
        """Add up the branches' masses at their nodes."""
        return np.bincount(self.state, mass, len(self.value))


Levels = list[Level]


class Padded(NamedTuple):
    """A level with a row for each parent, padded with children of no mass."""

    value: Array  # (parents, children, components)
    mass: Array
    real: Array
    counts: Array

    @classmethod
    def of(cls, level: Level) -> "Padded":
        """Pad a level."""
        index, real = padded(level.first)
        return cls(level.value[index], level.probability[index] * real, real, level.counts)


def normalized(counts: Array, mass: Array, value: Array) -> Level:
    """Return the level whose conditional probabilities are proportional to `mass`."""
    first = offsets(counts)
    return Level(first, mass / np.repeat(np.add.reduceat(mass, first[:-1]), counts), value)


def reach(levels: Levels) -> list[Array]:
    """Return the probability of reaching each node, for the roots and then each stage."""
    probabilities = [np.ones(len(levels[0].counts))]
    for level in levels:
        branches = np.repeat(probabilities[-1], level.counts) * level.probability
        probabilities.append(level.arriving(branches))
    return probabilities


def stage_variances(levels: Levels) -> Array:
    """Return the variance of each stage and component."""
    laws = zip(reach(levels)[1:], (level.value - level.value[0] for level in levels))
    return np.array([mass @ (value - mass @ value) ** 2 for mass, value in laws])


def first_nodes(levels: Levels) -> Array:
    """Return the number, in the Dataset, of each stage's first node."""
    return 1 + offsets(np.array([len(level) for level in levels]))[:-1]


def ancestors(levels: Levels) -> Array:
    """Return each scenario's node at each stage, numbered within the stage."""
    nodes = np.empty((len(levels[-1]), len(levels)), dtype=np.int64)
    current = np.arange(len(levels[-1]))
    for stage in reversed(range(len(levels))):
        nodes[:, stage] = current
        current = levels[stage].parent[current]
    return nodes


def scenario_values(levels: Levels) -> Array:
    """Return the paths to the last level's nodes, shape (scenarios, stages, components)."""
    return np.stack([level.value[nodes] for level, nodes in zip(levels, ancestors(levels).T)], 1)


def histories(levels: Levels, stage: int) -> Array:
    """Return the paths to the nodes of `stage`; the root's is empty."""
    return scenario_values(levels[:stage]) if stage else np.empty((1, 0, levels[0].value.shape[1]))


def expected_paths(levels: Levels) -> Iterator[tuple[int, Array]]:
    """Yield, from the last level back, each node's own value and expected later ones.

    The arrays are (nodes, remaining stages x components).
    """
    future = np.empty((len(levels[-1].value), 0))
    for index in reversed(range(len(levels))):
        level = levels[index]
        path = np.concatenate([level.value, future], axis=1)
        yield index, path
        future = level.along(path) if len(level) == len(level.counts) else level.average(path)


def subtrees(levels: Levels, roots: slice) -> Levels:
    """Return the forest below a run of roots, sharing memory with `levels`."""
    start, stop, forest = roots.start, roots.stop, []
    for level in levels:
        first = level.first[start : stop + 1]
        start, stop = first[0], first[-1]
        forest.append(Level(first - start, level.probability[start:stop], level.value[start:stop]))
    return forest


def flattened(levels: Levels) -> tuple[Array, Array]:
    """Return child offsets and values over all nodes, roots first (their values are zero)."""
    roots = len(levels[0].counts)
    first = roots + offsets(np.concatenate([level.counts for level in levels]))
    root_values = np.zeros((roots, levels[0].value.shape[1]))
    return first, np.concatenate([root_values, *(level.value for level in levels)])


def leaf_counts(levels: Levels) -> list[Array]:
    """Return the number of scenarios through each node, for the roots and then each stage."""
    counts = [np.ones(len(levels[-1]), dtype=np.int64)]
    for level in reversed(levels):
        counts.append(level.total(counts[-1]))
    return counts[::-1]


def scaled(levels: Levels, weights: Array) -> Levels:
    """Return the levels in weighted units."""
    if (weights == 1).all():
        return levels
    return [replace(level, value=weighted(level.value, weights)) for level in levels]


def possible(levels: Levels) -> Levels:
    """Drop nodes of probability zero, with their subtrees."""
    if all(level.probability.all() for level in levels):
        return levels
    alive = np.ones(len(levels[0].counts), dtype=bool)
    kept = []
    for level in levels:
        keep = alive[level.parent] & (level.probability > 0)
        counts = level.total(keep.astype(np.int64))[alive]
        kept.append(Level(offsets(counts), level.probability[keep], level.value[keep]))
        alive = keep
    return kept


def sorted_siblings(levels: Levels, keys: list[Array]) -> Levels:
    """Reorder each node's children, with their subtrees, by increasing key."""
    parents = np.arange(len(levels[0].counts))
    result = []
    for level, key in zip(levels, keys):
        ranked = np.empty(len(level), dtype=np.int64)
        for _, children in level.families():
            ranked[children] = children[:, :1] + np.argsort(key[children], kind="stable")
        counts = level.counts[parents]
        parents = ranked[spans(level.first[parents], counts)]
        result.append(Level(offsets(counts), level.probability[parents], level.value[parents]))
    return result


def revealed(levels: Levels, stage: int) -> Levels:
    """Return the tree in which `stage` (from 1) reveals the whole scenario."""
    tail = levels[stage - 1 :]
    values = scenario_values(tail)
    singles = np.arange(len(tail[-1]) + 1)
    fan = Level(offsets(leaf_counts(tail)[0]), reach(tail)[-1], values[:, 0].copy())
    rest = (Level(singles, np.ones(len(fan)), values[:, t].copy()) for t in range(1, len(tail)))
    return [*levels[: stage - 1], fan, *rest]


def fan_levels(paths: Array, probability: Array) -> Levels:
    """Return the tree whose first stage chooses one of `paths`."""
    first = [np.array([0, len(paths)]), np.arange(len(paths) + 1)]
    mass = [probability / probability.sum(), np.ones(len(paths))]
    return [Level(first[t > 0], mass[t > 0], paths[:, t].copy()) for t in range(paths.shape[1])]


def is_fan(levels: Levels) -> bool:
    """Tell whether there are later stages and the first one already reveals them."""
    return len(levels) > 1 and len(levels[0]) == len(levels[-1]) > 1
