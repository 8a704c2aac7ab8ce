import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import treequant as tq
from cases import random_topology


def has_pricing_measure(excess):
    """The dual question: do strictly positive probabilities price every asset at zero?"""
    n = len(excess)
    return linprog(
        np.zeros(n), A_eq=excess.T, b_eq=np.zeros(excess.shape[1]), bounds=(1, None)
    ).success


@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans())
def test_the_fundamental_theorem(seed, width, ties):
    rng = np.random.default_rng(seed)
    parent = random_topology(rng, 2, most=7).parent
    value = (
        rng.integers(-1, 3, (len(parent), width)) if ties else rng.normal(size=(len(parent), width))
    )
    mass = np.append(1, 1 / np.bincount(parent[1:])[parent[1:]])
    tree, rates = tq.make_tree(parent, mass, value / 64), [0, 1 / 64]
    result = tq.arbitrage(tree, rates)
    for node in range(parent[-1] + 1):
        excess = value[parent == node] / 64 - rates[min(node, 1)]
        assert bool(result.arbitrage[node]) != has_pricing_measure(excess)
        payoff = excess @ result.portfolio.values[node]
        assert payoff.min() > -1e-9 and (payoff.max() > 1e-9) == result.arbitrage[node]
    assert not result.arbitrage[parent[-1] + 1 :].any()


def test_impossible_children_do_not_count():
    parent, mass = [-1, 0, 0, 1, 1, 2, 2], [1, 0.3, 0.7, 0, 1, 0.5, 0.5]
    result = tq.arbitrage(tq.make_tree(parent, mass, [0, -0.1, 0.1, -0.1, 0.1, -0.1, 0.1]))
    assert np.flatnonzero(result.arbitrage).tolist() == [1] and result.probability == 0.3
    with pytest.raises(ValueError, match="one number, or 2"):
        tq.arbitrage(tq.make_tree(parent, mass, range(7)), [0, 0, 0])


def test_the_riskless_rate_compounds_over_a_block():
    """The asset earns 20.5 % or 30 %. Two stages at 10 % earn 21 %, and not 20 %."""
    tree = tq.make_tree([-1, 0, 0, 1, 2], [1, 0.5, 0.5, 1, 1], [0, 0.205, 0.3, 0, 0], blocks=2)
    assert not tq.arbitrage(tree, 0.1).arbitrage.any()
    assert tq.arbitrage(tree, [0.1, 0.09]).portfolio[0].item() == 1


def test_the_probability_counts_every_stage_and_each_scenario_once():
    parent = tq.Topology.from_branching(2, 3).parent
    value = np.append(0, np.tile([-0.1, 0.1], 7))
    value[[3, 7, 13]] = 0.05  # so nodes 1, its child 3, and 6 cannot lose
    result = tq.arbitrage(tq.make_tree(parent, np.append(1, np.tile([0.3, 0.7], 7)), value))
    assert np.flatnonzero(result.arbitrage).tolist() == [1, 3, 6]
    assert result.probability == pytest.approx(0.3 + 0.7 * 0.7)
