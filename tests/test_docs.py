"""Every example in the manual runs, and the reference is whole."""

import doctest
import inspect
import io
import re
import shlex
import shutil
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import pytest
from click.testing import CliRunner

import interface
import treequant as tq
import treequant_plugins
from cases import ELNINO, MACRODATA
from treequant.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {
    name: getattr(module, name)
    for module in (tq, tq.inventory, tq.plot, tq.plugin_kit, treequant_plugins)
    for name in module.__all__
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in (ELNINO, ELNINO.with_name("turnover.csv"), MACRODATA):
        shutil.copy(path, tmp_path)
    shutil.copytree(ELNINO.parent, tmp_path / "treequant" / "data")  # as in the checkout


def assert_same_figures(printed, shown):
    with_errors = r"(-?\d+(?:\.\d+)?)(?= *(?:\+- *(\d+(?:\.\d+)?))?)"
    printed, shown = (re.findall(with_errors, text) for text in (printed, shown))
    for (found, _), (figure, error) in zip(printed, shown, strict=True):
        # Another solver may choose another optimum, which moves the last digit or two.
        last_digit = 10.0 ** -len(figure.partition(".")[2])
        allowed = max(3 * last_digit, float(error or 0) / 3)
        assert float(found) == pytest.approx(float(figure), rel=0.02, abs=allowed)


def test_a_figure_may_move_by_a_third_of_its_standard_error():
    assert_same_figures("saving 115 +- 168", "saving 126 +- 169")
    for printed, shown in [("60 +- 169", "126 +- 169"), ("115", "126"), ("9 +- 90", "9 +- 169")]:
        with pytest.raises(AssertionError):
            assert_same_figures(printed, shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_its_links_lead_somewhere(page):
    text, printed = page.read_text("utf-8"), io.StringIO()
    names = {"print": partial(print, file=printed)}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if re.match(r"# \w+\.(py|toml)\n", code):  # its first line names a file
            Path(code.split()[1]).write_text(code)
        if language == "python":
            printed.truncate(printed.seek(0))
            exec(compile(code, str(page), "exec"), names)
            # The first example may not warn at all.
            warnings.filterwarnings("ignore", "The budget is too small|Only about|match_moments=")
        elif language == "text" and printed.getvalue():  # what the block before it prints
            assert_same_figures(printed.getvalue(), code)
        elif language == "sh":
            for line in re.findall(r"^treequant (.*)", code, re.MULTILINE):
                result = CliRunner().invoke(main, shlex.split(line, comments=True))
                assert result.exit_code == 0, f"{line}\n{result.output}"
    for link in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize(
    ("script", "expected"),
    [("reproduce_paper.py", "Figure 22"), ("cross_validate_elnino.py", "ignoring history")],
)
def test_a_script_runs(script, expected):
    command = [sys.executable, ROOT / "docs" / "examples" / script, "--quick"]
    assert expected in subprocess.check_output(command, encoding="utf-8")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    assert re.search(rf"`(\w+\.)?{name}[`(]", (ROOT / "docs" / "reference.md").read_text("utf-8"))
    target = PUBLIC[name]
    for parameter, *_ in interface.parameters(target):
        assert re.search(rf"\b{parameter}\b", target.__doc__), parameter
    if hasattr(target, "fit"):  # each has its own entry, with an explanation below it
        for parameter in inspect.signature(target).parameters:
            assert re.search(rf"^ *{parameter} : .*\n +(?!As in)\S", target.__doc__, re.M), (
                parameter
            )
    for example in doctest.DocTestFinder().find(target, name, globs={name: target}):
        assert not doctest.DocTestRunner().run(example).failed
