"""From a file and its options to a process or a tree."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

import treequant as tq
from treequant._support._netcdf import is_netcdf, open_netcdf
from treequant._support._random import Seed
from treequant.cli._console import note
from treequant.process._registry import EMPIRICAL, make_model, process_class
from treequant.series._clock import next_dates
from treequant.series._paths import as_paths
from treequant.writing._export import is_tree_table

_OF_PATHS = ("path_column", "stage_column", "probability_column")
_FORECAST = ("actuals", "quantiles", "correlation")


@dataclass(frozen=True)
class Input:
    """What to fit to, how to call it, and the paths to draw behind the tree."""

    target: Any  # a process, a tree, or paths as a DataArray
    name: str
    paths: Any = None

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
            raise click.UsageError(
                f"--{'set' if name == 'settings' else name.replace('_', '-')} {reason}."
            )


def is_result(path: str) -> bool:
    """Tell a saved tree or lattice from data."""
    if Path(path).suffix.lower() == ".json" or is_tree_table(path):
        return True
    with open(path, "rb") as file:
        if not is_netcdf(file.read(4)):
            return False
    with open_netcdf(Path(path).read_bytes(), Path(path)) as data:
        return "format_version" in data.attrs


def read_source(path: str, seed: int, **table: Any) -> Input:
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
    return _from_model(path, name, settings, seed, table)


def _from_model(
    path: str, chosen: str | None, settings: tuple[str, ...], seed: int, table: dict[str, Any]
) -> Input:
    horizon = table.pop("horizon", None)
    name = chosen or ("var" if horizon else "gaussian")
    model = make_model(name, Seed.of(seed).child("fit"))
    known = [key for key in model.get_params() if key != "horizon"]
    model.set_params(**_parameters(settings, name, known))

    data = read_data(path, horizon, table)
    if horizon:
        process = _continuation(model, data, horizon)
        return Input(process, f"the fitted {name} process", process)
    if not chosen and not settings and np.ptp(as_paths(data).probability()):
        note("The paths have probabilities, so they are used as they are (--model empirical).")
        return Input(data, f"the {len(data):,} paths", data)
    return Input(model.fit(data).process_, f"the fitted {name} process", data)


def read_scenarios(path: str, **table: Any) -> Input:
    """Read a saved tree, or paths to use as they are."""
    if is_result(path):
        refuse(table, "applies to tables of data only")
        return Input(tq.load(path), "the original tree")
    horizon = table.pop("horizon", None)
    paths = data = read_data(path, horizon, table)
    if horizon:
        # Side by side, so that each starts at the same point of a cycle as the horizon.
        paths = tq.Windows(horizon, horizon).fit_transform(data)
        paths = paths.assign_coords(stage=list(next_dates(data.index, horizon) or range(horizon)))
    return Input(paths, f"the {len(paths):,} paths", paths)


def read_data(path: str, horizon: int | None, table: dict[str, Any]) -> Any:
    """Read a history if there is a horizon, or else paths, and say how."""
    others = _OF_PATHS if horizon else ()
    unused = {key: table.pop(key, None) for key in others}
    refuse(unused, "does not apply with --horizon")
    return _read(tq.read_history if horizon else tq.read_paths, path, table)


def _read(reader: Callable[..., Any], path: str, table: dict[str, Any]) -> Any:
    data = reader(path, **{key: value for key, value in table.items() if value is not None})
    click.echo(f"Read {Path(path).name}: {data.attrs['description']}")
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
            values[key] = ast.literal_eval(text.capitalize() if text in ("true", "false") else text)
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
    forecasts = _read(tq.read_paths, path, table)
    today, past = forecasts[-1], forecasts[:-1]
    if "time" in forecasts.coords:  # by time of issue and valid time, so the actuals are a history
        kept = {key: value for key, value in table.items() if key not in (*_OF_PATHS, "layout")}
        past, happened = _matched_by_time(past, _read(tq.read_history, actuals, kept))
        today = today.assign_coords(
            stage=pd.DatetimeIndex(today["time"].values).astype(str).to_numpy()
        )
    else:
        happened = _read(tq.read_paths, actuals, table)
    if len(happened) != len(past):
        raise ValueError(
            f"{Path(path).name} holds {len(forecasts)} forecasts, of which the last is today's. So "
            f"{Path(actuals).name} needs {len(past)} paths, not {len(happened)}."
        )
    process = process_class("forecast")(today, past, happened, **options)  # type: ignore[call-arg]
    return Input(process, "the forecast's process", process)


def _matched_by_time(
    past: xr.DataArray, history: pd.DataFrame
) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the forecasts whose times the history covers, and what then happened."""
    names = past["component"].values.tolist()
    history = history if len(names) == history.shape[1] == 1 else history.reindex(columns=names)
    index = history.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif getattr(index, "tz", None) is not None:
        index = index.tz_convert(None)
    values = history.set_axis(index).reindex(past["time"].values.ravel()).to_numpy()
    happened = past.copy(data=values.reshape(past.shape))
    whole = happened.notnull().all(["stage", "component"]).values
    if whole.sum() < 2:
        raise ValueError(f"The actuals cover fewer than two past forecasts of {', '.join(names)}.")
    if not whole.all():
        note(f"Left out {(~whole).sum()} past forecast(s) that the actuals do not cover.")
    return past[whole], happened[whole]


def _from_quantiles(
    path: str, levels: Any, actuals: str | None, correlation: float | None, table: dict[str, Any]
) -> Input:
    options = _forecast_options(table, "quantiles", _OF_PATHS)
    frame = _read(tq.read_history, path, table)
    count = np.size(levels)
    if frame.shape[1] % count:
        raise ValueError(
            f"{Path(path).name} has {frame.shape[1]} columns of numbers, but each component needs "
            f"{count}, one a level. Choose them with --columns."
        )
    values = frame.to_numpy().reshape(len(frame), -1, count).transpose(2, 0, 1)
    names = [re.sub(r"(?i)[ _-]*[pq]?[\d.]+ ?%?$", "", name) for name in frame.columns[::count]]
    paths = None if actuals is None else _read(tq.read_paths, actuals, {})
    process = process_class("quantiles")(values, levels, paths, correlation, **options)  # type: ignore[call-arg]
    distinct = all(names) and len(set(names)) == len(names)
    process = process.with_labels(names if distinct else None, list(frame.index))
    return Input(process, "the quantiles' process", process)


def _continuation(model: Any, history: pd.DataFrame, horizon: int) -> tq.Process:
    """Return the process of the stages after the history's last observation."""
    if "horizon" in model.get_params():
        return model.set_params(horizon=horizon).fit(history).process_
    # Other models learn from windows with one more stage, which the last observation fills.
    process = model.fit(tq.Windows(horizon + 1).fit_transform(history)).process_
    return process.given(history.iloc[-1:].reset_index(drop=True)).with_labels(
        stage_labels=next_dates(history.index, horizon)
    )


def prefer_the_paths(path: str, table: dict[str, Any]) -> None:
    """Have a table's paths used as they are, unless the options ask for a model or a forecast."""
    modelled = any(table[key] for key in ("model", "settings", *_FORECAST))
    if not (modelled or is_toml(path) or is_result(path)):
        table["model"] = EMPIRICAL
