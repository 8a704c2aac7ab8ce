"""Keeping the paths on which decisions were infeasible, so that the next one is not."""

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant.construction.by_cost._evidence import Evidence
from treequant.construction.by_cost._proposals import cells_of
from treequant.numerics.quantizers._centres import centres


def paths_to_keep(
    kept: Array, infeasible: Array, evidence: Evidence, room: int, seed: Seed
) -> Array:
    """Add some of the paths on which the last decision failed, up to `room` in all.

    `infeasible` is (decisions, paths), in the order of the rounds. Where room is short, the paths
    that the fewest decisions failed on make way.
    """
    failures = infeasible.sum(axis=0)
    fresh = np.setdiff1d(np.flatnonzero(infeasible[-1]), kept)
    if not len(fresh):
        return kept
    count = max(-(-(room - len(kept)) // 3), 1)
    added = fresh[_hardest(evidence, fresh, failures[fresh], count, seed)]
    hardest_first = kept[np.argsort(-failures[kept], kind="stable")]
    return np.concatenate([added, hardest_first])[:room]


def _hardest(evidence: Evidence, paths: Array, failures: Array, count: int, seed: Seed) -> Array:
    """Return the path that lies furthest out in each of `count` directions.

    A cost of infinity does not say how far a decision falls short. A path that failed more often,
    or else one further from the mean, is likelier to cover the others.
    """
    scores = evidence.scores(evidence.values[paths])
    directions = scores / (np.linalg.norm(scores, axis=1, keepdims=True) + 1e-300)
    cells = cells_of(directions, np.ones(len(paths)), count, seed)
    outward = (scores * centres(directions, cells, None, 2)[0][cells]).sum(axis=1)
    ranked = np.lexsort((outward, failures, cells))
    return ranked[np.cumsum(np.bincount(cells)) - 1]
