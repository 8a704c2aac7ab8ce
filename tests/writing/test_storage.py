import csv
import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import treequant as tq
from cases import MACRODATA, figure_2, random_tree
from stage_problems import hydro_thermal

LABELS = ["=1+1", '\'März, "2"', "NA", "-5"]


@pytest.fixture
def tree(rng):
    return random_tree(rng, 4, 2).assign_coords(component=["=€", "parent"], stage_label=LABELS)


def test_saving_keeps_everything(tree, tmp_path):
    fitted = tq.MonteCarloTree(random_state=2**100).fit(figure_2()).tree_
    for data in (tree, fitted, tq.select_scenarios(tree, 2)):
        tq.save(data, tmp_path / "tree.nc")
        loaded = tq.load(tmp_path / "tree.nc")
        xr.testing.assert_identical(loaded, data)
        assert loaded.parent.dtype == np.int64
        with xr.open_dataset(tmp_path / "tree.nc") as plain:
            np.testing.assert_array_equal(plain.value, data.value)


def test_format_1_always_loads():
    tree = tq.load(MACRODATA.with_name("format-1-tree.nc"))
    expected = tq.make_tree(
        [-1, 0, 0, 1, 1, 2],
        [1, 0.25, 0.75, 0.5, 0.5, 1],
        np.arange(12).reshape(6, 2),
        component_names=["MW", "€"],
        stage_labels=["May", "June"],
    )
    xr.testing.assert_equal(tree, expected)
    assert json.loads(tree.attrs["parameters"]) == {"order": 2}
    lattice = tq.to_sddp(tq.load(MACRODATA.with_name("format-1-lattice.nc")))
    assert lattice["transition_matrices"] == [[[1.0]], [[0.25, 0.75]]]
    assert lattice["states"] == [[[1.0]], [[2.0], [3.0]]]


def test_format_2_always_loads():
    expected = tq.make_tree([-1, 0, 0, 1, 2], [1, 0.25, 0.75, 1, 1], range(5), blocks=2)
    xr.testing.assert_identical(tq.load(MACRODATA.with_name("format-2-tree.nc")), expected)


def test_format_3_always_loads():
    lattice = tq.load(MACRODATA.with_name("format-3-lattice.nc"))
    assert tq.to_sddp(lattice)["wrap"] == [[0.5, 0.5], [0.125, 0.875]]
    # Its memory adds the value before to the present one, and the places are 0 and 4.
    assert tq.locate(lattice, [3, 0, 1, 1.5]).tolist() == [[1, 1, 0, 1]]
    tree = tq.load(MACRODATA.with_name("format-3-tree.nc"))
    # Only the second component counts.
    assert tq.locate(tree, [[0, 0.6]]).tolist() == [[2]]


@pytest.mark.parametrize(
    "path", sorted(MACRODATA.with_name("exports").iterdir()), ids=lambda path: path.name
)
def test_an_export_of_any_release_loads_as_what_it_was_made_from(path):
    source = tq.load(MACRODATA.with_name(f"{path.name.partition('.')[0]}.nc"))
    xr.testing.assert_equal(tq.load(path), source)


def test_every_truncation_is_noticed(tree, tmp_path):
    path = tmp_path / "tree.nc"
    tq.save(tree, path)
    content = path.read_bytes()
    for size in range(0, len(content) - 4, 37):
        path.write_bytes(content[:size])
        with pytest.raises(ValueError, match="truncated|not a treequant file"):
            tq.load(path)


def test_foreign_and_newer_files(tree, tmp_path):
    path = tmp_path / "other.nc"
    for data, message in [
        (xr.Dataset({"x": ("y", [1.0])}), "not a treequant file"),
        (tree.assign_attrs(format_version=6), "format 6.*Upgrade"),
        (tree.drop_vars("value"), "damaged or foreign"),
    ]:
        data.to_netcdf(path, engine="scipy")
        with pytest.raises(ValueError, match=message):
            tq.load(path)


def test_a_failed_write_leaves_the_old_file(tree, tmp_path, monkeypatch):
    def interrupted(self, path, **_):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    tq.save(tree, tmp_path / "tree.nc")
    monkeypatch.setattr(xr.Dataset, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tq.save(tree, tmp_path / "tree.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["tree.nc"]
    xr.testing.assert_equal(tq.load(tmp_path / "tree.nc"), tree)


@pytest.mark.parametrize("table", ["nodes", "scenarios"])
def test_tables_read_back_exactly(tree, table, tmp_path):
    impossible = tq.make_tree([-1, 0, 0, 1, 1, 2], [1, 0, 1, 0.3, 0.7, 1], range(6))
    for data in (tree, impossible):
        xr.testing.assert_identical(tq.from_frame(tq.to_frame(data, table)[::-1]), data)
        for name in ("tree.csv", "tree.json"):
            tq.export(data, tmp_path / name, table)
            xr.testing.assert_identical(tq.load(tmp_path / name), data)


def test_no_cell_is_a_formula(tree, tmp_path):
    tq.export(tree, tmp_path / "tree.csv")
    with open(tmp_path / "tree.csv", encoding="utf-8") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert "'=1+1" in cells and not any(cell.startswith("=") for cell in cells)


@pytest.mark.parametrize(
    "label", ["Feb; dry", " lead", "a;=1+1;", "x\r=1", "a;'=b", "c\t@d", "x;'y"]
)
def test_awkward_text_comes_back_and_starts_no_formula(tree, label, tmp_path):
    tree = tree.assign_coords(stage_label=[label, "b", "c", "d"], component=[label, "z"])
    tq.export(tree, tmp_path / "tree.csv")
    xr.testing.assert_identical(tq.load(tmp_path / "tree.csv"), tree)
    assert not re.search(r'[;\t\r\n][" ]*[=@]', (tmp_path / "tree.csv").read_bytes().decode())


def test_a_tree_that_xarray_saved_again_as_netcdf_4(tree, tmp_path):
    pytest.importorskip("h5netcdf")
    tree.to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")
    xr.testing.assert_identical(tq.load(tmp_path / "tree.nc"), tree)


def test_json_takes_or_refuses_a_users_attributes(tmp_path):
    tree, file = tq.make_fan(np.eye(2)), tmp_path / "tree.json"
    own = {"day": pd.Timestamp("2024-05-01"), "sizes": {"a": np.arange(2)}, "none": None}
    tq.export(tree.assign_attrs(own), file)
    for bad in ({1, 2}, object(), 1j, b"x"):
        with pytest.raises(ValueError, match="attribute 'mine' cannot go into JSON"):
            tq.export(tree.assign_attrs(mine=bad), file)
    kept = {"day": "2024-05-01 00:00:00", "sizes": {"a": [0, 1]}, "none": None}
    assert kept.items() <= tq.load(file).attrs.items()


def test_format_4_always_loads():
    wide = tq.to_frame(tq.load(MACRODATA.with_name("format-4-tree.nc")), "wide")
    assert list(wide.index.hour) == [1, 3] and str(wide.index.tz) == "Europe/Berlin"
    assert wide.values.tolist() == [[10, 10, 20], [8, 12, 20]]


def test_format_5_always_loads():
    problem = tq.StageProblem(hydro_thermal, {"volume": 200})
    cuts = tq.load(MACRODATA.with_name("format-5-cuts.nc"))
    policy = tq.SDDPPolicy(problem=problem, max_iter=0).fit(cuts)
    assert policy.lower_bound_ == pytest.approx(25000 / 3) and cuts.attrs["format_version"] == 5
