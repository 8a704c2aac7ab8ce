import numpy as np
import pytest
from scipy.optimize import linprog

import treequant as tq
from treequant.studies._no_arbitrage import _capped, _spread, _turned
from treequant_plugins import GaussianProcess


def families(tree):
    """Yield each branching node's children's probabilities, and returns compounded to the next."""
    matrix = tq.scenarios(tree)
    nodes = np.c_[np.zeros(matrix.sizes["scenario"], int), matrix["node"]]
    block = matrix.coords.get("block", matrix["stage"]).values
    for stages in (np.flatnonzero(block == b) for b in np.unique(block)):
        returns = (1 + matrix["value"].values[:, stages]).prod(axis=1) - 1
        for parent in np.unique(nodes[:, stages[0]]):
            rows = np.flatnonzero(nodes[:, stages[0]] == parent)
            children, first = np.unique(nodes[rows, stages[0] + 1], return_index=True)
            yield tree["conditional_probability"].values[children], returns[rows[first]]


def least_price(returns, rate):
    """The largest least state price; None lets the discount be free."""
    count, width = returns.shape
    prices = np.c_[1 + returns.T, np.zeros(width)]
    rows, sums = prices, np.ones(width)
    if rate is not None:
        rows, sums = np.r_[prices, [[1 + rate] * count + [0]]], np.ones(width + 1)
    least = np.c_[-np.eye(count), np.ones(count)]
    found = linprog(-np.eye(count + 1)[-1], least, np.zeros(count), rows, sums, (None, None))
    return -found.fun


@pytest.mark.filterwarnings("ignore:match_moments")
@pytest.mark.parametrize(("rate", "blocks"), [(0.02, None), (None, None), (0.0, [2, 1])])
def test_it_keeps_the_moments_and_leaves_positive_prices(rng, rate, blocks):
    deviation = np.linspace(0.05, 0.2, 6)
    cov = np.outer(deviation, deviation) * (0.3 + 0.7 * np.eye(6))
    process = GaussianProcess(np.tile(0.02 + 0.6 * deviation, (3, 1)), np.kron(np.eye(3), cov))
    shape = [8, 7] if blocks else [8, 7, 7]
    estimator = tq.NestedDistanceTree(
        shape, match_moments="covariance", blocks=blocks, random_state=0
    )
    tree = estimator.fit(process).tree_
    was_free = tq.arbitrage(tree, rate)["arbitrage"].values
    fixed = tq.remove_arbitrage(tree, rate)
    assert was_free.any() and not tq.arbitrage(fixed, rate)["arbitrage"].any()
    moved = []
    for (mass, before), (same, after) in zip(families(tree), families(fixed)):
        np.testing.assert_array_equal(mass, same)
        np.testing.assert_allclose(mass @ after, mass @ before, atol=1e-10)
        np.testing.assert_allclose(
            *(np.cov(x.T, aweights=mass) for x in (after, before)), atol=1e-10
        )
        assert least_price(after, rate) > 0
        moved.append(not np.array_equal(before, after))
    assert sum(moved) == was_free.sum()


def test_cash_may_be_among_the_assets():
    returns = [[[0.02, 0.03]], [[0.02, 0.04]], [[0.02, 0.3]]]
    tree = tq.make_fan(returns, [0.2, 0.4, 0.4])
    np.testing.assert_allclose(tq.arbitrage(tree, None)["portfolio"][0], [-0.5, 0.5])
    fixed = tq.remove_arbitrage(tree, None)["value"].values[1:]
    np.testing.assert_allclose(fixed[:, 0], 0.02)
    assert fixed[:, 1].min() < 0.02
    with pytest.raises(ValueError, match="riskless_return=None"):
        tq.remove_arbitrage(tree)


def test_the_error_says_how_many_children_would_do(rng):
    with pytest.raises(ValueError, match="Node 0 has 3 children.*at least 5 children"):
        tq.remove_arbitrage(tq.make_fan(rng.normal(0.05, 0.1, (3, 1, 4))))

    def fan(count):
        scores = np.linspace(-1, 1, count)
        return tq.make_fan(0.1 * (2 + scores / scores.std())[:, None])

    with pytest.raises(ValueError, match="Sharpe ratio of 2.*at least 6 children"):
        tq.remove_arbitrage(fan(5))
    assert tq.remove_arbitrage(fan(6))["value"].min() < 0


def test_equal_children_are_parted():
    fixed = tq.remove_arbitrage(tq.make_fan([[0.01], [0.01], [0.01], [0.2]]))
    assert fixed["value"].min() < 0


def test_capped_scores_are_standard_and_keep_their_order():
    mass = np.array([0.6, 0.2, 0.1, 0.06, 0.04])
    scores = np.array([0.3, -0.9, 1.9, -0.4, -2.0])
    scores = (scores - mass @ scores) / np.sqrt(np.cov(scores, aweights=mass, ddof=0))
    capped = _capped(scores, mass, sharpe=1.2)
    assert (mass @ capped, mass @ capped**2) == pytest.approx((0, 1), abs=1e-9)
    assert capped.max() < 1 / 1.2 and (np.diff(capped[scores.argsort()]) >= 0).all()


def test_one_child_that_would_lose_more_than_everything_is_refused():
    with pytest.raises(ValueError, match="lose more than everything"):
        _spread(np.zeros((2, 2, 1)), np.array([[0.1], [-1.5]]))


def test_a_tree_keeps_its_attributes_but_not_a_distance_that_no_longer_holds():
    tree = tq.make_fan([[0.02], [0.1], [0.3]]).assign_attrs(owner="desk", wasserstein_distance=1.0)
    attributes = tq.remove_arbitrage(tree).attrs
    assert attributes["owner"] == "desk" and "wasserstein_distance" not in attributes


def test_unequal_children_that_need_no_turn_get_none():
    returns, mass = np.array([[0.05], [-0.1], [0.2], [-0.3]]), np.array([0.6, 0.25, 0.1, 0.05])
    np.testing.assert_allclose(_turned(returns, returns, mass, True), returns, atol=1e-9)
