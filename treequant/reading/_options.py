"""How a user says what a file holds."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from treequant._support._checks import Array, check_choice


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

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "Options":
        """Pick the options out of a reader's arguments."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})

    def __post_init__(self) -> None:
        check_choice(self.missing, "missing", ("error", "drop", "interpolate"))


def as_list(value: Any) -> list[Any]:
    """Return one item, or several, as a list."""
    return [value] if isinstance(value, str) or not np.iterable(value) else list(value)


def listed(items: Sequence[object] | Array, most: int = 12) -> str:
    """Join items, cutting a long list short."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
