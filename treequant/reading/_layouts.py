"""Reading paths, or one long history, from a file as people save it."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array
from treequant._support._files import PathLike
from treequant.reading._cells import read_cells
from treequant.reading._columns import (
    DATE,
    MONTH,
    PATH,
    QUARTER,
    STAGE,
    YEAR,
    Table,
    listed,
    stage_order,
)
from treequant.reading._timeline import find_timeline


def read_paths(
    path: PathLike,
    columns: Sequence[str] | None = None,
    *,
    path_column: str | None = None,
    stage_column: str | None = None,
    missing: str = "error",
    sheet: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    day_first: bool | None = None,
) -> xr.DataArray:
    """Read paths from a CSV, TSV or xlsx file of up to 200 MB.

    A wide table has a path in each row and a stage in each column. A long one has a row for each
    path and stage, and a component in each other column. Options left at None are detected.

    Parameters
    ----------
    path : str or path-like
    columns : sequence of str, optional
        The stages of a wide table, or the components of a long one, in any letter case. By
        default all columns of numbers but labels, such as a year or an identifier.
    path_column, stage_column : str, optional
        The columns that identify a row of a long table.
    missing : {"error", "drop"}, default="error"
        "drop" leaves out incomplete paths, with a warning that names them.
    sheet : str, optional
        Needed if a workbook has several with data.
    separator, decimal, encoding : str, optional
    header : bool, optional
        Whether the table has a row of column names.
    day_first : bool, optional
        Whether 01/02/2024 is in February.

    Returns
    -------
    xarray.DataArray
        With dimensions (path, stage, component). The attribute ``description`` says which columns
        were taken as what.
    """
    file = Path(path).expanduser()
    table = Table.of(
        read_cells(file, separator, encoding, sheet), file.name, header, decimal, missing
    )
    paths = table.first(PATH) if path_column is None else table.find(path_column)
    stages = (
        (table.first({"stage"}) or table.first(STAGE))
        if stage_column is None
        else table.find(stage_column)
    )
    asked = path_column is not None or stage_column is not None
    if (
        paths is not None
        and stages is not None
        and (asked or pd.Index(table.text[:, paths]).has_duplicates)
    ):
        return _long(table, columns, paths, stages, day_first)
    if asked:
        raise ValueError("A long table needs both columns: --path-column and --stage-column.")
    return _wide(table, columns, day_first)


def read_history(
    path: PathLike,
    columns: Sequence[str] | None = None,
    *,
    time_column: str | None = None,
    missing: str = "error",
    sheet: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read one long history, with a row for each time, from a CSV, TSV or xlsx file.

    Parameters
    ----------
    path : str or path-like
    columns : sequence of str, optional
        The components. By default all columns of numbers but the time and other labels.
    time_column : str, optional
        By default a column of dates, a year with its quarter or month, or a counter. Without any,
        the rows are taken to be oldest first.
    missing : {"error", "drop"}, default="error"
        "drop" leaves out incomplete rows and joins the series across gaps, with a warning.
    sheet, separator, decimal, encoding, header, day_first
        As in `read_paths`.

    Returns
    -------
    pandas.DataFrame
        Oldest first. ``attrs["description"]`` says which columns were taken as what.
    """
    file = Path(path).expanduser()
    table = Table.of(
        read_cells(file, separator, encoding, sheet), file.name, header, decimal, missing
    )
    used = table.data_columns(columns, [] if time_column is None else [table.find(time_column)])
    table = _complete(table, used)
    timeline = find_timeline(table, day_first, time_column)
    if timeline is None:
        _refuse_stacked(table, used)
        rows, index, time = (
            np.arange(len(table.text)),
            None,
            "no time column, so taken as oldest first",
        )
    else:
        rows = timeline.order(table)
        timeline.check_spacing(table, rows)
        used = [column for column in used if columns is not None or column not in timeline.columns]
        index = timeline.index[rows]
        time = f"{timeline.label(rows[0])} to {timeline.label(rows[-1])}"
        time += " (put in time order)" if (np.diff(rows) < 0).any() else ""
    frame = pd.DataFrame(table.values[rows][:, used], index, [table.names[i] for i in used])
    frame.attrs["description"] = (
        f"{len(frame)} observations, {time}. Components: {listed(frame.columns, 24)}."
    )
    return frame


def _complete(table: Table, used: list[int]) -> Table:
    dropped = table.incomplete(used)
    if dropped.all():
        raise ValueError(
            f"Every row of {table.source} misses a value. Use other columns (--columns)."
        )
    if dropped.any():
        message = (
            f"Dropped {dropped.sum()} incomplete or summary row(s): {listed(table.lines[dropped])}."
        )
        warnings.warn(message, stacklevel=3)
    return table.take(~dropped)


