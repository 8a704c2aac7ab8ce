"""The paper's estimate of the nested distance, through reference trees."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._random import RandomState
from treequant.distance.exact._trees import nested_distance
from treequant.estimators._stagewise import StagewiseKWTree
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.series._weights import ComponentWeights
from treequant.tree._dataset import from_dataset


def reference_distance(
    tree: xr.Dataset,
    process: Process,
    branching: Sequence[int] = (2, 4, 8),
    order: int = 2,
    random_state: RandomState = None,
    *,
    component_weights: ComponentWeights = None,
    n_jobs: int | None = None,
) -> xr.DataArray:
    """Estimate the nested distance to a process through ever finer reference trees (Lemma 3).

    The estimates converge, but are no bounds; `evaluate` gives those, and faster.

    Parameters
    ----------
    tree : xarray.Dataset
    process : Process
    branching : sequence of int, default=(2, 4, 8)
        For each entry, a stage-wise tree with that many branches everywhere is a reference.
    order : {1, 2}, default=2
    random_state : int, Generator or RandomState, optional
    component_weights : array_like, dict or "standardize", optional
        As in `evaluate`.
    n_jobs : int, optional

    Returns
    -------
    xarray.DataArray
        Over ``branching``, the nested distance from `tree` to each reference.

    See Also
    --------
    evaluate : Bounds with standard errors.

    Notes
    -----
    Each estimate is the exact nested distance from the tree to a larger one that stands for the
    process.

    References
    ----------
    A. Timonina-Farkas, "Forward-Backward Quantization of Scenario Processes in Multi-Stage
    Stochastic Optimization". This is "the paper".
    """
    law = as_law(process)
    law.read_tree(tree)
    blocks = from_dataset(tree)[1].blocks
    weights = law.weights(component_weights)
    counts = np.atleast_1d(branching).tolist()
    shared: dict[str, Any] = {"order": order, "component_weights": weights, "n_jobs": n_jobs}
    references = (
        StagewiseKWTree(
            b, blocks=blocks.lengths if blocks else None, random_state=random_state, **shared
        ).fit(process)
        for b in counts
    )
    distances = [nested_distance(reference.tree_, tree, **shared) for reference in references]
    return xr.DataArray(
        distances, {"branching": counts}, ["branching"], "reference_distance", {"order": order}
    )
