"""A run of a tree's stages, and its nodes at each decision."""

import numpy as np

import treequant as tq
from cases import random_tree
from treequant.tree._decision_nodes import DecisionNodes
from treequant.tree._lattice import of_stages


def test_later_stages_keep_their_scenarios_and_probabilities(rng):
    tree = random_tree(rng, 4, 2)
    whole, later = tq.scenarios(tree), tq.scenarios(of_stages(tree, 2, 4))
    np.testing.assert_array_equal(later["value"], whole["value"][:, 2:])
    np.testing.assert_allclose(later["probability"], whole["probability"])


def test_each_decision_s_node_is_the_parent_of_the_next(rng):
    tree = random_tree(rng, 3)
    nodes = DecisionNodes(tree)
    parents = tree["parent"].values[np.c_[nodes.numbers[:, 1:], nodes.leaves]]
    np.testing.assert_array_equal(parents, nodes.numbers)
