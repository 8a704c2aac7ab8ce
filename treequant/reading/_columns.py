"""A table with its header found, its numbers read, and its columns told apart."""

import re
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from treequant._support._checks import Array, check_choice
from treequant.reading._cells import Cells
from treequant.reading._dates import month_number, readings
from treequant.reading._numbers import MISSING, each, is_number, read_numbers

YEAR = {"year", "yr", "jahr", "année", "annee", "año", "ano", "anno", "jaar", "år"}
QUARTER = {"quarter", "qtr", "quartal", "trimestre"}
MONTH = {"month", "monat", "mois", "mes"}
DATE = {"date", "datetime", "timestamp", "time", "datum", "fecha", "period"}
STAGE = {"stage", "step", "t", "day", "week", "hour"} | QUARTER | MONTH | DATE
PATH = {"path", "scenario", "sample", "trajectory", "run", "member", "id"}
_OTHER = {"index", "no", "nr", "#", "row", "name", "label"}
_SUMMARY = {"total", "sum", "mean", "average", "avg", "annual", "grand total"}


@dataclass(frozen=True)
class Table:
    """Rows of data under named columns."""

    source: str
    names: list[str]
    named: Array  # whether each column had a heading
    text: Array
    values: Array  # NaN where a cell is no number
    lines: Array
    drop: bool

    @classmethod
    def of(
        cls, cells: Cells, source: str, header: bool | None, decimal: str | None, missing: str
    ) -> "Table":
        """Find the header, and read the numbers below it."""
        drop = check_choice(missing, "missing", ("error", "drop")) == "drop"
        top, start = _find_header(cells.text[:200], header)
        if start >= len(cells.text):
            raise ValueError(f"{source} has no rows of numbers. Check its separator and header.")
        if skipped := [str(cells.lines[i]) for i in range(start) if i != top]:
            warnings.warn(f"Skipped row {', '.join(skipped)} above the data.", stacklevel=2)
        text, lines = cells.text[start:], cells.lines[start:]
        heads = np.full(text.shape[1], "", dtype=object) if top is None else cells.text[top]
        used = (text != "").any(axis=0) | (heads != "")
        text, heads = text[:, used], heads[used]
        names = [head or str(index + 1) for index, head in enumerate(heads)]
        table = cls(source, names, heads != "", text, np.empty(0), lines, drop)
        if top is not None and (beyond := np.flatnonzero(table.named)[-1] + 1) < len(names):
            line = lines[(text[:, beyond:] != "").any(axis=1).argmax()]
            raise ValueError(
                f"{source}, row {line} has more cells "
                "than the header. Remove the extra cell, quote numbers that hold the separator, "
                "or give the column a heading."
            )
        return replace(table, values=read_numbers(text, cells.separator, decimal, table.place))

    @cached_property
    def keys(self) -> list[str]:
        """The column names, in the form in which they are compared."""
        return [name.casefold() for name in self.names]

    @cached_property
    def blank(self) -> Array:
        """Which cells are empty or say so."""
        return each(lambda cell: cell.casefold() in MISSING, self.text, bool)

    def place(self, row: int, column: int) -> str:
        """Name a cell."""
        return f"{self.source}, row {self.lines[row]}, column {self.names[column]}"

    def take(self, rows: Array) -> "Table":
        """Return some rows."""
        return replace(self, text=self.text[rows], values=self.values[rows], lines=self.lines[rows])

    def find(self, name: str) -> int:
        """Return the column of this name, in any letter case."""
        name = str(name).strip()
        found = [i for i, own in enumerate(self.names) if own == name]
        found = found or [i for i, key in enumerate(self.keys) if key == name.casefold()]
        if len(found) != 1:
            problem = "more than one column" if found else "no column"
            raise ValueError(
                f"{self.source} has {problem} {name!r}. Its columns: {', '.join(self.names)}."
            )
        return found[0]

    def first(self, keys: set[str]) -> int | None:
        """Return the first column with one of these names, perhaps followed by 'id'."""
        bare = (re.sub(r"(?<=.)[ _]?id$", "", key) for key in self.keys)
        return next((index for index, key in enumerate(bare) if key in keys), None)

    def is_text(self, column: int) -> bool:
        """Tell whether hardly any of a column's cells are numbers."""
        filled = ~self.blank[:, column]
        return bool(filled.any() and np.isnan(self.values[filled, column]).mean() > 0.9)

    def counts_rows(self, column: int) -> bool:
        """Tell whether a column numbers the rows, as years or identifiers do."""
        steps = np.diff(self.values[:, column])
        whole = (self.values[:, column] % 1 == 0).all()
        return bool(len(steps) > 2 and whole and ((steps == 1).all() or (steps == -1).all()))

    def data_columns(self, wanted: Sequence[str] | None, taken: Sequence[int] = ()) -> list[int]:
        """Return the named columns, or else all that are not labels."""
        if wanted is not None:
            columns = [
                self.find(name) for name in ([wanted] if isinstance(wanted, str) else wanted)
            ]
        else:
            labels = YEAR | STAGE | PATH | _OTHER | _SUMMARY
            columns = [i for i, key in enumerate(self.keys) if key not in labels and i not in taken]
            columns = [i for i in columns if not self.is_text(i) and i != self.first(PATH)]
            if len(columns) > 1 and columns[0] == 0 and self._is_index():
                columns = columns[1:]
            if weights := [i for i in columns if self.keys[i] in ("probability", "prob", "weight")]:
                raise ValueError(
                    f"{self.source}: column {self.names[weights[0]]} seems to hold weights, "
                    "which files cannot give. Name the columns to use (--columns), or see make_fan."
                )
        if not columns:
            raise ValueError(
                f"{self.source} has no column of numbers to use. Name some (--columns)."
            )
        for column in columns:
            if [self.names[i] for i in columns].count(self.names[column]) > 1:
                raise ValueError(
                    f"{self.source}: column {self.names[column]} appears twice. Rename one."
                )
        return columns

    def _is_index(self) -> bool:
        return self.counts_rows(0) or bool(not self.named[0] and self.named.any())

    def incomplete(self, columns: list[int]) -> Array:
        """Return the rows to drop. Unless dropping was asked for, there must be none."""
        unread, blank = np.isnan(self.values[:, columns]), self.blank[:, columns]
        labels = np.delete(self.text, columns, axis=1)
        summary = each(lambda cell: cell.casefold().rstrip(":") in _SUMMARY, labels, bool).any(
            axis=1
        )
        if summary.any() and not self.drop:
            raise ValueError(
                f"{self.source}, row {self.lines[summary.argmax()]} seems to sum up the others. "
                "Remove it, or drop it with --missing drop."
            )
        if (unread & ~blank).any():
            row, column = np.argwhere(unread & ~blank)[0]
            raise ValueError(
                f"{self.place(row, columns[column])}: {self.text[row, columns[column]]!r} is not a "
                "number. Correct it, or empty the cell and use --missing drop."
            )
        if blank.any() and not self.drop:
            row, column = np.argwhere(blank)[0]
            raise ValueError(
                f"{self.place(row, columns[column])}: the value is missing. Fill it in, remove the "
                "row, or use --missing drop."
            )
        return np.logical_or(blank.any(axis=1), summary)


