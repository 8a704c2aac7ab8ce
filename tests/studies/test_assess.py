import numpy as np
import pytest
from scipy import stats

import treequant as tq
from cases import geometric_walk, random_lattice, random_tree, random_walk
from oracles import unrolled
from problems import Newsvendor, covering, flat, flat_scenarios, portfolio
from treequant_plugins import GaussianProcess, LognormalProcess

pytestmark = pytest.mark.filterwarnings(
    "ignore:Only about", "ignore:The lattice keeps", "ignore:gap_bound holds"
)


def worst(costs, copies, share):
    """Return the mean of the worst share, among costs that are repeated so many times."""
    every = np.sort(costs.repeat(copies))
    return every[-round(share * len(every)) :].mean()


@pytest.mark.parametrize(("tail", "weight"), [(None, None), (0.2, None), (0.1, 0.25)])
def test_every_figure_against_plain_statistics(rng, tail, weight):
    vendor = Newsvendor()
    tree = tq.make_fan(rng.normal(size=(3, 2, 2)), [2, 5, 13])
    paths, copies = rng.normal(size=(120, 2, 2)), np.tile([1, 2, 2], 40)
    problem = tq.Problem(vendor.solve, vendor.cost, tail, weight)
    result = tq.assess(problem, tree, tq.make_fan(paths, copies))
    weight = 0 if tail is None else weight or 1

    def measure(order, values, times):
        costs = vendor.cost(order, values)
        return (1 - weight) * np.average(costs, weights=times) + weight * worst(
            costs, times, tail or 1
        )

    order, (values, mass) = vendor.solve(tree), flat_scenarios(tree)
    assert result.promised == pytest.approx(measure(order, values, [2, 5, 13]))
    assert result.cost == pytest.approx(measure(order, paths, copies))
    assert result["mean"] == pytest.approx(np.average(vendor.cost(order, paths), weights=copies))
    assert result["tail"] == pytest.approx(worst(vendor.cost(order, paths), copies, tail or 0.05))
    assert result.promised_tail == pytest.approx(
        worst(vendor.cost(order, values), [2, 5, 13], tail or 0.05)
    )
    assert result.mean_plan_cost == pytest.approx(measure(mass @ values, paths, copies))
    assert result.saving == pytest.approx(float(result.mean_plan_cost - result.cost))


def test_standard_errors_are_paired(rng):
    vendor, paths = Newsvendor(), rng.normal(size=(50, 3))
    tree = tq.make_fan(paths[:9])
    result = tq.assess(vendor.problem, tree, paths)
    own, plain = (vendor.cost(x, paths) for x in (vendor.solve(tree), paths[:9].mean(axis=0)))
    assert result.standard_error == pytest.approx(stats.sem(own))
    assert result.saving_standard_error == pytest.approx(stats.sem(plain - own))


@pytest.mark.parametrize("tail", [None, 0.1])
def test_intervals_cover_at_their_stated_rate(tail):
    """A lognormal cost, of which a plan on the mean pays a half more. The band is 3 errors wide."""
    trials, share = 300, tail or 1
    truth = np.exp(0.32) * stats.norm.sf(stats.norm.isf(share) - 0.8) / share
    problem = tq.Problem(
        lambda tree: 1.5 if len(tree.node) == 2 else 1, lambda x, paths: x * flat(paths)[:, 0], tail
    )
    tree, rng = tq.make_fan([[1], [2]]), np.random.default_rng(0)
    covered = np.zeros(2)
    for _ in range(trials):
        result = tq.assess(problem, tree, rng.lognormal(0, 0.8, (256, 1)))
        covered[0] += result.lower < truth < result.upper
        covered[1] += abs(result.saving - truth / 2) < result.saving_standard_error
    assert covered[0] / trials == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / trials))
    assert covered[1] / trials == pytest.approx(0.68, abs=3 * np.sqrt(0.68 * 0.32 / trials))


def test_the_gap_bound_holds_at_its_rate_and_is_not_idle():
    def expected_cost(order):
        return stats.norm.pdf(order) - order * stats.norm.sf(order) + 0.1 * order

    tree, process = tq.make_fan([[-1], [0.3]]), GaussianProcess([0], [[1]])
    truth = expected_cost(0.3) - expected_cost(stats.norm.ppf(0.9))
    options = {"n_paths": 2, "gap_samples": 5, "gap_size": 32}
    results = [
        tq.assess(Newsvendor().problem, tree, process, seed, **options) for seed in range(60)
    ]
    assert sum(x.gap_bound < truth for x in results) <= 6
    assert truth * 0.95 < np.mean([x.gap for x in results]) < truth * 1.25


