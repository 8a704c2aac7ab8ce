"""Drawing paths from a result."""

import numpy as np
import xarray as xr

from treequant._support._checks import check_count
from treequant._support._random import RandomState, Seed
from treequant.tree._dataset import from_dataset, stage_coordinates
from treequant.tree._levels import reach


def sample(tree: xr.Dataset, n_paths: int, random_state: RandomState = None) -> xr.DataArray:
    """Draw independent paths from a tree.

    Parameters
    ----------
    tree : xarray.Dataset
    n_paths : int
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    xarray.DataArray
        With dimensions (path, stage, component), and the tree's labels.
    """
    count, rng = check_count(n_paths, "n_paths"), Seed.of(random_state).child("sample").rng()
    levels, labels = from_dataset(tree)
    paths = np.empty((count, len(levels), levels[0].value.shape[1]))
    nodes = rng.choice(len(levels[-1]), count, p=reach(levels)[-1])
    for stage, level in reversed(list(enumerate(levels))):
        paths[:, stage] = level.value[nodes]
        nodes = level.parent[nodes]
    coordinates = stage_coordinates(labels, *paths.shape[1:])
    return xr.DataArray(paths, coordinates, ("path", "stage", "component"))
