"""The bound on a gap and the doubts about an interval, on costs that are given."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import treequant as tq
from treequant._support._random import Seed
from treequant.numerics._estimate import Estimate
from treequant.problem._risk import Risk
from treequant.series._paths import as_paths
from treequant.studies._assess import _PLENTY
from treequant.studies._compare import _shared_problem
from treequant.studies._costs import Judge
from treequant.studies._gap import NO_BOUND, Gap, _branching, _Sampled
from treequant_plugins import GaussianProcess


@pytest.mark.parametrize(
    ("leaves", "turns", "branching"),
    [(1000, 3, [10, 10, 10]), (50, 3, [4, 4, 3]), (40, 3, [4, 3, 3]), (3, 2, [2, 1])],
)
def test_random_trees_branch_as_evenly_as_their_leaves_allow(leaves, turns, branching):
    assert _branching(leaves, turns) == branching


def test_the_bound_is_student_s_one_sided_limit():
    assert Gap.of(Estimate(2.0, 0.5), 4).bound == pytest.approx(stats.t.ppf(0.95, 3, 2, 0.5))
    assert Gap.of(Estimate(2.0, np.inf), 4) == NO_BOUND


def gap(costs, optima):
    """Return the gap of a strategy with these costs, beside each sample's claimed optimum."""
    costs, claims = np.array(costs, dtype=float), iter(optima)
    paths = as_paths(np.zeros((len(costs), 1)))

    class Study(_Sampled):
        rule = SimpleNamespace(risk=Risk(), costs=lambda _: costs)
        count, of = len(optima), None

        def _sample(self, *_):
            return paths, next(claims)

    return Study().gap(paths, np.zeros(len(costs)), Seed(0))


def test_one_sample_whose_optimum_is_beaten_voids_the_bound():
    with pytest.warns(UserWarning, match="On 1 of 2 samples"):
        assert gap([1, 3], [1.5, 2.1]).bound == np.inf
    with pytest.warns(UserWarning, match="On 1 of 2 samples"):
        gap([1e9] * 100, [1e9, 1e9 + 5])


@pytest.mark.parametrize(("cost", "optimum"), [(-1e9, -1e9 + 0.5), (0, 5e-10)])
def test_an_optimum_may_be_off_by_a_solver_s_tolerance(cost, optimum):
    assert np.isfinite(gap([cost, cost], [cost, optimum]).bound)


def test_an_infeasible_sample_gives_no_bound():
    assert gap([1, np.inf], [0, 0]) == gap([1, 2], [0, np.inf]) == NO_BOUND


def test_a_difference_is_infinite_on_the_side_that_is_infeasible():
    judge, fine, failing = Judge(Risk(), np.full(2, 0.5)), np.ones(2), np.array([1, np.inf])
    assert judge.difference(fine, failing) == (-np.inf, np.inf)
    assert judge.difference(failing, fine) == (np.inf, np.inf)


def test_paths_in_a_row_that_move_together_count_as_few():
    slow, mass = np.sin(np.arange(200) / 40), np.full(200, 1 / 200)
    Judge(Risk(), mass).warn_of_doubts(slow, "It")
    with pytest.warns(UserWarning, match="200 paths, which tell as much as .* too few"):
        Judge(Risk(), mass, in_a_row=True).warn_of_doubts(slow, "It")


def test_a_profit_that_never_varies_is_doubted_too():
    with pytest.warns(UserWarning, match="same on all 100 paths.* 3.0% of paths"):
        Judge(Risk(), np.full(100, 0.01)).warn_of_doubts(np.full(100, -5.0), "It")


MEAN = tq.Problem(
    lambda tree: float(tree["probability"][1:] @ tree["value"][1:, 0]),
    lambda guess, paths: (paths.values[:, 0, 0] - guess) ** 2,
)


@pytest.mark.parametrize(
    ("source", "name"),
    [
        (GaussianProcess([0.0], [[1.0]]), "process"),
        (lambda count, rng: rng.normal(size=(count, 1)), "process"),
        (tq.make_fan(np.random.default_rng(0).normal(size=(500, 1))), "given paths"),
    ],
)
def test_the_gap_says_what_it_was_drawn_from(source, name):
    found = tq.assess(MEAN, tq.make_fan([[1.0], [3.0]]), source, gap_samples=4, gap_size=200)
    assert found.attrs["gap_on"] == name and found["gap"] == pytest.approx(4, abs=0.7)


def test_a_tree_s_scenarios_are_not_taken_for_a_series():
    source = tq.make_fan(np.linspace(-1, 1, 200)[:, None])
    found = tq.assess(MEAN, tq.make_fan([[1.0], [3.0]]), source)
    costs = (np.linspace(-1, 1, 200) - 2) ** 2
    assert found["standard_error"] == pytest.approx(stats.sem(costs), rel=0.05)


def test_an_arbitrage_without_cash_is_one_unit_long_and_short():
    returns = np.array([[0.03, 0.02, 0.0], [0.0, -0.01, 0.04], [0.01, 0.0, -0.03]])
    found = tq.arbitrage(tq.make_fan(returns[:, None]), riskless_return=None)
    portfolio = found["portfolio"][0].values
    assert (portfolio.sum(), np.abs(portfolio).sum()) == pytest.approx((0, 1))
    assert (returns @ portfolio).min() > -1e-12 and (returns @ portfolio).max() > 1e-4


@pytest.mark.parametrize(("count", "is_few"), [(_PLENTY - 1, True), (_PLENTY, False)])
def test_a_bound_on_few_given_paths_is_doubted(count, is_few, rng):
    with warnings.catch_warnings(record=True, action="always") as caught:
        tq.assess(MEAN, tq.make_fan([[1.0], [3.0]]), rng.normal(size=(count, 1)), gap_samples=2)
    assert any("paths only" in str(x.message) for x in caught) == is_few


def test_a_decision_that_fails_on_one_path_has_no_bound():
    def cost(guess, paths):
        return np.where(paths.values[:, 0, 0] > 98.5, np.inf, MEAN.cost(guess, paths))

    problem, source = tq.Problem(MEAN.solve, cost), tq.make_fan(np.arange(100.0)[:, None])
    with pytest.warns(UserWarning, match="infeasible"):
        found = tq.assess(problem, tq.make_fan([[1.0]]), source, gap_samples=2, gap_size=2)
    assert found["gap"] == np.inf


def test_policies_are_judged_by_their_problem_only_if_all_share_it():
    first, other = (tq.RollingPolicy(None, problem=tq.Problem(MEAN.solve, x)) for x in (abs, len))
    assert _shared_problem({"a": first, "b": first}) is first.problem
    assert _shared_problem({"a": first, "b": first, "c": other}) is None
