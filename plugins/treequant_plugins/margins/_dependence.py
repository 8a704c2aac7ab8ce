"""The correlation of the normals behind values that have ties."""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.stats import rankdata

from treequant.plugin_kit import (
    interruptibly,
    mehler_covariance,
)
from treequant_plugins._shared import Array, standardize
from treequant_plugins.margins._margin import TIED, Margin

_TERMS = 24
# Correlations that are solved for together, so that they stay in the processor's cache.
_CACHED = 2**15
# The eigenvalues of a matrix of up to this many rows take under a second.
_QUICK = 1500
_GRID = np.linspace(-5, 5, 2000)
_WEIGHTS = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
_NORMS = np.sqrt([float(math.factorial(k)) for k in range(1, _TERMS + 1)])
_HERMITE = _WEIGHTS[:, None] * hermevander(_GRID, _TERMS)[:, 1:] / _NORMS


def _expansion(values: Array) -> Array:
    """Return the Hermite coefficients of functions on the grid, (functions, terms)."""
    return (values - (values @ _WEIGHTS)[:, None]) @ _HERMITE


def _latent_by_bisection(series: Array, rows: Array, wanted: Array) -> Array:
    """Return the normals' correlations that give these rows the `wanted` ones, by bisection."""
    solved = np.zeros_like(wanted)
    for step in 0.5 ** np.arange(1, 11):
        solved += step * np.sign(wanted - mehler_covariance(series[rows], series, solved))
    return solved


def latent_correlation(data: Array, margins: list[Margin]) -> Array:
    """Return the correlation under which the margins have the rank correlations of the data.

    Ties weaken a rank correlation. Solving for the normals' own undoes that.
    """
    scores, _, deviation = standardize(rankdata(data.reshape(len(data), -1), axis=0))
    spearman = (scores.T @ scores / (len(data) - 1)).clip(-1, 1)
    latent = 2 * np.sin(np.pi / 6 * spearman)
    varying = deviation > 0
    tied = varying & (np.array([margin.atom_mass for margin in margins]) > TIED)
    # The share of a normal's information that each value's rank keeps.
    information = np.ones(len(margins))
    if tied.any():
        ranks = np.array([margin.ranks(_GRID) for margin in margins])
        # The true variance. Ranks jump at an atom, so the series' own falls well short of it.
        variance = (ranks - (ranks @ _WEIGHTS)[:, None]) ** 2 @ _WEIGHTS
        series = _expansion(ranks) / np.sqrt(variance + 1e-300)[:, None]
        information[tied] = (series[tied, 0] ** 2).clip(0.01)
        series = np.asfortranarray(series)  # read a term at a time
        batches = np.array_split(np.flatnonzero(tied), 1 + tied.sum() * len(tied) // _CACHED)
        solved = np.concatenate(
            [_latent_by_bisection(series, rows, spearman[rows]) for rows in batches]
        )
        latent[tied], latent[:, tied] = solved, solved.T
    latent = np.where(np.outer(varying, varying), (latent + latent.T) / 2, 0.0)
    np.fill_diagonal(latent, 1.0)
    return definite(
        _shrunk(latent, varying, information, *data.shape), 0.01 if tied.any() else 1e-4
    )


def _shrunk(
    latent: Array, varying: Array, information: Array, count: int, stages: int, width: int
) -> Array:
    """Shrink towards correlations that depend on the lag alone, as far as noise explains the gap.

    Shrinking towards zero would cost the persistence, just when paths are few.
    """
    stage, component = np.divmod(np.arange(stages * width), width)
    lag = np.subtract.outer(stage, stage) + stages
    kind = (lag * width + component[:, None]) * width + component
    used = np.outer(varying, varying)
    copies = np.bincount(kind.ravel(), used.ravel())
    pooled = (np.bincount(kind.ravel(), (latent * used).ravel()) / copies.clip(1))[kind]
    variance = (1 - pooled**2) ** 2 / (count - 1) / np.outer(information, information)
    noise = (variance * (1 - 1 / copies.clip(1))[kind])[used].sum()
    share = min(noise / (((latent - pooled)[used] ** 2).sum() + 1e-300), 1.0)
    return np.where(used, latent + share * (pooled - latent), latent)


def definite(correlation: Array, floor: float) -> Array:
    """Raise the eigenvalues to `floor`, and restore the unit diagonal."""
    if len(correlation) <= _QUICK:
        return _raised(correlation, floor)
    return interruptibly(lambda: _raised(correlation, floor))


def _raised(correlation: Array, floor: float) -> Array:
    eigenvalues, axes = np.linalg.eigh(correlation)
    if eigenvalues[0] >= floor:
        return correlation
    raised = (axes * eigenvalues.clip(floor)) @ axes.T
    unit = np.sqrt(np.diag(raised))
    return (raised + raised.T) / 2 / np.outer(unit, unit)
