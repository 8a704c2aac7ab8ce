"""The Dataset of a policy's run along some paths."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from treequant.problem._rolling import RollingRule
from treequant.problem._simulation import Simulation
from treequant.series._labels import Names


def run_dataset(rule: RollingRule, run: Simulation, path_names: Names) -> xr.Dataset:
    """Return each path's cost and decisions, as far as they are known."""
    paths = range(len(run.paths))
    answers = [run.answers(path) for path in paths]
    costs = np.array([rule.cost_of(taken) for taken in answers])
    last_stage = np.array([run.stops[len(taken) - 1] for taken in answers])

    rows = [_by_step_and_name(taken[: len(run.stops) - 1]) for taken in answers]
    columns = sorted(dict.fromkeys(key for row in rows for key in row), key=lambda key: key[0])
    is_numeric = all(isinstance(x, float) for row in rows for x in row.values())
    decisions = np.full((len(rows), len(columns)), np.nan, dtype=float if is_numeric else object)
    position = {key: index for index, key in enumerate(columns)}
    for path, row in enumerate(rows):
        for key, value in row.items():
            decisions[path, position[key]] = value

    repeats = Counter(name for _, name in columns)
    names = [f"{name}[{step}]" if repeats[name] > 1 else name for step, name in columns]
    return xr.Dataset(
        {
            "cost": ("path", costs),
            "infeasible_stage": ("path", np.where(np.isinf(costs), last_stage, -1)),
            "decision": (("path", "variable"), decisions),
        },
        coords={
            "path": np.array(path_names or paths),
            "variable": np.array(names, dtype=str),
            "after_stage": ("variable", np.array([run.stops[t] for t, _ in columns], dtype=int)),
        },
    )


def _by_step_and_name(taken: list[Any]) -> dict[tuple[int, str], Any]:
    """Spread dicts and arrays out into single numbers. Other objects stay whole."""
    found: dict[tuple[int, str], Any] = {}
    for step, decision in enumerate(taken):
        if decision is None:
            break
        named = decision if isinstance(decision, Mapping) else {"decision": decision}
        for name, value in named.items():
            found |= {(step, f"{name}{index}"): x for index, x in _entries(value).items()}
    return found


def _entries(value: Any) -> dict[str, Any]:
    try:
        array = np.asarray(value)
    except ValueError:  # lists of unequal lengths
        return {"": value}
    if array.dtype.kind not in "biuf":
        return {"": value}
    return {str(list(index)) if index else "": float(x) for index, x in np.ndenumerate(array)}
