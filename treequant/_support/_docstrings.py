"""Text that several docstrings share."""

import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])


def filled_in(target: Documented, texts: Mapping[str, str]) -> Documented:
    """Replace each line like ``{order}`` in a class's or function's docstring by that text."""

    def text(line: re.Match[str]) -> str:
        return textwrap.indent(texts[line[2]].lstrip(), line[1]) if line[2] in texts else line[0]

    if target.__doc__:  # python -OO strips docstrings
        target.__doc__ = re.sub(r"(?m)^( *)\{(\w+)\}$", text, target.__doc__)
    return target
