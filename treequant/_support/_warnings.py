"""Warnings that point at the user's own line."""

import re
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_held: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)
_OWN_FRAMES = ("treequant.", "treequant_plugins.", "contextlib")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside the library."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OWN_FRAMES):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def warnings_held() -> Iterator[list[str]]:
    """Yield a list that takes this thread's warnings, so that a worker can hand them back."""
    held: list[str] = []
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


def warn_once_of_each(messages: Iterable[str]) -> None:
    """Give the first of the messages that differ only in their figures, with their number."""
    if (held := _held.get()) is not None:  # whoever holds them will count them
        held += messages
        return
    kinds = defaultdict(list)
    for message in messages:
        kinds[re.sub(r"[-+\d.e]*\d", "", message)].append(message)
    for first, *others in kinds.values():
        warn(first + f" The like happened {len(others):,} more time(s)." * bool(others))
