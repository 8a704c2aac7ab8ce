"""Text that several docstrings share."""

import re
import textwrap
from collections.abc import Mapping
from typing import TypeVar

Class = TypeVar("Class", bound=type)


def filled_in(cls: Class, texts: Mapping[str, str]) -> Class:
    """Replace each line like ``{order}`` in the class's docstring by that text."""

    def text(line: re.Match[str]) -> str:
        return textwrap.indent(texts[line[2]].lstrip(), line[1]) if line[2] in texts else line[0]

    if cls.__doc__:  # python -OO strips docstrings
        cls.__doc__ = re.sub(r"(?m)^( *)\{(\w+)\}$", text, cls.__doc__)
    return cls
