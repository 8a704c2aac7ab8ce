import pytest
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
