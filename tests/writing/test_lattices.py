import json

import numpy as np
import pytest

import treequant as tq
from cases import lattice_of, random_lattice

pytestmark = pytest.mark.filterwarnings("ignore:The components have no names")


@pytest.mark.parametrize("seed", range(4))
def test_every_export_reads_back(tmp_path, seed):
    labels = {"component": ["a", "=b"], "stage_label": ("stage", ["x", "-y", "z"])}
    lattice = random_lattice(np.random.default_rng(seed), 3, 2).assign_coords(labels)
    for write, name in [
        (tq.export, "a.csv"),
        (tq.export, "b.json"),
        (tq.to_sddp, "c.json"),
        (tq.to_mspformat, "d.json"),
    ]:
        write(lattice, tmp_path / name)
        loaded = tq.load(tmp_path / name)
        for variable in ("value", "transition", "component"):
            np.testing.assert_array_equal(loaded[variable], lattice[variable])
        assert write is tq.to_mspformat or loaded.stage_label[1] == "-y"


def test_mspformat_starts_from_one_node():
    lattice = lattice_of([[1, 3], [5, 7]], [[[0.25, 0.75]], [[1, 0], [0.5, 0.5]]], component=["MW"])
    assert json.loads(json.dumps(tq.to_mspformat(lattice))) == {
        "0": {"stage": 0, "state": {"MW": 2.5}, "successors": {"1": 0.25, "2": 0.75}},
        "1": {"stage": 1, "state": {"MW": 1}, "successors": {"3": 1}},
        "2": {"stage": 1, "state": {"MW": 3}, "successors": {"3": 0.5, "4": 0.5}},
        "3": {"stage": 2, "state": {"MW": 5}, "successors": {}},
        "4": {"stage": 2, "state": {"MW": 7}, "successors": {}},
    }


def test_rows_of_single_precision_sum_to_one(rng):
    lattice = random_lattice(rng, 5, most=30)
    lattice["transition"] = lattice.transition.astype(np.float32)
    sums = [sum(row) for matrix in tq.to_sddp(lattice)["transition_matrices"] for row in matrix]
    sums += [
        sum(x["successors"].values()) for x in tq.to_mspformat(lattice).values() if x["successors"]
    ]
    np.testing.assert_allclose(sums, 1, rtol=1e-13)


def test_a_table_with_a_transition_missing_is_refused():
    frame = tq.to_frame(lattice_of([[1, 3], [5, 7]], [[[0.25, 0.75]], [[1, 0], [0.5, 0.5]]]))
    with pytest.raises(ValueError, match="rows sum to 1"):
        tq.from_frame(frame.drop(index=3))
