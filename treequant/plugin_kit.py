"""What the built-in plugins need beside `Process` and `Model`, for yours too."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import xarray as xr

from treequant._support import _checks, _tasks, _warnings
from treequant._support._checks import Array
from treequant._support._docstrings import Documented, filled_in
from treequant.numerics.copulas._maps import Maps
from treequant.numerics.copulas._moments import mehler_covariance
from treequant.process._backtest import energy_scores, rolling_origins
from treequant.process.laws._gaussian_form import check_values
from treequant.series._paths import as_paths

__all__ = [
    "NormalScores",
    "check_count",
    "check_finite",
    "check_path_size",
    "documented",
    "energy_scores",
    "interruptibly",
    "labelled_paths",
    "mehler_covariance",
    "rolling_origins",
    "warn",
]

_Result = TypeVar("_Result")
_TEXTS = {
    "horizon": """
horizon : int, optional
    The number of stages. With it, `fit` takes one history, (time, components), and the process
    goes on from its last observation. NaN, or a date that is left out, is a gap.""",
    "season": """
season : int or "auto", optional
    With `horizon`, the steps in a cycle, such as 24 for hours. "auto" finds the cycles from the
    data and their dates: the day, the week and the year, on the local calendar.""",
}


def warn(message: str) -> None:
    """Give the `message` as a warning from the user's own line, and once for many alike."""
    _warnings.warn(message)


def check_count(value: Any, name: str, least: int = 1) -> int:
    """Return `value` as an int of at least `least`, or raise an error that calls it `name`."""
    return _checks.check_count(value, name, least)


def check_finite(values: Any, name: str) -> Array:
    """Return a float copy of `values`, or raise an error that says where `name` is not finite."""
    return _checks.check_finite(values, name)


def check_path_size(n_stages: int, n_components: int) -> None:
    """Refuse `n_stages` of `n_components` whose covariance matrix could not be held."""
    check_values(n_stages * n_components, f"{n_stages:,} stages of {n_components:,} component(s)")


def interruptibly(function: Callable[[], _Result]) -> _Result:
    """Call a `function` that spends long in compiled code, so that Ctrl-C is heard at once."""
    return _tasks.interruptibly(function)


def labelled_paths(paths: Any) -> xr.DataArray:
    """Return `paths`, in any form that `fit` takes, as (path, stage, component) with labels."""
    return as_paths(paths).labelled()


def documented(cls: Documented) -> Documented:
    """Fill in the lines ``{horizon}`` and ``{season}`` of the docstring of a model, `cls`."""
    return filled_in(cls, _TEXTS)


class NormalScores:
    """The expected normal behind a value: the inverse of the margins of a `CopulaForm`.

    Parameters
    ----------
    margins : sequence of (normals, values)
        The knots of each increasing function.
    """

    def __init__(self, margins: Sequence[tuple[Array, Array]]) -> None:
        self._maps = Maps(margins)

    def __call__(self, values: Array, first: int = 0) -> Array:
        """Return the scores of `values`, which have a row for each margin from the `first` on."""
        return self._maps.read(first, values).score
