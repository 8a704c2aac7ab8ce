"""Tables with one more key than paths and stages, or than time: picking or spreading its values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from treequant._support._checks import Array
from treequant._support._fixes import FixableError, Option, Phrase
from treequant._support._text import listed
from treequant.reading._numbers import is_number
from treequant.reading._options import as_list
from treequant.reading.table._columns import Table
from treequant.reading.table._roles import Account, with_labels


def narrowed(table: Table, named: Sequence[str | None] = ()) -> Table:
    """Apply ``where`` and ``component_column``. `named` are the columns of paths and stages."""
    for name, wanted in (table.options.where or {}).items():
        table = _picked(table, table.find(name), as_list(wanted))
    if table.options.component_column is None:
        return table
    return _spread(table, table.find(table.options.component_column), named)


def _picked(table: Table, column: int, wanted: list[object]) -> Table:
    """Keep the rows with these values. A column that is left with one value is dropped."""
    cells = pd.Series(table.cells(column), dtype=object)
    kept = np.zeros(len(cells), dtype=bool)
    for text in map(str, wanted):
        found = (cells.str.casefold() == text.casefold()).to_numpy()
        if is_number(text):
            found = found | (table.values[:, column] == float(text.replace(",", ".")))
        if not found.any():
            raise ValueError(
                f"{table.source}: column {table.names[column]} has no {text!r}. It has: "
                f"{listed(cells.unique())}."
            )
        kept |= found
    others = np.delete(np.arange(len(table.names)), column)
    return table.take(kept) if len(wanted) > 1 else table.take(kept).of_columns(others)


def _spread(table: Table, key: int, named: Sequence[str | None]) -> Table:
    """Give each of a key's values its own columns of data."""
    table, labels = with_labels(table)
    codes, names = table.factorized(key)
    given = [table.find(x) for x in (*named, *as_list(table.options.time_column or [])) if x]
    data = Account.of(table, labels, dict.fromkeys([key, *given], "a key")).used
    is_told = table.options.time_column or sum(x is not None for x in named[:2]) == 2
    found = [] if is_told else [x for x in labels if x not in data and _tells_rows(table, x, codes)]
    keys = sorted({*given, *found} - {key})
    row = _row_numbers(table, keys, codes)
    if (repeated := pd.Index(row * len(names) + codes).duplicated()).any():
        at = int(repeated.argmax())
        raise FixableError(
            f"{table.place(at, key)}: {names[codes[at]]} has a second row with the same "
            f"{listed([table.names[x] for x in keys])}.",
            Phrase(
                "If the table has a further key, name {} and {}, or pick a value with {}.",
                Option("path_column"),
                Option("stage_column"),
                Option("where"),
            ),
        )

    first = table.take(np.unique(row, return_index=True)[1])
    values = np.full((len(first.lines), len(names), len(data)), np.nan)
    values[row, codes] = table.numbers(data)
    headings = [f"{x} {table.names[i]}" if len(data) > 1 else str(x) for x in names for i in data]
    marks = [table.marks[i] for i in data] * len(names)
    return _beside(
        first.of_columns(np.array(keys, dtype=int)),
        values.reshape(len(values), -1),
        headings,
        marks,
    )


def _tells_rows(table: Table, column: int, codes: Array) -> bool:
    """Tell a label that the key's values share, such as the week, from one of their own."""
    cells = pd.Series(table.cells(column), dtype=object)
    is_shared = pd.Series(codes).groupby(cells).nunique().max() > 1 or not codes.any()
    return bool(is_shared and cells.groupby(codes).nunique().max() > 1)


def _row_numbers(table: Table, keys: list[int], codes: Array) -> Array:
    """Return each row's place in the new table, in the order in which they first appear."""
    if not keys:
        return pd.Series(codes).groupby(codes).cumcount().to_numpy()
    cells = pd.DataFrame({column: table.cells(column) for column in keys}, dtype=object)
    return cells.groupby(keys, sort=False).ngroup().to_numpy()


def _beside(table: Table, values: Array, names: list[str], marks: list[str]) -> Table:
    """Add columns of numbers, as the ones that were asked for."""
    yes = np.ones(len(names), dtype=bool)
    return replace(
        table,
        options=replace(table.options, columns=names),
        names=table.names + names,
        named=np.append(table.named, yes),
        marks=table.marks + marks,
        text=np.hstack([table.text, np.full(values.shape, "", dtype=object)]),
        typed=np.append(table.typed, yes),
        values=np.hstack([table.values, values]),
        blank=np.hstack([table.blank, np.isnan(values)]),
    )
