"""Passing the command line's options on to a reader or a model."""

import ast
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from treequant.cli._flags import flag, with_flags

OF_PATHS = ("path_column", "stage_column", "probability_column", "length", "year_start")
_WORDS = ("true", "false", "none")


def refuse(given: dict[str, Any], reason: str) -> None:
    """Stop if any of these options was given, since it would have no effect."""
    for name, value in given.items():
        if value is not None and value != ():
            raise click.UsageError(f"{flag(name)} {reason}.")


def read_table(reader: Callable[..., Any], path: str, table: dict[str, Any]) -> Any:
    data, account = reader(
        path, **{key: value for key, value in table.items() if value is not None}
    )
    click.echo(f"Read {Path(path).name}: {with_flags(account)}")
    return data


def parameters(settings: tuple[str, ...] | None, name: str, known: list[str]) -> dict[str, Any]:
    """Return the values that --set gives."""
    values = {}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not equals or key not in known:
            raise click.UsageError(
                f"--set takes NAME=VALUE; the {name} model has: {', '.join(known) or 'nothing'}."
            )
        try:
            values[key] = ast.literal_eval(text.capitalize() if text in _WORDS else text)
        except (ValueError, SyntaxError):
            values[key] = text
    return values
