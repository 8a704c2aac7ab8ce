import json
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import treequant as tq
from cases import ELNINO, MACRODATA, figure_2
from problems import Newsvendor
from treequant.cli import main

TOML = """
process = "gaussian"
component_names = ["demand"]
[parameters]
mean = [1, 2, 3]
cov = [[1, 0.3, 0], [0.3, 0.7, 0.3], [0, 0.3, 0.5]]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in (ELNINO, MACRODATA):
        shutil.copy(path, tmp_path)
    Path("process.toml").write_text(TOML)


def run(command, code=0):
    result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return re.sub(r".*\r", "", result.output)  # a slow machine shows progress bars


def test_fit_gives_the_library_tree():
    output = run(
        "fit elnino.csv --branching 3,2,2,1,2,1,1,2,1,1,1,1 --seed 0 -o tree.nc --plot tree.png"
    )
    assert "Stages: JAN, FEB" in output and "Not stages: YEAR" in output and "48 leaves" in output
    fitted = tq.NestedDistanceTree((3, 2, 2, 1, 2, 1, 1, 2, 1, 1, 1, 1)).fit(tq.read_paths(ELNINO))
    xr.testing.assert_equal(tq.load("tree.nc"), fitted.tree_)
    assert f"order 2: {-fitted.score(fitted.process_):.6g} (exact)" in output
    assert Path("tree.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "method", ["nested-distance", "stagewise", "forward-backward", "monte-carlo"]
)
def test_a_small_budget_names_the_unbranched_stages(method):
    assert "unbranched" in run(f"fit elnino.csv --max-leaves 40 --method {method} -o tree.json")
    assert 32 <= tq.scenarios(tq.load("tree.json")).sizes["scenario"] <= 40


@pytest.mark.parametrize("model", ["var --set season=4 --set transformation=difference", "kernel"])
def test_a_history_goes_on_from_its_end(model):
    run(
        f"fit macrodata.csv --columns INFL,unemp --horizon 2 --model {model} "
        "--max-leaves 9 -o tree.nc"
    )
    tree = tq.load("tree.nc")
    assert tree.stage_label.values.tolist() == ["2009Q4", "2010Q1"]
    first = tree.isel(node=tree.stage == 1)
    assert float(first.probability @ first.value.sel(component="unemp")) == pytest.approx(
        9.6, abs=0.5
    )


def test_processes_distances_and_exports():
    assert "0.646825 (exact)" in run("fit process.toml --branching 3 -o big.nc")
    assert "0.646825 (exact)" in run("distance big.nc process.toml")
    assert "order 1: between" in run("distance big.nc process.toml --order 1")
    run("fit big.nc --branching 2 -o small.nc")
    run("export small.nc -o small.csv --table scenarios")
    expected = tq.nested_distance(tq.load("big.nc"), tq.load("small.nc"))
    assert f"{expected:.6g}" in run("distance big.nc small.csv")
    assert "0.894112" in run("compare process.toml --branching 2 --plot all.svg")
    run("fit process.toml --tolerance 0.5 --match-moments -o tree.nc")
    assert tq.evaluate(tq.load("tree.nc"), tq.read_process("process.toml")).upper <= 0.5


def test_a_fan_also_gets_its_wasserstein_distance():
    tq.save(tq.make_fan(tq.read_paths(ELNINO, ["JAN", "FEB", "MAR"])), "fan.nc")
    assert "Wasserstein distance to the original tree" in run("fit fan.nc --branching 2")


def test_lattices():
    assert "Marginal error" in run(
        "fit process.toml --states 2,3,4 -o lattice.nc --plot lattice.pdf"
    )
    run("export lattice.nc -o graph.json")
    assert tq.load("lattice.nc").estimator == "NestedDistanceLattice"
    for name in ("table.csv", "hydro.lattice.json"):
        run(f"export lattice.nc -o {name}")
        assert ": 0 (exact)" in run(f"distance {name} lattice.nc")
    assert "100% at least" in run("fit process.toml --states 3 --match-moments marginals")
    run("fit process.toml --states 3 --method markov -o old.nc")
    assert tq.load("old.nc").estimator == "MarkovLattice"
    assert list(map(len, json.loads(Path("graph.json").read_text())["states"])) == [2, 3, 4]


@pytest.mark.parametrize(
    ("command", "code", "message"),
    [
        ("fit elnino.csv --branching 3,2", 1, "2 entries but there are 12 stages"),
        ("fit elnino.csv --branching 10", 1, "too large to hold"),
        ("fit elnino.csv --branching 3x2", 2, "not a list of numbers"),
        ("fit elnino.csv --branching 2 --max-leaves 9", 2, "cannot be combined"),
        ("fit elnino.csv --columns JAN,Smarch", 1, "no column 'Smarch'"),
        ("fit elnino.csv --set lags=2", 2, "the gaussian model has: shrinkage"),
        ("fit elnino.csv -o nowhere/tree.nc", 1, "create the folder"),
        ("fit elnino.csv -o elnino.csv", 2, "is the input"),
        ("fit macrodata.csv", 1, "give --horizon"),
        ("fit process.toml --model kernel", 2, "tables of data only"),
        ("distance elnino.csv process.toml", 1, "needs the columns"),
    ],
)
def test_mistakes_get_one_clear_line(command, code, message):
    assert message in run(command, code)


def test_a_wrong_toml_parameter_lists_the_right_ones():
    Path("process.toml").write_text(TOML.replace("cov =", "covariance ="))
    assert "takes mean, cov" in run("fit process.toml", 1)


def test_demo_and_plugins():
    story = run("demo")
    assert re.findall(r"^\d\. (\w+)", story, re.M) == ["Data", "Tree", "Policy", "Backtest"]
    saving, error = map(float, re.search(r"expected path: (\S+) \+- ([\d.]+)", story).groups())
    assert saving > error
    names = {line.split()[0] for line in run("plugins").splitlines()}
    assert names >= {"gaussian", "lognormal", "gaussian_mixture", "var", "kernel"}


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "treequant", "fit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--max-leaves" in result.stdout and "click" in result.stderr
    assert not any(name in result.stderr for name in ("numpy", "numba", "pandas", "sklearn"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interrupt_leaves_no_file():
    arguments = shlex.split(
        "-u -m treequant fit elnino.csv --model kernel --branching 3 -o tree.nc"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, *arguments],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as job:
        assert job.stdout.readline().startswith("Read")
        job.send_signal(signal.SIGINT)
        assert "Aborted" in job.communicate()[1]
    assert not list(Path().glob("*.nc"))


def test_a_fit_says_what_it_keeps():
    output = run("fit elnino.csv --max-leaves 50")
    assert "24% at least (stage DEC)" in output and "misstates the risk" in output
    assert "% closer than the mean path alone" in output
    # Two optimal points keep 2 / pi of a normal variance.
    assert "64% at least" in (output := run("fit process.toml --branching 2"))
    assert "treequant fit process.toml --branching 4,2,2 --match-moments marginals" in output


@pytest.mark.parametrize(
    ("words", "mode"),
    [
        ("--match-moments process.toml", True),
        ("process.toml --match-moments", True),
        ("--match-moments covariance process.toml", "covariance"),
        ("process.toml --match-moments=marginals", "marginals"),
    ],
)
def test_matching_with_and_without_a_mode(words, mode):
    output = run(f"fit --branching 2 -o tree.nc {words}")
    assert "100% at least" in output and "misstates" not in output
    assert json.loads(tq.load("tree.nc").attrs["parameters"])["match_moments"] == mode


def test_weights_by_name():
    assert "1.78822 (exact)" in run("fit process.toml --branching 2 --weights demand=2")


def first_stage_mean(name="tree.nc"):
    tree = tq.load(name)
    first = tree.isel(node=tree.stage == 1)
    return first.probability.values @ first.value.values


def test_a_point_forecast_with_past_errors(rng):
    forecasts = pd.DataFrame(rng.uniform(50, 60, (41, 2)), columns=["am", "pm"])
    forecasts.to_csv("forecasts.csv", index=False)
    (forecasts[:-1] + 7 + rng.normal(size=(40, 2))).to_csv("actuals.csv", index=False)
    run("fit forecasts.csv --actuals actuals.csv --branching 3 --set bounds=0,99 -o tree.nc")
    assert first_stage_mean() == pytest.approx(forecasts.iloc[-1, 0] + 7, abs=0.5)
    assert "needs 40 paths, not 41" in run("fit forecasts.csv --actuals forecasts.csv", 1)


def test_a_quantile_forecast():
    Path("q.csv").write_text("hour,wind P10,wind P90,sun_p10,sun_p90\n7,20,40,5,7\n8,25,55,6,9\n")
    run("fit q.csv --quantiles 0.1,0.9 --correlation 0.8 --branching 3 -o tree.nc")
    assert first_stage_mean() == pytest.approx([30, 6], abs=0.05)
    assert tq.load("tree.nc").component.values.tolist() == ["wind", "sun"]
    assert "either past paths or a correlation" in run("fit q.csv --quantiles 0.1,0.9", 1)


def test_scenarios_blocks_and_given_paths():
    output = run("fit elnino.csv --scenarios 20 -o tree.csv --plot tree.png")
    assert "12 stages in 1 block, 241 nodes, 20 leaves" in output and "same blocks" in output
    assert "in 3 blocks" in run("fit tree.csv --blocks 5,4,3 --branching 2,2,1")
    assert "nested distance in blocks" in run("compare process.toml --blocks 2 --max-leaves 6")
    output = run("fit elnino.csv --model empirical --scenarios 6 -o tree.nc")
    assert f"{tq.load('tree.nc').wasserstein_distance:.6g} (exact)" in output
    assert "the 50 paths" in run("fit macrodata.csv --horizon 4 --model empirical --scenarios 3")
    assert "cannot be combined" in run("fit elnino.csv --scenarios 3 --blocks 2", 2)


def test_a_name_that_the_console_cannot_show():
    Path("pl.csv").write_text("Styczeń,Luty\n1.5,2\n3,5\n2,2.5\n", "utf-8")
    result = CliRunner(charset="cp1252").invoke(main, ["fit", "pl.csv", "--branching", "2"])
    assert result.exit_code == 0 and r"Stycze\u0144" in result.output


def test_forecasts_by_time_of_issue_meet_a_history_of_actuals(rng):
    hours = pd.date_range("2024-01-02", periods=62, freq="12h", tz="UTC")
    table = pd.DataFrame({"issued": hours.normalize() - pd.Timedelta("6h"), "valid": hours})
    table.assign(load=50.0 + np.arange(62)).to_csv("forecasts.csv", index=False)
    actual = pd.Series(57 + np.arange(62) + rng.normal(size=62), hours, name="load")
    actual[1:59].to_csv("actuals.csv")
    assert "Left out 2 past" in run(
        "fit forecasts.csv --actuals actuals.csv --branching 2 -o tree.nc"
    )
    assert first_stage_mean() == pytest.approx(117, abs=0.6)


PLAN = """
import treequant as tq
from problems import Newsvendor

