"""A lower bound for lattices, where hindsight lets a path take any state and so proves little.

Under any bicausal coupling, a stage costs at least the transport between what follows the history
and what follows the state. So it costs at least the cheapest pairing of histories with states.
Every transport is bounded by dual values that were found on other draws, so none is overrated.
"""

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import weighted
from treequant._support._random import Seed
from treequant._support._tasks import run
from treequant.numerics._costs import power
from treequant.numerics._estimate import Estimate
from treequant.numerics.transport._discrete import transport
from treequant.numerics.transport._shortest_paths import transport_many
from treequant.process.laws._law import Law
from treequant.tree._levels import Level, Levels, reach

# Pairs of a draw and a branch that take a few seconds: on a line, and with several components.
_PAIRS_ON_A_LINE, _PAIRS = 6e8, 1e7
_DRAWS = 256
# Fewer histories for each state would pair too roughly to gain anything.
_FEWEST_A_STATE, _MOST_HISTORIES = 8, 4096


def stage_by_stage_bound(
    levels: Levels, law: Law, weights: Array, order: int, seed: Seed, n_jobs: int | None
) -> Estimate | None:
    """Return a bound on the distance to the power `order`; None if it would take too long."""
    branches = sum(len(level.probability) for level in levels)
    pairs = _PAIRS_ON_A_LINE if law.n_components == 1 else _PAIRS
    count = int(min(pairs / _DRAWS / branches / 2, _MOST_HISTORIES))
    if count < _FEWEST_A_STATE * max(len(level.counts) for level in levels):
        return None
    halves = np.concatenate([law.even_paths(count, seed.child(half).rng()) for half in "ab"])
    tasks = [
        (level, mass, halves[:, :stage], law, weights, order, seed.child(stage))
        for stage, (level, mass) in enumerate(zip(levels, reach(levels)))
    ]
    return Estimate.mean(np.sum(run(_stage, tasks, n_jobs, "bounding"), axis=0))


def _stage(
    level: Level, mass: Array, history: Array, law: Law, weights: Array, order: int, seed: Seed
) -> Array:
    """Return each history's share of one stage's bound."""
    rng = seed.rng()
    states = weighted(level.value, weights)
    learning, fresh = (weighted(law.draw_evenly(history, _DRAWS, rng), weights) for _ in range(2))
    learning = np.sort(learning, axis=1) if law.n_components == 1 else learning
    costs = _costs(fresh, states, order)
    apart = np.empty((len(history), len(mass)))
    for state, branches in enumerate(map(slice, level.first[:-1], level.first[1:])):
        targets, relative_weights = level.target[branches], level.probability[branches]
        prices = _prices(learning, states[targets], relative_weights, order)
        cheapest = (costs[targets] - prices.T[:, :, None]).min(axis=0)
        apart[:, state] = cheapest.mean(axis=1) + prices @ relative_weights
    # Each half of the histories is valued at the prices that the other half gave.
    halves = np.split(apart, 2)
    equal = np.full(len(halves[0]), 1 / len(halves[0]))
    others = [transport(half, equal, mass / mass.sum())[2] for half in halves[::-1]]
    return np.concatenate(
        [
            (x - other_prices).min(axis=1) + mass @ other_prices
            for x, other_prices in zip(halves, others)
        ]
    )


def _prices(draws: Array, points: Array, relative_weights: Array, order: int) -> Array:
    """Return the points' dual values after each history. On a line, the draws are sorted."""
    if points.shape[1] > 1:
        return transport_many(np.moveaxis(_costs(draws, points, order), 0, 2), relative_weights)[2]
    # Neighbours cost the same at the quantile where one takes over from the other.
    ranked = np.argsort(points[:, 0])
    position = (np.cumsum(relative_weights[ranked])[:-1] * _DRAWS - 0.5).clip(0, _DRAWS - 1)
    below = np.minimum(position.astype(np.int64), _DRAWS - 2)
    share = (position - below)[:, None]
    border = (1 - share) * draws[:, below] + share * draws[:, below + 1]
    steps = power(border - points[ranked[1:]], order) - power(border - points[ranked[:-1]], order)
    return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))[:, np.argsort(ranked)]


def _costs(draws: Array, points: Array, order: int) -> Array:
    """Return (points, histories, draws)."""
    return np.stack([power(draws - point, order) for point in points])
