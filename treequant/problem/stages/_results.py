"""The Dataset of a policy's periods, from `operate`, `simulate` and `backtest`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant.problem.stages._model import WAIT_AND_SEE
from treequant.problem.stages._rule import Period, Run, StageRule
from treequant.series.time._times import Times


def periods_dataset(
    rule: StageRule, runs: Sequence[Run | None], numbers: Array, times: Times | None
) -> xr.Dataset:
    """Return runs over ``path`` and ``period``, with NaN for what was not reached.

    `numbers` and `times` are those of the periods. A run that is too short was infeasible.
    """
    count = len(numbers)
    reached = [run or [] for run in runs]
    totals = [
        np.nan if run is None else rule.total(run) if len(run) == count else np.inf for run in runs
    ]
    periods = [period for run in reached for period in run]
    is_reached = np.arange(count) < np.array([len(run) for run in reached])[:, None]
    variables = _names([x.variables for x in periods])
    states = _names([rule.model.end_value, *(x.state for x in periods)])

    def spread(field: str, names: list[str]) -> Array:
        values = np.full((*is_reached.shape, len(names)), np.nan)
        values[is_reached] = _table(periods, field, names)
        return values

    costs = np.full(is_reached.shape, np.nan)
    costs[is_reached] = [period.cost for period in periods]
    by_state = "path", "period", "state_variable"
    coordinates: dict[str, Any] = {
        "period": numbers,
        "variable": np.array(variables, dtype=str),
        "role": ("variable", np.array(_roles(rule.model.roles, variables), dtype=str)),
        "state_variable": np.array(states, dtype=str),
    }
    return xr.Dataset(
        {
            "cost": ("path", totals),
            "stage_cost": (("path", "period"), costs),
            "decision": (("path", "period", "variable"), spread("variables", variables)),
            "state": (by_state, spread("state", states)),
            "marginal_value": (by_state, spread("marginal_value", states) + 0.0),
        },
        coordinates | (times.coordinate("period") if times else {}),
    )


def _roles(known: Mapping[str, str], variables: list[str]) -> list[str]:
    """Return each variable's role. One that the first period lacks takes that of its kind."""
    by_kind = {name.partition("[")[0]: role for name, role in known.items()}
    return [known.get(x) or by_kind.get(x.partition("[")[0], WAIT_AND_SEE) for x in variables]


def _names(rows: Sequence[Mapping[str, float]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _table(periods: Sequence[Period], field: str, names: list[str]) -> Array:
    rows = [[getattr(period, field).get(name, np.nan) for name in names] for period in periods]
    return np.array(rows, dtype=float).reshape(len(periods), len(names))
