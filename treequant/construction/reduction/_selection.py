"""Keeping some of the original scenarios, for two-stage problems."""

from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import check_count, check_order
from treequant._support._warnings import warn
from treequant.numerics._costs import power
from treequant.numerics.quantizers._medoids import select
from treequant.series._paths import as_paths
from treequant.series._weights import ComponentWeights
from treequant.tree._dataset import from_dataset, to_dataset, tree_weights
from treequant.tree._fan import make_fan
from treequant.tree._levels import fan_levels, reach, scenario_values


def select_scenarios(
    X: Any, n_scenarios: int, order: int = 2, *, component_weights: ComponentWeights = None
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

    Returns
    -------
    xarray.Dataset
        A fan. ``source_scenario`` gives each node's position among the original scenarios (-1 at
        the root), ``source_name`` its name if the paths have names, and the attribute
        ``wasserstein_distance`` the exact distance to them.
    """
    order = check_order(order)
    count = check_count(n_scenarios, "n_scenarios")
    names = None if isinstance(X, xr.Dataset) else as_paths(X).names
    levels, labels = from_dataset(X if isinstance(X, xr.Dataset) else make_fan(X))
    paths = scenario_values(levels)
    mass = reach(levels)[-1]
    weights = tree_weights(component_weights, levels, labels)
    live = np.flatnonzero(mass)
    kept, nearest = select(paths[live] * weights, mass[live], count, order)
    target = live[kept[nearest]]
    cost = mass[live] @ power((paths[live] - paths[target]) * weights, order).sum(axis=1)
    chosen, position = np.unique(target, return_inverse=True)
    if len(chosen) < count:
        warn(f"There are only {len(chosen)} distinct scenarios to keep.")
    fan = fan_levels(paths[chosen], np.bincount(position, mass[live]))
    tree = to_dataset(fan, labels, order=order, wasserstein_distance=float(cost ** (1 / order)))
    if names is not None:
        tree["source_name"] = "node", np.append("", np.tile(np.array(names)[chosen], len(fan)))
    return tree.assign(source_scenario=("node", np.append(-1, np.tile(chosen, len(fan)))))
