"""From a file and its options to a process or a tree."""

import ast
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

import treequant as tq
from treequant._support._random import Seed
from treequant.process._model import next_dates
from treequant.process._registry import make_model
from treequant.writing._export import is_tree_table


@dataclass(frozen=True)
class Source:
    """What to fit to, how to call it, and the paths to draw behind the tree."""

    target: tq.Process | xr.Dataset
    name: str
    paths: Any = None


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


def read_source(path: str, seed: int, **table: Any) -> Source:
    """Read a process, a tree or a table; `table` holds the options that only tables have."""
    if is_toml(path) or Path(path).suffix.lower() in (".nc", ".json") or is_tree_table(path):
        refuse(table, "applies to tables of data only")
        if is_toml(path):
            process = tq.read_process(path)
            return Source(process, "the process", process)
        return Source(tq.load(path), "the original tree")
    name, settings, horizon = (table.pop(key, None) for key in ("model", "settings", "horizon"))
    name = name or ("var" if horizon else "gaussian")
    model = make_model(name, Seed.of(seed).child("fit"))
    _configure(model, name, settings or ())
    others = ("path_column", "stage_column") if horizon else ("time_column",)
    refuse(
        {key: table.pop(key, None) for key in others},
        f"does not apply {'with' if horizon else 'without'} --horizon",
    )
    given = {key: value for key, value in table.items() if value is not None}
    data = (tq.read_history if horizon else tq.read_paths)(path, **given)
    click.echo(f"Read {Path(path).name}: {data.attrs['description']}")
    process = _continuation(model, data, horizon) if horizon else model.fit(data).process_
    return Source(process, f"the fitted {name} process", process if horizon else data)


def _configure(model: Any, name: str, settings: tuple[str, ...]) -> None:
    known = [key for key in model.get_params() if key != "horizon"]
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or key not in known:
            raise click.UsageError(
                f"--set takes NAME=VALUE; the {name} model has: {', '.join(known) or 'nothing'}."
            )
        try:
            value = ast.literal_eval(text.capitalize() if text in ("true", "false") else text)
        except (ValueError, SyntaxError):
            value = text
        model.set_params(**{key: value})


def _continuation(model: Any, history: pd.DataFrame, horizon: int) -> tq.Process:
    """Return the process of the stages after the history's last observation."""
    periods = history.index.asi8 if isinstance(history.index, pd.PeriodIndex) else []
    if getattr(model, "season", None) and len(np.unique(np.diff(periods))) > 1:
        raise ValueError("A gap in the history would shift the seasons. Fill it, or drop season.")
    if "horizon" in model.get_params():
        return model.set_params(horizon=horizon).fit(history).process_
    # Other models learn from windows with one more stage, which the last observation fills.
    process = model.fit(tq.Windows(horizon + 1).fit_transform(history)).process_
    return process.given(history.iloc[-1:]).with_labels(
        stage_labels=next_dates(history.index, horizon)
    )
