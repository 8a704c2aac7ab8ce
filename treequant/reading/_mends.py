"""Errors whose advice is tried on the file before it is given."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from treequant._support._warnings import warnings_held
from treequant._support._wording import (
    option,
)
from treequant.reading._options import Options

Changes = dict[str, Any]
DROP: Changes = {"missing": "drop"}
INTERPOLATE: Changes = {"missing": "interpolate"}


class NoSuchColumn(ValueError):
    """A column was asked for that the table does not have."""


class SeemsAHistory(ValueError):
    """Paths were asked for, but the file holds one history."""


class Mendable(ValueError):
    """A fault in a file, with what the user can do by hand and the options that might help."""

    def __init__(self, cause: str, by_hand: str, mends: list[Changes]) -> None:
        super().__init__(f"{cause} {by_hand}.")
        self.cause, self.by_hand, self.mends = cause, by_hand, mends


@contextmanager
def advising(options: Options, works: Callable[[Options], bool]) -> Iterator[None]:
    """Finish a `Mendable` error with those of its options under which the file can be read."""
    try:
        yield
    except Mendable as error:
        tried = [x for x in error.mends if _works(works, replace(options, **x))]
        use = f", or use {' or '.join(map(_as_options, tried))}" * bool(tried)
        raise ValueError(f"{error.cause} {error.by_hand}{use}.") from None


def _works(works: Callable[[Options], bool], options: Options) -> bool:
    try:
        with warnings_held():
            return works(options)
    except ValueError:
        return False


def _as_options(changes: Changes) -> str:
    return " with ".join(option(*pair) for pair in changes.items())
