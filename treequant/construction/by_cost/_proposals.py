"""The kinds of scenarios that a round may try. Each returns flat values and their probabilities."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant.construction._settings import Settings
from treequant.construction._sources import TreeSource
from treequant.construction.by_cost._evidence import Evidence
from treequant.construction.matching._modes import matching_mode
from treequant.construction.reduction._clustering import narrowed
from treequant.numerics._costs import power
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.quantizers._kmeans import cluster
from treequant.tree._levels import fan_levels

Scenarios = tuple[Array, Array]
Proposal = Callable[[Evidence, int, Seed], Scenarios]

# How firmly calibrated probabilities stay with their cells' masses. Matched values rely on those.
_RIDGE, _MATCHED_RIDGE = 0.003, 0.03
# The tail is that of so many best decisions, and its edge varies between these multiples.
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
    centre, mass = centres(features, cells, evidence.mass, 2)
    chosen = _cancelling_members(features, cells, centre, mass, seed.child("members").rng())
    return evidence.values[chosen], _calibrated(features[chosen], mass, _RIDGE)


def cost_means(evidence: Evidence, count: int, seed: Seed) -> Scenarios:
    """Return the means of cells of like costs. They are exact where costs are linear in a cell."""
    values, mass = _cost_cell_means(evidence, count, seed)
    return values, _calibrated(evidence.features(values, evidence.price(values)), mass, _RIDGE)


def cost_marginals(evidence: Evidence, count: int, seed: Seed) -> Scenarios:
    """Return the same, matched to the marginals. It suits costs that add up over single values."""
    values, mass = _cost_cell_means(evidence, count, seed)
    values = _matched(evidence, values, mass, seed)
    features = evidence.features(values, evidence.price(values))
    return values, _calibrated(features, mass, _MATCHED_RIDGE)


def tail_means(evidence: Evidence, count: int, seed: Seed) -> Scenarios:
    """Spend all cells but one on the paths that lie in the tail of some good decision."""
    edge = seed.child("edge").rng().uniform(*_TAIL_EDGE)
    nearness = (1 / (1 + (evidence.tail_ranks(_TAIL_DECISIONS) / edge) ** 4)).mean(axis=0)
    near = nearness > 0.1
    cells = np.zeros(len(near), dtype=np.int64)
    if count > 1:
        scores = evidence.scores(evidence.values[near])
        own = cells_of(scores, (nearness * evidence.mass)[near], count - 1, seed)
        cells[near] = own + (not near.all())
    return centres(evidence.values, cells, evidence.mass, 2)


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


def _cancelling_members(
    features: Array, cells: Array, centre: Array, mass: Array, rng: np.random.Generator
) -> Array:
    """Choose, twice over, each cell's member that best cancels the other cells' error."""
    standing = centre.copy()
    chosen = np.empty(len(mass), dtype=np.int64)
    for cell in np.concatenate([rng.permutation(len(mass)) for _ in range(2)]):
        members = np.flatnonzero(cells == cell)
        others = mass @ standing - mass[cell] * standing[cell]
        chosen[cell] = members[power(others + mass[cell] * features[members], 2).argmin()]
        standing[cell] = features[chosen[cell]]
    return chosen


def _calibrated(features: Array, mass: Array, ridge: float) -> Array:
    """Return probabilities near `mass` under which the features have mean zero."""
    # In units of the roots of the masses, the ridge is the same for all and the system well scaled.
    root = np.sqrt(mass)
    sum_to_one = 30.0
    rows = np.vstack([features.T * root, sum_to_one * root, np.sqrt(ridge) * np.eye(len(mass))])
    wanted = np.concatenate([np.zeros(features.shape[1]), [sum_to_one], np.sqrt(ridge) * root])
    calibrated = root * nnls(rows, wanted, maxiter=100 * len(mass))[0]
    return calibrated / calibrated.sum()
