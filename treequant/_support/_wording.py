"""Advice in the user's own terms: arguments in Python, and flags on the command line."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_on_command_line: ContextVar[bool] = ContextVar("on_command_line", default=False)
_FLAGS = {"component_weights": "weights"}
# Values that have a flag of their own.
_SWITCHES = {
    ("day_first", True): "--day-first",
    ("day_first", False): "--month-first",
    ("header", True): "--header",
    ("header", False): "--no-header",
    ("valid_range", False): "--no-valid-range",
}


@contextmanager
def command_line() -> Iterator[None]:
    """Word advice for the command line."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def _worded(python: str, flags: str) -> str:
    return flags if _on_command_line.get() else python


def named(name: str) -> str:
    """Name an argument, or its flag."""
    return _worded(name, "--" + _FLAGS.get(name, name).replace("_", "-"))


def option(name: str, value: object = ...) -> str:
    """Name an argument with a value, or as one that needs a value."""
    if not _on_command_line.get():
        return f"{name}={'...' if value is ... else repr(value)}"
    if value is ...:
        return named(name)
    if isinstance(value, bool):
        return _SWITCHES[name, value]
    text = (",".join(value) or "none") if isinstance(value, list) else str(value)
    # A value that starts with a minus would be taken for another flag.
    return f"{named(name)}{'=' if text.startswith('-') else ' '}{text}"


def either_way(name: str) -> str:
    """Name both values of a switch."""
    return f"{option(name, True)} or {option(name, False)}"


def parameter(name: str, value: object) -> str:
    """Name a model's parameter with a value."""
    return _worded(f"{name}={value!r}", f"--set {name}={value}")


def in_python(advice: str) -> str:
    """Leave advice out on the command line, which ends with its own as a whole command."""
    return _worded(advice, "")


def as_history() -> str:
    """Say how to have a file read as one history."""
    return _worded("use read_history", "give --horizon")


def one_block() -> str:
    """Say how to ask for a two-stage tree."""
    return _worded("blocks=n_stages", "--scenarios")
