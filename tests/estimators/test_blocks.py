"""A tree with blocks is that of the problem with its stages folded into components by hand."""

import numpy as np
import pytest
import xarray as xr

import treequant as tq
from cases import (
    ELNINO,
    CoinWalk,
    Hidden,
    geometric_walk,
    random_gaussian,
    random_tree,
    random_walk,
)
from oracles import recursive_distance, stage_moments
from treequant_plugins import CopulaProcess, GaussianProcess

ALL = [tq.MonteCarloTree, tq.StagewiseKWTree, tq.ForwardBackwardTree, tq.NestedDistanceTree]
pytestmark = pytest.mark.filterwarnings("ignore:match_moments", "ignore:At block")


@pytest.mark.parametrize("mode", [False, True, "covariance"])
def test_a_gaussian_tree_equals_the_one_folded_by_hand(rng, mode):
    process = random_gaussian(rng, 4, 2)
    by_hand = GaussianProcess(process.mean.reshape(2, 4), process.cov)
    options = {"branching": [3, 2], "match_moments": mode, "random_state": 0}
    ours = tq.NestedDistanceTree(blocks=2, component_weights=[1, 3], **options).fit(process)
    theirs = tq.NestedDistanceTree(component_weights=[1, 3, 1, 3], **options).fit(by_hand)
    assert ours.score(process) == pytest.approx(theirs.score(by_hand), rel=1e-9)
    assert np.bincount(ours.tree_.stage).tolist() == [1, 3, 3, 6, 6]
    paths = process.sample(20, 0)
    np.testing.assert_allclose(
        ours.transform(paths).ravel(), theirs.transform(paths.reshape(20, 2, 4)).ravel()
    )
    assert ours.score(paths) == pytest.approx(theirs.score(paths.reshape(20, 2, 4)))


@pytest.mark.parametrize("estimator", ALL)
@pytest.mark.parametrize(
    "process",
    [geometric_walk(4), Hidden(random_walk(4)), CopulaProcess(geometric_walk(4).sample(99, 0))],
    ids=repr,
)
def test_every_estimator_takes_unequal_blocks(process, estimator):
    size = {"n_samples": 2048} if estimator is tq.NestedDistanceTree else {}
    tree = estimator([3, 2], blocks=(3, 1), random_state=0, **size).fit(process).tree_
    assert np.bincount(tree.stage).tolist() == [1, 3, 3, 3, 6]
    assert tree.block.values.tolist() == [1, 1, 1, 2]
    if estimator is not tq.MonteCarloTree:
        np.testing.assert_allclose(
            stage_moments(tree)[0], process.sample(9999, 0).mean(0), atol=0.25
        )


def coins_in_blocks():
    """CoinWalk, with its first two flips revealed together."""
    two = np.array([[-1, -2], [-1, 0], [1, 0], [1, 2]])
    parent = [-1, 0, 0, 0, 0, 1, 2, 3, 4, 5, 5, 6, 6, 7, 7, 8, 8]
    mass = [1, 0.49, 0.21, 0.21, 0.09, 1, 1, 1, 1, *[0.7, 0.3] * 4]
    return tq.make_tree(parent, mass, [0, *two.T.ravel(), *(two[:, 1:] + [-1, 1]).ravel()])


@pytest.mark.parametrize("order", [1, 2])
def test_distances_let_the_other_side_reveal_the_same_blocks(rng, order):
    parent, mass = [-1, 0, 0, 1, 2, 3, 3, 4], [1, 0.6, 0.4, 1, 1, 0.2, 0.8, 1]
    tree = tq.make_tree(parent, mass, [0, -0.5, 0.2, -2, 0.7, -1, -2.5, 0.4], blocks=2)
    exact = recursive_distance(tree, coins_in_blocks(), order)
    result = tq.evaluate(tree, CoinWalk(), order, 0)
    assert result.attrs["blocks"] == "2,1" and result.lower > 0.8 * exact
    assert (
        result.lower - 4 * result.standard_error
        <= exact
        <= result.upper + 4 * result.standard_error
    )
    assert result.upper < 1.03 * exact

    steps = np.array([[-1, 1][bit] for bit in [0, 1] * 7])
    parents = tq.Topology.from_branching(2, 3).parent
    value = np.append(0, steps)
    for node in range(1, 15):
        value[node] += value[parents[node]]
    hourly = tq.make_tree(parents, [1, *[0.7, 0.3] * 7], value)
    assert tq.nested_distance(hourly, tree, order) == pytest.approx(exact)
    assert tq.nested_distance(hourly, tree.drop_vars("block"), order) > 1.01 * exact


