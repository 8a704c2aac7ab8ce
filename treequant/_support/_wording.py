"""Advice in the user's own terms: arguments in Python, and flags on the command line."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_on_command_line: ContextVar[bool] = ContextVar("on_command_line", default=False)
_FLAGS = {"component_weights": "weights"}


@contextmanager
def command_line() -> Iterator[None]:
    """Word advice for the command line."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def worded(python: str, flags: str) -> str:
    """Return the text that suits the user."""
    return flags if _on_command_line.get() else python


def option(name: str, value: object = ...) -> str:
    """Name an argument or its flag, perhaps with a value."""
    flag = "--" + _FLAGS.get(name, name).replace("_", "-")
    if value is ...:
        return worded(f"{name}=...", flag)
    # A value that starts with a minus would be taken for another flag.
    joint = "=" if str(value).startswith("-") else " "
    return worded(f"{name}={value!r}", f"{flag}{joint}{value}")


def parameter(name: str, value: object) -> str:
    """Name a model's parameter with a value."""
    return worded(f"{name}={value!r}", f"--set {name}={value}")


def as_history() -> str:
    """Say how to have a file read as one history."""
    return worded("use read_history", "give --horizon")
