"""Handing a lattice to SDDP.jl."""

import json
from typing import Any

import xarray as xr

from treequant._support._files import PathLike, replacing
from treequant.tree._lattice import Lattice


def to_sddp(lattice: xr.Dataset, path: PathLike | None = None) -> dict[str, Any]:
    """Return a lattice in the form that SDDP.jl's ``MarkovianGraph`` takes.

    Parameters
    ----------
    lattice : xarray.Dataset
    path : str or path-like, optional
        Also write the result there as JSON.

    Returns
    -------
    dict
        ``transition_matrices[t][i][j]`` is the probability of moving from state i of the stage
        before to state j; the first matrix has one row, the root's. ``states[t][j]`` lists that
        state's components. ``components`` and ``stage_labels`` name them.
    """
    parts = Lattice.from_dataset(lattice)
    components, stages = parts.labels.coordinates(parts.states[0].shape[1], len(parts.states))
    document = {
        "transition_matrices": [matrix.tolist() for matrix in parts.transitions],
        "states": [values.tolist() for values in parts.states],
        "components": components.tolist(),
        "stage_labels": stages.tolist(),
    }
    if path is not None:
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(document), "utf-8")
    return document
