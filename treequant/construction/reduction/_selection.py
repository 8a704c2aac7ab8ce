"""Keeping some of the original scenarios, for two-stage problems."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from treequant._support._checks import check_count, check_order
from treequant._support._metric import weighted
from treequant._support._random import Seed
from treequant._support._warnings import warn
from treequant.construction._settings import Settings, check_room
from treequant.construction.reduction._empirical import wasserstein_to_fan
from treequant.construction.reduction._extremes import Extremes, extreme_paths
from treequant.numerics._costs import power
from treequant.numerics.quantizers._medoids import select
from treequant.series._paths import Paths, as_paths
from treequant.series._weights import ComponentWeights
from treequant.tree._dataset import from_dataset, to_dataset, tree_weights
from treequant.tree._fan import fan_path_nodes, make_fan
from treequant.tree._levels import fan_levels, reach, scenario_values


def select_scenarios(
    X: Any,
    n_scenarios: int,
    order: int = 2,
    *,
    component_weights: ComponentWeights = None,
    extremes: Extremes = None,
) -> xr.Dataset:
    """Keep the scenarios that are closest to all in Wasserstein distance, and reweight them.

    Fast forward selection (Heitsch and Römisch) is improved by exchanges. The result is a fan,
    whose first stage reveals everything, so it suits two-stage problems only. Of more than 10,000
    scenarios, a sample gives the start, and only the promising ones are tried in exchanges.

    Parameters
    ----------
    X : xarray.Dataset or paths
        A tree, such as a fan from `make_fan`, or paths.
    n_scenarios : int
    order : {1, 2}, default=2
    component_weights : array_like, dict or "standardize", optional
    extremes : dict or callable, optional
        Scenarios to keep in any case, at their own probability, as in `NestedDistanceTree`. They
        count towards `n_scenarios`.

    Returns
    -------
    xarray.Dataset
        A fan. ``source_scenario`` gives each node's position among the original scenarios (-1 at
        the root), ``source_name`` its name if the paths have names, ``path_node`` the nodes that
        stand for each original scenario, and the attribute
        ``wasserstein_distance`` the exact distance to them.

    See Also
    --------
    ProblemDrivenTree : Chooses by cost instead.

    Notes
    -----
    It lowers ``E[min_j sum_t |x_t - y_jt| ** order]`` over the sets of original scenarios y_j.

    References
    ----------
    H. Heitsch and W. Römisch, "Scenario reduction algorithms in stochastic programming",
    Computational Optimization and Applications 24, 2003.

    Examples
    --------
    >>> import treequant as tq
    >>> kept = tq.select_scenarios([[0], [1], [2], [50]], 2)
    >>> sorted(tq.scenarios(kept)["value"].values.ravel().tolist())
    [1.0, 50.0]
    """
    order = check_order(order)
    count = check_count(n_scenarios, "n_scenarios")
    names = None if isinstance(X, xr.Dataset) else as_paths(X).names
    levels, labels = from_dataset(X if isinstance(X, xr.Dataset) else make_fan(X))
    paths = scenario_values(levels)
    mass = reach(levels)[-1]
    weights = tree_weights(component_weights, levels, labels)
    extreme = extreme_paths(extremes, Paths(paths, labels), mass)
    room = check_room(count, int(extreme.sum()), "n_scenarios")
    # The scenario that takes over each one's probability.
    taker = np.arange(len(mass))
    if len(others := np.flatnonzero(mass * ~extreme)):
        kept, nearest = select(weighted(paths[others], weights), mass[others], room, order)
        taker[others] = others[kept[nearest]]
    live = np.flatnonzero(mass)
    chosen, position = np.unique(taker[live], return_inverse=True)
    if len(chosen) < count:
        warn(f"There are only {len(chosen)} distinct scenarios to keep.")
    fan = fan_levels(paths[chosen], np.bincount(position, mass[live]))
    if extreme.any():  # a path may then be nearest to a scenario that cannot take its probability
        whole = fan_levels(paths[live], mass[live])
        distance = wasserstein_to_fan(whole, fan, Settings(order, weights, Seed(0), 1))
    else:
        cost = mass[live] @ power(weighted(paths[live] - paths[taker[live]], weights), order).sum(
            axis=1
        )
        distance = float(cost ** (1 / order))
    tree = to_dataset(fan, labels)
    if distance is not None:
        tree.attrs.update(order=order, wasserstein_distance=distance)
    if names is not None:
        tree["source_name"] = "node", np.append("", np.tile(np.array(names)[chosen], len(fan)))
    scenario = np.searchsorted(chosen, taker)
    flat = weighted(paths, weights).reshape(len(paths), -1)
    if len(impossible := np.flatnonzero(mass == 0)):
        scenario[impossible] = cdist(flat[impossible], flat[chosen]).argmin(axis=1)
    tree["path_node"] = fan_path_nodes(scenario, (len(chosen), len(fan)), names)
    return tree.assign(source_scenario=("node", np.append(-1, np.tile(chosen, len(fan)))))
