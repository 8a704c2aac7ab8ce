"""Recursion (4) between a process with few outcomes and a tree or lattice.

With declared probabilities it is exact. With counted ones, the first count chooses the coupling
and the potentials, and each recount values them. That gives valid bounds, as in the bracket.
"""

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import weighted
from treequant._support._sizes import TASK_VALUES
from treequant._support._tasks import chunks, run
from treequant.numerics._estimate import Estimate
from treequant.numerics.transport._penalties import guessed_costs
from treequant.numerics.transport._shortest_paths import transport_many
from treequant.process.laws._outcomes import Outcomes
from treequant.tree._levels import Level, Levels

# Pairs of an outcome and a branch, over all stages and counts: some seconds' work.
_MAX_PAIRS = 10**8


def is_affordable(stages: list[Outcomes], levels: Levels) -> bool:
    """Tell whether the recursion is small enough."""
    return (
        sum(outcomes.mass.size * len(level) for outcomes, level in zip(stages, levels))
        <= _MAX_PAIRS
    )


def finite_bounds(
    stages: list[Outcomes],
    levels: Levels,
    weights: Array,
    order: int,
    parts: int,
    n_jobs: int | None,
) -> tuple[Estimate, Estimate]:
    """Return bounds on the distance to the power `order`. A stage's cost has `parts` parts."""
    recounts = len(stages[0].mass) - 1
    # Costs to go by history and node: the first count's, then the lower and the upper bounds.
    later = np.zeros((1 + 2 * recounts, stages[-1].following.max() + 1, len(levels[-1].value)))
    for outcomes, level in zip(stages[::-1], levels[::-1]):
        tasks, places = [], []
        for parents, children in level.families():
            pairs = outcomes.mass[:, 0].size * children.shape[1]
            for some in chunks(len(parents), TASK_VALUES / pairs):
                for rows in chunks(len(outcomes.value), TASK_VALUES / pairs / len(parents[some])):
                    chosen = Outcomes(
                        outcomes.value[rows], outcomes.mass[:, rows], outcomes.following[rows]
                    )
                    tasks.append((chosen, level, children[some], later, weights, order, parts))
                    places.append((slice(None), rows, parents[some]))
        later = np.empty((len(later), len(outcomes.value), len(level.counts)))
        for place, costs in zip(places, run(_step_back, tasks, n_jobs, "scoring")):
            later[place] = costs
    exact, lower, upper = np.split(later[:, 0, 0], [1, 1 + recounts])
    if not recounts:
        return Estimate(float(exact[0])), Estimate(float(exact[0]))
    return Estimate.mean(lower), Estimate.mean(upper)


def _step_back(
    stage_outcomes: Outcomes,
    level: Level,
    children: Array,
    later: Array,
    weights: Array,
    order: int,
    parts: int,
) -> Array:
    """Return the costs to go, (layers, histories, parents), for families of one size."""
    (histories, outcomes), (parents, k) = stage_outcomes.following.shape, children.shape
    nodes = level.target[children]
    ours, theirs = (
        x.reshape(1, -1, len(weights)) for x in (level.value[nodes], stage_outcomes.value)
    )
    now = guessed_costs(weighted(theirs, weights), weighted(ours, weights), np.zeros(parts), order)
    cost = later[:, stage_outcomes.following[:, None, :, None], nodes[None, :, None]]
    cost += now.reshape(histories, outcomes, parents, k).swapaxes(1, 2)
    cost = cost.reshape(len(later), histories * parents, outcomes, k)
    supply = stage_outcomes.mass.repeat(parents, axis=1)
    demand = np.tile(level.probability[children], (histories, 1))

    result = np.empty(cost.shape[:2])
    recounts = len(supply) - 1
    result[0], _, potential = transport_many(cost[0], demand, supply=supply[0])
    for lower, mass in enumerate(supply[1:], 1):
        least = (cost[lower] - potential[:, None]).min(axis=2)
        result[lower] = (demand * potential).sum(axis=1) + (mass * least).sum(axis=1)
        plan = transport_many(cost[0], demand, potential, mass)[1]
        result[lower + recounts] = np.einsum("pik,pik->p", plan, cost[lower + recounts])
    return result.reshape(len(later), histories, parents)
