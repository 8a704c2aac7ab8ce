import numpy as np
import pytest
import xarray as xr

import treequant as tq
from cases import random_gaussian, random_walk, two_regimes
from treequant.inventory import InventoryProblem
from treequant_plugins import GaussianProcess, LognormalProcess


def demand(log, width=2):
    base = random_gaussian(np.random.default_rng(1), 3, width)
    return (
        LognormalProcess(base.mean / 10 + 3, base.cov / 50)
        if log
        else GaussianProcess(base.mean + 100, 50 * base.cov)
    )


def test_a_newsvendor_by_hand():
    tree = tq.make_tree([-1, 0, 0, 0], [1, 0.2, 0.5, 0.3], [0, 10, 20, 40])
    solution = InventoryProblem(2, 0.25, selling_price=3).solve(tree)
    assert solution.order.values[:, 0] == pytest.approx([20, 0, 0, 0])
    assert solution.objective == pytest.approx(3 * 24 - 20 - 2 * 0.3 * 20 + 0.25 * 0.2 * 10)


@pytest.mark.parametrize("log", [False, True])
def test_the_closed_form_matches_simulation(log):
    problem = InventoryProblem([1.4, 2, 1.7], [0.05, 0.2], selling_price=[[1.5, 2]])
    run = problem.exact_policy(demand(log), random_state=0, n_paths=400_000)
    assert abs(run.objective - problem.exact_objective(demand(log))) < 4 * run.standard_error


@pytest.mark.parametrize("log", [False, True])
def test_trees_converge_to_the_closed_form(log):
    problem, process = InventoryProblem(1.6, 0.1), demand(log, 1)
    solution = problem.solve(tq.StagewiseKWTree(15).fit(process).tree_)
    assert solution.objective == pytest.approx(problem.exact_objective(process), rel=1e-3)
    paths = process.sample(20_000, 0)
    loss = (
        problem.exact_policy(process, paths).profit - problem.out_of_sample(solution, paths).profit
    )
    assert -3 * loss.std() / np.sqrt(20_000) < loss.mean() < 0.003 * -solution.objective


def test_products_share_the_capacity():
    tree = tq.StagewiseKWTree(3).fit(demand(False).with_labels(["tea", "jam"])).tree_
    problem = InventoryProblem({"jam": 3, "tea": 1.5}, 0.5, capacity=[150, 190, 300])
    solution = problem.solve(tree)
    held = (solution.order + 0.5 * solution.stock).sum("component").groupby(solution.stage).max()
    assert held.values[:2] == pytest.approx([150, 190]) and held[2] < 300
    assert solution.order[0].sel(component="jam") > solution.order[0].sel(component="tea")
    run = problem.out_of_sample(solution, demand(False), 0, n_paths=2000)
    held = (run.order + 0.5 * run.stock.shift(stage=1, fill_value=0)).sum("component").max("path")
    assert (held <= np.array([150, 190, 300]) + 1e-9).all()
    by_name = xr.DataArray([3, 1.5], {"component": ["jam", "tea"]})
    assert (
        InventoryProblem(by_name, 0.5, [150, 190, 300]).solve(tree).objective == solution.objective
    )


def test_a_formula_that_returns_stock_says_so():
    with pytest.warns(UserWarning, match="upper bound"):
        InventoryProblem(2, 0.9).exact_objective(random_walk(2))


def test_bad_input():
    tree = tq.StagewiseKWTree().fit(demand(False, 3)).tree_
    for problem, message in [
        (InventoryProblem(0.9, 0.1), "must exceed 1"),
        (InventoryProblem(2, 1.1), "from 0 to 1"),
        (InventoryProblem([2, 3, 4], 0.1), "by stage or by product"),
        (InventoryProblem([2, 3], 0.1), r"shape is \(2,\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            problem.solve(tree)
    with pytest.raises(ValueError, match="needs Gaussian or lognormal"):
        InventoryProblem(2, 0.1).exact_objective(two_regimes())


def test_the_last_stock_is_worth_the_last_retention():
    """Order 1, then 5. With demand 3 in place of 5, two units are left and keep 0.7 each."""
    tree = tq.make_tree([-1, 0, 1, 1], [1, 1, 0.5, 0.5], [0, 1, 3, 5])
    assert InventoryProblem(9, [0.2, 0.7]).solve(tree).objective == pytest.approx(-6 + 0.7)
