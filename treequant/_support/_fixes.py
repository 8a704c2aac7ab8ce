"""Errors and warnings that carry their cause and their fix as data.

As text they name Python's arguments. The command line spells the same data as flags.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Option:
    """An argument with its value, or with ``...`` where the user has to choose one."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        return f"{self.name}={'...' if self.value is ... else repr(self.value)}"


class ModelOption(Option):
    """An argument of the model, and not of the function that was called."""


class BareOption(Option):
    """An argument that is only named."""

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Term:
    """Something that no single argument stands for, with Python's words for it."""

    name: str
    text: str

    def __str__(self) -> str:
        return self.text


AS_HISTORY = Term("as_history", "use read_history")
ONE_BLOCK = Term("one_block", "blocks=n_stages")


class Phrase:
    """Text with a ``{}`` for each part: an option, a term, another phrase, or plain text.

    Whatever comes from a user's file must be a part, since it may hold braces.
    """

    def __init__(self, template: str, *parts: Any) -> None:
        self.template = template
        self.parts = parts

    @classmethod
    def joined(cls, separator: str, *parts: Any) -> "Phrase":
        """Return the parts with a separator between them."""
        return cls(separator.join(["{}"] * len(parts)), *parts)

    def worded(self, spell: Callable[[Any], str]) -> str:
        """Return the text, with each part as `spell` writes it."""
        words = (x.worded(spell) if isinstance(x, Phrase) else spell(x) for x in self.parts)
        return self.template.format(*words)

    def __str__(self) -> str:
        return self.worded(str)


class Refit(Phrase):
    """A fix that is to fit again with other arguments, and so a part of the verdict's remedy."""


class Message(str):
    """The text of an error or a warning, which keeps what went wrong and what to do about it."""

    cause: str | Phrase
    fix: str | Phrase

    @classmethod
    def of(cls, cause: str | Phrase, fix: str | Phrase) -> "Message":
        """Return the two as one text."""
        message = cls(f"{cause} {fix}")
        message.cause, message.fix = cause, fix
        return message


def message_of(raised: BaseException) -> Message | None:
    """Return the cause and fix of an error or a warning, if it has them apart."""
    return next((x for x in raised.args if isinstance(x, Message)), None)


class FixableError(ValueError):
    """Input that cannot be used as it is."""

    def __init__(self, cause: str | Phrase, fix: str | Phrase) -> None:
        self.cause, self.fix = cause, fix
        super().__init__(Message.of(cause, fix))

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker sends its errors back pickled.
        return type(self), (self.cause, self.fix), vars(self) | {"args": self.args}
