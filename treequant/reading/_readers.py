"""Reading paths, or one long history, from a file as people save it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from treequant._support._files import PathLike
from treequant._support._netcdf import is_netcdf
from treequant.reading._options import Options
from treequant.reading.formats._cells import frame_cells, read_cells
from treequant.reading.formats._containers import content_of
from treequant.reading.layouts._choice import table_paths
from treequant.reading.layouts._history import history_frame, read_series
from treequant.reading.layouts._long import Named
from treequant.reading.layouts._netcdf import gridded_frame, gridded_paths
from treequant.reading.table._columns import Table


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
) -> xr.DataArray:
    """Read paths from a CSV, TSV, xlsx, Parquet or netCDF file, which may be compressed.

    Options left at None are detected. The file may hold up to 200 MB once unpacked.

    Parameters
    ----------
    path : str or path-like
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

    Returns
    -------
    xarray.DataArray
        With dimensions (path, stage, component), and the coordinate ``probability`` if the file
        has one. The attribute ``description`` accounts for every column.
    """
    options = Options.among(locals())
    file = Path(path).expanduser()
    content = content_of(file)
    if is_netcdf(content):
        return gridded_paths(content, file, options, path_column, stage_column)
    table = Table.of(read_cells(content, file, options), file.name, options)
    return table_paths(table, Named(path_column, stage_column, probability_column))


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
) -> pd.DataFrame:
    """Read one long history from a CSV, TSV, xlsx, Parquet or netCDF file, which may be compressed.

    Options left at None are detected. The file may hold up to 200 MB once unpacked.

    Parameters
    ----------
    path : str or path-like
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

    Returns
    -------
    pandas.DataFrame
        Oldest first. ``attrs["description"]`` accounts for every column.
    """
    options = Options.among(locals())
    file = Path(path).expanduser()
    content = content_of(file)
    left_out = ""
    if is_netcdf(content):
        data, left_out = gridded_frame(content, file, options)
        cells = frame_cells(data)
        options = replace(options, columns=list(data.columns[1:]), time_column=data.columns[0])
    else:
        cells = read_cells(content, file, options)
    frame = history_frame(read_series(Table.of(cells, file.name, options), layout))
    frame.attrs["description"] += left_out
    return frame
