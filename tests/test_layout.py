"""The source stays in rooms that a reader can take in."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = [path.parent for path in sorted((ROOT / "treequant").rglob("__init__.py"))]


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.name)
def test_a_folder_has_at_most_fourteen_modules(package):
    assert len(list(package.glob("_[a-z]*.py"))) <= 14
