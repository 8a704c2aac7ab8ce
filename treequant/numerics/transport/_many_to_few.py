"""Exact optimal transport from very many points to a few.

Near the right prices, most points clearly prefer one target. Only the others are solved for, and
the prices that come out are checked against the rest. A sample gives the first prices.
"""

import numpy as np

from treequant._support._checks import Array
from treequant.numerics.transport._discrete import transport

# A problem with fewer rows than this, or than this many for each column, is solved whole.
_FEWEST_ROWS, _FEWEST_A_COLUMN = 1000, 16
_THINNING = 3


def transport_to_few(cost: Array, supply: Array, demand: Array) -> float:
    """Return the value of one problem, (many rows, few columns)."""
    if not (demand > 0).all():
        cost, demand = cost[:, demand > 0], demand[demand > 0]
    return _solved(cost, supply, demand)[0]


def _solved(cost: Array, supply: Array, demand: Array) -> tuple[float, Array]:
    """Return the value, and the columns' prices."""
    rows, columns = cost.shape
    thinned = supply[::_THINNING]
    if rows < max(_FEWEST_ROWS, _FEWEST_A_COLUMN * columns) or columns == 1 or not thinned.any():
        return transport(cost, supply, demand)[::2]
    prices = _solved(cost[::_THINNING], thinned / thinned.sum(), demand)[1]
    choice, margin = _choices(cost, prices)
    # A sample's prices misplace about this share of each column's points.
    is_open = _doubtful(choice, margin, supply, demand, 2 * np.sqrt(columns / rows))
    chosen_cost = cost[np.arange(rows), choice]
    rounding = 1e-11 * np.abs(chosen_cost).max()
    while True:
        left = (demand - np.bincount(choice, supply * ~is_open, columns)).clip(0)
        mass = supply[is_open].sum()
        value, _, prices = transport(cost[is_open], supply[is_open] / mass, left / left.sum())
        regret = chosen_cost - prices[choice] - (cost - prices).min(axis=1)
        if not (wrong := (regret > rounding) & ~is_open).any():
            return mass * value + float(supply[~is_open] @ chosen_cost[~is_open]), prices
        is_open |= wrong


def _choices(cost: Array, prices: Array) -> tuple[Array, Array]:
    """Return each row's best column, and by how much it beats the next."""
    net = cost - prices
    rows, choice = np.arange(len(net)), net.argmin(axis=1)
    best = net[rows, choice]
    net[rows, choice] = np.inf
    return choice, net.min(axis=1) - best


def _doubtful(choice: Array, margin: Array, supply: Array, demand: Array, share: float) -> Array:
    """Mark the rows of least margin, and as many more as leave each column part of its demand."""
    ranked = np.lexsort((-margin, choice))
    own = choice[ranked]
    before = np.append(0, np.cumsum(np.bincount(choice, supply, len(demand))))[own]
    is_open = margin <= np.quantile(margin, share)
    is_open[ranked] |= np.cumsum(supply[ranked]) - before > (1 - share / 2) * demand[own]
    return is_open
