"""State variables: their names, and the forms in which users give their values."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from treequant.problem._errors import InfeasibleError
from treequant.problem.programs._decisions import VALUE_AT_RISK
from treequant.problem.readers._submodel import package_of

# A value for each single state variable, by a name such as "stock" or "stock[2]".
State = dict[str, float]
# The names of the single variables in each of the user's states.
Layout = dict[str, list[str]]


class StateError(InfeasibleError, ValueError):
    """A state variable has a value that its bounds rule out."""


def element_names(name: str, variables: Any, count: int) -> list[str]:
    """Name the `count` single variables of one state, by their keys or else their positions."""
    keys = _keys(variables)
    if keys is None and count == 1:
        return [name]
    keys = keys if keys is not None and len(keys) == count else list(range(count))
    return [f"{name}[{_written(key)}]" for key in keys]


def _keys(variables: Any) -> list[Any] | None:
    package = package_of(variables)
    if package == "cvxpy":
        return list(np.ndindex(variables.shape)) if variables.shape else None
    if isinstance(variables, Mapping) or (package == "pyomo" and _is_indexed(variables)):
        return list(variables.keys())
    return None if package else []


def _is_indexed(variables: Any) -> bool:
    """Tell Pyomo's indexed variables from its single ones, and from slices."""
    return hasattr(type(variables), "is_indexed") and bool(variables.is_indexed())


def _written(key: Any) -> str:
    return ",".join(map(str, key)) if isinstance(key, tuple) else str(key)


def flat_state(given: Any, layout: Layout, what: str, default: float | None = None) -> State:
    """Return a value for each single state variable. Any value at risk is passed on."""
    given = _as_mapping(given, what)
    names = [name for elements in layout.values() for name in elements]
    found: dict[str, Any] = {}
    for name, value in given.items():
        if name in layout:
            found |= _elements(name, value, layout[name], what)
        elif name in names or name == VALUE_AT_RISK:
            found[name] = value
        else:
            raise ValueError(f"{what} holds {name!r}, but the stage's states are {list(layout)}.")
    if default is None and (missing := [name for name in names if name not in found]):
        raise ValueError(f"{what} lacks the state {missing[0]!r}. Give a value for each state.")
    state = dict.fromkeys(names, default) | found
    for name, value in state.items():
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise ValueError(f"{what} gives {value!r} for {name!r}. It must be a finite number.")
    return {name: float(value) for name, value in state.items()}  # type: ignore[arg-type]


def _as_mapping(given: Any, what: str) -> Mapping[str, Any]:
    """Return a dict, or the last period of a result's ``state``, by name."""
    given = given.get("state", given) if isinstance(given, xr.Dataset) else given
    if isinstance(given, xr.DataArray) and "state_variable" in given.dims:
        last = given.isel(period=-1, missing_dims="ignore")
        given = last.to_series() if last.ndim == 1 else last
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if not isinstance(given, Mapping):
        raise TypeError(
            f"{what} must be a dict of values by state, such as {{'stock': 0}}, or the state of "
            "one path of a result."
        )
    return given


def _elements(name: str, value: Any, elements: list[str], what: str) -> dict[str, Any]:
    """Spread one state's value over its variables. One number stands for all of them."""
    if isinstance(value, Mapping | pd.Series):
        found = {f"{name}[{_written(key)}]": x for key, x in dict(value).items()}
        if unknown := [key for key in found if key not in elements]:
            raise ValueError(f"{what} holds {unknown[0]}, but that state has {elements}.")
        return found
    values = np.asarray(value)
    if values.ndim and values.size != len(elements):
        raise ValueError(
            f"{what} gives {values.size} value(s) for the state {name!r}, which has "
            f"{len(elements)}. Give one for each."
        )
    return dict(zip(elements, np.broadcast_to(values.ravel(), len(elements)).tolist()))