vendor = Newsvendor()
problem = vendor.problem
fragile = tq.Problem(lambda x: vendor.solve(x) if len(vendor.sizes) < 2 else 1 / 0, vendor.cost)
"""


def test_scenarios_by_a_problems_cost():
    Path("plan.py").write_text(PLAN)
    output = run("fit elnino.csv --scenarios 4 --problem plan.py:problem --rounds 5 -o tree.nc")
    estimator = tq.ProblemDrivenTree(4, problem=Newsvendor().problem, rounds=5, random_state=0)
    xr.testing.assert_equal(tq.load("tree.nc"), estimator.fit(tq.read_paths(ELNINO)).tree_)
    assert f"Cost on the 61 paths, in sample: {estimator.cost_:.6g}" in output
    assert output.count("best") == 1 and "Decision: array([" in output
    assert "on fresh draws" in run("fit process.toml --scenarios 4 --problem plan.py:problem")
    output = run("fit elnino.csv --scenarios 4 --problem plan.py:fragile -o kept.nc", 1)
    assert "In round 3, solve raised ZeroDivisionError" in output and Path("kept.nc").exists()


def test_a_problem_judges_any_tree_and_a_comparison():
    Path("plan.py").write_text(PLAN)
    output = run("fit process.toml --branching 3 --problem plan.py:problem")
    verdict = tq.assess(Newsvendor().problem, tq.NestedDistanceTree(3).fit(figure_2()), figure_2())
    assert f"Saving over planning on the mean: {float(verdict.saving):.6g}" in output
    output = run("compare process.toml --scenarios 4 --problem plan.py:problem")
    assert re.search(r"^problem-driven .* 0 \+- 0$", output, re.M)
    assert "plan.py:problem" in run("fit process.toml --problem plan.py", 2)
    assert "no Problem or build function named 'x'" in run(
        "fit process.toml --problem plan.py:x", 1
    )
    assert "--rounds needs --problem" in run("fit process.toml --rounds 3", 2)


def test_extremes():
    years = tq.read_paths(ELNINO)
    run("fit elnino.csv --scenarios 5 --extremes max,min_mean -o tree.nc")
    kept = tq.scenarios(tq.load("tree.nc")).value.values
    np.testing.assert_array_equal(kept[3:], years.sel(path=["1954", "1998"]))
    assert re.search(r"1998 +0.0163934", run("select elnino.csv --scenarios 4 --extremes 0=max"))
    assert "names 'load'" in run("fit elnino.csv --scenarios 5 --extremes load=max", 1)


def test_a_problem_of_several_stages_gets_a_policy(monkeypatch):
    monkeypatch.setattr("treequant.problem._rule._SOLVES", 1)
    monkeypatch.setattr("treequant.problem._rule._FEWEST_PATHS", 3)
    Path("lots.py").write_text("from multistage_problems import hydro_thermal as build")
    options = "elnino.csv --columns JAN,FEB,MAR --branching 2 --problem lots.py:build --jobs 1"
    output = run(f"fit {options}")
    assert "Decided now: nothing\nDecided after stage 1: hydro[0], spill[0]\n" in output
    assert "with hindsight: hydro[2], spill[2], volume[0]" in output and "Saving over" in output
    assert "above the cheapest" in run(f"compare {options}")
    assert "--model copula" in run(f"fit {options} --model empirical", 1)
