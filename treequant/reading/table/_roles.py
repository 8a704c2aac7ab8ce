"""Which columns are data, and why each of the others is not."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from treequant._support._checks import Array
from treequant._support._fixes import FixableError, Option, Phrase
from treequant._support._text import listed
from treequant._support._warnings import warn
from treequant.reading._options import as_list
from treequant.reading.table import _column_names as words
from treequant.reading.table._columns import Table
from treequant.series.time._written import is_stamp, month_number

_LABELS = (
    words.YEAR
    | words.STAGE
    | words.PATH
    | words.OTHER
    | words.DAY_OF_YEAR
    | words.MINUTE
    | words.PERIOD
)
# Beside fractions, a column of 1, 2, 3 up to this many or more is a counter wherever it stands.
_FEWEST_COUNTED = 8

# Why each of some columns is no data.
Reasons = Mapping[int, str]
_IF_DATA = Phrase("If it is data, name all the data with {}.", Option("columns"))


def with_labels(table: Table) -> tuple[Table, Reasons]:
    """Return the table without its rows of totals, and the columns that are no data."""
    labels = _label_reasons(table)
    bare = table.without_totals([i for i in range(len(table.names)) if i not in labels])
    return bare, labels if bare is table else _label_reasons(bare)


def _label_reasons(table: Table) -> Reasons:
    """Return the columns that are no data, by their values and their names."""
    reasons: dict[int, str] = {}
    for column in range(len(table.names)):
        leading = len(reasons) == column < len(table.names) - 1
        if reason := _reason(table, column, leading):
            reasons[column] = reason
    return reasons


def _reason(table: Table, column: int, leading: bool) -> str | None:
    key, values = table.keys[column], table.values[:, column]
    if table.is_text[column]:
        return "text"
    if table.blank[:, column].all():
        return "empty"
    if key in words.POSITION and np.nanmin(values) == np.nanmax(values):
        return "a position"
    if column == 0 and leading and not table.named[0] and table.named.any():
        return "time" if table.is_whole[0] and is_stamp(values) else "the index"
    if not table.is_whole[column]:
        return "time" if key in words.YEAR | words.DATE | {"t"} and _ticks(values) else None
    if key in _LABELS and (key not in words.AMBIGUOUS or _counts(values)):
        return "a label"
    if is_stamp(values):
        return "time"
    padded = any(re.fullmatch(r"0\d{2,}", str(cell)) for cell in table.text[:20, column])
    if padded or (key not in words.AMBIGUOUS and words.IDENTIFIER.fullmatch(key)):
        return "an identifier"
    counted = len(values) >= _FEWEST_COUNTED and (values == np.arange(1, len(values) + 1)).all()
    if counted and not (table.is_whole | table.is_text).all():
        return "counts the rows"
    if leading and len(values) > 3 and _even(values, 0):
        step = abs(values[1] - values[0])
        if (step == 1 and column == 0) or (step and column and not table.named.any()):
            return "counts the rows"
        if not step and values[0] >= 10_000:
            return "an identifier"
    return None


def _ticks(values: Array) -> bool:
    """Tell whether fractions are times: rising evenly, or a spreadsheet's days and their parts."""
    if len(values) < 3 or not (np.diff(values) >= 0).all():
        return False
    serial_days = 20_000 < values[0] < values[-1] < 60_000
    return serial_days or (values[0] < values[1] and _even(values, 0.1))


def _even(values: Array, slack: float) -> bool:
    steps = np.diff(values)
    return bool((np.abs(steps - steps[:1]) <= slack * np.abs(steps[:1])).all())


def _counts(values: Array) -> bool:
    """Tell whether whole numbers count something: in order, in cycles, or each equally often."""
    distinct, times = np.unique(values[np.isfinite(values)], return_counts=True)
    steps = np.diff(values)
    in_order = (steps > 0).all() or (steps < 0).all()
    usual = len(steps) and np.unique(steps, return_counts=True)[1].max() > 0.7 * len(steps) > 2
    return bool(
        in_order or usual or (_even(distinct, 0) and times.max() <= times.min() + (times.min() > 1))
    )


def named_label(table: Table, labels: Reasons, keys: set[str]) -> int | None:
    """Return the first label with one of these names, perhaps followed by 'id'."""
    for column, reason in labels.items():
        key = table.keys[column]
        if reason != "empty" and keys & {key, re.sub(r"(?<=.) ?(id|no)$", "", key)}:
            return column
    return None


