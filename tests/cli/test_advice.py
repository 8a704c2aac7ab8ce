"""Advice that works when it is followed, and cycles that are kept without being asked for."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import treequant as tq
from cases import ELNINO, MACRODATA
from oracles import stage_moments
from real_data import weather
from treequant.cli import main

FILES = Path(__file__).parents[1] / "data" / "files"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in (ELNINO, MACRODATA, *FILES.iterdir()):
        shutil.copy(path, tmp_path)
    weather().iloc[4000:5000:4].to_csv("my weather.csv")


def run(command):
    result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def advice(output):
    return re.findall(r"^  treequant (.*)", output, re.M)


@pytest.mark.parametrize(
    "command",
    [
        "fit elnino.csv",
        "fit elnino.csv --columns JAN,FEB,MAR --branching=2,1,1 --match-moments",
        "fit elnino.csv --states 2 --method markov",
        "fit elnino.csv --model empirical --scenarios 3",
        "fit elnino.csv --method monte-carlo --blocks 6 --branching 3",
        "fit elnino.csv --max-leaves 8 --match-moments marginals",
        "select elnino.csv --scenarios 2",
        "fit macrodata.csv --horizon 2 --columns infl,unemp,realgdp --branching 2",
        "fit macrodata.csv --horizon 4 --columns infl,unemp --states 3",
        "fit 'my weather.csv' --horizon 6 --columns sun --max-leaves 3",
        "fit 'my weather.csv' --layout days --scenarios 5",
        "fit sun_history.csv --horizon 6 --branching 1",
        "fit skewed_positive.csv",
        "fit probability_Pr.csv --branching 1",
        "fit year_by_month.csv",
        "fit year_week.csv --horizon 12",
        "fit members_in_columns.csv --max-leaves 4",
        "fit ensemble.nc --max-leaves 4",
    ],
)
def test_following_the_advice_once_leaves_none(command):
    output = run(command)
    (fixed,) = advice(output)
    assert not re.search(r"--(match-moments|weights|model)", output.partition("To fix")[0])
    assert re.findall(r"--blocks \S+", fixed) == re.findall(r"--blocks \S+", command)
    assert ("--scenarios" in fixed) <= ("--scenarios" in command or "probability_Pr" in command)
    output = run(fixed)
    assert not advice(output) and "misstates" not in output and "below zero" not in output


@pytest.mark.parametrize(
    "model", ["var", "copula", "bootstrap", "gaussian", "kernel", "auto", "empirical"]
)
def test_the_sun_keeps_its_day_and_its_nights(model):
    output = run(f"fit sun_history.csv --horizon 8 --scenarios 3 --model {model} -o tree.nc")
    assert "a cycle of 6 steps" in output and ("Model: Chose" in output) == (model == "auto")
    tree = tq.load("tree.nc")
    assert not tq.scenarios(tree).value[:, [0, 1, 5, 6, 7]].any()
    np.testing.assert_allclose(stage_moments(tree)[0][2:5, 0], [290, 610, 240], rtol=0.15)


def test_sales_keep_their_december_unless_told_otherwise(rng):
    months = pd.date_range("2019", periods=57, freq="MS", name="month")
    sales = 100 + 40 * (months.month == 12) + 4 * rng.normal(size=57)
    pd.Series(sales, months, name="sales").to_csv("sales.csv")
    assert "the level changes" in run("fit sales.csv --horizon 4 --branching 1 -o tree.nc")
    np.testing.assert_allclose(tq.load("tree.nc").value[1:, 0], [100, 100, 140, 100], atol=6)
    output = run("fit sales.csv --horizon 4 --branching 1 --set season=none -o tree.nc")
    assert "cycle" not in output and np.ptp(tq.load("tree.nc").value.values[1:]) < 6
    assert "no cycle found" in run("fit macrodata.csv --columns infl --horizon 1 --branching 9")


def test_errors_name_flags_here_and_arguments_in_python():
    Path("gap.csv").write_text("a,b\n1,2\n3,\n5,6\n")
    assert "--missing drop" in CliRunner().invoke(main, ["fit", "gap.csv"]).output
    with pytest.raises(ValueError, match="use missing='drop'"):
        tq.read_paths("gap.csv")
