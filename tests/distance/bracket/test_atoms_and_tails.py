"""Error figures for processes that are not smooth."""

import numpy as np
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

import treequant as tq
from cases import Finite, Hidden, Rain, Shocks, random_lattice, random_tree
from treequant._support._random import Seed
from treequant.distance._scorer import Scorer
from treequant.process.laws._choice import as_law
from treequant.tree._lattice import read_levels
from treequant_plugins import BootstrapProcess


def source_and_result(seed):
    rng = np.random.default_rng(seed)
    stages, width = 2 + seed % 3, 1 + seed % 2
    source = (random_tree if seed % 4 < 2 else random_lattice)(rng, stages, width, 4)
    return source, (random_lattice if seed % 3 == 2 else random_tree)(rng, stages, width)


def assert_holds(result, truth):
    assert result.lower - 4 * result.lower_standard_error - 1e-9 <= truth
    assert result.upper + 4 * result.upper_standard_error + 1e-9 >= truth


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(6))
def test_finite_processes_against_the_exact_distance(seed, order):
    source, result = source_and_result(seed)
    weights = [2.0, 0.5][: source.sizes["component"]]
    truth = tq.nested_distance(source, result, order, component_weights=weights)
    declared = tq.evaluate(result, Finite(source), order, component_weights=weights)
    assert declared.exact and declared.lower == declared.upper == pytest.approx(truth)
    counted = tq.evaluate(result, Hidden(Finite(source)), order, seed, component_weights=weights)
    assert_holds(counted, truth)
    assert not counted.exact and counted.lower > 0.97 * counted.upper


@pytest.mark.parametrize(("seed", "order"), [(1, 1), (2, 2), (4, 2), (5, 1)])
def test_careful_penalties_are_valid_and_tight(seed, order):
    source, result = source_and_result(seed)
    law, (levels, _) = as_law(Hidden(Finite(source))), read_levels(result)
    scorer = Scorer(law, order, np.ones(law.n_components), Seed.of(0), 1)
    bracket = scorer._bracket([levels], 512, 256)
    # The raw figures, before the best lower bound is chosen and held below the upper one.
    _, lower, upper = bracket._careful(bracket.effort)._costs(bracket._approximations(levels))
    truth = tq.nested_distance(source, result, order) ** order
    assert lower.mean() - 4 * stats.sem(lower) < truth < upper.mean() + 4 * stats.sem(upper)
    assert lower.mean() > 0.93 * upper.mean()


def test_potentials_follow_the_whole_law():
    tree = tq.StagewiseKWTree(3, random_state=0).fit(Rain()).tree_
    result = tq.evaluate(tree, Rain(), random_state=0, n_paths=256)
    assert 0.9 * result.upper < result.lower < result.upper


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.filterwarnings("ignore:At block")
def test_blocks_of_declared_outcomes_are_exact(order):
    source = random_tree(np.random.default_rng(1), 3, 2)
    tree = tq.StagewiseKWTree(2, blocks=[2, 1], random_state=0).fit(Finite(source)).tree_
    result = tq.evaluate(tree, Finite(source), order)
    assert result.exact and result.upper == pytest.approx(tq.nested_distance(source, tree, order))


def test_the_bootstrap_is_exact_on_a_long_horizon():
    rows = np.random.default_rng(0).exponential(size=40)
    process = BootstrapProcess(rows, 9)
    tree = tq.StagewiseKWTree(2, order=1, random_state=0).fit(process).tree_
    stages = [tree.isel(node=slice(2**t - 1, 2**t + 1)) for t in range(1, 10)]
    apart = sum(
        stats.wasserstein_distance(rows, x.value[:, 0], v_weights=x.conditional_probability)
        for x in stages
    )
    assert float(tq.evaluate(tree, process, 1).upper) == pytest.approx(apart)
    shares = 40 * tree.conditional_probability
    np.testing.assert_allclose(shares, shares.round())


def test_a_declared_process_is_recovered_whole():
    source = random_tree(np.random.default_rng(2), 3, 2, 4)
    fitted = tq.NestedDistanceTree(tolerance=1e-6, random_state=0).fit(Finite(source))
    assert tq.nested_distance(fitted.tree_, source) < 1e-6


def test_wrong_declarations_are_found():
    process = Finite(random_tree(np.random.default_rng(3), 3, 1, 4))
    tq.check_process(process)
    process.markov_order = 0
    process.outcomes_next = Finite(random_tree(np.random.default_rng(3), 3, 1, 4)).outcomes_next
    with pytest.raises(ValueError, match="more stages than markov_order"):
        tq.check_process(process)
    process = BootstrapProcess([1.0, 2.0], 2)
    vars(process)["outcomes_next"] = BootstrapProcess([1.0, 3.0], 2).outcomes_next
    with pytest.raises(ValueError, match="outcomes_next disagrees"):
        tq.check_process(process)


def test_heavy_tails_never_look_exact():
    process = Shocks(lambda rng, shape: rng.standard_t(3, shape), 2)
    tree = tq.StagewiseKWTree(2, random_state=0).fit(process).tree_
    for seed in range(6):
        result = tq.evaluate(tree, process, random_state=seed, n_paths=16, n_samples=32)
        assert result.lower < result.upper
    assert tq.evaluate(tree, process, random_state=0).standard_error < 0.05 * result.upper


def test_an_error_that_stays_large_is_told():
    process = Shocks(lambda rng, shape: rng.standard_cauchy(shape), 1)
    with pytest.warns(ConvergenceWarning, match="standard error is still"):
        tq.evaluate(tq.make_fan([[-1.0], [1.0]]), process, random_state=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_outage_gets_its_branch(seed):
    process = Shocks(lambda rng, shape: 1000.0 * (rng.random(shape) < 1e-4), 3)
    with pytest.warns(UserWarning, match="of 30 leaves were used.*rarer"):
        tree = tq.NestedDistanceTree(max_leaves=30, random_state=seed).fit(process).tree_
    assert {(0, 0, 1000), (0, 1000, 1000), (1000, 1000, 1000)} <= set(
        map(tuple, tq.scenarios(tree).value.values[..., 0].round())
    )


def test_a_tolerance_on_coin_flips():
    flips = Hidden(BootstrapProcess([0.0, 1.0], 3))
    assert tq.NestedDistanceTree(tolerance=0.2, random_state=0).fit(flips).topology_.n_leaves == 8
    with pytest.raises(ValueError, match="no more than 8 leaves are of use"):
        tq.NestedDistanceTree(tolerance=1e-4, random_state=0).fit(flips)


def test_a_search_draws_more_before_it_gives_up():
    class Die(tq.Process):
        n_stages, n_components = 3, 1

        def sample_next(self, history, n_samples, rng):
            return 1.0 * rng.integers(3, size=(len(history), n_samples, 1))

    tree = tq.NestedDistanceTree(tolerance=0.15, random_state=0).fit(Die()).tree_
    assert tq.evaluate(tree, BootstrapProcess([0, 1, 2], 3)).upper < 0.15
