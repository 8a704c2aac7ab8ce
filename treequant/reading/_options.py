"""How a user says what a file holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from treequant._support._checks import Array, check_choice
from treequant._support._mends import MendableError, Option, Phrase


@dataclass(frozen=True)
class Options:
    """The arguments that both readers take. None asks for detection."""

    columns: Sequence[str] | None = None
    layout: str | None = None
    time_column: str | Sequence[str] | None = None
    timezone: str | None = None
    missing: str = "error"
    missing_values: Any = None
    sheet: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    header_row: Any = None
    day_first: bool | None = None
    date_format: str | None = None
    where: Mapping[str, Any] | None = None
    component_column: str | None = None
    start: Any = None
    step: str | None = None
    period_ending: bool = False
    valid_range: bool = True

    def __post_init__(self) -> None:
        check_choice(self.missing, "missing", ("error", "drop", "interpolate"))
        if (self.start is None) != (self.step is None):
            raise MendableError(
                Phrase("{} and {} go together.", Option("start"), Option("step")),
                Phrase(
                    "Give both, as in {} with {}.",
                    Option("start", "2024-01-01"),
                    Option("step", "1h"),
                ),
            )
        if self.where is not None and not isinstance(self.where, Mapping):
            raise TypeError("where must be a dict of values by column, such as {'site': 'Upper'}.")


def as_list(value: Any) -> list[Any]:
    """Return one item, or several, as a list."""
    return [value] if isinstance(value, str) or not np.iterable(value) else list(value)


def listed(items: Sequence[object] | Array, most: int = 12) -> str:
    """Join items, cutting a long list short."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
