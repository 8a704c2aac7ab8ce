"""Every call and command line that a release accepted is still accepted."""

import json
from importlib.metadata import version
from pathlib import Path

import pytest

import interface
import treequant as tq

RELEASES = sorted((Path(__file__).parent / "data").glob("interface-*.json"))
assert RELEASES


def positional(parameters):
    return [name for name, kind, _ in parameters if kind.startswith("POSITIONAL")]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_names_keep_their_arguments(release):
    today = interface.names()
    for name, released in json.loads(release.read_text())["names"].items():
        assert name in today
        assert positional(today[name])[: len(positional(released))] == positional(released), name
        defaults = {parameter: default for parameter, _, default in today[name]}
        for parameter, _, default in released:
            assert default in (defaults.pop(parameter), None), f"{name}: {parameter}"
        required = [
            x for x, kind, _ in today[name] if defaults.get(x, 0) is None and "VAR" not in kind
        ]
        assert not required, f"{name} has a new parameter without a default"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_flags_keep_their_choices(release):
    today = interface.flags()
    for flag, choices in json.loads(release.read_text())["flags"].items():
        assert set(choices) <= set(today[flag]), flag


def test_the_package_and_its_metadata_have_one_version():
    assert version("treequant") == tq.__version__
