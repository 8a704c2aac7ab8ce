"""What the lower bound charges a path for choosing its scenario with hindsight."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant.distance.bracket._approximations import ValueApproximation
from treequant.numerics.transport._penalties import guessed_costs, penalize
from treequant.numerics.transport._shortest_paths import transport_many
from treequant.process.forecasting._regression_forecast import RegressionForecast
from treequant.process.laws._law import Law
from treequant.tree._levels import Level, Levels, Merging

# Draws on which each node's penalty is centred.
INNER = 32
# With care, about this many branches near each path get potentials for its own conditional law.
_CANDIDATES = 48


class Step(NamedTuple):
    """One stage of some paths. Each array has a row for each path."""

    past: Array
    prior: Array  # the forecast before the stage
    after: Array  # the forecast after each draw
    taken: Array  # the draw that the path goes on with
    block: Array  # which run of `INNER` draws centres its penalties
    uniform: Array  # chooses among the children that its draw is coupled with


class Penalties:
    """Quick penalties, from each node's learnt potentials, shifted by the path's forecast."""

    def extend(
        self, totals: Array, approximation: ValueApproximation, step: Step, rng: np.random.Generator
    ) -> Array:
        """Extend each path's plain and penalized totals along every branch."""
        return _penalized(totals, approximation, _prices(approximation, step), step)


@dataclass(frozen=True)
class CarefulPenalties(Penalties):
    """Penalties from potentials that are solved anew for each path's own conditional law."""

    law: Law
    forecast: RegressionForecast

    def extend(
        self, totals: Array, approximation: ValueApproximation, step: Step, rng: np.random.Generator
    ) -> Array:
        """Extend each path's plain and penalized totals along every branch."""
        prices = _prices(approximation, step)
        extended = _penalized(totals, approximation, prices, step)
        values = self.law.draw_evenly(step.past, step.after.shape[1], rng)
        other = self.forecast.after(step.past, values)
        _penalize_carefully(extended, totals, approximation, prices, step, other)
        return extended


def _prices(approximation: ValueApproximation, step: Step) -> Array:
    return approximation.potential + approximation.shifts(step.prior)


def _penalized(
    totals: Array, approximation: ValueApproximation, prices: Array, step: Step
) -> Array:
    """Extend each path's totals along every branch."""
    count, size, _ = step.after.shape
    chosen = np.hstack([INNER * step.block[:, None] + np.arange(INNER), step.taken[:, None]])
    inner = step.after[np.arange(count)[:, None], chosen]
    drift = np.full(size, 1 / size) @ step.after - inner[:, :-1].mean(axis=1)
    return penalize(
        totals,
        approximation.families,
        prices,
        approximation.remainder,
        step.prior,
        inner,
        drift,
        approximation.innovation_variance,
    )


def _careful_parents(level: Level) -> int:
    return max(_CANDIDATES // int(level.counts.max()), 3)


def care_can_help(levels: Levels) -> bool:
    """Tell whether care reaches all that a path may choose with hindsight.

    In a tree a path stays near its cheapest nodes. In a lattice it can go by any state left out.
    """
    merging = (level for level in levels if isinstance(level, Merging))
    return all(len(level.counts) <= _careful_parents(level) for level in merging)


def _penalize_carefully(
    extended: Array,
    totals: Array,
    approximation: ValueApproximation,
    prices: Array,
    step: Step,
    other: Array,
) -> None:
    """Redo the penalties below each path's cheapest nodes, for its whole conditional law.

    The potentials come from the `other` draws, so that they know nothing of the path's own value.
    """
    level, order = approximation.level, approximation.order
    width = step.past.shape[2]
    for parent in np.argsort(totals[:, 1], axis=1)[:, : _careful_parents(level)].T:
        for rows, children in level.families(parent):
            nodes, mass = level.target[children], level.probability[children]
            targets = level.value[nodes]
            cost = guessed_costs(other[rows], targets, approximation.blur, order)
            potential = transport_many(cost, mass, prices[rows[:, None], children])[2]

            cost = guessed_costs(step.after[rows], targets, approximation.blur, order)
            least = (cost - potential[:, None]).min(axis=2)
            surprise = least[np.arange(len(rows)), step.taken[rows]] - least.mean(axis=1)
            price = potential + approximation.remainder[nodes]
            price -= (mass * price).sum(axis=1, keepdims=True)

            value = step.after[rows, step.taken[rows], None, :width]
            present = guessed_costs(
                value, targets[..., :width], np.zeros(approximation.lead), order
            )[:, 0]
            before = totals[rows, 1, parent[rows]] - surprise
            extended[rows[:, None], 1, children] = before[:, None] + present - price
