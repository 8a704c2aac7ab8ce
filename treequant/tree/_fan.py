"""The tree of separate scenarios."""

from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from treequant.series._paths import as_paths
from treequant.tree._dataset import to_dataset
from treequant.tree._levels import fan_levels


def make_fan(paths: Any, probability: ArrayLike | None = None) -> xr.Dataset:
    """Make the tree in which each path is its own scenario from the first stage on.

    Parameters
    ----------
    paths : array_like, DataFrame or DataArray
        Shape (paths, stages) or (paths, stages, components).
    probability : array_like of shape (paths,), optional
        Non-negative weights, rescaled to sum to 1. By default those of a coordinate or column
        named ``probability``, or else equal.

    Returns
    -------
    xarray.Dataset
    """
    data = as_paths(paths)
    return to_dataset(fan_levels(data.values, data.probability(probability)), data.labels)
