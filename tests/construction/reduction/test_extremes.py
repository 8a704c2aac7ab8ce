import numpy as np
import ot
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import treequant as tq
from cases import random_walk
from oracles import stage_moments

pytestmark = pytest.mark.filterwarnings("ignore:match_moments", "ignore:At ", "ignore:The budget")
KINDS = {"load": ["max", "max_mean"], "wind": ["min_mean", "min"]}


def weather(rng):
    """Return weighted paths, and the positions of those that `KINDS` names."""
    values, mass = rng.normal(size=(60, 4, 2)), rng.dirichlet(np.ones(60))
    values[0], mass[0] = [99, -99], 0  # impossible, so no extreme
    load, wind = values[1:].T
    named = load.max(0).argmax(), load.sum(0).argmax(), wind.sum(0).argmin(), wind.min(0).argmin()
    coordinates = {"component": ["load", "wind"], "probability": ("path", mass / mass.sum())}
    return xr.DataArray(values, coordinates, ("path", "stage", "component")), np.unique(named) + 1


def assert_kept(tree, paths, positions):
    matrix = tq.scenarios(tree)
    for path in paths[positions]:
        same = (matrix.value.values == path.values).all(axis=(1, 2))
        assert matrix.probability.values[same].sum() == pytest.approx(float(path.probability))
    cost = ((paths.values[:, None] - matrix.value.values) ** 2).sum(axis=(2, 3))
    distance = ot.emd2(paths.probability.values, matrix.probability.values, cost) ** 0.5
    assert tree.attrs["wasserstein_distance"] == pytest.approx(distance)


@given(
    st.integers(0, 10**6),
    st.sampled_from([tq.StagewiseKWTree, tq.ForwardBackwardTree, tq.NestedDistanceTree]),
    st.sampled_from([(4, [8]), (2, [6, 2]), (None, tq.Topology.from_branching([7, 1, 2, 1]))]),
    st.sampled_from([False, True, "covariance", "marginals"]),
)
def test_extremes_stay_as_they_are_and_the_tree_keeps_its_mean(seed, estimator, shape, mode):
    paths, positions = weather(np.random.default_rng(seed))
    options = {"blocks": shape[0], "model": "empirical", "match_moments": mode, "random_state": 0}
    tree = estimator(shape[1], extremes=KINDS, **options).fit(paths).tree_
    assert_kept(tree, paths, positions)
    assert (tree.stage == 1).sum() == {4: 8, 2: 6, None: 7}[shape[0]]
    np.testing.assert_allclose(
        stage_moments(tree)[0], np.average(paths, 0, paths.probability), atol=1e-9
    )
    np.testing.assert_array_equal(tree.value.values[tree.path_node[positions]], paths[positions])


@pytest.mark.parametrize("blocks", [4, 2])
def test_they_count_towards_a_budget_and_a_tolerance(rng, blocks):
    paths, positions = weather(rng)
    options = {"blocks": blocks, "model": "empirical", "extremes": KINDS, "random_state": 0}
    tree = tq.NestedDistanceTree(max_leaves=12, **options).fit(paths).tree_
    assert_kept(tree, paths, positions)
    assert 10 <= (tree.stage == 4).sum() <= 12
    tree = tq.NestedDistanceTree(tolerance=1.8, match_moments=True, **options).fit(paths).tree_
    assert_kept(tree, paths, positions)
    assert tree.attrs["wasserstein_distance"] <= 1.8


def test_a_selection_and_a_function(rng):
    paths, positions = weather(rng)
    kept = tq.select_scenarios(paths, 7, extremes=KINDS)
    assert_kept(kept, paths, positions)
    assert (kept.stage == 1).sum() == 7 and set(positions) < set(kept.source_scenario.values)
    for function in (lambda _: positions, lambda x: np.isin(range(len(x)), positions)):
        xr.testing.assert_identical(tq.select_scenarios(paths, 7, extremes=function), kept)
    hottest = tq.select_scenarios(
        paths[1:], 3, extremes=lambda x: x.sel(component="load").sum("stage").argmax("path")
    )
    assert paths[1:, :, 0].sum("stage").values.argmax() in hottest.source_scenario


@pytest.mark.parametrize(
    ("extremes", "message"),
    [
        ({"sun": "max"}, r"names 'sun'; the components are \['load', 'wind'\]"),
        ({"load": "peak"}, "'max', 'min', 'max_mean', 'min_mean', not 'peak'"),
        ("max", "a dict by component"),
        (lambda _: [60], "positions from 0 to 59"),
        (lambda _: [0.5], "positions from 0 to 59"),
        (lambda _: [1, 2, 3], "is 3, but the 3 extreme"),
    ],
)
def test_bad_extremes(rng, extremes, message):
    paths = weather(rng)[0]
    options = {"blocks": 4, "model": "empirical", "extremes": extremes}
    for estimator in (tq.NestedDistanceTree(3), tq.NestedDistanceTree(max_leaves=3)):
        with pytest.raises((TypeError, ValueError), match=message):
            estimator.set_params(**options).fit(paths)
    with pytest.raises((TypeError, ValueError), match=message):
        tq.select_scenarios(paths, 3, extremes=extremes)


def test_a_process_has_no_paths_to_keep():
    with pytest.raises(ValueError, match="model='empirical'"):
        tq.NestedDistanceTree(extremes={0: "max"}).fit(random_walk(2))
