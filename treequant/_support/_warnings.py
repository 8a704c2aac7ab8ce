"""Warnings that point at the user's own line."""

import re
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from treequant._support._fixes import Message, Phrase, message_of

_held: ContextVar[list[Warning] | None] = ContextVar("held_warnings", default=None)
_LIBRARY_MODULES = ("treequant.", "treequant_plugins.", "contextlib")


def warn(cause: str | Phrase, fix: str | Phrase | None = None) -> None:
    """Give a `UserWarning`. A fix that names options goes apart from its cause."""
    give(UserWarning(str(cause) if fix is None else Message.of(cause, fix)))


def give(warning: Warning) -> None:
    """Give a warning from the first frame outside the library."""
    if (held := _held.get()) is not None:
        held.append(warning)
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_LIBRARY_MODULES):
        frame = frame.f_back
        level += 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def warnings_held() -> Iterator[list[Warning]]:
    """Yield a list that takes this thread's warnings, so that a worker can hand them back."""
    held: list[Warning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def warnings_summed_up() -> Iterator[None]:
    """Give one warning of each kind, however many arise."""
    with warnings_held() as held:
        yield
    warn_once_of_each(held)


def warn_once_of_each(arisen: Iterable[Warning]) -> None:
    """Give the first of the warnings that differ only in their figures, with their number."""
    if (held := _held.get()) is not None:  # whoever holds them will count them
        held += arisen
        return
    kinds = defaultdict(list)
    for warning in arisen:
        kinds[re.sub(r"[-+\d.e]*\d", "", str(warning))].append(warning)
    for first, *others in kinds.values():
        repeats = f"This happened {len(others):,} more time(s)."
        if not others:
            give(first)
        elif message := message_of(first):
            warn(message.cause, Phrase.joined(" ", message.fix, repeats))
        else:
            warn(f"{first} {repeats}")