def listed(items: Sequence[object] | Array, most: int = 12) -> str:
    """Join items, cutting a long list short."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def _find_header(text: Array, header: bool | None) -> tuple[int | None, int]:
    """Return the header's row, if there is one, and the first row of data."""
    filled, number = text != "", each(is_number, text, bool)
    word = ~number & each(lambda cell: cell.casefold() not in MISSING, text, bool)
    below = slice(len(text) // 2, None)
    numeric = number[below].sum(axis=0) > word[below].sum(axis=0)
    if not numeric.any():
        return None, sys.maxsize
    width = np.median(filled[below].sum(axis=1))
    # A title has few cells; a heading has words over numbers; anything else is data.
    heading = word[:, numeric].sum(axis=1) > number[:, numeric].sum(axis=1)
    title = ~number[:, numeric].any(axis=1) & (filled.sum(axis=1) < width) & word.any(axis=1)
    title |= (
        word[:, 0] & (filled.sum(axis=1) * 2 <= width) & ~np.cumsum(heading & ~title).astype(bool)
    )
    start = int(np.argmin(heading | title))
    if header is False:
        return None, start
    wide = [
        i
        for i in range(start)
        if heading[i] and filled[i].sum() >= width - 1 and filled[i].sum() * 2 > width
    ]
    if wide:
        # Of several, the last that is not a row of units.
        units = [
            i
            for i in wide
            if all(x[:1] in "([" for x in text[i]) or len(set(text[i])) < filled[i].sum()
        ]
        return max(
            [i for i in wide if i not in units] or wide, key=lambda i: (filled[i].sum(), i)
        ), start
    if header or _numbers_stages(text[start], text[start + 1 :], numeric):
        return start, start + 1
    return None, start


def _numbers_stages(row: Array, rest: Array, numeric: Array) -> bool:
    """Tell whether a row of numbers is a header, as in "year,1,2,3"."""
    cells = [cell for cell in row[numeric] if is_number(cell)]
    if len(cells) < 2 or not all(cell.isdigit() for cell in cells):
        return False
    steps = np.diff(list(map(int, cells)))
    if (
        len(cells) < len(row)
        and (steps == steps[0]).all()
        and steps[0] > 0
        and row[0].casefold() in YEAR | PATH | _OTHER | {""}
    ):
        return True
    if (steps != 1).any():
        return False
    if all(cell.isdigit() or not is_number(cell) for cell in rest[:, numeric].ravel()):
        raise ValueError(
            f"The first row, {listed(cells, 4)}, could be a header or data. "
            "Give --header or --no-header."
        )
    return True


def stage_order(labels: Sequence[str], day_first: bool | None) -> Array:
    """Return the order in time of stage labels: by number or date, or else as they come."""
    if all(re.fullmatch(r"-?\d+(\.\d+)?", label) for label in labels):
        return np.argsort(list(map(float, labels)), kind="stable")
    found = [x for x in readings(np.array(labels, dtype=object), day_first) if not x.hasnans]
    orders = [dates.argsort() for dates in found]
    monotone = [order for order in orders if (np.abs(np.diff(order)) == 1).all()]
    if monotone or len({tuple(order) for order in orders}) == 1:
        return (monotone or orders)[0]
    months = np.array([month_number(label) for label in labels])
    if months.all() and (np.diff(months) % 12 != 1).any():  # a year may start in any month
        return np.argsort(months, kind="stable")
    numbered = [re.fullmatch(r"(\D+)(\d+)", label) for label in labels]
    if len({match and match[1] for match in numbered}) == 1 and numbered[0]:
        return np.argsort([int(match[2]) for match in numbered if match], kind="stable")
    return np.arange(len(labels))
