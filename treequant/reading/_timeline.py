"""Finding when each row of a table happened, and putting the rows in order."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from treequant._support._checks import Array
from treequant.reading._columns import DATE, MONTH, QUARTER, STAGE, YEAR, Table, listed
from treequant.reading._dates import irregularity, month_number, readings
from treequant.reading._numbers import each
from treequant.tree._clock import ticks, usual_step


@dataclass(frozen=True)
class Timeline:
    """The columns that tell the time, and each row's place in it."""

    columns: list[int]
    ticks: Array
    index: pd.Index

    def order(self, table: Table) -> Array:
        """Return the rows in time order, if no time is repeated."""
        repeated = pd.Index(self.ticks).duplicated()
        if not repeated.any():
            return np.argsort(self.ticks)
        row = int(repeated.argmax())
        earlier = table.lines[np.argmax(self.ticks == self.ticks[row])]
        mend = "Remove one of the two rows."
        if repeated.mean() > 0.25:
            mend = "Several series seem to be stacked in one column: give each its own column."
        raise ValueError(
            f"{table.place(row, self.columns[0])}: {self.label(row)} repeats row {earlier}. {mend}"
        )

    def label(self, row: int) -> str:
        """Return a row's time as text."""
        return str(self.index[row]).removesuffix(" 00:00:00")

    def check_spacing(self, table: Table, rows: Array) -> None:
        """Refuse, or with dropping report, steps of unusual length between these rows."""
        gaps = np.flatnonzero(np.diff(self.ticks[rows]) != usual_step(self.ticks))
        if len(gaps) and not table.drop:
            before, after = rows[gaps[0]], rows[gaps[0] + 1]
            raise ValueError(
                f"{table.place(after, self.columns[0])}: time skips from {self.label(before)} to "
                f"{self.label(after)}. Add the missing rows, or join the ends with --missing drop."
            )
        if len(gaps):
            after = [self.label(row) for row in rows[gaps]]
            warnings.warn(f"Joined the series across the gap after {listed(after)}.", stacklevel=2)


def find_timeline(table: Table, day_first: bool | None, name: str | None = None) -> Timeline | None:
    """Return the table's time, from a column of dates, a year and its parts, or a counter."""
    if name is not None:
        return _from_column(table, table.find(name), day_first, required=True)
    texts = [i for i in range(len(table.names)) if table.is_text(i)]
    for column in sorted(
        {table.first(DATE), *texts} - {None}, key=lambda i: (table.keys[i or 0] not in DATE, i)
    ):
        assert column is not None
        if found := _from_column(table, column, day_first, table.keys[column] in ("date", "datum")):
            return found
    if (year := table.first(YEAR)) is not None and not table.is_text(year):
        return _from_parts(table, year)
    column = table.first(STAGE)
    column = 0 if column is None and len(table.names) > 1 and table.counts_rows(0) else column
    return None if column is None else _from_column(table, column, day_first, False)


def _dated(columns: list[int], dates: pd.DatetimeIndex) -> Timeline:
    numbers, period = ticks(dates)
    return Timeline(
        columns, numbers, dates.to_period(period) if period in ("M", "Q", "Y") else dates
    )


def _require(table: Table, column: int, read: Array, what: str) -> None:
    if not read.all():
        row = int(read.argmin())
        raise ValueError(
            f"{table.place(row, column)}: {table.text[row, column]!r} is not {what}. "
            "Spell it like the others, or as 2024-01-31."
        )


def _from_column(
    table: Table, column: int, day_first: bool | None, required: bool
) -> Timeline | None:
    text, values, columns = table.text[:, column], table.values[:, column], [column]
    clock = table.first({"time", "hour"})
    if clock not in (None, column) and all(":" in cell for cell in table.text[:, clock]):
        text, columns = text + " " + table.text[:, clock], [column, clock or 0]
    found, whole = readings(text, day_first), (values % 1 == 0).all()
    if (
        not found
        and whole
        and values.min() > 10_000
        and values.max() < 80_000
        and table.keys[column] in DATE
    ):
        found = [pd.to_datetime(values, unit="D", origin="1899-12-30")]  # a spreadsheet's days
    if not found:
        if whole:
            return Timeline(columns, values.astype(np.int64), pd.Index(values.astype(np.int64)))
        if required:
            _require(table, column, values % 1 == 0, "a date")
        return None
    # Of day-first and month-first, the right one gives evenly spaced dates.
    found.sort(key=irregularity)
    _require(table, column, found[0].notna(), "a date")
    if len(found) > 1 and irregularity(found[0]) == irregularity(found[1]):
        row = int(np.argmax(found[0] != found[1]))
        raise ValueError(
            f"{table.place(row, column)}: {text[row]!r} could be {found[0][row]:%d %B %Y} or "
            f"{found[1][row]:%d %B %Y}. Give --day-first or --month-first."
        )
    return _dated(columns, found[0])


def _from_parts(table: Table, year: int) -> Timeline:
    parts: dict[str, Any] = {"year": table.values[:, year], "month": 1, "day": 1}
    columns = [year]
    _require(table, year, parts["year"] % 1 == 0, "a year")
    month, quarter, day = table.first(MONTH), table.first(QUARTER), table.first({"day"})
    if month is not None:
        named = each(month_number, table.text[:, month], float)
        parts["month"], columns = np.where(named > 0, named, table.values[:, month]), [year, month]
        _require(table, month, np.isin(parts["month"], np.arange(1, 13)), "a month")
        if day is not None:
            parts["day"], columns = table.values[:, day], [year, month, day]
    elif quarter is not None:
        numbers = {name: 3 * n - 2 for n in (1, 2, 3, 4) for name in (f"{n}", f"{n}.0", f"q{n}")}
        parts["month"] = each(
            lambda cell: numbers.get(cell.casefold(), 0), table.text[:, quarter], int
        )
        _require(table, quarter, parts["month"] > 0, "a quarter")
        columns = [year, quarter]
    elif np.min(parts["year"]) < 1700:  # years counted from 1, or older than timestamps
        years = table.values[:, year].astype(np.int64)
        return Timeline(columns, years, pd.Index(years))
    dates = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(parts), errors="coerce"))
    _require(table, columns[-1], dates.notna(), "part of a date")
    return _dated(columns, dates)
