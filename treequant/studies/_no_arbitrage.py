"""Moving a tree's returns until no node admits an arbitrage."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from treequant._support._checks import Array
from treequant.studies._arbitrage import (
    arbitrage,
    compounded,
    excess_returns,
    periods,
    riskless_rates,
)
from treequant.tree._dataset import from_dataset
from treequant.tree._levels import first_nodes

# Every child's state price is at least 5 % of its probability, so no portfolio is nearly free.
_MOST = 0.95
_ROUNDING = 1e-10


def remove_arbitrage(tree: xr.Dataset, riskless_return: ArrayLike | None = 0.0) -> xr.Dataset:
    """Move the children of each node with an arbitrage, and keep their means and covariances.

    Let y be the standardized return of the portfolio with the best Sharpe ratio, s. The weights
    ``1 - s * y`` price every asset, so there is no arbitrage if ``s * y <= 0.95`` in every child.
    The children are turned by the smallest angle that brings this about. Other nodes, and all
    probabilities, stay as they are.

    Parameters
    ----------
    tree : xarray.Dataset
        Its values are each asset's return over a stage, such as 0.02.
    riskless_return : float, array_like of shape (stages,) or None, default=0.0
        As in `arbitrage`. With blocks, it is the compounded returns that keep their moments.

    Returns
    -------
    xarray.Dataset
        A new tree.

    Raises
    ------
    ValueError
        If a node has too few children. The message says how many would do.

    See Also
    --------
    arbitrage : Finds such nodes.

    Examples
    --------
    >>> import treequant as tq
    >>> tree = tq.make_fan([[0.01], [0.01], [0.2]])
    >>> bool(tq.arbitrage(tq.remove_arbitrage(tree))["arbitrage"].any())
    False
    """
    levels, labels = from_dataset(tree)
    rates = riskless_rates(riskless_return, len(levels))
    is_free = arbitrage(tree, riskless_return)["arbitrage"].values
    starts = np.append(0, first_nodes(levels))
    values = tree["value"].transpose("node", ...).values.astype(float).reshape(len(is_free), -1)
    for start, stop in periods(labels, len(levels)):
        level = levels[start]
        for parent in np.flatnonzero(is_free[starts[start] : starts[start + 1]]):
            children = np.arange(*level.first[parent : parent + 2])
            children = children[level.probability[children] > 0]
            nodes = starts[start + 1 : stop + 1, None] + children
            returns = compounded(values[nodes])
            excess = excess_returns(returns, rates, start, stop)
            try:
                moved = _turned(returns, excess, level.probability[children], rates is None)
                values[nodes] = _spread(values[nodes], moved)
            except ValueError as error:
                raise ValueError(f"Node {starts[start] + parent} {error}") from None
    result = tree.assign(value=(("node", "component"), values))
    result.attrs = {
        k: x for k, x in tree.attrs.items() if k not in ("wasserstein_distance", "order")
    }
    return result


def _turned(returns: Array, excess: Array, mass: Array, holds_cash: bool) -> Array:
    """Return the children's returns after the least turn that leaves no arbitrage."""
    root, mean = np.sqrt(mass), mass @ excess
    unit = np.abs(excess).max(axis=0) + 1e-300
    loadings = root[:, None] * (excess - mean) / unit
    # The best portfolio's payoff about its mean, whose length is its Sharpe ratio.
    payoff = np.linalg.lstsq(loadings.T, mean / unit, _ROUNDING)[0]
    if np.abs(payoff @ loadings - mean / unit).max() > 1e3 * _ROUNDING:
        needed = returns.shape[1] + (not holds_cash)
        fix = f"Give it at least {needed} children, and match_moments='covariance'."
        if len(mass) >= needed:
            fix = "Match the covariance, and if an asset is cash, give riskless_return=None."
        raise ValueError(
            f"has {len(mass)} children, in which some portfolio has no risk at all. {fix}"
        )
    sharpe = float(np.linalg.norm(payoff))
    old = payoff / sharpe
    new = root * _capped(old / root, mass, sharpe)
    gaps = root[:, None] * (returns - mass @ returns)
    # Two reflections make the rotation in the plane of the old and the new payoff.
    for normal in (old + new, new):
        if (size := normal @ normal) > _ROUNDING:
            gaps = gaps - 2 * np.outer(normal, normal @ gaps) / size
    return mass @ returns + gaps / root[:, None]


def _capped(scores: Array, mass: Array, sharpe: float) -> Array:
    """Return the nearest standard scores of which none is above the cap."""
    cap = _MOST / sharpe
    # With all the others at the cap, a child must be so unlikely to carry the variance alone.
    rare_enough = mass < cap**2 / (1 + cap**2)
    if not rare_enough.any():
        raise ValueError(
            f"has a Sharpe ratio of {sharpe:.3g}, which its {len(mass)} children cannot keep "
            f"without an arbitrage. Give it at least {math.floor(1 + cap**-2) + 1} children."
        )
    lowest = np.flatnonzero(rare_enough)[scores[rare_enough].argmin()]
    scores = scores.copy()
    scores[lowest] = min(scores[lowest], np.delete(scores, lowest).min() - 1e-3)

    def stretched(factor: float) -> Array:
        def clipped(shift: float) -> Array:
            return np.minimum(factor * (scores - scores[lowest]) + shift, cap)

        return clipped(
            brentq(lambda x: mass @ clipped(x), -factor * np.ptp(scores) - 1, cap, xtol=1e-14)
        )

    return stretched(
        np.exp(brentq(lambda x: mass @ stretched(np.exp(x)) ** 2 - 1, -9, 14, xtol=1e-14))
    )


def _spread(stages: Array, whole: Array) -> Array:
    """Change each stage's returns by the same factor, so that they compound to the whole."""
    if len(stages) == 1:
        return whole[None]
    factor = (1 + whole) / (1 + compounded(stages))
    if not (np.isfinite(factor) & (factor > 0)).all():
        raise ValueError("would lose more than everything over its block. Give it more children.")
    return (1 + stages) * factor ** (1 / len(stages)) - 1