def test_the_gap_of_a_tail_measure_on_given_paths(rng):
    returns = rng.normal(size=(150, 1, 3)) * [1, 2, 3]
    problem, tree = portfolio(0.2), tq.make_fan(returns[:3])
    best = tq.assess(problem, tq.make_fan(returns), returns).cost
    result = tq.assess(problem, tree, returns, gap_samples=10, gap_size=300)
    assert result.cost - best - 1e-9 < result.gap_bound < 1.5 * (result.cost - best)


def test_a_gap_needs_two_stages_and_a_solve_that_minimizes(rng):
    vendor = Newsvendor()
    with pytest.raises(ValueError, match="two-stage"):
        tq.assess(
            vendor.problem, tq.StagewiseKWTree().fit(random_walk(2)), random_walk(2), gap_samples=2
        )
    with pytest.raises(ValueError, match="needs gap_samples"):
        tq.assess(vendor.problem, tq.make_fan([[1]]), random_walk(1), gap_size=2)
    wrong = tq.Problem(Newsvendor(0.1).solve, vendor.cost)
    with pytest.warns(UserWarning, match="no bound"):
        tq.assess(wrong, tq.make_fan([[1.3]]), random_walk(1), gap_samples=3)


@pytest.mark.filterwarnings("ignore:The saving is over one plan")
def test_a_lattice_is_solved_as_a_lattice(rng):
    lattice = random_lattice(rng, 3, 2)
    seen = []

    def solve(result):
        seen.append(result)
        return 0

    problem = tq.Problem(solve, Newsvendor().cost)
    result = tq.assess(problem, lattice, lattice, n_paths=20_000)
    values, mass = flat_scenarios(unrolled(lattice))
    for name in ("promised", "cost"):
        assert abs(result[name] - mass @ problem.cost(0, values)) < 4 * result.standard_error
    assert seen[1].n_states.values.tolist() == [1, 1, 1]
    np.testing.assert_allclose(seen[1].value.values.ravel(), mass @ values)


def test_components_are_matched_by_name(rng):
    tree = random_tree(rng, 2, 2).assign_coords(component=["a", "b"])
    result = tq.assess(Newsvendor().problem, tree, tree.isel(component=[1, 0]))
    assert result.cost == pytest.approx(float(result.promised))


def test_doubts_are_told(rng):
    tree = tq.make_fan([[1], [3]])
    assert tq.assess(covering(), tree, [[1], [3]]).saving == np.inf
    with pytest.warns(UserWarning, match="infeasible with probability 0.25"):
        result = tq.assess(covering(), tree, [[1], [2], [3], [4]], gap_samples=2)
    assert result.cost == result.gap_bound == np.inf and result.infeasible == 0.25
    with pytest.warns(UserWarning, match="Only about 2 of the 200 paths"):
        tq.assess(portfolio(0.01), tree, rng.normal(size=(200, 1)))
    fussy = tq.Problem(lambda tree: tree.value.values[2], Newsvendor().cost)
    with pytest.warns(UserWarning, match="While planning on the mean, solve raised IndexError"):
        assert tq.assess(fussy, tree, [[3], [3]]).cost == 0


def test_compare_pairs_the_costs():
    vendor, process = Newsvendor(), LognormalProcess(np.zeros((1, 2)), np.eye(2))
    estimators = {
        "mean": tq.StagewiseKWTree(1, component_weights=[1, 2]),
        "twin": tq.StagewiseKWTree(1, component_weights=[1, 2]),
        "by cost": tq.ProblemDrivenTree(5, problem=vendor.problem, rounds=4),
    }
    result = tq.compare(estimators, process, random_state=0, n_paths=400, problem=vendor.problem)
    assert len(vendor.sizes) == 4 + 2  # the decision that was found is not solved for again
    truth = vendor.cost(np.exp(0.5), process.sample(200_000, 1)).mean()
    assert abs(result.cost[0] - truth) < 4 * result.cost_standard_error[0]
    assert result.promised[0] == result.difference_standard_error[0, 1] == 0
    gap = result.sel(estimator="mean", other_estimator="by cost")
    assert gap.cost_difference == pytest.approx(float(result.cost[0] - result.cost[2]))
    assert 0 < gap.difference_standard_error < gap.cost_standard_error


def test_compare_takes_lattices():
    problem = tq.Problem(lambda lattice: float(lattice.value.max()), Newsvendor().cost)
    lattices = {str(k): tq.MarkovLattice(k, n_samples=2000) for k in (1, 2)}
    result = tq.compare(lattices, geometric_walk(2), random_state=0, n_paths=200, problem=problem)
    assert result.cost[1] < result.cost[0]


@pytest.mark.filterwarnings("error")
def test_enough_paths_in_the_tail_and_an_infeasible_mean_plan_raise_no_doubt(rng):
    tree = tq.make_fan([[1], [3]])
    assert tq.assess(portfolio(0.1), tree, rng.normal(size=(100, 1))).standard_error < 1
    assert tq.assess(covering(), tree, [[1], [3]]).saving_standard_error == np.inf
