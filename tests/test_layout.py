"""The source stays in rooms that a reader can take in."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = [ROOT / "treequant", ROOT / "plugins" / "treequant_plugins"]
PACKAGES = [path.parent for source in SOURCES for path in sorted(source.rglob("__init__.py"))]


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.name)
def test_a_folder_has_at_most_fourteen_modules(package):
    assert len(list(package.glob("_[a-z]*.py"))) <= 14


def test_flags_are_worded_in_one_place():
    library = [x for x in SOURCES[0].rglob("*.py") if "cli" not in x.parts]
    assert not [x.name for x in library if re.search(r"[ \"']--[a-z]", x.read_text("utf-8"))]
