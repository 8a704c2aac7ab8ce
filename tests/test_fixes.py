"""Errors and warnings hold their cause and fix as data, for Python and the command line alike."""

import pickle
import re
import warnings

import numpy as np
import pytest

import treequant as tq
from treequant._support._fixes import (
    AS_HISTORY,
    BareOption,
    FixableError,
    ModelOption,
    Option,
    Phrase,
    Refit,
    message_of,
)
from treequant._support._warnings import warn, warnings_summed_up
from treequant.cli._flags import with_flags
from treequant.reading._errors import DROP, FaultyFile
from treequant_plugins import GaussianProcess


@pytest.mark.parametrize(
    ("part", "python", "command_line"),
    [
        (Option("missing", "drop"), "missing='drop'", "--missing drop"),
        (Option("time_column"), "time_column=...", "--time-column"),
        (BareOption("blocks"), "blocks", "--blocks"),
        (Option("day_first", False), "day_first=False", "--month-first"),
        (Option("missing_values", [-9, 0]), "missing_values=[-9, 0]", "--missing-values=-9,0"),
        (Option("missing_values", []), "missing_values=[]", "--missing-values none"),
        (Option("component_weights"), "component_weights=...", "--weights"),
        (ModelOption("shrinkage", 0), "shrinkage=0", "--set shrinkage=0"),
        (AS_HISTORY, "use read_history", "give --horizon"),
        ("a {column}", "a {column}", "a {column}"),
    ],
)
def test_one_fix_is_worded_for_both(part, python, command_line):
    error = FixableError("Row {3} is odd.", Phrase("Try {}.", Phrase("({})", part)))
    assert str(error) == error.args[0] == f"Row {{3}} is odd. Try ({python})."
    assert with_flags(error) == f"Row {{3}} is odd. Try ({command_line})."


def test_errors_and_warnings_come_back_whole_from_a_worker():
    error = pickle.loads(pickle.dumps(FaultyFile("A gap.", Phrase("Use {}", DROP), [DROP])))
    assert error.untried == [DROP] and with_flags(error) == "A gap. Use --missing drop."

    with pytest.warns(UserWarning) as caught:
        warn("A gap.", Phrase("Use {}.", DROP))
    warning = pickle.loads(pickle.dumps(caught[0].message))
    assert type(warning) is UserWarning and str(warning) == "A gap. Use missing='drop'."
    assert with_flags(warning) == "A gap. Use --missing drop."


def test_warnings_that_are_summed_up_keep_their_fix():
    with pytest.warns(UserWarning) as caught, warnings_summed_up():
        for row in (1, 20, 3):
            warn(f"Row {row} is empty.", Phrase("Use {}.", DROP))
    said = [with_flags(x.message) for x in caught]
    assert said == ["Row 1 is empty. Use --missing drop. This happened 2 more time(s)."]


def test_the_command_line_leaves_another_fit_to_its_one_remedy():
    error = FixableError("Too narrow.", Refit("Use {}.", Option("branching", 4)))
    assert str(error) == "Too narrow. Use branching=4." and with_flags(error) == "Too narrow."


def test_a_reader_s_error_holds_the_option_that_fixes_it(tmp_path):
    file = tmp_path / "a {b}.csv"
    file.write_text("x,y\n1,2\n3,\n5,7\n2,4\n")
    with pytest.raises(ValueError) as raised:
        tq.read_paths(file)
    message = message_of(raised.value)
    assert "a {b}.csv" in str(message.cause) and "missing=" not in str(message.cause)
    assert "missing='drop'" in str(message.fix)


def walk(stages, scales):
    """Return independent random walks, as a process."""
    steps = np.arange(1, stages + 1)
    covariance = np.kron(np.minimum.outer(steps, steps), np.diag(np.square(scales)))
    return GaussianProcess(np.zeros((stages, len(scales))), covariance)


@pytest.mark.parametrize(
    ("estimator", "source"),
    [
        (tq.NestedDistanceTree(2), walk(3, [1])),
        (tq.NestedDistanceTree(2), walk(2, [1, 30])),
        (tq.NestedDistanceTree(2, blocks=3), walk(3, [1])),
        (tq.NestedDistanceTree([2] + [1] * 11), walk(12, [1])),
        (tq.NestedDistanceLattice(2, n_samples=2048), walk(3, [1])),
        (tq.NestedDistanceTree(2, model="empirical"), walk(2, [1]).sample(200, 0)),
    ],
)
def test_the_fit_that_a_verdict_names_keeps_the_risk(estimator, source):
    def verdict(estimator):
        with warnings.catch_warnings(action="ignore"):
            fitted = estimator.set_params(random_state=0).fit(source)
        result = fitted.tree_ if hasattr(fitted, "tree_") else fitted.lattice_
        return tq.diagnose(result, source).attrs["verdict"]

    name, arguments = re.search(r"Use (\w+) with (.*)\.$", verdict(estimator)).groups()
    assert "misstates" not in verdict(eval(f"tq.{name}({arguments})"))


def test_an_error_that_quotes_its_cause_keeps_that_one_s_flags():
    cause = FixableError("Too short.", Phrase("Use {}.", Option("model", "var")))
    with pytest.raises(ValueError) as raised:
        raise ValueError(f"No model fits. {cause}") from cause
    assert with_flags(raised.value) == "No model fits. Too short. Use --model var."
