"""From a file and its options to a process or a tree."""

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
from treequant.cli._forecasts import from_forecasts, from_quantiles
from treequant.cli._tables import OF_PATHS, parameters, read_table, refuse
from treequant.process._adequacy import warn_if_inadequate
from treequant.process._model import repeating, seasonal_of
from treequant.process._registry import EMPIRICAL, make_model
from treequant.process._seasons import AUTO, Seasonal, is_season
from treequant.reading._errors import SeemsAHistory
from treequant.reading._steps import history_in, paths_in
from treequant.series._labels import read_labels
from treequant.series._paths import Paths, as_paths
from treequant.series._so_far import is_one_history
from treequant.series.seasons._history import History
from treequant.series.time._parsing import as_dates
from treequant.writing._export import is_tree_table

_FORECAST = ("actuals", "actual_columns", "quantiles", "correlation")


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
    actuals, actual_columns, levels, correlation = (table.pop(key, None) for key in _FORECAST)
    if levels is not None or actuals is None:
        refuse({"actual_columns": actual_columns}, "needs --actuals, without --quantiles")
    if levels is not None:
        process = from_quantiles(path, levels, actuals, correlation, table)
        return Input(process, "the quantiles' process", process)
    refuse({"correlation": correlation}, "needs --quantiles")
    if actuals is not None:
        process = from_forecasts(path, actuals, actual_columns, table)
        return Input(process, "the forecast's process", process)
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
    chosen_parameters = parameters(settings, name, known)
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
    others = OF_PATHS if horizon else ()
    unused = {key: table.pop(key, None) for key in others}
    refuse(unused, "does not apply with --horizon")
    return read_table(history_in if horizon else paths_in, path, table)


def read_paths_or_history(path: str, horizon: int | None, table: dict[str, Any]) -> Any:
    """Do the same, but take a file that can only be a history as one."""
    try:
        return read_data(path, horizon, dict(table))
    except SeemsAHistory:
        return read_data(path, 1, table)


def is_dated_history(path: str, table: dict[str, Any], result: xr.Dataset) -> bool:
    """Tell whether a file has a row for each date, and a column for each component."""
    if any(table[key] for key in (*OF_PATHS, "layout")):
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
