"""What the command line makes of its words, and which it prints."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import treequant as tq
from treequant.cli import main
from treequant.cli._inputs import _past_horizons


def test_past_horizons_do_not_overlap_and_keep_their_seasons(rng):
    values = 100 * (np.arange(70) % 7) + np.arange(70) / 100 + rng.normal(size=70) / 1000
    history = pd.DataFrame({"x": values}, pd.date_range("2021", periods=70))
    starts = _past_horizons(history, 10).values[:, 0, 0]
    assert starts.tolist() == values[::14].tolist()


def run(*words):
    result = CliRunner().invoke(main, list(map(str, words)))
    assert result.exit_code == 0, result.output
    return result.output


def test_a_dated_file_is_located_as_one_history(tmp_path):
    days = pd.date_range("2021", periods=3)
    tq.save(tq.make_fan(pd.DataFrame([[1.0, 1, 1], [5, 5, 5]], columns=days)), tmp_path / "a.nc")
    pd.DataFrame({"x": [4.5, 5.5]}, days[:2].rename("date")).to_csv(tmp_path / "seen.csv")
    lines = run("locate", tmp_path / "a.nc", tmp_path / "seen.csv").splitlines()
    assert [line.split() for line in lines[-2:]] == [["2021-01-01", "2"], ["2021-01-02", "4"]]


def test_a_fit_is_judged_against_its_model_and_its_totals_against_the_data(tmp_path, rng):
    pd.DataFrame(rng.normal(size=(50, 2)), columns=["a", "b"]).to_csv(
        tmp_path / "a.csv", index=False
    )
    output = run("fit", tmp_path / "a.csv", "--model", "gaussian", "--branching", "2")
    assert "% of the model's." in output and "% of the data's." in output


@pytest.mark.parametrize(
    ("options", "is_by_cost"),
    [
        ("--scenarios 3", True),
        ("--branching 3", False),
        ("--scenarios 3 --match-moments covariance", False),
    ],
)
def test_a_problem_chooses_the_scenarios_unless_the_user_does(options, is_by_cost, tmp_path, rng):
    pd.DataFrame({"a": rng.normal(size=50)}).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "plan.py").write_text("import problems\nproblem = problems.Newsvendor().problem")
    output = run(
        "fit", tmp_path / "a.csv", "--problem", f"{tmp_path}/plan.py:problem", *options.split()
    )
    assert ("(problem-driven)" in output) == is_by_cost


@pytest.mark.parametrize("option", ["--stage-column", "--time-column"])
def test_quantiles_are_put_in_the_order_of_the_column_that_is_named(option, tmp_path):
    (tmp_path / "q.csv").write_text("k,low,high\n2,10.5,12.5\n1,0.5,2.5\n")
    quantiles = ["--quantiles", "0.1,0.9", "--correlation", "0", "--branching", "1"]
    run("fit", tmp_path / "q.csv", option, "k", *quantiles, "-o", tmp_path / "a.nc")
    np.testing.assert_allclose(tq.load(tmp_path / "a.nc")["value"][1:, 0], [1.5, 11.5], atol=0.2)
