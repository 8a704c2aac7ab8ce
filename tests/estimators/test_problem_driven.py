import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import treequant as tq
from cases import ELNINO, geometric_walk, random_tree
from problems import Newsvendor, covering, flat, flat_scenarios, least_tail_loss, portfolio
from real_data import weekly_returns


def fit(problem, source, count=6, sample_weight=None, **options):
    estimator = tq.ProblemDrivenTree(count, problem=problem, **({"random_state": 0} | options))
    return estimator.fit(source, sample_weight=sample_weight)


@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 8), st.sampled_from([None, 0.3]))
def test_it_keeps_its_budgets_and_returns_its_best_round(seed, count, rounds, tail):
    rng = np.random.default_rng(seed)
    paths = rng.exponential(size=(30, 1 + seed % 2, 2)).round(seed % 3) * [1, seed % 5]
    weights = rng.random(30) * (rng.random(30) > 0.2)
    vendor = Newsvendor()
    problem = tq.Problem(vendor.solve, vendor.cost, tail)
    fitted = fit(problem, paths, count, weights, rounds=rounds, random_state=seed)
    assert vendor.sizes == fitted.rounds_.n_scenarios.values.tolist()
    assert len(vendor.sizes) <= rounds and max(vendor.sizes) <= count
    assert fitted.in_sample_ and fitted.cost_ == fitted.rounds_.cost.min()
    np.testing.assert_array_equal(vendor.solve(fitted.tree_), fitted.decision_)
    values, mass = flat_scenarios(fitted.tree_)
    assert (values >= flat(paths).min(axis=0)).all() and (values <= flat(paths).max(axis=0)).all()
    if tail is None:
        costs = vendor.cost(fitted.decision_, paths)
        assert fitted.cost_ == pytest.approx(np.average(costs, weights=weights))
        promised = fitted.rounds_.promised[fitted.rounds_.best].item()
        assert promised == pytest.approx(mass @ vendor.cost(fitted.decision_, values))


def assert_near_the_optimum(fits, best):
    """Each is within a few percent, and together they lose under half of what distances do."""
    regrets = np.array([[x.cost_, x.rounds_.cost[:2].min()] for x in fits]) / best - 1
    assert -1e-9 < regrets[:, 0].min() <= regrets[:, 0].max() < 0.02
    assert regrets[:, 0].mean() < regrets[:, 1].mean() / 2


def test_a_far_quantile_is_found_that_distances_miss(rng):
    paths, vendor = rng.lognormal(size=(2000, 1, 2)), Newsvendor(0.99)
    best = vendor.cost(vendor.solve(tq.make_fan(paths)), paths).mean()
    assert_near_the_optimum([fit(vendor.problem, paths, 8, random_state=x) for x in range(3)], best)


def test_the_tail_of_real_returns_gets_the_scenarios():
    returns = weekly_returns().to_numpy()[-800:, :8]
    fits = [fit(portfolio(0.01), returns[:, None], 15, random_state=x) for x in range(3)]
    assert_near_the_optimum(fits, least_tail_loss(returns, np.full(800, 1 / 800), 0.01)[1])
    assert fits[0].cost_ == pytest.approx(-np.sort(returns @ fits[0].decision_)[:8].mean())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("width", "count"), [(1, 1), (1, 3), (4, 8)])
def test_infeasible_paths_go_into_the_next_tree(seed, width, count):
    paths = np.random.default_rng(seed).lognormal(size=(500, width))
    fitted = fit(covering(), paths, count, patience=1, random_state=seed)
    assert fitted.rounds_.infeasible[0] > 0 and np.isinf(fitted.rounds_.cost[0])
    np.testing.assert_array_equal(fitted.decision_, paths.max(axis=0))


def test_a_decision_that_stays_infeasible_is_told(rng):
    with pytest.warns(UserWarning, match="still infeasible with probability 1"):
        never = tq.Problem(lambda _: 0, lambda _, paths: np.full(len(paths), np.inf))
        assert fit(never, rng.normal(size=(50, 2))).cost_ == np.inf
    with pytest.warns(UserWarning, match="not on all fresh draws"):
        fit(covering(), lambda n, rng: rng.normal(size=(n, 8)), 12, n_samples=12)


def test_it_stops_when_nothing_improves_or_all_paths_fit(rng):
    paths, same = rng.normal(size=(50, 2)), tq.Problem(lambda _: 0, Newsvendor().cost)
    assert fit(same, paths, patience=3).rounds_.best.values.tolist() == [True] + [False] * 3
    few = fit(same, paths[:4].repeat([1, 2, 3, 4], axis=0))
    assert few.rounds_.sizes["round"] == 1
    np.testing.assert_allclose(np.sort(flat_scenarios(few.tree_)[1]), [0.1, 0.2, 0.3, 0.4])


