"""Reading a point forecast with its past errors, or quantiles, as a process."""

import re
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array
from treequant._support._fixes import FixableError
from treequant.cli._flags import with_flags
from treequant.cli._tables import OF_PATHS, parameters, read_table, refuse
from treequant.process._process import Process
from treequant.process._registry import process_class
from treequant.reading._steps import column_holding, history_in, paths_in
from treequant.series.time._times import Times


def _forecast_options(table: dict[str, Any], name: str, others: tuple[str, ...]) -> dict[str, Any]:
    """Take out the options that are not the reader's, and return those of the process."""
    unused = {key: table.pop(key, None) for key in ("model", "horizon", *others)}
    refuse(unused, "does not apply to a forecast")
    return parameters(table.pop("settings", None), name, ["bounds"])


def from_forecasts(path: str, actuals: str, columns: Any, table: dict[str, Any]) -> Process:
    options = _forecast_options(table, "forecast", ())
    forecasts = read_table(paths_in, path, table)
    today, past = forecasts[-1], forecasts[:-1]
    is_one_table = Path(path).resolve() == Path(actuals).resolve()
    is_one_table &= bool(columns or table["columns"])
    if is_one_table and not (columns and table["columns"]):
        raise click.UsageError(
            "One table holds the forecasts and the actuals, so name the columns of both, as in "
            "--columns model --actual-columns y."
        )
    table = table | ({"columns": columns} if columns else {})
    if is_one_table:  # today's outcome may be missing
        happened = read_table(paths_in, actuals, table | {"missing": table["missing"] or "drop"})
        happened = happened if "time" in happened.coords else happened[: len(past)]
    elif "time" in forecasts.coords:  # each value has its time, so the actuals are a history
        kept = {key: value for key, value in table.items() if key not in (*OF_PATHS, "layout")}
        happened = read_table(history_in, actuals, kept)
    else:
        happened = read_table(paths_in, actuals, table)
        if len(happened) != len(past):
            raise ValueError(
                f"{Path(path).name} holds {len(forecasts)} forecasts, of which the last is "
                f"today's. So {Path(actuals).name} needs {len(past)} paths, not {len(happened)}."
            )
    if "time" in today.coords and (times := Times.of_coordinate(today["time"])):
        today = today.assign_coords(stage=times.dates.astype(str).to_numpy())
    if columns:
        happened = _named(happened, forecasts["component"].values)
    return process_class("forecast")(today, past, happened, **options)  # type: ignore[call-arg]


def _named(actuals: Any, names: Array) -> Any:
    """Give the actuals' columns the names of the forecasts', in order."""
    if actuals.shape[-1] != len(names):
        raise click.UsageError(
            f"--actual-columns must name {len(names)} column(s), in the forecasts' order."
        )
    if isinstance(actuals, pd.DataFrame):
        return actuals.set_axis(names, axis=1)
    return actuals.assign_coords(component=names)


def from_quantiles(
    path: str, levels: Any, actuals: str | None, correlation: float | None, table: dict[str, Any]
) -> Process:
    options = _forecast_options(table, "quantiles", ("probability_column", "length", "year_start"))
    frame = _quantile_columns(path, np.atleast_1d(levels), table)
    count = np.size(levels)
    if frame.shape[1] % count:
        raise ValueError(
            f"{Path(path).name} has {frame.shape[1]} columns of numbers, but each component needs "
            f"{count}, one a level. Choose them with --columns."
        )
    values = frame.to_numpy().reshape(len(frame), -1, count).transpose(2, 0, 1)
    names = [re.sub(r"(?i)[ _-]*[pq]?[\d.]+ ?%?$", "", name) for name in frame.columns[::count]]
    paths = None if actuals is None else read_table(paths_in, actuals, {})
    process = process_class("quantiles")(values, levels, paths, correlation, **options)  # type: ignore[call-arg]
    distinct = all(names) and len(set(names)) == len(names)
    return process.with_labels(names if distinct else None, list(frame.index))


def _quantile_columns(path: str, levels: Array, table: dict[str, Any]) -> pd.DataFrame:
    """Read a column for each level, or else a row for each level and stage."""
    keys = {name: table.pop(name, None) for name in ("path_column", "stage_column")}
    if keys["path_column"] is not None:
        return _by_level(read_table(paths_in, path, table | keys), levels, path)
    by_time = table | {"time_column": table["time_column"] or keys["stage_column"]}
    try:
        return read_table(history_in, path, table if keys["stage_column"] is None else by_time)  # type: ignore[no-any-return]
    except ValueError:
        given = {name: value for name, value in table.items() if value is not None}
        if (column := column_holding(path, levels, **given)) is None:
            raise
    try:
        return _by_level(
            read_table(paths_in, path, table | keys | {"path_column": column}), levels, path
        )
    except ValueError as error:
        cause = with_flags(error.cause) if isinstance(error, FixableError) else error
        raise ValueError(
            f"The levels are in the column {column}, but the rest could not be read: {cause} Keep "
            "the rows of one forecast's quantiles alone, with a --where for each other column that "
            "varies. If need be, give --stage-column and --columns too."
        ) from None


def _by_level(long: xr.DataArray, levels: Array, path: str) -> pd.DataFrame:
    """Return a column for each of these levels, component after component."""
    file_levels = long["path"].values.astype(float)
    found = np.isclose(levels[:, None], file_levels / (100 if file_levels.max() > 1 else 1))
    if not found.any(axis=1).all():
        raise ValueError(
            f"{Path(path).name} has the levels {file_levels.tolist()}. Choose among those."
        )
    chosen = long[found.argmax(axis=1)].transpose("stage", "component", "path")
    names = [f"{name} {level}" for name in long["component"].values for level in levels]
    return pd.DataFrame(chosen.values.reshape(len(chosen), -1), long["stage"].values, names)