def probability_column(table: Table, given: str | None, labels: Reasons, rows: Array) -> int | None:
    """Return the column of the paths' probabilities. `rows` holds one row of each path."""
    if given is not None:
        return table.find(given)
    wanted = [] if table.options.columns is None else as_list(table.options.columns)
    free = np.setdiff1d(np.arange(len(table.names)), [*labels, *map(table.find, wanted)])
    values = table.values[rows][:, free]
    total = np.where((values >= 0).all(axis=0), values.sum(axis=0), np.nan)
    for column, column_sum in zip(free.tolist(), total):
        key = table.keys[column]
        if key in words.PROBABILITY or (
            key in words.WEIGHT and np.isclose(column_sum, [1, 100], 0.01).any()
        ):
            return column
        if key.startswith("weight") and not wanted:
            raise FixableError(
                f"{table.source}: column {table.names[column]} may hold the paths' weights.",
                Phrase("If so, give {}. {}", Option("probability_column"), _IF_DATA),
            )
    exact = free[np.abs(total - 1) < 1e-6]
    if (
        len(exact) == 1 < len(free)
        and len(rows) > 2
        and not wanted
        and not table.is_whole[exact[0]]
    ):
        warn(
            f"Column {table.names[exact[0]]} sums to 1, so it was taken as probabilities.", _IF_DATA
        )
        return int(exact[0])
    return None


@dataclass(frozen=True)
class Account:
    """The columns of data, and for every other one what it is."""

    table: Table
    used: list[int]
    others: dict[int, str]

    @classmethod
    def of(cls, table: Table, labels: Reasons, roles: Reasons) -> "Account":
        """Take the columns asked for, or else all that are neither labels nor in `roles`."""
        others = {**labels, **roles}
        if table.options.columns is not None:
            used = [table.find(name) for name in as_list(table.options.columns)]
            rest = sorted(set(range(len(table.names))) - set(used))
            others = {column: others.get(column, "not asked for") for column in rest}
        else:
            used = [column for column in range(len(table.names)) if column not in others]
            others |= _totals(table, used)
            used = [column for column in used if column not in others]
            _warn_of_numbers(table, [column for column, why in others.items() if why == "text"])
        account = cls(table, used, dict(sorted(others.items())))
        account._check()
        return account

    def _check(self) -> None:
        source = self.table.source
        if not self.used:
            raise FixableError(
                f"{source} has no column of numbers to use.{self.left_out('Found')}",
                Phrase("Name the data with {}.", Option("columns")),
            )
        if empty := [self.table.names[i] for i in self.used if self.table.blank[:, i].all()]:
            raise ValueError(
                f"{source}: column {listed(empty)} is empty. Leave it out of the columns."
            )
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            fix = Phrase("Rename one, or give {}.", Option("header_row"))
            raise FixableError(
                f"{source}: column {name} appears twice.",
                "Rename one." if self.table.options.header_row else fix,
            )

    @property
    def names(self) -> list[str]:
        """The names of the data."""
        return [self.table.names[column] for column in self.used]

    def left_out(self, heading: str = "Left out") -> str:
        """Describe the other columns, and any marks on the data."""
        others = []
        for why, run in groupby(self.others, self.others.get):
            names = [self.table.names[column] for column in run]
            others.append(f"{listed(names, 24)} ({why})")
        marks = dict.fromkeys(filter(None, (self.table.marks[column] for column in self.used)))
        text = f" {heading}: {listed(others, 200)}." if others else ""
        if marks:
            text += (
                f" Read without the mark {listed(list(marks))}"
                + "; 1% is 0.01" * ("%" in marks)
                + "."
            )
        return text


def _totals(table: Table, used: list[int]) -> dict[int, str]:
    """Find the columns that are named like a summary of the others, and are one."""
    named = [column for column in used if table.keys[column] in words.SUMMARY]
    rest = [column for column in used if table.keys[column] not in words.SUMMARY]
    if not named or len(rest) < 2:
        return {}
    months = all(month_number(table.names[column]) for column in rest)
    total = table.values[:, rest].sum(axis=1)
    found = {}
    for column in named:
        for name, expected in (("sum", total), ("mean", total / len(rest))):
            gaps = np.abs(table.values[:, column] - expected)
            if not (gaps > 0.01 * np.fmax.reduce(np.abs(expected))).any():
                found[column] = f"the {name} of the others"
        if months:
            found.setdefault(column, "a summary of the months")
    return found


def _warn_of_numbers(table: Table, columns: list[int]) -> None:
    """Point out text that is nearly numbers, which the user will have meant as data."""
    nearly = re.compile(r"[-+<>~($€£¥ ]*\d+([.,]\d+)*[^\d:/-]*").fullmatch
    for column in columns:
        cells = table.text[:50, column][~table.blank[:50, column]]
        if (
            len(cells)
            and all(map(nearly, cells))
            and len(set(cells)) > 1
            and not _is_dotted(cells[0])
        ):
            warn(
                f"Column {table.names[column]} was left out: cells like {cells[0]!r} are not "
                "numbers with one common unit."
            )


def _is_dotted(cell: str) -> bool:
    """Tell whether a cell is a date like 31.01.2024."""
    return bool(re.fullmatch(r"\d{1,4}\.\d\d?\.\d{1,4}", cell))
