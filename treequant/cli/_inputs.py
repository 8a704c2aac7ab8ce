"""From a file and its options to a process or a tree."""

import ast
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

import treequant as tq
from treequant._support._checks import Array
from treequant._support._netcdf import is_netcdf, open_netcdf
from treequant._support._random import Seed
from treequant._support._warnings import warnings_held
from treequant.cli._console import note
from treequant.cli._flags import flag, with_flags
from treequant.process._adequacy import warn_if_inadequate
from treequant.process._model import repeating, seasonal_of
from treequant.process._registry import EMPIRICAL, make_model, process_class
from treequant.process._seasons import AUTO, Seasonal, is_season
from treequant.reading._errors import NoSuchColumn, SeemsAHistory
from treequant.reading._steps import history_in, paths_in
from treequant.series._labels import read_labels
from treequant.series._paths import Paths, as_paths
from treequant.series._so_far import is_one_history
from treequant.series.seasons._history import History
from treequant.series.time._parsing import as_dates
from treequant.series.time._times import Times
from treequant.writing._export import is_tree_table

_OF_PATHS = ("path_column", "stage_column", "probability_column", "length", "year_start")
_WORDS = ("true", "false", "none")
_FORECAST = ("actuals", "quantiles", "correlation")


@dataclass(frozen=True)
class Input:
    """What to fit to, how to call it, and the paths to draw behind the tree."""

    target: Any  # a process, a tree, or paths as a DataArray
    name: str
    paths: Any = None
    model: Any = None  # that learned the target from data

    @property
    def is_modelled(self) -> bool:
        """Whether the target was learned from data."""
        return self.model is not None

    @property
    def empirical(self) -> bool:
        """Whether the paths are used as they are."""
        return isinstance(self.target, xr.DataArray)

    @property
    def n_stages(self) -> int:
        """The number of stages."""
        if isinstance(self.target, tq.Process):
            return self.target.n_stages
        return self.target.sizes["stage"] if self.empirical else int(self.target["stage"][-1])


def is_toml(path: str) -> bool:
    """Tell whether a file describes a process."""
    return Path(path).suffix.lower() == ".toml"


def refuse(given: dict[str, Any], reason: str) -> None:
    """Stop if any of these options was given, since it would have no effect."""
    for name, value in given.items():
        if value is not None and value != ():
            raise click.UsageError(f"{flag(name)} {reason}.")


def is_result(path: str) -> bool:
    """Tell a saved tree or lattice from data."""
    if Path(path).is_dir():
        return False
    if Path(path).suffix.lower() == ".json" or is_tree_table(path):
        return True
    with open(path, "rb") as file:
        if not is_netcdf(file.read(4)):
            return False
    with open_netcdf(Path(path).read_bytes(), Path(path), decode_cf=False) as data:
        return "format_version" in data.attrs


def read_source(path: str, seed: int, cycle: int | None = None, **table: Any) -> Input:
    """Read a process, a tree or a table; `table` holds the options that only tables have."""
    if is_toml(path):
        refuse(table, "applies to tables of data only")
        process = tq.read_process(path)
        return Input(process, "the process", process)
    if is_result(path):
        return read_scenarios(path, **table)
    actuals, levels, correlation = (table.pop(key, None) for key in _FORECAST)
    if levels is not None:
        return _from_quantiles(path, levels, actuals, correlation, table)
    refuse({"correlation": correlation}, "needs --quantiles")
    if actuals is not None:
        return _from_forecasts(path, actuals, table)
    name, settings = (table.pop(key, None) for key in ("model", "settings"))
    if name == EMPIRICAL:
        refuse({"settings": settings}, "does not apply to --model empirical")
        return read_scenarios(path, **table)
    return _from_model(path, name, settings, seed, cycle, table)


