import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import treequant as tq
from cases import ELNINO, Inflows, arma, random_walk
from treequant.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:The lattice keeps", "ignore:The stages of a block")

QUICK = {"n_samples": 4000, "random_state": 0}
YEARS = tq.read_paths(ELNINO)


@pytest.mark.parametrize("weights", [None, [1, 9, 3], [[1, 2, 0]]])
@pytest.mark.parametrize(
    "estimator",
    [
        tq.NestedDistanceLattice([3, 7, 5, 6], match_moments="marginals", **QUICK),
        tq.MarkovLattice(6, **QUICK),
        tq.StagewiseKWTree([4, 3, 1, 2], random_state=0),
    ],
)
def test_a_saved_result_finds_what_predict_does(estimator, weights, tmp_path, recwarn):
    process = Inflows.invented(4).with_labels(["a", "b", "c"])
    estimator.set_params(component_weights=weights).fit(process)
    is_tree = hasattr(estimator, "tree_")
    tq.save(estimator.tree_ if is_tree else estimator.lattice_, tmp_path / "saved.nc")
    saved = tq.load(tmp_path / "saved.nc")
    needs_nothing_new = weights is None and not isinstance(estimator, tq.NestedDistanceLattice)
    assert saved.attrs["format_version"] == (1 if needs_nothing_new else 3)

    recwarn.clear()
    paths = process.sample(200, 1)
    found = tq.locate(saved, paths)
    assert not recwarn
    values = saved.value.values[found] if is_tree else saved.value.values[np.arange(4), found]
    np.testing.assert_array_equal(values, estimator.transform(paths))
    for seen in (1, 2, 4):
        expected = found[:, seen - 1] if is_tree else found[:, :seen]
        np.testing.assert_array_equal(estimator.predict(paths[:, :seen]), expected)
        table = pd.DataFrame(paths[5, :seen], columns=["a", "b", "c"])[["c", "a", "b"]]
        np.testing.assert_array_equal(estimator.predict(table), expected[5:6])
        np.testing.assert_array_equal(tq.locate(saved, paths[5, :seen]), found[5:6, :seen])


def test_the_state_is_that_of_the_nearest_expected_future():
    process = arma(8, [0.9], -0.6)
    lattice = tq.NestedDistanceLattice(9, **QUICK).fit(process).lattice_
    paths = process.sample(300, 1)[..., 0]
    cov, values, odds = process.cov, lattice.value.values[..., 0], lattice.transition.values
    expected = paths[:, :6] @ np.linalg.solve(cov[:6, :6], cov[:6, 5:])
    ahead = np.c_[values[5], odds[6] @ values[6], odds[6] @ odds[7] @ values[7]]
    nearest = np.linalg.norm(expected[:, None] - ahead, axis=2).argmin(axis=1)
    assert (tq.locate(lattice, paths[:, :6])[:, -1] == nearest).mean() > 0.99


def test_a_tree_in_blocks_is_followed_into_a_block():
    value = [0, 1, 2, 50, 0, 7, 9, 3]
    tree = tq.make_tree(
        [-1, 0, 0, 1, 2, 3, 3, 4], [1, 0.5, 0.5, 1, 1, 0.5, 0.5, 1], value, blocks=(2, 1)
    )
    assert tq.locate(tree, [1.9]).tolist() == [[2]]
    assert tq.locate(tree, [1.9, 40]).tolist() == [[1, 3]]
    assert tq.locate(tree, [1.9, 40, 8.5]).tolist() == [[1, 3, 6]]


@pytest.mark.parametrize("kind", [tq.MarkovLattice, tq.NestedDistanceLattice])
def test_july_is_not_read_as_january(kind):
    estimator = kind(8, **QUICK).fit(YEARS)
    frame = pd.read_csv(ELNINO, index_col=0)
    whole, late = estimator.predict(frame), estimator.predict(frame.loc[:, "JUL":"NOV"])
    assert np.abs(late - whole[:, 6:11]).mean() < 0.4
    np.testing.assert_array_equal(estimator.predict(YEARS[:, 6:11]), late)
    np.testing.assert_array_equal(estimator.predict(frame.iloc[3]["JUL":"NOV"]), late[3:4])
    np.testing.assert_array_equal(estimator.predict(frame[["FEB", "JAN"]]), whole[:, :2])
    with pytest.raises(ValueError, match="JAN to MAR, are not a run"):
        estimator.predict(frame[["JAN", "MAR"]])


def test_what_cannot_be_followed_is_refused():
    tree = tq.StagewiseKWTree([2] + [1] * 11).fit(YEARS).tree_
    with pytest.raises(ValueError, match="starts at stage 7"):
        tq.locate(tree, YEARS[:, 6:11])
    with pytest.raises(ValueError, match="runs to stage 13"):
        tq.locate(tree, np.ones(13))


def test_a_file_without_the_memory_or_the_weights_says_so(tmp_path):
    process = Inflows.invented(3)
    lattice = tq.NestedDistanceLattice(5, **QUICK).fit(process).lattice_
    with pytest.warns(UserWarning, match="does not hold the rule"):
        tq.export(lattice, tmp_path / "graph.json")
    paths = process.sample(50, 0)
    with pytest.warns(UserWarning, match="expected futures, so each stage takes the nearest"):
        found = tq.locate(tq.load(tmp_path / "graph.json"), paths)
    gaps = paths[:, :, None] - lattice.value.values
    np.testing.assert_array_equal(found, (gaps**2).sum(axis=3).argmin(axis=2))

    tree = tq.StagewiseKWTree(2, component_weights="standardize").fit(process).tree_
    with pytest.warns(UserWarning, match="components' weights"):
        tq.locate(tree.drop_vars("component_weight"), paths)
    with pytest.raises(ValueError, match="memory does not fit"):
        tq.locate(lattice.assign(memory_slope=xr.full_like(lattice.memory_slope, np.nan)), paths)


def test_the_command_prints_the_states(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    estimator = tq.NestedDistanceLattice(8, **QUICK).fit(YEARS)
    tq.save(estimator.lattice_, "lattice.nc")
    pd.read_csv(ELNINO).iloc[-2:, :4].to_csv("so far.csv", index=False)
    output = CliRunner().invoke(main, ["locate", "lattice.nc", "so far.csv"]).output.splitlines()
    assert output[-3].split() == ["JAN", "FEB", "MAR"]
    assert output[-1].split()[1:] == list(map(str, estimator.predict(YEARS)[-1, :3]))


def test_locate_warns_where_a_block_lets_it_look_ahead():
    tree = tq.NestedDistanceTree(2, blocks=[1, 2]).fit(random_walk(3)).tree_
    with pytest.warns(UserWarning, match="stage 2 depends on stage 3"):
        tq.locate(tree, [[0, 1, 2]])
    with warnings.catch_warnings(action="error"):
        tq.locate(tree, [[0, 1]])
