"""Finding free money in a tree of returns."""

from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from treequant._support._checks import Array, check_finite
from treequant._support._tasks import chunks
from treequant.series._labels import Labels
from treequant.tree._dataset import from_dataset
from treequant.tree._levels import Padded, first_nodes, reach

# Entries of one linear program that looks for arbitrage. Larger ones solve more slowly.
_ARBITRAGE_ENTRIES = 2**12


def arbitrage(tree: xr.Dataset, riskless_return: ArrayLike | None = 0.0) -> xr.Dataset:
    """Find the nodes of a tree of returns that admit an arbitrage.

    At such a node some portfolio, long and short and financed at the riskless rate, loses in no
    child and gains in one. A solver will take all it can of it. A node needs more children than
    assets to be free of arbitrage, and `remove_arbitrage` does the rest.

    Parameters
    ----------
    tree : xarray.Dataset
        Its values are each asset's return over a stage, such as 0.02. Not prices or logarithms.
    riskless_return : float, array_like of shape (stages,) or None, default=0.0
        In the same unit. With blocks, a portfolio is held through a block, over which returns
        compound. None says that any cash is among the assets, so amounts must sum to zero.

    Returns
    -------
    xarray.Dataset
        Over ``node``: ``arbitrage``, false at leaves and impossible nodes, and ``portfolio``, the
        amounts of one arbitrage by ``component``, scaled to a gross position of 1. ``probability``
        is that of meeting such a node on the way through the tree.
    """
    levels, labels = from_dataset(tree)
    rates = riskless_rates(riskless_return, len(levels))
    width = levels[0].value.shape[1]
    starts = np.append(0, first_nodes(levels))
    portfolio = np.zeros((starts[-1] + len(levels[-1]), width))
    met = np.zeros(1, dtype=bool)
    probability = reach(levels)
    for stage, stop in periods(labels, len(levels)):
        level = levels[stage]
        risky = compounded([stage_level.value for stage_level in levels[stage:stop]])
        children = Padded.of(replace(level, value=excess_returns(risky, rates, stage, stop)))
        possible = children.mass * probability[stage][:, None] > 0
        excess = children.value * possible[..., None]
        parts = chunks(len(excess), _ARBITRAGE_ENTRIES / excess[0].size)
        found = np.concatenate([_free_portfolios(excess[part]) for part in parts])
        if rates is None:  # what is held of the assets' mean is sold again
            found -= found.mean(axis=1, keepdims=True)
            found /= np.abs(found).sum(axis=1, keepdims=True) + 1e-300
        portfolio[starts[stage] : starts[stage + 1]] = found
        met = (met | found.any(axis=1))[level.parent]
    return xr.Dataset(
        {
            "arbitrage": ("node", portfolio.any(axis=1)),
            "portfolio": (("node", "component"), portfolio),
            "probability": probability[-1] @ met,
        },
        coords={"component": labels.coordinates(width, len(levels))[0]},
    )


def riskless_rates(riskless_return: ArrayLike | None, n_stages: int) -> Array | None:
    """Return each stage's rate."""
    if riskless_return is None:
        return None
    rates = check_finite(riskless_return, "riskless_return")
    if rates.shape not in ((), (n_stages,)):
        raise ValueError(f"riskless_return must be one number, or {n_stages}: one a stage.")
    return np.broadcast_to(rates, n_stages)


def periods(labels: Labels, n_stages: int) -> list[tuple[int, int]]:
    """Return the first stage of each holding period, from 0, and the one after its last."""
    return list(pairwise([*labels.decision_stages(n_stages), n_stages]))


def excess_returns(risky: Array, rates: Array | None, start: int, stop: int) -> Array:
    """Return the returns over a period less the riskless one, or else less the assets' mean."""
    if rates is not None:
        return risky - compounded(rates[start:stop])
    gaps = risky - risky[:, :1]  # so that equal returns leave exactly nothing
    return gaps - gaps.mean(axis=1, keepdims=True)


def compounded(returns: Any) -> Array:
    """Return the return over several stages."""
    return reduce(lambda total, step: total + step + total * step, returns)


def _free_portfolios(excess: Array) -> Array:
    """Return an arbitrage, or zeros, for each node's excess returns (nodes, children, assets).

    One linear program maximizes all payoffs, each held between 0 and 1. An arbitrage can be
    scaled until a payoff is 1, so a node's total is 0 or at least 1, with no tolerance to choose.
    """
    unit = np.abs(excess).max(axis=1, keepdims=True) + 1e-300
    # In an orthonormal basis of the payoffs, rounding cannot be leveraged into a gain.
    payoffs, singular, assets = np.linalg.svd(excess / unit, full_matrices=False)
    real = singular > 1e-10 * singular[:, :1]
    payoffs = payoffs * real[:, None]
    nodes, children, rank = payoffs.shape
    blocks = sparse.bsr_array((payoffs, np.arange(nodes), np.arange(nodes + 1)))
    solution = milp(
        -payoffs.sum(axis=1).ravel(),
        constraints=LinearConstraint(blocks.tocsc(), 0, 1),
        bounds=Bounds(-children, children),
    )
    if not solution.success:
        raise RuntimeError(f"The search for an arbitrage found no optimum: {solution.message}")
    amounts = solution.x.reshape(nodes, rank) * real
    gains = np.einsum("nkr,nr->n", payoffs, amounts) > 0.5
    portfolio = np.einsum("nr,nra->na", amounts / np.where(real, singular, 1.0), assets)
    portfolio *= gains[:, None] * excess.any(axis=1)
    portfolio /= unit[:, 0]
    return portfolio / (np.abs(portfolio).sum(axis=1, keepdims=True) + 1e-300)