def _from_model(
    path: str,
    chosen: str | None,
    settings: tuple[str, ...],
    seed: int,
    cycle: int | None,
    table: dict[str, Any],
) -> Input:
    horizon = table.pop("horizon", None)
    name = chosen or ("var" if horizon else "gaussian")
    model = make_model(name, Seed.of(seed).child("fit"))
    known = [key for key in model.get_params() if key != "horizon"]
    if not horizon and model.learns_windows:  # each stage of a path has its own distribution
        known = [key for key in known if key != "season"]
    chosen_parameters = _parameters(settings, name, known)
    model.set_params(**chosen_parameters)

    data = read_data(path, horizon, table)
    if horizon:
        process = _continuation(model, data, horizon, chosen_parameters, cycle)
        _say_choice(model)
        if "horizon" in model.get_params():
            warn_if_inadequate(model, data)
        return Input(process, f"the fitted {name} process", process, model)
    if not chosen and not settings and np.ptp(as_paths(data).probability()):
        note("The paths have probabilities, so they are used as they are, with no model.")
        return Input(data, f"the {len(data):,} paths", data)
    _say_choice(model.fit(data))
    warn_if_inadequate(model, data)
    return Input(model.process_, f"the fitted {name} process", data, model)


def read_scenarios(path: str, **table: Any) -> Input:
    """Read a saved tree, or paths to use as they are."""
    if is_result(path):
        refuse(table, "applies to tables of data only")
        return Input(tq.load(path), "the original tree")
    horizon = table.pop("horizon", None)
    paths = data = read_data(path, horizon, table)
    if horizon:
        paths = _past_horizons(data, horizon)
    return Input(paths, f"the {len(paths):,} paths", paths)


