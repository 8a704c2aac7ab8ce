"""Reading paths, or one long history, from a file as people save it."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from treequant._support._docstrings import Documented, filled_in
from treequant._support._files import PathLike
from treequant.reading._steps import history_in, paths_in

_HOW_TO_READ = """
missing_values : number, str or sequence, optional
    Codes that stand for a missing value. Without any, a usual one such as -9999 is an error;
    an empty list says that it is data.
time_column : str or sequence of str, optional
    One column, a date and its hour, or a year and its parts. An empty list takes the rows as
    they come.
timezone : str, optional
    That of local times, such as "Europe/Berlin", which settles daylight saving time.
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
    Whether netCDF values outside a variable's stated range count as missing."""


def _documented(reader: Documented) -> Documented:
    return filled_in(reader, {"how_to_read": _HOW_TO_READ})


@_documented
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
    year_start: int | str | None = None,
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
    {how_to_read}
    length : int, optional
        Cut one history into paths of this length, from its first row on.
    year_start : int or str, optional
        With ``layout="years"``, the month in which a year starts, such as 10 or "October".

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
    return paths_in(**locals())[0]


@_documented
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
    {how_to_read}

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
    return history_in(**locals())[0]
