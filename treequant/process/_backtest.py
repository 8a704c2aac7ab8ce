"""Scoring a process on what then happened."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist, pdist

from treequant._support._checks import Array


def energy_scores(draws: Array, observed: Array) -> Array:
    """Return each observed path's energy score, ``E|X - x| - E|X - X'| / 2``. Lower is better.

    Parameters
    ----------
    draws, observed : ndarray of shape (paths, ...)
        Paths X of the process, and the paths x that happened.

    Returns
    -------
    ndarray of shape (observed paths,)
    """
    draws, observed = (paths.reshape(len(paths), draws[0].size) for paths in (draws, observed))
    return cdist(observed, draws).mean(axis=1) - pdist(draws).mean() / 2


def rolling_origins(history: Array, origins: Sequence[int], horizon: int, most: int) -> list[int]:
    """Return the rows from which a backtest can forecast: those with no gap around them.

    Parameters
    ----------
    history : ndarray of shape (time, components)
    origins : sequence of int
        The first row of each forecast that might be tried.
    horizon : int
    most : int
        Of more origins than this, an even sample is taken.

    Returns
    -------
    list of int
    """
    inside = [origin for origin in origins if origin + horizon <= len(history)]
    sample = inside[:: max(-(-len(inside) // most), 1)]
    return [row for row in sample if np.isfinite(history[row - 1 : row + horizon]).all()]