def _past_horizons(data: pd.DataFrame, horizon: int) -> xr.DataArray:
    """Return stretches that do not overlap, each in the seasons of the coming horizon."""
    history = History.read(data)
    seasonal = _found_cycles(history, horizon)
    step = seasonal.calendar.period if seasonal.calendar else seasonal.period or 1
    stretches = seasonal.stretches(horizon, seen=0)[::-1][:: -(-horizon // step)][::-1]
    if not len(stretches):
        raise ValueError(
            f"The history holds no window of {horizon} without a gap. Give a shorter --horizon."
        )
    return Paths(stretches, history.future_labels(horizon)).labelled()


def read_data(path: str, horizon: int | None, table: dict[str, Any]) -> Any:
    """Read a history if there is a horizon, or else paths, and say how."""
    others = _OF_PATHS if horizon else ()
    unused = {key: table.pop(key, None) for key in others}
    refuse(unused, "does not apply with --horizon")
    return _read(history_in if horizon else paths_in, path, table)


def read_paths_or_history(path: str, horizon: int | None, table: dict[str, Any]) -> Any:
    """Do the same, but take a file that can only be a history as one."""
    try:
        return read_data(path, horizon, dict(table))
    except SeemsAHistory:
        return read_data(path, 1, table)


def is_dated_history(path: str, table: dict[str, Any], result: xr.Dataset) -> bool:
    """Tell whether a file has a row for each date, and a column for each component."""
    if any(table[key] for key in (*_OF_PATHS, "layout")):
        return False
    options = {key: value for key, value in table.items() if value is not None}
    try:
        with warnings_held():
            history = tq.read_history(path, layout="columns", **options)
    except ValueError:
        return False
    labels, width = read_labels(result), result.sizes["component"]
    is_dated = as_dates(history.index) is not None and history.shape[1] == width
    return is_dated and is_one_history(history, labels, width)


def _read(reader: Callable[..., Any], path: str, table: dict[str, Any]) -> Any:
    data, account = reader(
        path, **{key: value for key, value in table.items() if value is not None}
    )
    click.echo(f"Read {Path(path).name}: {with_flags(account)}")
    return data


def _parameters(settings: tuple[str, ...] | None, name: str, known: list[str]) -> dict[str, Any]:
    """Return the values that --set gives."""
    values = {}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not equals or key not in known:
            raise click.UsageError(
                f"--set takes NAME=VALUE; the {name} model has: {', '.join(known) or 'nothing'}."
            )
        try:
            values[key] = ast.literal_eval(text.capitalize() if text in _WORDS else text)
        except (ValueError, SyntaxError):
            values[key] = text
    return values


def _forecast_options(table: dict[str, Any], name: str, others: tuple[str, ...]) -> dict[str, Any]:
    """Take out the options that are not the reader's, and return those of the process."""
    unused = {key: table.pop(key, None) for key in ("model", "horizon", *others)}
    refuse(unused, "does not apply to a forecast")
    return _parameters(table.pop("settings", None), name, ["bounds"])


def _from_forecasts(path: str, actuals: str, table: dict[str, Any]) -> Input:
    options = _forecast_options(table, "forecast", ())
    forecasts = _read(paths_in, path, table)
    today, past = forecasts[-1], forecasts[:-1]
    if "time" in forecasts.coords:  # each value has its time, so the actuals are a history
        kept = {key: value for key, value in table.items() if key not in (*_OF_PATHS, "layout")}
        happened = _read(history_in, actuals, kept)
        if times := Times.of_coordinate(today["time"]):
            today = today.assign_coords(stage=times.dates.astype(str).to_numpy())
    else:
        happened = _read(paths_in, actuals, table)
        if len(happened) != len(past):
            raise ValueError(
                f"{Path(path).name} holds {len(forecasts)} forecasts, of which the last is "
                f"today's. So {Path(actuals).name} needs {len(past)} paths, not {len(happened)}."
            )
    process = process_class("forecast")(today, past, happened, **options)  # type: ignore[call-arg]
    return Input(process, "the forecast's process", process)


def _from_quantiles(
    path: str, levels: Any, actuals: str | None, correlation: float | None, table: dict[str, Any]
) -> Input:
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
    paths = None if actuals is None else _read(paths_in, actuals, {})
    process = process_class("quantiles")(values, levels, paths, correlation, **options)  # type: ignore[call-arg]
    distinct = all(names) and len(set(names)) == len(names)
    process = process.with_labels(names if distinct else None, list(frame.index))
    return Input(process, "the quantiles' process", process)


def _quantile_columns(path: str, levels: Array, table: dict[str, Any]) -> pd.DataFrame:
    """Read a column for each level, or else a row for each level and stage."""
    keys = {name: table.pop(name, None) for name in ("path_column", "stage_column")}
    if keys["path_column"] is not None:
        return _by_level(_read(paths_in, path, table | keys), levels, path)
    by_time = table | {"time_column": table["time_column"] or keys["stage_column"]}
    try:
        return _read(history_in, path, table if keys["stage_column"] is None else by_time)
    except ValueError:
        for name in ("quantile", "level", "percentile", "q"):
            with suppress(NoSuchColumn):
                long = _read(paths_in, path, table | keys | {"path_column": name})
                return _by_level(long, levels, path)
        raise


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


def _say_choice(model: Any) -> None:
    if isinstance(model, tq.Model) and model.reason_:
        click.echo(f"Model: {model.reason_}")


def _found_cycles(history: History, horizon: int) -> Seasonal:
    seasonal = Seasonal.of(history, AUTO, horizon)
    click.echo(f"Season: {seasonal.description()}.")
    return seasonal


def _continuation(
    model: Any, data: pd.DataFrame, horizon: int, given: dict[str, Any], cycle: int | None
) -> tq.Process:
    """Return the process of the stages after the history, in its cycles unless one is `given`."""
    known, history = model.get_params(), History.read(data)
    if "horizon" not in known:
        learn = partial(_learn_windows, model, data.columns)
        process = _found_cycles(history, horizon).continued(learn, horizon)
        return process.with_labels(stage_labels=history.future_labels(horizon).stages)
    model.set_params(horizon=horizon)
    if not is_season(known.get("season", "its own")):
        return model.fit(data).process_
    season = given.get("season", AUTO)
    if season != AUTO:
        return model.set_params(season=season or 1).fit(data).process_
    model.set_params(season=AUTO).fit(data)
    if "periodic" in given and model.season_ and model.calendar_ is None:
        click.echo(f"Season: {seasonal_of(model).description()}.")
        # A number leaves the spread to the option that was given for it.
        return model.set_params(season=model.season_).fit(data).process_
    model = repeating(model, data, cycle)
    click.echo(f"Season: {seasonal_of(model).description()}.")
    return model.process_


def _learn_windows(model: Any, names: pd.Index, windows: Array) -> tq.Process:
    paths = xr.DataArray(windows, {"component": list(names)}, ("path", "stage", "component"))
    return model.fit(paths).process_


def prefer_the_paths(path: str, table: dict[str, Any]) -> None:
    """Have a table's paths used as they are, unless the options ask for a model or a forecast."""
    modelled = any(table[key] for key in ("model", "settings", *_FORECAST))
    if not (modelled or is_toml(path) or is_result(path)):
        table["model"] = EMPIRICAL
