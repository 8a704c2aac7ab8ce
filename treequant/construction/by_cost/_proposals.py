"""The kinds of scenarios that a round may try. Each returns flat values and their probabilities."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant.construction._settings import Settings
from treequant.construction._sources import TreeSource
from treequant.construction.by_cost._evidence import Evidence
from treequant.construction.matching._modes import matching_mode
from treequant.construction.reduction._clustering import narrowed
from treequant.construction.reduction._members import calibrated, cancelling_members, matched_shares
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.quantizers._kmeans import cluster
from treequant.tree._levels import fan_levels

Scenarios = tuple[Array, Array]
Proposal = Callable[[Evidence, int, Seed], Scenarios]

# How firmly calibrated probabilities stay with their cells' masses. Matched values rely on those.
_RIDGE, _MATCHED_RIDGE = 0.003, 0.03
# The tail is that of this many best decisions, and its edge varies between these multiples.
_TAIL_DECISIONS, _TAIL_EDGE = 4, (0.8, 1.5)


def by_distance(evidence: Evidence, count: int, seed: Seed) -> Scenarios:
    """Return the means of cells of like values."""
    cells = cells_of(evidence.scores(evidence.values), evidence.mass, count, seed)
    return centres(evidence.values, cells, evidence.mass, 2)


def by_marginals(evidence: Evidence, count: int, seed: Seed) -> Scenarios:
    """Return the same, matched to the marginals."""
    values, mass = by_distance(evidence, count, seed)
    return _matched(evidence, values, mass, seed), mass


def cost_members(evidence: Evidence, count: int, seed: Seed) -> Scenarios:
    """Return one path from each cell of like costs. It suits costs that a few paths drive."""
    features = evidence.features(evidence.values, evidence.costs)
    cells = cells_of(features, evidence.mass, count, seed)
    chosen = cancelling_members(features, cells, evidence.mass, seed.child("members").rng(), 0.0)
    mass = np.bincount(cells, evidence.mass)
    return evidence.values[chosen], calibrated(features[chosen], mass, _RIDGE)


def central_members(evidence: Evidence, count: int, seed: Seed) -> Scenarios:
    """Return one path from each cell of like values."""
    cells = cells_of(evidence.scores(evidence.values), evidence.mass, count, seed)
    return evidence.values[_members(evidence, cells, seed)], np.bincount(cells, evidence.mass)


def matched_members(evidence: Evidence, count: int, seed: Seed) -> Scenarios:
    """Return the same, with probabilities that are matched to the marginals."""
    cells = cells_of(evidence.scores(evidence.values), evidence.mass, count, seed)
    chosen, mass = _members(evidence, cells, seed), np.bincount(cells, evidence.mass)
    shares = matched_shares(evidence.values, evidence.mass, chosen, mass, "marginals")
    return evidence.values[chosen], shares


def _members(evidence: Evidence, cells: Array, seed: Seed) -> Array:
    scores = evidence.scores(evidence.values)
    return cancelling_members(scores, cells, evidence.mass, seed.child("members").rng())


def cost_means(evidence: Evidence, count: int, seed: Seed) -> Scenarios:
    """Return the means of cells of like costs. They are exact where costs are linear in a cell."""
    values, mass = _cost_cell_means(evidence, count, seed)
    return values, calibrated(evidence.features(values, evidence.price(values)), mass, _RIDGE)


def cost_marginals(evidence: Evidence, count: int, seed: Seed) -> Scenarios:
    """Return the same, matched to the marginals. It suits costs that add up over single values."""
    values, mass = _cost_cell_means(evidence, count, seed)
    values = _matched(evidence, values, mass, seed)
    features = evidence.features(values, evidence.price(values))
    return values, calibrated(features, mass, _MATCHED_RIDGE)


def tail_means(evidence: Evidence, count: int, seed: Seed) -> Scenarios:
    """Spend all cells but one on the paths that lie in the tail of some good decision."""
    return centres(evidence.values, _tail_cells(evidence, count, seed), evidence.mass, 2)


def tail_members(evidence: Evidence, count: int, seed: Seed) -> Scenarios:
    """Return one path from each of those cells."""
    cells = _tail_cells(evidence, count, seed)
    return evidence.values[_members(evidence, cells, seed)], np.bincount(cells, evidence.mass)


def _tail_cells(evidence: Evidence, count: int, seed: Seed) -> Array:
    edge = seed.child("edge").rng().uniform(*_TAIL_EDGE)
    nearness = (1 / (1 + (evidence.tail_ranks(_TAIL_DECISIONS) / edge) ** 4)).mean(axis=0)
    near = nearness > 0.1
    cells = np.zeros(len(near), dtype=np.int64)
    if count > 1:
        scores = evidence.scores(evidence.values[near])
        near_cells = cells_of(scores, (nearness * evidence.mass)[near], count - 1, seed)
        cells[near] = near_cells + (not near.all())
    return cells


def cells_of(points: Array, mass: Array, count: int, seed: Seed) -> Array:
    """Return each point's cell, of at most `count`."""
    whole, counts = np.array([0, len(points)]), np.array([min(count, len(points))])
    return cluster(narrowed(points), whole, mass, counts, 2, seed.child("cells").rng(), 2)[1]


def _cost_cell_means(evidence: Evidence, count: int, seed: Seed) -> Scenarios:
    cells = cells_of(evidence.features(evidence.values, evidence.costs), evidence.mass, count, seed)
    return centres(evidence.values, cells, evidence.mass, 2)


def _matched(evidence: Evidence, values: Array, mass: Array, seed: Seed) -> Array:
    settings = Settings(2, evidence.weights, seed, 1)
    fan = fan_levels(evidence.values[:, None], evidence.mass)
    source = TreeSource(settings, matching_mode("marginals"), fan)
    return source.finish(fan_levels(values[:, None], mass)).levels[0].value


class Kinds(NamedTuple):
    """The kinds of trees that a search may try, by name."""

    first: dict[str, Proposal]
    by_cost: dict[str, Proposal]
    tail: Proposal


MEANS = Kinds(
    {"distance": by_distance, "marginals": by_marginals},
    {"cost members": cost_members, "cost marginals": cost_marginals, "cost means": cost_means},
    tail_means,
)
OBSERVED = Kinds(
    {"distance": central_members, "marginals": matched_members},
    {"cost members": cost_members},
    tail_members,
)
