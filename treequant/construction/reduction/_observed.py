"""Moving a tree's nodes, from the root down, onto values that its source really gave."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import weighted
from treequant.construction._settings import Settings
from treequant.construction.reduction._members import (
    cancelling_members,
    matched_shares,
    shared_out,
)
from treequant.numerics.quantizers._large_samples import nearest
from treequant.process.laws._law import Law
from treequant.tree._levels import Level, Levels, normalized

_DRAWS, _DRAWS_A_CHILD = 2048, 64


class Family(NamedTuple):
    """One node's children."""

    planned: Array  # which of the given tree's nodes they are
    value: Array
    mass: Array
    states: list[Array]  # what the population needs to go on from each


class Population(ABC):
    """What can follow each node."""

    root: Array

    @abstractmethod
    def following(
        self, state: Array, stage: int, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return the values that can follow a node of `count` children, and their masses."""

    @abstractmethod
    def family(self, state: Array, choice: "Choice") -> Family:
        """Return the children that were chosen among those values."""


class Choice(NamedTuple):
    """The values that can follow a node, in cells, and the member that stands for each cell."""

    planned: Array
    values: Array
    points: Array  # the values, weighted
    mass: Array
    cells: Array
    chosen: Array
    shares: Array


@dataclass
class Draws(Population):
    """A process. A node's state is its history."""

    law: Law

    def __post_init__(self) -> None:
        self.root = self.law.root

    def following(
        self, state: Array, stage: int, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return the declared outcomes, or else even draws."""
        if (outcomes := self.law.outcomes(state)) is not None:
            values, mass = outcomes[0][0], outcomes[1][0]
            return values[mass > 0], mass[mass > 0]
        values = self.law.draw_evenly(state, max(_DRAWS, _DRAWS_A_CHILD * count), rng)[0]
        return values, np.ones(len(values))

    def family(self, state: Array, choice: Choice) -> Family:
        """Continue the history by each chosen value."""
        values = choice.values[choice.chosen]
        states = [np.concatenate([state, value[None, None]], axis=1) for value in values]
        return Family(choice.planned, values, choice.shares, states)


@dataclass
class GivenPaths(Population):
    """Weighted paths. A node's state is the paths that it stands for."""

    paths: Array
    mass: Array

    def __post_init__(self) -> None:
        self.root = np.flatnonzero(self.mass)

    def following(
        self, state: Array, stage: int, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return those paths' values."""
        return self.paths[state, stage], self.mass[state]

    def family(self, state: Array, choice: Choice) -> Family:
        """Share the paths out anew if the probabilities moved, so that both still agree."""
        cells = choice.cells
        if not np.allclose(np.bincount(cells, choice.mass), choice.shares):
            cells = shared_out(
                choice.points, choice.mass, choice.points[choice.chosen], choice.shares
            )
        kept = np.unique(cells)
        states = [state[cells == cell] for cell in kept]
        mass = np.bincount(cells, choice.mass)[kept]
        return Family(choice.planned[kept], choice.values[choice.chosen[kept]], mass, states)


def observed(
    levels: Levels, population: Population, settings: Settings, moments: bool | str
) -> tuple[Levels, list[list[Array]]]:
    """Return the tree of observed values, and each of its nodes' states, stage by stage.

    A node to which no value is nearest is dropped. Matching moves only the probabilities.
    """
    result, all_states = [], []
    planned, states = np.zeros(1, dtype=np.int64), [population.root]
    for stage, level in enumerate(levels):
        rng = settings.seed.child("observed", stage).rng()
        families = []
        for node, state in zip(planned, states):
            children = np.arange(*level.first[node : node + 2])
            values, mass = population.following(state, stage, len(children), rng)
            choice = _choice(level, children, values, mass / mass.sum(), settings.weights, rng)
            if moments:
                shares = matched_shares(values, choice.mass, choice.chosen, choice.shares, moments)
                choice = choice._replace(shares=shares)
            families.append(population.family(state, choice))
        planned, value, mass = (np.concatenate([x[i] for x in families]) for i in range(3))
        states = [state for family in families for state in family.states]
        result.append(normalized(np.array([len(x.mass) for x in families]), mass, value))
        all_states.append(states)
    return result, all_states


def _choice(
    level: Level,
    children: Array,
    values: Array,
    mass: Array,
    weights: Array,
    rng: np.random.Generator,
) -> Choice:
    """Divide the values among the planned children, and choose one from each cell."""
    points, centres = weighted(values, weights), weighted(level.value[children], weights)
    # The children were planned after averages, and now follow an observed history.
    centres = centres + mass @ points - level.probability[children] @ centres
    used, cells = np.unique(nearest(points, centres), return_inverse=True)
    chosen = cancelling_members(points, cells, mass, rng)
    return Choice(children[used], values, points, mass, cells, chosen, np.bincount(cells, mass))
