"""Warnings that point at the user's own line."""

import sys
import warnings


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside the library."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("treequant."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
