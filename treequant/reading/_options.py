"""How a user says what a file holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from treequant._support._checks import Array, check_choice
from treequant._support._wording import option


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

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "Options":
        """Pick the options out of a reader's arguments."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})

    def __post_init__(self) -> None:
        check_choice(self.missing, "missing", ("error", "drop", "interpolate"))
        if (self.start is None) != (self.step is None):
            raise ValueError(
                f"{option('start')} and {option('step')} go together, as in "
                f"{option('start', '2024-01-01')} with {option('step', '1h')}."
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


def stacked_advice() -> str:
    """Say what to do with a table that has one more key than was found."""
    return (
        "If several series are stacked in one column, name the column that tells them apart with "
        f"{option('component_column')}, or pick one with {option('where')}."
    )
