"""Exact optimal transport from very many points to a few.

Near the right prices, most points clearly prefer one target. Only the others are solved for, and
the prices that come out are checked against the rest. A sample gives the first prices, and
Newton's method improves them.
"""

from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant.numerics._jit import kernel
from treequant.numerics.transport._discrete import merged_rows, transport

# A problem with fewer rows than this, or than this many for each column, is solved whole.
_FEWEST_ROWS, _FEWEST_A_COLUMN = 1000, 16
_THINNING = 3
_NEWTON_STEPS = 6


def transport_to_few(cost: Array, supply: Array, demand: Array) -> float:
    """Return the value of one problem, (many rows, few columns)."""
    if not (demand > 0).all():
        cost, demand = cost[:, demand > 0], demand[demand > 0]
    return _solved(*merged_rows(cost, supply), demand)[0]


class _Choices(NamedTuple):
    """Each row's best column at some prices, its next best, and the margin between them."""

    prices: Array
    best: Array
    second: Array
    margin: Array

    @classmethod
    def at(cls, cost: Array, prices: Array) -> "_Choices":
        best, second = np.empty((2, len(cost)), dtype=np.int64)
        choices = cls(prices, best, second, np.empty(len(cost)))
        _rank(cost, *choices)
        return choices

    def shortfall(self, supply: Array, demand: Array) -> Array:
        return demand - np.bincount(self.best, supply, len(demand))


def _solved(cost: Array, supply: Array, demand: Array) -> tuple[float, Array]:
    """Return the value, and the columns' prices."""
    rows, columns = cost.shape
    thinned = supply[::_THINNING]
    if rows < max(_FEWEST_ROWS, _FEWEST_A_COLUMN * columns) or columns == 1 or not thinned.any():
        return transport(cost, supply, demand)[::2]
    prices = _solved(cost[::_THINNING].copy(), thinned / thinned.sum(), demand)[1]
    choices = _balanced(cost, _Choices.at(cost, prices), supply, demand)
    misplaced = np.abs(choices.shortfall(supply, demand)).sum()
    share = min(4 * misplaced + 8 * columns / rows, 2 * np.sqrt(columns / rows))
    is_open = _doubtful(choices.best, choices.margin, supply, demand, share)
    choice = choices.best
    chosen_cost = cost[np.arange(rows), choice]
    rounding = 1e-11 * np.abs(chosen_cost).max()
    while True:
        left = (demand - np.bincount(choice, supply * ~is_open, columns)).clip(0)
        mass = supply[is_open].sum()
        value, _, prices = transport(cost[is_open], supply[is_open] / mass, left / left.sum())
        best = _Choices.at(cost, prices).best
        regret = chosen_cost - prices[choice] - (cost[np.arange(rows), best] - prices[best])
        if not (wrong := (regret > rounding) & ~is_open).any():
            return mass * value + float(supply[~is_open] @ chosen_cost[~is_open]), prices
        is_open |= wrong


def _balanced(cost: Array, choices: _Choices, supply: Array, demand: Array) -> _Choices:
    """Move the prices for as long as the columns come nearer to their demands."""
    rows, columns = cost.shape
    for _ in range(_NEWTON_STEPS):
        band = np.quantile(choices.margin, min(4 * np.sqrt(columns / rows), 0.5))
        if not band:
            break
        # The rows near a border tell how much mass crosses it for each unit of price.
        near = choices.margin <= band
        borders = choices.best[near] * columns + choices.second[near]
        flow = np.bincount(borders, supply[near], columns**2).reshape(columns, columns)
        flow = (flow + flow.T) / 2 / band
        shortfall = choices.shortfall(supply, demand)
        step = np.linalg.lstsq(np.diag(flow.sum(axis=1)) - flow, shortfall)[0]
        trial = _Choices.at(cost, choices.prices + step)
        if np.abs(trial.shortfall(supply, demand)).sum() >= np.abs(shortfall).sum():
            break
        choices = trial
    return choices


@kernel
def _rank(cost: Array, prices: Array, best: Array, second: Array, margin: Array) -> None:
    for i in range(len(cost)):
        first, runner_up = 0, 0
        least, next_least = np.inf, np.inf
        for j in range(len(prices)):
            net = cost[i, j] - prices[j]
            runner_up = first if net < least else (j if net < next_least else runner_up)
            first = j if net < least else first
            next_least = min(next_least, max(net, least))
            least = min(least, net)
        best[i], second[i], margin[i] = first, runner_up, next_least - least


def _doubtful(choice: Array, margin: Array, supply: Array, demand: Array, share: float) -> Array:
    """Mark the rows of least margin, and as many more as leave each column part of its demand."""
    ranked = np.lexsort((-margin, choice))
    ranked_choice = choice[ranked]
    before = np.append(0, np.cumsum(np.bincount(choice, supply, len(demand))))[ranked_choice]
    is_open = margin <= np.quantile(margin, share)
    is_open[ranked] |= np.cumsum(supply[ranked]) - before > (1 - share / 2) * demand[ranked_choice]
    return is_open
