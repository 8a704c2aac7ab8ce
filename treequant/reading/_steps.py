"""From a file's bytes, through its table, to paths or a history."""

from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array
from treequant._support._files import PathLike
from treequant._support._fixes import Phrase
from treequant._support._netcdf import is_netcdf
from treequant.reading._errors import advising
from treequant.reading._options import Options
from treequant.reading.formats._cells import frame_cells, read_cells
from treequant.reading.formats._containers import content_of
from treequant.reading.formats._parquet import parquet_frame, parts_frame, with_stages_in_rows
from treequant.reading.layouts._choice import table_paths
from treequant.reading.layouts._cycles import CYCLES
from treequant.reading.layouts._history import history_frame, read_series
from treequant.reading.layouts._long import Named
from treequant.reading.layouts._netcdf import gridded_frame, gridded_paths
from treequant.reading.table._columns import Table
from treequant.reading.table._keys import narrowed

_Data = TypeVar("_Data", xr.DataArray, pd.DataFrame)


def paths_in(
    path: PathLike,
    path_column: str | None = None,
    stage_column: str | None = None,
    probability_column: str | None = None,
    length: int | None = None,
    **arguments: Any,
) -> tuple[xr.DataArray, Phrase]:
    """Return a file's paths, and the account of how it was read."""
    options = Options(**arguments)
    named = Named(path_column, stage_column, probability_column)
    file = Path(path).expanduser()
    content = _content(file)
    cuts_a_history = options.layout in CYCLES or length is not None
    if isinstance(content, bytes) and is_netcdf(content) and not cuts_a_history:
        return _with_account(gridded_paths(content, file, options, named), "")
    if isinstance(content, pd.DataFrame) and options.layout in (None, "long"):
        content = with_stages_in_rows(content)
    table, left_out = _table(content, file, options)
    table = narrowed(table, named)

    def works(tried: Options) -> bool:
        return table_paths(replace(table, options=tried), named, length).sizes["path"] > 1

    with advising(table.options, works):
        return _with_account(table_paths(table, named, length), left_out)


def history_in(path: PathLike, **arguments: Any) -> tuple[pd.DataFrame, Phrase]:
    """Return a file's history, and the account of how it was read."""
    options = Options(**arguments)
    file = Path(path).expanduser()
    table, left_out = _table(_content(file), file, options)
    table = narrowed(table)

    def works(tried: Options) -> bool:
        series = read_series(replace(table, options=tried), options.layout)
        return 2 * len(history_frame(series)) >= len(series.values)

    with advising(table.options, works):
        return _with_account(history_frame(read_series(table, options.layout)), left_out)


def column_holding(path: PathLike, levels: Array, **arguments: Any) -> str | None:
    """Name a column that holds these quantile levels and few others, as shares or percentages."""
    file = Path(path).expanduser()
    table = _table(_content(file), file, Options(**arguments))[0]
    for name, column in zip(table.names, table.values.T):
        distinct = np.unique(column[np.isfinite(column)])
        for scale in (1, 100):
            holds_all = np.isclose(scale * levels[:, None], distinct).any(axis=1).all()
            if holds_all and 0 <= distinct[0] <= distinct[-1] <= scale:
                return name
    return None


def _with_account(data: _Data, left_out: str) -> tuple[_Data, Phrase]:
    """Complete a layout's description. The data keep it as plain text, which any file can hold."""
    account = Phrase("{}{}", data.attrs["description"], left_out)
    data.attrs["description"] = str(account)
    return data, account


def _content(file: Path) -> bytes | pd.DataFrame:
    """Read a file once: to its typed table if it is Parquet, and otherwise to its bytes."""
    if file.is_dir():
        return parts_frame(file)
    content = content_of(file)
    return parquet_frame(content, file) if content.startswith(b"PAR1") else content


def _table(content: bytes | pd.DataFrame, file: Path, options: Options) -> tuple[Table, str]:
    """Return any format as one kind of table, and the text on what was left out of it."""
    left_out = ""
    if isinstance(content, bytes) and is_netcdf(content):
        content, left_out = gridded_frame(content, file, options)
        names = list(content.columns)
        options = replace(options, columns=names[1:], time_column=names[0])
    if isinstance(content, bytes):
        return Table.of(read_cells(content, file, options), file.name, options), left_out
    return Table.of(frame_cells(content), file.name, options), left_out
