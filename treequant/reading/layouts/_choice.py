"""Choosing the layout in which a table holds its paths."""

import pandas as pd
import xarray as xr

from treequant._support._checks import check_choice
from treequant._support._fixes import AS_HISTORY, FixableError, Option, Phrase
from treequant.reading.layouts._cycles import CYCLES, cut, cut_by_length
from treequant.reading.layouts._history import read_series
from treequant.reading.layouts._long import Named, long_keys, read_long
from treequant.reading.layouts._wide import has_paths_in_columns, read_columns, read_rows
from treequant.reading.table import _column_names as words
from treequant.reading.table._columns import Table
from treequant.reading.table._roles import Reasons, named_label, with_labels


def table_paths(table: Table, named: Named, length: int | None) -> xr.DataArray:
    """Return the paths in the layout that was named, or in the likeliest."""
    table, labels = with_labels(table)
    layout = table.options.layout
    if layout is not None:
        check_choice(layout, "The layout of paths", ("rows", "columns", "long", *CYCLES))
    if length is not None and layout is not None:
        raise FixableError(
            "A length and a layout each say how to cut the paths.",
            Phrase("Give {} or {}, but not both.", Option("length"), Option("layout")),
        )
    if length is not None:
        return cut_by_length(read_series(table, None), length)
    if layout not in CYCLES and (table.options.start is not None or table.options.period_ending):
        raise FixableError(
            Phrase("A start, a step and {} are for a history.", Option("period_ending")),
            Phrase("Cut it into paths with {}, or {}.", Option("layout", "days"), AS_HISTORY),
        )
    if layout in CYCLES:
        return _in_cycles(table, labels, named, layout)
    if layout in (None, "long") and (keys := long_keys(table, labels, named)) is not None:
        return read_long(table, labels, named, *keys)
    if layout == "columns" or (layout is None and has_paths_in_columns(table, labels)):
        return read_columns(table, labels)
    return read_rows(table, labels, named.probability)


def _in_cycles(table: Table, labels: Reasons, named: Named, cycle: str) -> xr.DataArray:
    series = read_series(table, None)
    if isinstance(series.timeline.index, pd.DatetimeIndex | pd.PeriodIndex):
        return cut(series, cycle)
    # Numbered weeks that follow no calendar are a long table of years.
    year, week = named_label(table, labels, words.YEAR), named_label(table, labels, words.WEEK)
    if cycle != "years" or year is None or week is None or table.options.first_month != 1:
        raise FixableError(
            f"{table.source} has no dates by which to cut it into {cycle}.",
            Phrase(
                "Give the steps in a path with {}, or date the rows with {} and {}.",
                Option("length"),
                Option("start"),
                Option("step"),
            ),
        )
    return read_long(table, labels, named, year, week)
