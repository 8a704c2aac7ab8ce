"""The verdict's figures and the remedy's arguments, on scenarios small enough to check by hand."""

from dataclasses import replace

import numpy as np
import pytest

import treequant as tq
from cases import lattice_of, walk_tree
from treequant.studies._remedy import Case, remedy
from treequant.studies._verdict import verdict
from treequant_plugins import GaussianModel, GaussianProcess

# Four paths of two stages, with mean 0, variance 1, and no correlation.
SIGNS = np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])
MATCHED = {"match_moments": "marginals"}


def judged(kept, source):
    return verdict(tq.diagnose(tq.make_fan(kept), source))


def test_the_least_share_and_the_range_of_the_totals_are_named():
    source = 10 * np.dstack([SIGNS, SIGNS[:, ::-1] * [1, -1]])
    found = judged(source * np.sqrt([[1, 0.8], [0.9, 1]]), source)
    assert found.lines == [
        "Variance kept: 92% on average, and 80% at least (1 at stage 1).",
        "Variance of the total over all stages: 90% to 95% of the source's.",
        "Correlations are kept.",
    ]
    assert not found.misstates


def test_a_mean_that_is_too_low_is_told_in_deviations():
    found = judged(10 * SIGNS - [0, 3], 10 * SIGNS)
    assert found.lines[-1] == "Means: off by up to 0.30 standard deviations (stage 2)."
    assert found.misstates


def test_a_correlation_that_is_too_low_is_told():
    source = np.stack([SIGNS[:, 0], SIGNS @ [0.6, 0.8]], axis=1)[:, None]
    found = judged(SIGNS[:, None], source)
    assert "correlate at 0.00, and at 0.60 in the source" in found.lines[-1] and found.misstates


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_one_fixed_total_that_is_lost_misstates_the_risk(unit):
    fixed = np.c_[SIGNS[:, 0], 5 - SIGNS[:, 0]]
    free = np.c_[SIGNS.prod(axis=1), 3 * SIGNS.prod(axis=1)]
    source = unit * np.dstack([fixed, free])
    assert not judged(source, source).misstates
    found = judged(unit * np.dstack([SIGNS + [0, 5], free]), source)
    assert "stages: 100% of the source's" in found.lines[1] and found.misstates
    assert f"totals {5 * unit:g}, but" in found.lines[2]
    assert f"deviation of {2**0.5 * unit:.3g}." in found.lines[2]


def tree(branching, width=1):
    topology = tq.Topology.from_branching(branching)
    return walk_tree(np.random.default_rng(0), topology, width)


def advised(result, variances, **known):
    variances = np.array(variances, dtype=float).reshape(len(variances), -1)
    source = GaussianProcess(0 * variances, np.diag(variances.ravel()))
    return remedy(replace(Case(result, source, variances, True, {}), **known))


def test_a_result_that_keeps_the_risk_needs_no_remedy_unless_units_drown_a_component():
    fan = tree([20], 2)
    assert not advised(fan, [[1, 4]], misstates=False).arguments
    weighted = {"component_weights": "standardize"}
    assert advised(fan, [[1, 1e8]], misstates=False).arguments == weighted | MATCHED
    assert not advised(fan, [[1, 1e8]], misstates=False, parameters=weighted).arguments


@pytest.mark.parametrize(("variance", "is_uneven"), [(8, False), (10, True)])
def test_components_are_standardized_beyond_three_times_the_deviation(variance, is_uneven):
    assert (
        "component_weights" in advised(tree([20], 2), [[4, 4 * variance]]).arguments
    ) == is_uneven


def test_branches_go_where_there_is_something_to_learn():
    assert advised(tree([1, 2, 1]), [0, 1, 4]).arguments == {"branching": [1, 4, 2]} | MATCHED
    assert advised(tree([1, 1], 2), [[1, 1], [0, 1]]).arguments["branching"] == [20, 2]


def test_a_branching_that_is_large_enough_is_kept_until_matching_has_failed():
    assert advised(tree([4, 2]), [1, 1]).arguments == MATCHED
    assert advised(tree([4, 2]), [1, 1], parameters=MATCHED).arguments["branching"] == [8, 4]
    assert advised(tree([8, 4]), [1, 1], parameters=MATCHED).arguments["branching"] == [16, 8]
    uneven = walk_tree(np.random.default_rng(0), tq.Topology([-1, 0, 0, 0, 0, 1, 1, 2, 3, 4]))
    assert advised(uneven, [1, 1]).arguments["branching"] == [4, 2]


def test_selected_scenarios_stay_paths_in_one_block(rng):
    paths = rng.normal(size=(40, 5, 2))
    kept = tq.select_scenarios(paths, 2)
    case = Case.of(kept, paths, tq.diagnose(kept, paths), misstates=True)
    assert remedy(case).arguments == {"branching": 30, "blocks": 5, "model": "empirical"} | MATCHED


def test_a_lattice_gets_enough_states_and_then_twice_as_many():
    def states(sizes, **known):
        values = [np.arange(float(size))[:, None] for size in sizes]
        steps = [np.full((a, b), 1 / b) for a, b in zip([1, *sizes], sizes)]
        found = advised(lattice_of(values, steps), [1, 1], **known)
        assert str(found).startswith("Use NestedDistanceLattice with")
        return found.arguments.get("states")

    assert (states([2, 2]), states([2, 6]), states([4, 6])) == (4, 6, None)
    assert states([4, 6], parameters=MATCHED) == 12


def test_a_tree_too_large_gives_way_to_a_lattice_where_one_would_do():
    line, variances = tree([1] * 12), [1] * 12
    assert advised(line, variances).is_lattice
    of_paths = {"source": np.ones((2, 12)), "parameters": {"model": "empirical"}}
    for known in ({"needs_a_tree": True}, {"source": line}, of_paths):
        found = advised(line, variances, **known)
        assert not found.arguments and "each of these 12 decisions" in str(found)


def test_a_tree_as_large_as_the_user_s_is_not_too_large():
    assert advised(tree([2] * 9 + [4]), [1] * 10).arguments["branching"] == [4] + [2] * 9
    assert advised(tree([2] * 10), [1] * 10).is_lattice


@pytest.mark.parametrize(("of_a_history", "name"), [(False, "copula"), (True, "auto")])
def test_a_model_that_would_go_below_zero_is_replaced(of_a_history, name, rng):
    model = GaussianModel().fit(rng.exponential(size=(50, 2)))
    found = advised(tree([1, 1]), [1, 1], model=model, of_a_history=of_a_history)
    assert found.arguments == {"model": name, "branching": [4, 4]} | MATCHED


def test_a_model_s_tree_is_not_made_of_paths_because_it_is_judged_on_them():
    found = advised(tree([1]), [1], source=np.ones((2, 1)), parameters={"model": "gaussian"})
    assert "model" not in found.arguments
