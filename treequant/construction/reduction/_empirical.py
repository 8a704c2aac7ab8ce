"""Trees whose nodes stand for sets of the given paths."""

import numpy as np

from treequant._support._checks import Array
from treequant.construction._settings import Settings
from treequant.distance._path_errors import track
from treequant.numerics._costs import path_costs
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.transport._many_to_few import transport_to_few
from treequant.tree._folding import unfolded
from treequant.tree._levels import Levels, normalized, reach, scaled, scenario_values

# Beyond this many pairs of scenarios, the Wasserstein distance is not worth the wait.
_MAX_PAIRS = 3 * 10**7


def partition(
    levels: Levels, paths: Array, mass: Array, settings: Settings
) -> tuple[Levels, Array]:
    """Walk the paths down a tree, and make each node the centre of those that reach it.

    Return the new tree, without the nodes that none reaches, and each path's node at each stage.
    """
    live = mass > 0
    nodes = np.zeros((len(paths), len(levels)), dtype=np.int64)
    result = []
    parent = np.zeros(live.sum(), dtype=np.int64)
    for stage, found in enumerate(track(levels, paths[live], settings.weights).T):
        _, member, label = np.unique(found, return_index=True, return_inverse=True)
        value, total = centres(
            paths[live, stage], label, mass[live], settings.order, settings.weights
        )
        result.append(normalized(np.bincount(parent[member]), total, value))
        nodes[live, stage] = parent = label
    if not live.all():
        nodes[~live] = track(result, paths[~live], settings.weights)
    return result, nodes


def wasserstein_to_fan(fan: Levels, levels: Levels, settings: Settings) -> float | None:
    """Return the Wasserstein distance between the scenarios, or None if there are too many."""
    if len(fan[-1]) * len(levels[-1]) > _MAX_PAIRS:
        return None
    # At order 2 a folded path costs what its stages do.
    blocks = settings.blocks if settings.order == 1 else None
    given, kept = (unfolded(scaled(x, settings.weights), blocks) for x in (fan, levels))
    cost = path_costs(scenario_values(given), scenario_values(kept), settings.order)
    value = transport_to_few(cost, reach(fan)[-1], reach(levels)[-1])
    return max(value, 0.0) ** (1 / settings.order)
