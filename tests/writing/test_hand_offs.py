"""What a solver needs beside the numbers."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import treequant as tq
from cases import leading_indicator, random_walk
from treequant.cli import main
from treequant_plugins import VARModel

pytestmark = pytest.mark.filterwarnings("ignore:The lattice keeps", "ignore:The components have no")


def state_by_the_manual(rule, history):
    t = len(history) - 1
    lags = range(min(len(rule["slope"][t]), t + 1))
    place = sum(
        (history[t - k] - rule["mean"][t - k]) @ np.array(rule["slope"][t][k]) for k in lags
    )
    return np.argmin([np.sum((own - place) ** 2) for own in rule["place"][t]])


@pytest.mark.parametrize("kind", [tq.NestedDistanceLattice, tq.MarkovLattice])
def test_the_file_for_sddp_holds_the_rule(tmp_path, kind):
    process = leading_indicator(3)
    estimator = kind([2, 5, 4], component_weights="sum", n_samples=2000, random_state=0)
    lattice, paths = estimator.fit(process).lattice_, process.sample(30, 1)
    rule = tq.to_sddp(lattice, tmp_path / "graph.json")["rule"]
    found = [[state_by_the_manual(rule, path[: t + 1]) for t in range(3)] for path in paths]
    np.testing.assert_array_equal(found, estimator.predict(paths))
    np.testing.assert_array_equal(found, tq.locate(tq.load(tmp_path / "graph.json"), paths))
    with pytest.warns(UserWarning, match="MSPFormat does not hold the rule"):
        tq.to_mspformat(lattice)
    with pytest.warns(UserWarning, match="A table does not hold the rule"):
        tq.export(lattice, tmp_path / "table.csv")


def test_a_known_first_stage_is_the_root(tmp_path):
    estimator = tq.MarkovLattice([1, 2, 3], n_samples=200, random_state=0)
    lattice = estimator.fit(random_walk(3)).lattice_
    tq.save(lattice, tmp_path / "l.nc")
    file = tmp_path / "l.lattice.json"
    CliRunner().invoke(main, ["export", str(tmp_path / "l.nc"), "-o", str(file), "--known-start"])
    assert [node["stage"] for node in json.loads(file.read_text()).values()] == [0, 1, 1, 2, 2, 2]
    assert tq.load(file).equals(lattice)
    with pytest.raises(ValueError, match="first stage has 2 states"):
        tq.to_mspformat(
            estimator.set_params(states=2).fit(random_walk(3)).lattice_, known_start=True
        )
    with pytest.warns(UserWarning, match="use to_mspformat"):
        tq.export(lattice, file)


def test_mpisppys_names_lead_to_the_nodes():
    parent = [-1, 0, 0, 0, 1, 2, 3, 4, 5, 6, 6]
    mass = [1, 0.4, 0, 0.6, 1, 1, 1, 1, 1, 0.5, 0.5]
    tree = tq.make_tree(parent, mass, range(11), blocks=[2, 1])
    found = tq.to_mpisppy(tree, None)["scenario_creator"].tree_nodes
    names = ["ROOT", "ROOT_0", "ROOT_1", "ROOT_0_0", "ROOT_1_0", "ROOT_1_1"]
    assert found == dict(zip(names, [0, 4, 6, 7, 9, 10]))


def test_a_simulators_negative_states_name_the_model_to_use():
    with pytest.warns(UserWarning, match="GaussianModel that learned them.*model='lognormal'"):
        tq.MarkovLattice(9, n_samples=500).fit(lambda n, rng: rng.lognormal(size=(n, 2)))


def test_a_cycle_speaks_of_its_own_stages_and_takes_a_dated_file(rng, tmp_path):
    months = pd.period_range("2000-01", periods=240, freq="M", name="month")
    history = pd.DataFrame(rng.normal(size=(240, 3)), months, list("abc"))
    options = {"cycle": 2, "match_moments": "covariance", "n_samples": 500, "random_state": 0}
    with pytest.warns(UserWarning, match=r"of stage [12] correlate"):
        tq.NestedDistanceLattice(2, model=VARModel(40), **options).fit(history)
    lattice = tq.NestedDistanceLattice(3, model=VARModel(8), **options).fit(history[["a"]]).lattice_
    tq.save(lattice, tmp_path / "cycle.nc")
    history[["a"]][-5:].to_csv(tmp_path / "recent.csv")
    result = CliRunner().invoke(
        main, ["locate", *(str(tmp_path / x) for x in ("cycle.nc", "recent.csv"))]
    )
    states = [int(line.split()[-1]) for line in result.output.splitlines()[-5:]]
    assert states == tq.locate(lattice, history[["a"]][-5:])[0].tolist()


@pytest.mark.parametrize(
    ("name", "told"),
    [("A.LATTICE.JSON", "suggests MSPFormat"), ("A.CSV", "does not hold the rule")],
)
def test_a_lattice_s_table_says_what_it_lacks_whatever_the_case_of_its_name(name, told, tmp_path):
    paths = np.random.default_rng(0).normal(size=(50, 2, 2))
    options = {"n_samples": 200, "component_weights": [1, 2], "random_state": 0}
    lattice = tq.MarkovLattice([1, 2], **options).fit(paths).lattice_
    with pytest.warns(UserWarning, match=told):
        tq.export(lattice, tmp_path / name)
