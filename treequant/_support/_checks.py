"""Checks of arguments that many functions share."""

import importlib
from collections.abc import Collection
from numbers import Integral
from types import ModuleType
from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]

# The most that a count of each name may be: above real use, and below what would only run on.
_MOST = {
    "horizon": 50_000,
    "n_stages": 50_000,
    "season": 50_000,
    "lags": 50_000,
    "n_components": 10**6,
    "n_paths": 10**8,
    "n_samples": 10**8,
    "n_points": 10**7,
    "n_seeds": 10**5,
}
_MAX_DRAWN = 10**9


def check_order(order: Any) -> int:
    """Return the order of a distance as an int."""
    if isinstance(order, bool) or not np.isscalar(order) or order not in (1, 2):
        raise ValueError(f"order must be 1 or 2, not {order!r}.")
    return 1 if order == 1 else 2


def check_count(value: Any, name: str, least: int = 1) -> int:
    """Return a whole number that is at least `least`, and within the limit for its name."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > (most := _MOST.get(name.rpartition(".")[2], int(value))):
        raise ValueError(f"{name}={value:,} is beyond the limit of {most:,}. Use a smaller one.")
    return int(value)


def check_draws(count: int, each: int, name: str) -> None:
    """Refuse `count` draws of `each` numbers, if they could not be held."""
    if count * each > _MAX_DRAWN:
        raise ValueError(
            f"{count:,} draws of {each:,} values are beyond the limit of {_MAX_DRAWN:,} values. "
            f"Use a smaller {name}."
        )


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    """Return one of the named choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def unmasked(values: Any) -> Any:
    """Return a masked array, or a list of them, with NaN under the mask; anything else as it is."""
    parts = values if isinstance(values, list | tuple) else [values]
    if any(isinstance(part, np.ma.MaskedArray) for part in parts):
        return np.ma.array(values, dtype=float).filled(np.nan)
    return values


def check_finite(values: Any, name: str) -> Array:
    """Return a float copy of `values`, all finite."""
    try:
        array = np.array(unmasked(values), dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ValueError(f"{name} holds NaN or infinity at index {where}. Give a finite number.")
    return array


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.split('.')[0]}, from the '{extra}' extra. "
            f'In the treequant checkout, run: pip install ".[{extra}]"'
        ) from error
