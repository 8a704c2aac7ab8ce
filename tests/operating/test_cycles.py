import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import treequant as tq
from cases import MACRODATA, Inflows
from treequant.cli import main
from treequant_plugins import GaussianProcess

QUICK = {"n_samples": 8000, "random_state": 0}
MONTHS = pd.date_range("2030-01", periods=38, freq="MS")
PROCESS = Inflows.invented(38).with_labels(["a", "b", "c"], MONTHS)


@pytest.fixture(scope="module")
def estimator():
    states = [20, 14] * 5 + [20, 17]
    return tq.NestedDistanceLattice(states, match_moments="marginals", cycle=12, **QUICK).fit(
        PROCESS
    )


def test_a_cycle_is_stationary_and_remembers_across_the_wrap(estimator):
    lattice = estimator.lattice_
    probability = lattice.probability.values
    np.testing.assert_allclose(probability[-1] @ lattice.wrap.values, probability[0], atol=1e-9)
    own, truth = tq.sample(lattice, 8000, 0, n_stages=38).values, PROCESS.sample(8000, 1)
    np.testing.assert_allclose(own[:, :12].mean(0), truth[:, 12:24].mean(0), rtol=0.04)
    np.testing.assert_allclose(own[:, 24:].std(0), truth[:, 24:].std(0), rtol=0.15)
    for d in range(3):
        across = [np.corrcoef(x[:, 23, d], x[:, 24, d])[0, 1] for x in (own, truth)]
        assert across[0] == pytest.approx(across[1], abs=0.1)


def test_a_history_is_followed_round_the_cycle_by_its_dates(estimator, tmp_path):
    tq.save(estimator.lattice_, tmp_path / "cycle.nc")
    saved, path = tq.load(tmp_path / "cycle.nc"), PROCESS.sample(1, 3)[0]
    whole = tq.locate(saved, path)
    assert whole.shape == (1, 38) and (whole == estimator.predict(path)).all()
    # The process remembers one month, so a later start soon finds the same states.
    table = pd.DataFrame(path, MONTHS + pd.DateOffset(years=7), ["a", "b", "c"])
    assert (tq.locate(saved, table[6:])[0, 2:] == whole[0, 8:]).mean() > 0.9
    values = saved.value.values[np.arange(38) % 12, whole[0]]
    assert np.abs(values - path)[:, 0].mean() < 0.1 * path[:, 0].mean()
    with pytest.raises(ValueError, match="none left out"):
        tq.locate(saved, table.drop(table.index[3]))


def test_the_wrap_is_kept_or_refused(estimator, tmp_path):
    lattice = estimator.lattice_
    tq.to_sddp(lattice, tmp_path / "graph.json")
    assert np.shape(json.loads((tmp_path / "graph.json").read_text())["wrap"]) == (17, 20)
    np.testing.assert_array_equal(tq.load(tmp_path / "graph.json").wrap, lattice.wrap)
    for refuser in (tq.to_frame, tq.to_mspformat):
        with pytest.raises(ValueError, match="cannot hold the wrap"):
            refuser(lattice)
    for refuser in (tq.diagnose, tq.evaluate):
        with pytest.raises(ValueError, match="one round of a cycle"):
            refuser(lattice, PROCESS)
    with pytest.raises(ValueError, match="The wrap of the lattice needs"):
        tq.save(lattice.assign(wrap=2 * lattice.wrap), tmp_path / "bad.nc")
    with pytest.raises(ValueError, match="needs a lattice with a cycle"):
        tq.sample(lattice.drop_vars("wrap"), 5, n_stages=24)


@pytest.mark.parametrize("kind", [tq.MarkovLattice, tq.NestedDistanceLattice])
def test_a_cycle_of_one_stage_is_a_stationary_chain(kind):
    lags = np.abs(np.subtract.outer(range(8), range(8)))
    lattice = kind(15, cycle=1, **QUICK).fit(GaussianProcess(np.zeros(8), 0.7**lags)).lattice_
    paths = tq.sample(lattice, 4000, 0, n_stages=5).values[..., 0]
    np.testing.assert_allclose(np.corrcoef(paths.T)[4], 0.7 ** lags[4, :5], atol=0.05)


STEPS = np.arange(120)


@pytest.mark.parametrize(
    ("process", "cycle", "message"),
    [
        (Inflows.invented(35), 12, "at least 36 stages"),
        (Inflows.invented(36), 7, "does not settle into a cycle of 7"),
        (GaussianProcess(0 * STEPS, 1 + np.minimum.outer(STEPS, STEPS)), 2, "does not settle"),
        (GaussianProcess(0.01 * STEPS, np.eye(120)), 2, "does not settle"),
    ],
)
def test_a_process_that_is_short_or_unsettled_is_refused(process, cycle, message):
    with pytest.raises(ValueError, match=message):
        tq.MarkovLattice(3, cycle=cycle, **QUICK).fit(process)


def test_the_command_builds_a_cycle(tmp_path):
    output = tmp_path / "cycle.nc"
    words = f"--columns infl --horizon 24 --cycle 4 --states 6 -o {output}".split()
    result = CliRunner().invoke(main, ["fit", str(MACRODATA), *words], catch_exceptions=False)
    assert "4 stages, 24 states in a cycle" in result.output
    assert tq.load(output).wrap.shape == (6, 6)
