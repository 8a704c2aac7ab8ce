"""Passing a node's sample of histories, its particles, on to its children.

Growth and matching take the same steps: draw after the particles, couple the draws with the
children, and resample. Growth couples each particle apart, which makes the coupling bicausal.
Matching has few draws after each, and couples a node's draws together.
"""

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import weighted
from treequant.numerics._ragged import groups, pick
from treequant.numerics.moments._marginals import average
from treequant.numerics.transport._penalties import guessed_costs
from treequant.numerics.transport._shortest_paths import transport_many
from treequant.tree._levels import Padded


def couple(
    draws: Array, children: Array, mass: Array, order: int, relative_weights: Array | None = None
) -> Array:
    """Return the cheapest plans, (sets, draws, children), that give each child its `mass`.

    The draws are equally likely unless they have `relative_weights`.
    """
    cost = guessed_costs(draws, children, np.zeros(1), order)
    return transport_many(cost, mass, supply=relative_weights)[1]


def couple_families(
    draws: Array, relative_weights: Array, children: Padded, weights: Array
) -> Array:
    """Return the plans, (nodes, children, draws), between centred draws and centred children."""
    plan = np.zeros((*children.mass.shape, draws.shape[1]))
    for k, nodes in groups(children.counts):
        mass, value = children.mass[nodes, :k], children.value[nodes, :k]
        sample = weighted(draws[nodes] - average(draws[nodes], relative_weights[nodes]), weights)
        centred = weighted(value - average(value, mass), weights)
        plan[nodes, :k] = couple(sample, centred, mass, 2, relative_weights[nodes]).swapaxes(1, 2)
    # A child too unlikely to get any mass stands for all that its parent does.
    return np.where(plan.any(axis=2, keepdims=True), plan, 1e-300 * relative_weights[:, None])


def resample(plan: Array, count: int, rng: np.random.Generator) -> Array:
    """Choose `count` draws for each child, at even steps along its row of the plan."""
    return pick(plan, (np.arange(count) + rng.random((len(plan), 1))) / count)


def continued(history: Array, node: Array, particle: Array, value: Array) -> Array:
    """Return the chosen particles of (nodes, particles, t, components), each a `value` longer."""
    return np.concatenate([history[node, particle], value[..., None, :]], axis=-2)
