import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import treequant as tq
from cases import Hidden, figure_2, walk_cov
from treequant.inventory import InventoryProblem
from treequant_plugins import GaussianProcess


def test_compare_uses_common_random_numbers():
    estimators = {
        "a": tq.StagewiseKWTree(3),
        "b": tq.StagewiseKWTree(3),
        "random": tq.MonteCarloTree(3),
    }
    result = tq.compare(estimators, Hidden(figure_2()), n_paths=100)
    assert result.upper.sel(estimator="a") == result.upper.sel(estimator="b") < result.lower[2]
    assert result.n_leaves.values.tolist() == [27] * 3 and not hasattr(estimators["a"], "tree_")


def test_compare_does_not_mix_orders():
    estimators = {"a": tq.StagewiseKWTree(order=1), "b": tq.StagewiseKWTree(order=2)}
    with pytest.raises(ValueError, match="differ in order"):
        tq.compare(estimators, figure_2())
    assert tq.compare(estimators, figure_2(), order=2).upper[1] == pytest.approx(0.894112, abs=1e-6)


def test_larger_trees_are_more_stable():
    demand, problem = GaussianProcess([100, 100], 100 * walk_cov(2)), InventoryProblem(1.5, 0.5)

    def solve(tree):
        solution = problem.solve(tree)
        return solution.objective, solution

    def held_out(solution):
        return problem.out_of_sample(solution, demand, 0, n_paths=5000).objective

    small, large = (
        tq.stability(tq.MonteCarloTree(b), demand, solve, held_out, 12, 0) for b in (2, 30)
    )
    assert large.in_sample_spread < small.in_sample_spread / 2
    assert large.out_of_sample_spread < small.out_of_sample_spread / 2
    assert small.gap == pytest.approx(float((small.in_sample - small.out_of_sample).mean()))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_users_solve_keeps_its_threads(n_jobs):
    def solve(_):
        return min(x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"), None

    with threadpool_limits(2, "blas"):
        result = tq.stability(tq.MonteCarloTree(), figure_2(), solve, lambda _: 0, 3, n_jobs=n_jobs)
        assert (result.in_sample == solve(None)[0]).all()


@pytest.mark.parametrize("n_seeds", [2, 5])
def test_stability_reports_plain_statistics_of_its_seeds(n_seeds):
    def solve(tree):
        return float(tree.value[1, 0]), float(tree.value[2, 0])

    result = tq.stability(tq.MonteCarloTree(), figure_2(), solve, np.square, n_seeds, 0)
    trees = (tq.MonteCarloTree(random_state=int(x)).fit(figure_2()).tree_ for x in result.seed)
    inside, decided = np.array([solve(tree) for tree in trees]).T
    assert len(set(inside)) == n_seeds
    assert result.in_sample_spread == pytest.approx(inside.std(ddof=1))
    assert result.out_of_sample_spread == pytest.approx((decided**2).std(ddof=1))
    assert result.gap_standard_error == pytest.approx(stats.sem(inside - decided**2))
    for wrong, message in [(1.0, "a pair"), ((1, 2, 3), "a pair"), ((np.nan, 1), "not finite")]:
        with pytest.raises((TypeError, ValueError), match=message):
            tq.stability(tq.MonteCarloTree(), figure_2(), lambda _, x=wrong: x, np.square, 2)


def test_references_to_the_mean_keep_what_optimal_quantizers_do():
    result = tq.reference_distance(tq.make_fan([[0.0]]), GaussianProcess([0], [[1]]))
    np.testing.assert_allclose(1 - result**2, [0.363380, 0.117482, 0.034548], atol=1e-6)


def test_compare_counts_nodes_and_times_each_fit():
    result = tq.compare({"a": tq.StagewiseKWTree([3, 1, 2])}, figure_2(), n_paths=2)
    assert (result.n_nodes, result.n_leaves) == (13, 6) and 0 < result.fit_time < 600
    for estimators, message in [
        ({}, "one or more"),
        ([1], "a dict"),
        ({"a": 1}, "estimators only"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            tq.compare(estimators, figure_2())
