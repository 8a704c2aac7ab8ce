"""The library's arguments, errors and warnings in the words of the command line."""

from typing import Any

from treequant._support._fixes import ModelOption, Option, Phrase, Refit, Term, message_of

_RENAMED = {"component_weights": "weights", "settings": "set"}
# Values that have a flag of their own.
_SWITCHES = {
    ("day_first", True): "--day-first",
    ("day_first", False): "--month-first",
    ("header", True): "--header",
    ("header", False): "--no-header",
    ("valid_range", False): "--no-valid-range",
}
_TERMS = {"as_history": "give --horizon", "one_block": "--scenarios", "matching": "Matching"}


def flag(name: str) -> str:
    """Return the flag that sets an argument."""
    return "--" + _RENAMED.get(name, name).replace("_", "-")


def typed(value: Any) -> str:
    """Return a value as it is typed after its flag."""
    if isinstance(value, list):
        return ",".join(map(str, value)) or "none"
    return str(value)


def with_flags(text: BaseException | Phrase | str) -> str:
    """Word an error, a warning or a phrase for the command line."""
    if isinstance(text, Phrase):
        return text.worded(_spelled)
    if isinstance(text, str):
        return text
    if not (message := message_of(text)):
        # An error may quote the one that caused it, as a plugin's does.
        cause = text.__cause__
        return str(text).replace(str(cause), with_flags(cause)) if cause else str(text)
    if isinstance(message.fix, Refit):  # a fit ends with one remedy for all, as a whole command
        return with_flags(message.cause)
    return f"{with_flags(message.cause)} {with_flags(message.fix)}"


def _spelled(part: Any) -> str:
    if isinstance(part, Term):
        return _TERMS[part.name]
    if isinstance(part, ModelOption):
        return f"--set {part.name}={part.value}"
    if not isinstance(part, Option):
        return str(part)
    if part.value is ...:
        return flag(part.name)
    if isinstance(part.value, bool):
        return _SWITCHES[part.name, part.value]
    text = typed(part.value)
    # A value that starts with a minus would be taken for another flag.
    return f"{flag(part.name)}{'=' if text.startswith('-') else ' '}{text}"
