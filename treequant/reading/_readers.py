"""Reading paths, or one long history, from a file as people save it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from treequant._support._files import PathLike
from treequant._support._netcdf import is_netcdf
from treequant.reading._mends import advising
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


def read_paths(
    path: PathLike,
    columns: Sequence[str] | None = None,
    *,
    layout: str | None = None,
    path_column: str | None = None,
    stage_column: str | None = None,
    probability_column: str | None = None,
    missing: str = "error",
    missing_values: float | str | Sequence[float | str] | None = None,
    time_column: str | Sequence[str] | None = None,
    timezone: str | None = None,
    sheet: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    header_row: int | Sequence[int] | None = None,
    day_first: bool | None = None,
    date_format: str | None = None,
    where: Mapping[str, Any] | None = None,
    component_column: str | None = None,
    start: Any = None,
    step: str | None = None,
    period_ending: bool = False,
    valid_range: bool = True,
    length: int | None = None,
) -> xr.DataArray:
    """Read paths from a CSV, TSV, xlsx, Parquet or netCDF file, which may be compressed.

    Options left at None are detected. The file may hold up to 200 MB once unpacked.

    Parameters
    ----------
    path : str or path-like
        A file, a folder of Parquet parts, or "-" for standard input.
    columns : sequence of str, optional
        The columns or variables that hold the data, in any letter case. By default all numbers
        but labels, such as a year or an identifier.
    layout : {"rows", "columns", "long", "days", "weeks", "years"}, optional
        A path in each row; a path in each column; a row for each path and stage; or a history, to
        be cut into days, weeks or years.
    path_column, stage_column : str, optional
        The columns that identify a row of a long table, or the dimensions of netCDF data. A time
        of issue and a valid time give stages by lead time.
    probability_column : str, optional
        The column of the paths' probabilities.
    missing : {"error", "drop", "interpolate"}, default="error"
        "drop" leaves out incomplete paths, and "interpolate" fills gaps of up to 6 stages. Both
        say what they did in a warning.
    missing_values : number, str or sequence, optional
        Codes that stand for a missing value. Without any, a usual one such as -9999 is an error;
        an empty list says that it is data.
    time_column : str or sequence of str, optional
        One column, a date and its hour, or a year and its parts. An empty list takes the rows as
        they come.
    timezone : str, optional
        That of local times, such as "Europe/Berlin", which settles the hours when clocks change.
    sheet : str, optional
        Needed if a workbook has several with data.
    separator, decimal, encoding : str, optional
    header : bool, optional
        Whether the table has a row of column names.
    header_row : int or sequence of int, optional
        That row's number in the file, from 1. The names of several rows are joined.
    day_first : bool, optional
        Whether 01/02/2024 is in February.
    date_format : str, optional
        How the dates are written, in the codes of `time.strptime`, such as "%y-%m".
    where : dict, optional
        Read only the rows that have these values, by column, as in ``{"site": "Upper"}``.
    component_column : str, optional
        A column such as the product or the site, each of whose values becomes a component.
    start, step : str, optional
        The first time and the step of undated rows, such as "2024-01-01" and "1h".
    period_ending : bool, default=False
        Whether each stamp is the end of its period. The times are then moved to the starts.
    valid_range : bool, default=True
        Whether netCDF values outside a variable's stated range count as missing.
    length : int, optional
        Cut one history into paths of so many steps, from its first row on.

    Returns
    -------
    xarray.DataArray
        With dimensions (path, stage, component), and the coordinate ``probability`` if the file
        has one. The attribute ``description`` accounts for every column.

    Examples
    --------
    >>> import treequant as tq
    >>> from importlib.resources import files
    >>> file = files("treequant") / "data" / "elnino.csv"
    >>> tq.read_paths(file, columns=["JAN", "FEB"]).shape
    (61, 2, 1)
    """
    options = Options.among(locals())
    named = Named(path_column, stage_column, probability_column)
    file = Path(path).expanduser()
    content = _content(file)
    if (
        isinstance(content, bytes)
        and is_netcdf(content)
        and layout not in CYCLES
        and length is None
    ):
        return gridded_paths(content, file, options, named)
    if isinstance(content, pd.DataFrame) and layout in (None, "long"):
        content = with_stages_in_rows(content)
    table, left_out = _table(content, file, options)
    table = narrowed(table, named)

    def works(tried: Options) -> bool:
        return table_paths(replace(table, options=tried), named, length).sizes["path"] > 1

    with advising(table.options, works):
        paths = table_paths(table, named, length)
    return paths.assign_attrs(description=paths.attrs["description"] + left_out)


def read_history(
    path: PathLike,
    columns: Sequence[str] | None = None,
    *,
    layout: str | None = None,
    missing: str = "error",
    missing_values: float | str | Sequence[float | str] | None = None,
    time_column: str | Sequence[str] | None = None,
    timezone: str | None = None,
    sheet: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    header_row: int | Sequence[int] | None = None,
    day_first: bool | None = None,
    date_format: str | None = None,
    where: Mapping[str, Any] | None = None,
    component_column: str | None = None,
    start: Any = None,
    step: str | None = None,
    period_ending: bool = False,
    valid_range: bool = True,
) -> pd.DataFrame:
    """Read one long history from a CSV, TSV, xlsx, Parquet or netCDF file, which may be compressed.

    Options left at None are detected. The file may hold up to 200 MB once unpacked.

    Parameters
    ----------
    path : str or path-like
        A file, a folder of Parquet parts, or "-" for standard input.
    columns : sequence of str, optional
        The components, in any letter case. By default all numbers but the time and other labels.
    layout : {"columns", "rows"}, optional
        A component in each column; or one series that runs along the rows, as in a table with a
        year in each row and a month in each column.
    missing : {"error", "drop", "interpolate"}, default="error"
        "drop" leaves out incomplete rows, and "interpolate" fills gaps of up to 6 steps. Both say
        what they did in a warning. Models and windows take what is left out as a gap, so it shifts
        no season.
    missing_values : number, str or sequence, optional
        Codes that stand for a missing value. Without any, a usual one such as -9999 is an error;
        an empty list says that it is data.
    time_column : str or sequence of str, optional
        One column, a date and its hour, or a year and its parts. An empty list takes the rows as
        they come.
    timezone : str, optional
        That of local times, such as "Europe/Berlin", which settles the hours when clocks change.
    sheet : str, optional
        Needed if a workbook has several with data.
    separator, decimal, encoding : str, optional
    header : bool, optional
        Whether the table has a row of column names.
    header_row : int or sequence of int, optional
        That row's number in the file, from 1. The names of several rows are joined.
    day_first : bool, optional
        Whether 01/02/2024 is in February.
    date_format : str, optional
        How the dates are written, in the codes of `time.strptime`, such as "%y-%m".
    where : dict, optional
        Read only the rows that have these values, by column, as in ``{"site": "Upper"}``.
    component_column : str, optional
        A column such as the product or the site, each of whose values becomes a component.
    start, step : str, optional
        The first time and the step of undated rows, such as "2024-01-01" and "1h".
    period_ending : bool, default=False
        Whether each stamp is the end of its period. The times are then moved to the starts.
    valid_range : bool, default=True
        Whether netCDF values outside a variable's stated range count as missing.

    Returns
    -------
    pandas.DataFrame
        Oldest first. ``attrs["description"]`` accounts for every column.

    Examples
    --------
    >>> import treequant as tq
    >>> from importlib.resources import files
    >>> file = files("treequant") / "data" / "elnino.csv"
    >>> str(tq.read_history(file).index[-1])
    '2010-12'
    """
    options = Options.among(locals())
    file = Path(path).expanduser()
    table, left_out = _table(_content(file), file, options)
    table = narrowed(table)

    def works(tried: Options) -> bool:
        series = read_series(replace(table, options=tried), layout)
        return 2 * len(history_frame(series)) >= len(series.values)

    with advising(table.options, works):
        frame = history_frame(read_series(table, layout))
    frame.attrs["description"] += left_out
    return frame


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
