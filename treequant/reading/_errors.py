"""The reader's errors, and advice that is tried on the file before it is given."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from treequant._support._fixes import FixableError, Option, Phrase
from treequant._support._warnings import warnings_held
from treequant.reading._options import Options

DROP = Option("missing", "drop")
INTERPOLATE = Option("missing", "interpolate")
IF_STACKED = Phrase(
    "If several series are stacked in one column, name the column that tells them apart with {}, "
    "or pick one with {}.",
    Option("component_column"),
    Option("where"),
)


class NoSuchColumn(ValueError):
    """A column was asked for that the table does not have."""


class SeemsAHistory(FixableError):
    """Paths were asked for, but the file holds one history."""


class FaultyFile(FixableError):
    """A fault that the user can fix by hand, and that one of the `untried` options may get by."""

    def __init__(self, cause: str, by_hand: str | Phrase, untried: Sequence[Option] = ()) -> None:
        super().__init__(cause, Phrase("{}.", by_hand))
        self.by_hand = by_hand
        self.untried = untried


@contextmanager
def advising(options: Options, works: Callable[[Options], bool]) -> Iterator[None]:
    """Add to the fix of a `FaultyFile` those of its options under which the file can be read."""
    try:
        yield
    except FaultyFile as error:
        helpful = [x for x in error.untried if _works(works, replace(options, **{x.name: x.value}))]
        if not helpful:
            raise FixableError(error.cause, error.fix) from None
        fix = Phrase("{}, or use {}.", error.by_hand, Phrase.joined(" or ", *helpful))
        raise FixableError(error.cause, fix) from None


def _works(works: Callable[[Options], bool], options: Options) -> bool:
    try:
        with warnings_held():
            return works(options)
    except ValueError:
        return False


def give_either(switch: str) -> Phrase:
    """Return the fix for what could be read in two ways."""
    return Phrase("Give {} or {}.", Option(switch, True), Option(switch, False))