def test_el_nino_in_quarters_keeps_every_month():
    years = tq.read_paths(ELNINO)
    options = {"max_leaves": 50, "blocks": 3, "match_moments": "covariance", "random_state": 0}
    diagnosis = tq.diagnose(tq.NestedDistanceTree(**options).fit(years).tree_, years)
    assert abs(diagnosis.variance_share - 1).max() < 0.2 and diagnosis.attrs["blocks"] == "3,3,3,3"


def test_a_small_budget_suggests_blocks_that_fit():
    with pytest.warns(UserWarning, match="blocks=3"):
        tq.NestedDistanceTree(max_leaves=20).fit(random_walk(12))
    assert (
        not tq.NestedDistanceTree(max_leaves=20, blocks=3).fit(random_walk(12)).unbranched_stages_
    )
    fitted = tq.NestedDistanceTree(tolerance=1.5, blocks=2).fit(random_walk(3))
    assert -fitted.score(random_walk(3)) <= 1.5


def test_compare_says_which_blocks_it_measured_in():
    estimators = {"hourly": tq.StagewiseKWTree(2), "daily": tq.StagewiseKWTree(4, blocks=9)}
    result = tq.compare(estimators, random_walk(2))
    assert result.blocks.values.tolist() == ["", "2"]
    assert result.upper[1] == pytest.approx(
        -estimators["daily"].fit(random_walk(2)).score(random_walk(2))
    )


def test_a_reduction_keeps_or_takes_blocks(rng):
    source = random_tree(rng, 4, 2, most=4)
    small = tq.NestedDistanceTree([3, 2], blocks=2, random_state=0).fit(source).tree_
    assert tq.StagewiseKWTree(2).fit(small).tree_.block.values.tolist() == [1, 1, 2, 2]
    other = tq.StagewiseKWTree(2, blocks=3).fit(source).tree_
    assert tq.nested_distance(small, other) == pytest.approx(recursive_distance(small, other, 2))


@pytest.mark.parametrize("name", ["tree.nc", "tree.csv", "tree.json"])
def test_files_keep_the_blocks(tmp_path, name):
    for blocks, version in ((2, 2), (1, 1)):
        tree = tq.StagewiseKWTree(2, blocks=blocks).fit(random_walk(3)).tree_
        (tq.save if name.endswith(".nc") else tq.export)(tree, tmp_path / name)
        loaded = tq.load(tmp_path / name)
        xr.testing.assert_equal(loaded, tree)
        assert loaded.attrs["format_version"] == version


def test_returns_compound_over_a_block():
    """Each stage alone has a certain return, but the block as a whole can win or lose."""
    tree = tq.make_tree([-1, 0, 0, 1, 2], [1, 0.5, 0.5, 1, 1], [0, 0.1, 0.1, 0.1, -0.095], blocks=2)
    assert not tq.arbitrage(tree).arbitrage.any() and tq.arbitrage(tree, -0.003).arbitrage[0]


def test_bad_blocks():
    for options, message in [
        ({"blocks": (2, 2)}, "hold 4 stages but there are 3"),
        ({"blocks": 0}, "at least 1"),
        ({"blocks": 2, "branching": [2, 2, 2]}, "3 entries but there are 2 blocks"),
    ]:
        with pytest.raises(ValueError, match=message):
            tq.StagewiseKWTree(**options).fit(random_walk(3))
    with pytest.raises(ValueError, match="branches at stage 2, inside a block"):
        tq.make_tree([-1, 0, 1, 1], [1, 1, 0.5, 0.5], range(4), blocks=2)
