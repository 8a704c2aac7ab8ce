"""How a user says what a file holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from treequant._support._checks import check_choice
from treequant._support._fixes import BareOption, FixableError, Option, Phrase
from treequant.series.time._written import month_number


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
    year_start: int | str | None = None

    def __post_init__(self) -> None:
        check_choice(self.missing, "missing", ("error", "drop", "interpolate"))
        if (self.start is None) != (self.step is None):
            raise FixableError(
                Phrase("{} and {} go together.", Option("start"), Option("step")),
                Phrase(
                    "Give both, as in {} with {}.",
                    Option("start", "2024-01-01"),
                    Option("step", "1h"),
                ),
            )
        if self.where is not None and not isinstance(self.where, Mapping):
            raise TypeError("where must be a dict of values by column, such as {'site': 'Upper'}.")
        if self.year_start is not None and self.layout != "years":
            raise FixableError(
                Phrase("{} says where a history is cut into years.", BareOption("year_start")),
                Phrase("Give {} with it.", Option("layout", "years")),
            )

    @property
    def first_month(self) -> int:
        """The month in which a year starts, from 1."""
        given = str(1 if self.year_start is None else self.year_start)
        if not 1 <= (month := int(given) if given.isdigit() else month_number(given)) <= 12:
            raise ValueError(f"A year starts in a month, such as 10 or October, not in {given!r}.")
        return month


def as_list(value: Any) -> list[Any]:
    """Return one item, or several, as a list."""
    return [value] if isinstance(value, str) or not np.iterable(value) else list(value)
