"""Drawing paths from a result."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array, check_count, check_draws
from treequant._support._random import RandomState, Seed
from treequant.numerics._ragged import pick
from treequant.series._labels import stage_coordinates
from treequant.tree._dataset import from_dataset
from treequant.tree._lattice import Lattice, is_lattice
from treequant.tree._levels import Levels, reach


def sample(
    tree: xr.Dataset, n_paths: int, random_state: RandomState = None, *, n_stages: int | None = None
) -> xr.DataArray:
    """Draw independent paths from a tree or lattice.

    Parameters
    ----------
    tree : xarray.Dataset
    n_paths : int
    random_state : int, Generator or RandomState, optional
    n_stages : int, optional
        For a lattice with a cycle: go on round it for this number of stages. By default, one round.

    Returns
    -------
    xarray.DataArray
        With dimensions (path, stage, component), and its labels.

    Examples
    --------
    >>> import treequant as tq
    >>> tq.sample(tq.make_fan([[1, 2], [3, 4]]), 5, random_state=0).shape
    (5, 2, 1)
    """
    count = check_count(n_paths, "n_paths")
    rng = Seed.of(random_state).child("sample").rng()
    if n_stages is not None and "wrap" not in getattr(tree, "variables", ()):
        raise ValueError("n_stages needs a lattice with a cycle. Others end at their last stage.")
    if is_lattice(tree):
        lattice = Lattice.from_dataset(tree)
        stages = len(lattice.states) if n_stages is None else check_count(n_stages, "n_stages")
        check_draws(count, stages * tree.sizes["component"], "n_paths")
        paths = _walks(lattice, count, stages, rng)
        names = lattice.labels.stages
        if names and stages > len(names):
            names = tuple(islice(cycle(names), stages))
        labels = replace(lattice.labels, stages=names and names[:stages])
    else:
        levels, labels = from_dataset(tree)
        check_draws(count, len(levels) * tree.sizes["component"], "n_paths")
        paths = _scenarios(levels, count, rng)
    coordinates = stage_coordinates(labels, *paths.shape[1:])
    return xr.DataArray(paths, coordinates, ("path", "stage", "component"))


def _scenarios(levels: Levels, count: int, rng: np.random.Generator) -> Array:
    paths = np.empty((count, len(levels), levels[0].value.shape[1]))
    nodes = rng.choice(len(levels[-1]), count, p=reach(levels)[-1])
    for stage, level in reversed(list(enumerate(levels))):
        paths[:, stage] = level.value[nodes]
        nodes = level.parent[nodes]
    return paths


def _walks(lattice: Lattice, count: int, stages: int, rng: np.random.Generator) -> Array:
    states = [np.zeros(count, dtype=np.int64)]
    rounds: Iterator[Any] = cycle([*lattice.transitions[1:], lattice.wrap])
    for matrix in [lattice.transitions[0], *islice(rounds, stages - 1)]:
        states.append(pick(matrix, rng.random((count, 1)), states[-1])[:, 0])
    return lattice.values(np.stack(states[1:], axis=1))