@pytest.mark.parametrize(
    "source", [geometric_walk(2), lambda n, rng: geometric_walk(2).sample(n, rng)]
)
def test_a_process_is_costed_on_fresh_draws(source):
    vendor = Newsvendor()
    fitted = fit(vendor.problem, source, n_samples=500)
    truth = vendor.cost(fitted.decision_, geometric_walk(2).sample(200_000, 1))
    assert not fitted.in_sample_ and fitted.cost_ != fitted.rounds_.cost.min()
    assert fitted.cost_ == pytest.approx(truth.mean(), abs=4 * fitted.cost_standard_error_)
    assert fitted.cost_standard_error_ == pytest.approx(truth.std() / 500**0.5, rel=0.3)


def test_labels_reach_the_functions_and_the_tree_is_an_ordinary_one(rng, tmp_path):
    years = tq.read_paths(ELNINO)

    def cost(order, paths):
        assert paths.dims == ("path", "stage", "component") and paths.stage_label[0] == "JAN"
        paths *= 1  # the function may change what it gets
        return Newsvendor().cost(order, paths)

    fitted = fit(tq.Problem(Newsvendor().solve, cost), years, model="copula", n_samples=200)
    assert fitted.tree_.block.values.tolist() == [1] * 12 and fitted.in_sample_
    assert fitted.score(years) == pytest.approx(-Newsvendor().cost(fitted.decision_, years).mean())
    np.testing.assert_array_equal(
        fitted.transform(years)[:, -1], fitted.tree_.value[fitted.predict(years)]
    )
    tq.save(fitted.tree_, tmp_path / "tree.nc")
    xr.testing.assert_identical(tq.load(tmp_path / "tree.nc"), fitted.tree_)


def test_a_tree_is_its_weighted_scenarios(rng):
    tree = random_tree(rng, 3, 2, most=5)
    matrix = tq.scenarios(tree)
    problem = Newsvendor().problem
    by_tree, by_paths = (
        fit(problem, tree, 3),
        fit(problem, matrix.value.values, 3, matrix.probability),
    )
    xr.testing.assert_allclose(by_tree.tree_, by_paths.tree_)


@pytest.mark.parametrize(
    ("function", "fault", "error", "message"),
    [
        ("solve", ZeroDivisionError("x"), RuntimeError, "In round 4, solve raised ZeroDivision"),
        ("cost", KeyError("x"), RuntimeError, "In round 4, cost raised KeyError"),
        ("solve", KeyboardInterrupt(), KeyboardInterrupt, "best of 3 finished"),
        ("cost", lambda x: x * np.nan, ValueError, "In round 4, cost returned nan"),
        ("cost", lambda x: x - np.inf, ValueError, "In round 4, cost returned -inf"),
        ("cost", lambda x: x[:, None], ValueError, r"In round 4, cost returned the shape \(\d+, 1"),
        ("cost", np.sum, ValueError, r"In round 4, cost returned the shape \(\)"),
    ],
)
def test_a_fault_is_named_and_the_best_round_is_kept(rng, function, fault, error, message):
    vendor, paths = Newsvendor(), rng.lognormal(size=(100, 3))

    def failing(*arguments):
        answer = getattr(vendor, function)(*arguments)
        if len(vendor.sizes) < 4:
            return answer
        if isinstance(fault, BaseException):
            raise fault
        return fault(answer)

    problem = tq.Problem(**({"solve": vendor.solve, "cost": vendor.cost} | {function: failing}))
    with pytest.raises(error, match=message) as caught:
        fit(problem, paths)
    kept, expected = caught.value.estimator, fit(Newsvendor().problem, paths, rounds=3)
    xr.testing.assert_equal(kept.tree_, expected.tree_)
    np.testing.assert_array_equal(kept.decision_, expected.decision_)


def test_bad_input(rng):
    problem = Newsvendor().problem
    with pytest.raises(TypeError, match=r"Problem\(solve, cost\)"):
        fit(problem.solve, rng.normal(size=(9, 2)))
    with pytest.raises(ValueError, match="sample_weight needs paths"):
        fit(problem, geometric_walk(2), sample_weight=[1])
    with pytest.raises(ValueError, match="rounds must be a whole number"):
        fit(problem, geometric_walk(2), rounds=0)
