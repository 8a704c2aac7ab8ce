import numpy as np
import pytest

import treequant as tq
from cases import random_topology, walk_tree
from oracles import numpy_descent
from treequant.numerics.quantizers._descent import STEP_RULES, descend
from treequant.tree._dataset import from_dataset
from treequant.tree._levels import flattened, leaf_counts


def run(tree, samples, order, depth, rule, taken=0):
    levels = from_dataset(tree)[0]
    first, value = flattened(levels)
    counts = np.concatenate(leaf_counts(levels))
    visits = descend(first, value, counts, samples[None], order, depth, rule, np.ones(1), taken)
    nodes = tq.scenarios(tree).node.values
    return value[nodes], visits[nodes[:, -1]]


@pytest.mark.parametrize("rule", STEP_RULES)
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("depth", [1, 2, 3])
def test_one_step_is_the_explicit_projection(rng, order, rule, depth):
    tree = walk_tree(rng, tq.Topology.from_children([2, [3, 1], [2, 1, 3, 2]]), 2)
    z, nodes = (tq.scenarios(tree)[name].values for name in ("value", "node"))
    sample, k = 3 * rng.normal(size=(3, 2)), 50
    # A z = 0 says that scenarios through one node have equal values there.
    unit = np.eye(z.size).reshape(*z.shape, -1)
    A = np.concatenate(
        [unit[i, t] - unit[i + 1, t] for i, t in np.argwhere(nodes[1:] == nodes[:-1])]
    )
    projector = np.eye(z.size) - A.T @ np.linalg.inv(A @ A.T) @ A

    lengths = np.linalg.norm(z - sample, axis=2)
    i = (lengths**order).sum(axis=1).argmin()
    gradient = np.zeros_like(z)
    gradient[i] = (z[i] - sample) * (2 if order == 2 else 1 / lengths[i][:, None])
    step = {
        "diminishing": 1 / (2 * k**0.75),
        "scaled": (nodes == nodes[i]).sum(axis=0)[:, None] / (2 * k**0.75),
        "harmonic": 1 / (2 * k),
        "polyak": 1 / (k * (gradient**2).sum()),
    }[rule]
    gradient[:, depth:] = 0
    expected = z - step * (projector @ gradient.ravel()).reshape(z.shape)
    np.testing.assert_allclose(
        run(tree, sample[None], order, depth, rule, k - 1)[0], expected, atol=1e-12
    )


def test_many_steps_match_a_numpy_loop(rng):
    tree = walk_tree(rng, random_topology(rng, 4, least=2), 2)
    matrix, samples = tq.scenarios(tree), rng.normal(size=(500, 4, 2)).cumsum(axis=1)
    z, visits = numpy_descent(matrix.value.values, matrix.node.values, samples)
    found = run(tree, samples, 2, 1, "diminishing")
    np.testing.assert_allclose(found[0], z, atol=1e-12)
    np.testing.assert_array_equal(found[1], visits)
