"""A table with its header found and its numbers read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from unicodedata import normalize

import numpy as np
import pandas as pd

from treequant._support._checks import Array
from treequant._support._fixes import FixableError, Option, Phrase
from treequant._support._text import each, listed
from treequant._support._warnings import warn
from treequant.reading._errors import DROP, FaultyFile, NoSuchColumn
from treequant.reading._numbers import MISSING, is_number, read_numbers, without_marks
from treequant.reading._options import Options, as_list
from treequant.reading.formats._cells import Cells
from treequant.reading.table._column_names import SUMMARY, key_of
from treequant.reading.table._header import Header, find_header
from treequant.reading.table._missing_codes import code_error, suspect_code

# A later table is the main one if it has _MAIN times the cells, and is not if at most _ALIKE times.
_ALIKE, _MAIN = 1.5, 3
# No more rows below the data are taken as their summaries.
_SUMMARIES = 6


@dataclass(frozen=True)
class Table:
    """Rows of data under named columns."""

    source: str
    options: Options
    names: list[str]
    named: Array  # whether each column had a heading
    marks: list[str]  # the unit or currency on each column's numbers
    text: Array  # in a typed column, only where there is no number
    typed: Array
    values: Array  # NaN where a cell is no number
    blank: Array  # which cells are empty or say so
    lines: Array
    epoch: str  # the day from which a spreadsheet's serial numbers count

    @classmethod
    def of(cls, cells: Cells, source: str, options: Options) -> "Table":
        """Find the main table and its header, and read the numbers below that."""
        options = replace(options, timezone=options.timezone or cells.zone)
        table, header = cls._below_header(cells, source, options)
        while options.header_row is None and (line := table._larger_table()) is not None:
            table, header = cls._below_header(cells, source, replace(options, header_row=line))
        if skipped := [cells.lines[i] for i in range(header.start) if i not in header.rows]:
            warn(f"Skipped row {listed(skipped)} above the data.")
        table = table._first_table()
        table = table.of_columns(np.flatnonzero(table.named | ~table.blank.all(axis=0)))
        if header.rows:
            table._check_width()
        return table._without(options.missing_values)

    @classmethod
    def _below_header(cls, cells: Cells, source: str, options: Options) -> tuple["Table", Header]:
        known = replace(options, header_row=1) if cells.header else options
        header = find_header(cells.text, cells.lines, known)
        if header is None or header.start >= len(cells.text):
            suspects = "separator and header" if options.separator is None else "header"
            raise ValueError(f"{source} has no rows of numbers. Check its {suspects}.")
        text = cells.text[header.start :]
        numbers = np.full(cells.text.shape, np.nan) if cells.numbers is None else cells.numbers
        values = numbers[header.start :]
        table = cls(
            source=source,
            options=options,
            names=[name or str(index + 1) for index, name in enumerate(header.names)],
            named=np.array([bool(name) for name in header.names]),
            marks=[],
            text=text,
            typed=cells.typed,
            values=values,
            blank=np.isnan(values),
            lines=cells.lines[header.start :],
            epoch=cells.epoch,
        )
        return table._parsed(cells.separator, options.decimal or cells.decimal), header

    def _larger_table(self) -> int | None:
        """Return the header's row of a table further down that is clearly the main one."""
        if len(self.names) == 1 or (stop := self._second_header()) == len(self.lines):
            return None
        stop = self._last_heading(stop)
        rest = self.take(slice(stop + 1, None))
        rest = rest.take(slice(int(np.isfinite(rest.values).any(axis=1).argmax()), None))
        above, below = (
            int((~x.blank).sum())
            for x in (self.take(slice(stop)), rest.take(slice(rest._second_header())))
        )
        line = int(self.lines[stop])
        repeats_header = list(self.text[stop, 1:]) == self.names[1:]
        if below <= _ALIKE * above or repeats_header:
            return None
        if below < _MAIN * above:
            raise FixableError(
                f"{self.source} has a table from row {self.lines[0]}, and a larger one headed in "
                f"row {line}.",
                Phrase("Name the header of the one to read, as in {}.", Option("header_row", line)),
            )
        return line

    def _last_heading(self, first: int) -> int:
        """Of several rows of headings in a run, return the last that tells the columns apart."""
        count = int(np.isfinite(self.values[first:]).any(axis=1).argmax())
        distinct = [len(set(row)) == len(row) for row in self.text[first : first + count]]
        return first + max(np.flatnonzero(distinct).tolist(), default=0)

    def _check_width(self) -> None:
        if (beyond := np.flatnonzero(self.named)[-1] + 1) < len(self.names):
            line = self.lines[(~self.blank[:, beyond:]).any(axis=1).argmax()]
            raise ValueError(
                f"{self.source}, row {line} has more cells than the header. Remove the extra "
                "cell, quote numbers that hold the separator, or give the column a heading."
            )

    def _parsed(self, separator: str | None, decimal: str | None) -> "Table":
        loose = np.flatnonzero(~self.typed)
        text = self.text[:, loose]
        marks = [""] * len(self.names)
        self.blank[:, loose] = _blank(text)
        sample = text[:: len(text) // 400 + 1]
        # A column whose sample holds no number is not worth reading cell by cell.
        numeric = each(is_number, without_marks(sample, sample)[0], bool).any(axis=0)
        hopeful = numeric | _blank(sample).all(axis=0)
        columns = loose[hopeful]
        bare, found = without_marks(text[:, hopeful], sample[:, hopeful])
        numbers = read_numbers(bare, separator, decimal, lambda row, i: self.place(row, columns[i]))
        self.values[:, columns] = numbers / [100 if mark == "%" else 1 for mark in found]
        for column, mark in zip(columns, found):
            marks[column] = mark
        return replace(self, marks=marks)

    def _first_table(self) -> "Table":
        """Stop at a second header or at closing notes."""
        if len(self.names) == 1:
            return self
        end = stop = self._second_header()
        while end and self._is_note(end - 1):
            end -= 1
        end = self._before_summaries(end)
        if stop < len(self.lines):
            line = self.lines[stop]
            warn(
                f"A second table starts at row {line}, and was not read.",
                Phrase("{} reads it.", Option("header_row", int(line))),
            )
        elif end < stop:
            warn(f"Skipped row {listed(self.lines[end:])} below the data.")
        return self.take(slice(end)) if end else self

    def _before_summaries(self, end: int) -> int:
        """Leave out a few last rows that an empty row sets off, if they are not dated alike."""
        gaps = np.flatnonzero(np.diff(self.lines[:end]) > 1) + 1
        if not len(gaps) or self.typed[0] or end - gaps[0] > min(_SUMMARIES, gaps[0] // 3):
            return end
        above, below = (
            {re.sub(r"\d+", "0", cell) for cell in cells}
            for cells in (self.text[: gaps[0], 0][-200:], self.text[gaps[0] : end, 0])
        )
        is_dated = len(above) == 1 and next(iter(above)).count("0") > 1
        return int(gaps[0]) if is_dated and not above & below else end

    def _second_header(self) -> int:
        """Return the first row with headings where numbers belong, or else the number of rows."""
        number = ~np.isnan(self.values)
        numeric = number[:20].sum(axis=0) * 2 > min(len(number), 20)
        wordy = ~number[:, numeric].any(axis=1)
        several = (~self.blank[:, numeric]).sum(axis=1) > 1
        for row in np.flatnonzero(wordy).tolist():
            headings = several[row] and len(set(self.text[row, numeric])) > 1
            if headings or list(self.text[row, 1:]) == self.names[1:]:
                return row
        return len(number)

    def _is_note(self, row: int) -> bool:
        # A report may start each row with a letter for its kind, as in "T,24 lines".
        is_tagged = (
            len(self.text[row, 0]) == 1 and self.text[row, 0] not in self.text[:row, 0][-50:]
        )
        is_tagged &= len(self.names) > 2 and not self.typed[1]
        if is_tagged and not is_number(self.text[row, 1]) and self.blank[row, 2:].all():
            return len(set(self.text[:row, 0][-50:])) == 1
        sentence = re.search(r"^#|[^\W\d]{2}.* ", self.text[row, 0])
        if not sentence or self.blank[row, 1:].all():
            return bool(sentence)
        # Words in further cells are a note's only where an empty row sets it off.
        return bool(np.isnan(self.values[row]).all() and self._follows_gap(row))

    def _follows_gap(self, row: int) -> bool:
        """Tell whether an empty row lies between this one and the last numbers above it."""
        numbered = np.flatnonzero(np.isfinite(self.values[:row]).any(axis=1))
        return len(numbered) > 0 and self.lines[row] - self.lines[numbered[-1]] > row - numbered[-1]

    def of_columns(self, kept: Array) -> "Table":
        """Return some columns."""
        if len(kept) == len(self.names):
            return self
        names = [self.names[i] if self.named[i] else str(new + 1) for new, i in enumerate(kept)]
        arrays = {
            x: getattr(self, x)[..., kept] for x in ("named", "text", "typed", "values", "blank")
        }
        return replace(self, names=names, marks=[self.marks[i] for i in kept], **arrays)

    def _without(self, codes: object) -> "Table":
        """Make the cells that hold a code for missing values blank."""
        for code in map(str, [] if codes is None else as_list(codes)):
            found = self.text == code
            if is_number(code):
                found |= self.values == float(code.replace(",", "."))
            self.values[found], self.blank[found] = np.nan, True
        return self

    @cached_property
    def keys(self) -> list[str]:
        """The column names, in the form in which they are compared."""
        return list(map(key_of, self.names))

    @cached_property
    def is_text(self) -> Array:
        """Which columns have hardly any numbers among their cells."""
        return np.isfinite(self.values).sum(axis=0) < 0.1 * (~self.blank).sum(axis=0)

    @cached_property
    def is_whole(self) -> Array:
        """Which columns hold whole numbers only, and some."""
        whole = ~(self.values[:100] % 1 > 0).any(axis=0) & ~self.is_text
        whole[whole] = ~(self.values[:, whole] % 1 > 0).any(axis=0)
        return whole & ~self.blank.all(axis=0)

    def cells(self, column: int) -> Array:
        """Return a column as text."""
        if not self.typed[column]:
            return self.text[:, column]
        spelled = each(
            lambda x: repr(float(x)).removesuffix(".0"),
            np.nan_to_num(self.values[:, column]),
            object,
        )
        return np.where(self.blank[:, column], "", spelled)

    def factorized(self, column: int) -> tuple[Array, Array]:
        """Return each row's number among a column's distinct labels, and those labels."""
        cells = self.cells(column)
        if (cells == "").any():
            place = self.place(int((cells == "").argmax()), column)
            raise ValueError(f"{place}: the label is missing. Fill it in on every row.")
        codes, spellings = pd.factorize(cells)
        # An accent may be written as one character or as two.
        spelling, names = pd.factorize(np.array([normalize("NFC", x) for x in spellings], object))
        return spelling[codes], names

    def place(self, row: int, column: int) -> str:
        """Name a cell."""
        return f"{self.source}, row {self.lines[row]}, column {self.names[column]}"

    def take(self, rows: Array | slice) -> "Table":
        """Return some rows."""
        return replace(
            self, **{x: getattr(self, x)[rows] for x in ("text", "values", "blank", "lines")}
        )

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for index, name in enumerate(self.names):
            found.setdefault(name.casefold(), []).append(index)
        return found

    def find(self, name: str) -> int:
        """Return the column of this name, in any letter case."""
        name = str(name).strip()
        alike = self._by_name.get(name.casefold(), [])
        found = [i for i in alike if self.names[i] == name] or alike
        if len(found) != 1:
            problem = "more than one column" if found else "no column"
            raise (ValueError if found else NoSuchColumn)(
                f"{self.source} has {problem} {name!r}. Its columns: {listed(self.names, 40)}."
            )
        return found[0]

    def without_totals(self, used: Sequence[int]) -> "Table":
        """Refuse, or if asked drop, rows that sum up the others."""
        summary = np.zeros(len(self.lines), dtype=bool)
        for column in np.setdiff1d(np.flatnonzero(~self.typed), used):
            cells = self.text[:, column]
            words = {
                x
                for x in set(cells[-50:]) | set(cells[:2000])
                if x.casefold().rstrip(":") in SUMMARY
            }
            found = np.isin(cells, list(words)) if words else summary
            summary = summary | (found & (2 * found.sum() <= len(cells)))
        if not summary.any():
            return self
        if self.options.missing != "drop":
            cause = f"{self.source}, row {self.lines[summary.argmax()]} seems to sum up the others."
            raise FaultyFile(cause, "Remove it", [DROP])
        warn(f"Dropped {summary.sum()} summary row(s): {listed(self.lines[summary])}.")
        return self.take(~summary)

    def numbers(self, columns: Sequence[int]) -> Array:
        """Return columns of data, with NaN where they are blank. Text and codes are refused."""
        values = self.values[:, columns]
        if (unread := np.isnan(values) & ~self.blank[:, columns]).any():
            row, index = np.argwhere(unread)[0]
            cell = self.text[row, columns[index]]
            raise FixableError(
                f"{self.place(row, columns[index])}: {cell!r} is not a number.",
                Phrase(
                    "Correct it, or if it stands for a missing value, give {}.",
                    Option("missing_values", str(cell)),
                ),
            )
        if self.options.missing_values is None and (found := suspect_code(values)) is not None:
            raise code_error(self.place(found[0], columns[found[1]]), values[found])
        return values


def _blank(text: Array) -> Array:
    short = np.fromiter(map(len, text.ravel()), np.int64, text.size).reshape(text.shape) <= 4
    short[short] = each(lambda cell: cell.casefold() in MISSING, text[short], bool)
    return short