def _refuse_stacked(table: Table, used: list[int]) -> None:
    """Refuse a label column that divides the rows into a few series."""
    for column in set(range(len(table.names))) - set(used):
        codes, names = pd.factorize(table.text[:, column])
        sizes = np.bincount(codes)
        if table.is_text(column) and len(names) > 1 and sizes.min() == sizes.max() > 2 * len(names):
            raise ValueError(
                f"{table.place(int(codes.argmax()), column)}: the series {listed(names)} seem to "
                "be stacked in one column. Give each its own column, or add a column of dates."
            )


def _wide(table: Table, columns: Sequence[str] | None, day_first: bool | None) -> xr.DataArray:
    used = table.data_columns(columns)
    if columns is None:
        used = [used[i] for i in stage_order([table.names[i] for i in used], day_first)]
    table = _complete(table, used)
    rows, labels = np.arange(len(table.text)), [i for i in range(len(table.names)) if i not in used]
    if table.first(YEAR) in labels and table.first(QUARTER | MONTH) in labels and columns is None:
        raise ValueError(
            f"{table.source} looks like one history, with a row for each time. Give --horizon "
            "(or use read_history). If each row is a path, name its stages with --columns."
        )
    # Where time alone tells the paths apart, it orders them, and must not repeat.
    dated = labels == [table.first(YEAR | DATE)]
    if dated and (timeline := find_timeline(table, day_first)):
        rows = timeline.order(table)
    names = [table.names[i] for i in used]
    description = f"{len(rows)} paths of {len(used)} stages. Stages: {listed(names, 24)}."
    if labels:
        description += f" Not stages: {listed([table.names[i] for i in labels])}."
    stages = names if table.named.any() else None
    return _labelled(table.values[rows][:, used, None], stages, None, description)


def _long(
    table: Table, columns: Sequence[str] | None, path: int, stage: int, day_first: bool | None
) -> xr.DataArray:
    used = table.data_columns(columns, [path, stage])
    for column in (path, stage):
        if (table.text[:, column] == "").any():
            place = table.place(int((table.text[:, column] == "").argmax()), column)
            raise ValueError(f"{place}: the label is missing. Fill it in on every row.")
    path_codes, path_names = pd.factorize(table.text[:, path])
    stage_codes, stage_names = pd.factorize(table.text[:, stage])
    cell = path_codes * len(stage_names) + stage_codes
    if (repeated := pd.Index(cell).duplicated()).any():
        row = int(repeated.argmax())
        raise ValueError(
            f"{table.place(row, stage)}: path {table.text[row, path]}, stage "
            f"{table.text[row, stage]} repeats row {table.lines[np.argmax(cell == cell[row])]}. "
            "Remove one; if several series are stacked in one column, give each its own column."
        )
    present = ~table.incomplete(used)
    whole = np.bincount(path_codes[present], minlength=len(path_names)) == len(stage_names)
    if not whole.all() and not (table.drop and whole.any()):
        own = path_codes == whole.argmin()
        lacking = np.setdiff1d(np.arange(len(stage_names)), stage_codes[own & present])[0]
        raise ValueError(
            f"{table.place(int(own.argmax()), path)}: path {path_names[whole.argmin()]} has no "
            f"stage {stage_names[lacking]}. Add it, or use --missing drop."
        )
    if not whole.all():
        warnings.warn(
            f"Dropped {(~whole).sum()} incomplete path(s): {listed(path_names[~whole])}.",
            stacklevel=3,
        )
    kept = np.flatnonzero(whole[path_codes])
    values = table.values[kept[np.argsort(cell[kept])]][:, used].reshape(whole.sum(), -1, len(used))
    rows, order = (
        stage_order(list(path_names[whole]), day_first),
        stage_order(list(stage_names), day_first),
    )
    names = [table.names[i] for i in used]
    description = (
        f"{len(values)} paths (column {table.names[path]}) of {len(order)} stages (column "
        f"{table.names[stage]}). Stages: {listed(stage_names[order], 24)}. "
        f"Components: {listed(names, 24)}."
    )
    return _labelled(values[rows][:, order], list(stage_names[order]), names, description)


def _labelled(
    values: Array, stages: list[str] | None, components: list[str] | None, description: str
) -> xr.DataArray:
    coordinates = {k: np.array(v) for k, v in (("stage", stages), ("component", components)) if v}
    dims = ("path", "stage", "component")
    return xr.DataArray(values, coordinates, dims, attrs={"description": description})
