import numpy as np
import pandas as pd
import pytest

import treequant as tq
from cases import random_tree

PARENT, MASS, VALUE = [-1, 0, 0, 1, 1, 2], [1, 0.25, 0.75, 0.4, 0.6, 1], [9, 1, 2, 3, 4, 5]


def test_schema_and_scenarios():
    tree = tq.make_tree(PARENT, MASS, VALUE, component_names=["load"], stage_labels=["a", "b"])
    assert tree.stage.values.tolist() == [0, 1, 1, 2, 2, 2]
    np.testing.assert_allclose(tree.probability, [1, 0.25, 0.75, 0.1, 0.15, 0.75])
    assert np.isnan(tree.value[0]).all() and tree.attrs["format_version"] == 1
    matrix = tq.scenarios(tree)
    assert matrix.value.sel(component="load").values.tolist() == [[1, 3], [1, 4], [2, 5]]
    assert matrix.node.values.tolist() == [[1, 3], [1, 4], [2, 5]]
    assert matrix.stage_label.values.tolist() == ["a", "b"]


def test_topologies():
    uneven = tq.Topology.from_children([2, [2, 1]])
    assert uneven == tq.Topology(PARENT) and hash(uneven) == hash(tq.Topology(PARENT))
    assert uneven.n_children.tolist() == [2, 2, 1, 0, 0, 0]
    even = tq.Topology.from_branching((3, 1, 2))
    assert (even.n_stages, even.n_nodes, even.n_leaves) == (3, 13, 6)


def test_rounding_and_impossible_nodes_are_accepted():
    tree = tq.make_tree(PARENT, [1, 0, 1.0000000000000002, 0, 0, 1], VALUE)
    assert tq.nested_distance(tree, tq.make_tree([-1, 0, 1], [1, 1, 1], [0, 2, 5])) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([-1, 0, 1, 0, 3], [1, 0.5, 1, 0.5, 1], range(5)), "Node 3 has parent 0"),
        (([-1, 0, 0, 1], [1, 0.5, 0.5, 1], range(4)), "Node 2 is a leaf at stage 1"),
        (([0, 0], [1, 1], [0, 1]), "starting with -1"),
        ((PARENT, [1, 0.25, 0.75, 0.4, 0.5, 1], VALUE), "node 1's children sum to 0.9"),
        ((PARENT, [1, -0.25, 1.25, 0.4, 0.6, 1], VALUE), "negative probability"),
        ((PARENT, MASS, [0, 1, np.nan, 3, 4, 5]), r"NaN or infinity at index \[2"),
        ((PARENT, MASS, VALUE[1:]), "Include the root"),
    ],
)
def test_bad_trees(arguments, message):
    with pytest.raises(ValueError, match=message):
        tq.make_tree(*arguments)


def test_huge_topologies_are_refused():
    with pytest.raises(ValueError, match="111,111,111,111,111,111,111 nodes"):
        tq.Topology.from_branching(10, 20)
    with pytest.raises(ValueError, match="too large to hold"):
        tq.Topology.from_children([10] * 20)


@pytest.mark.parametrize("stage", [1, 2, 3])
def test_clairvoyant_keeps_the_scenarios(rng, stage):
    tree = random_tree(rng, 3, 2, most=4)
    before, after = tq.scenarios(tree), tq.scenarios(tq.clairvoyant(tree, stage))
    np.testing.assert_array_equal(after.value, before.value)
    np.testing.assert_allclose(after.probability, before.probability)
    np.testing.assert_array_equal(after.node[:, : stage - 1], before.node[:, : stage - 1])
    assert len(np.unique(after.node[:, stage - 1])) == after.sizes["scenario"]


def test_stages_are_matched_by_their_labels():
    tree = tq.make_tree([-1, 0, 1], [1, 1, 1], [0, 1, 5], stage_labels=["May", "June"])
    assert tq.tracking_error(tree, pd.DataFrame({"June": [5], "May": [1]})).tracking_error == 0
