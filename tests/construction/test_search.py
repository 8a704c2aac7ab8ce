"""How the search by cost ranks its rounds, and what it takes from them."""

from types import SimpleNamespace

import numpy as np
import pytest

import treequant as tq
from treequant._support._random import Seed
from treequant.construction.by_cost._evidence import Evidence
from treequant.construction.by_cost._proposals import OBSERVED, _tail_cells
from treequant.construction.by_cost._search import Search
from treequant.problem._risk import Risk
from treequant.series._paths import Labels, Paths

MASS = np.array([0.1, 0.2, 0.3, 0.4])
PATHS = Paths(np.arange(4.0).reshape(4, 1, 1), Labels(), MASS)
KINDS = SimpleNamespace(first={}, by_cost={"a": None, "b": None}, tail=None)


def search(kinds=KINDS, solve=print, paths=PATHS, **risk):
    return Search(tq.Problem(solve, print, **risk), paths, 2, np.ones(1), Seed(0), None, kinds)


def next_kind(*rounds, **risk):
    played = search(**risk)
    played.rounds = [SimpleNamespace(kind=kind, merit=(0, cost)) for kind, cost in rounds]
    return played._next_kind()


def test_the_kind_with_the_best_round_goes_on_until_it_stops_gaining():
    assert next_kind(("a", 5), ("b", 9), ("b", 4)) == "b"
    assert next_kind(("a", 5), ("b", 4), *[("b", 4.5)] * 4) == "a"


def test_a_tail_gets_trees_of_its_own():
    assert next_kind(("a", 5), ("b", 4), tail=0.1) == "tail"


def test_a_decision_is_ranked_by_how_often_it_fails_and_then_by_its_cost_where_it_does_not():
    costs = np.array([np.inf, 9, np.inf, 3])
    assert search()._merit(costs, None) == pytest.approx((0.4, 5))


def test_an_infeasible_path_counts_as_the_dearest():
    played = search()
    played.rounds = [SimpleNamespace(merit=(0.1, 4), costs=np.array([np.inf, 9, 1, 3]))]
    evidence = played._evidence(np.array([True, False, False, True]), None)
    assert evidence.costs.tolist() == [[9, 3]] and evidence.mass == pytest.approx([0.2, 0.8])


def test_a_model_that_fails_on_observed_paths_is_not_tried_again():
    calls = []

    def solve(tree):
        calls.append(tree)
        raise ValueError("no licence")

    with pytest.raises(RuntimeError, match="no licence"):
        search(OBSERVED, solve).run(3, 3)
    assert len(calls) == 1


def test_paths_far_from_the_tail_share_one_cell_of_their_own():
    values = np.arange(100.0)[:, None]
    evidence = Evidence(values, np.full(100, 0.01), values.T, Risk(0.1, 1.0), np.ones(1), None)
    cells = _tail_cells(evidence, 4, Seed(0))
    assert set(cells[:70]) == {0} and set(cells[90:]) <= {1, 2, 3} and cells.max() == 3
