"""Choosing the reader, and the solver, for a user's model."""

import importlib
import importlib.util
import threading
from collections.abc import Callable, Mapping, Sequence, ValuesView
from typing import Any

import numpy as np
import xarray as xr

from treequant.problem._errors import inside
from treequant.problem.programs._program import Solver
from treequant.problem.readers._submodel import Submodel, package_of

Build = Callable[[xr.DataArray], tuple[Any, list[Any]]]

# Pyomo redirects the process's output while it solves, and a user's function may reuse one model.
one_at_a_time = threading.RLock()


def read(model: Any, groups: Sequence[Any], solver: Solver) -> Submodel:
    """Read a model, and find the columns of some groups of its variables."""
    if (package := package_of(model)) is None:
        raise ValueError(
            f"The model is a {type(model).__module__}.{type(model).__name__}, but only those of "
            "Pyomo, PuLP and CVXPY can be read. With any other package, solve it yourself in a "
            "MultistageProblem(decide, cost), or for two stages a Problem(solve, cost)."
        )
    reader = importlib.import_module(f"treequant.problem.readers._{package}")
    return reader.Reader(model, groups, solver)  # type: ignore[no-any-return]


def built(build: Build, values: xr.DataArray, n_entries: int | None) -> tuple[Any, list[Any]]:
    """Call `build`, and return its model and its `n_entries` entries of decisions."""
    with inside("build"):
        result = build(values)
    is_pair = isinstance(result, tuple) and len(result) == 2
    if not is_pair or not isinstance(result[1], list | tuple | ValuesView | np.ndarray):
        raise ValueError(
            "build must return (model, [first_stage]), where first_stage is the variable, or "
            "the list of variables, decided before anything is known. For a policy, add an "
            "entry for each later decision."
        )
    model, entries = result
    if n_entries not in (None, len(entries)):
        raise ValueError(_miscount(len(entries), n_entries))
    return model, list(entries)


def _miscount(given: int, wanted: int) -> str:
    if wanted == 1:
        return (
            f"build returns {given} entries of decisions, but a two-stage problem has one. If x "
            "and y are both decided at the start, return (model, [[x, y]]). If they are decided "
            "one after another, use RollingPolicy."
        )
    return (
        f"build returns {given} list(s) of decisions, but the tree has {wanted} stages or blocks. "
        f"Give {wanted} entries: one for the root, and one for each stage or block but the last; "
        "[] where nothing is decided. To decide less often, give the estimator blocks."
    )


def checked_solver(name: str, options: Mapping[str, Any] | None) -> Solver:
    """Return a user's solver, if Pyomo or CVXPY finds it."""
    if not isinstance(name, str):
        raise TypeError(f"solver must be a name, such as 'highs', not {name!r}.")
    solver = Solver(name, dict(options or {}))
    if solver.is_highs:
        from treequant.problem.programs._highs import highs_with

        highs_with(solver.options)
        return solver
    from treequant.problem.programs._through_pyomo import is_available

    if not is_available(name) and not cvxpy_knows(name):
        raise ValueError(
            f"Pyomo cannot find the solver {name!r}, nor can CVXPY. Install it, or use 'highs'."
        )
    return solver


def cvxpy_knows(name: str) -> bool:
    """Tell whether CVXPY is installed, and finds a solver."""
    if importlib.util.find_spec("cvxpy") is None:
        return False
    from cvxpy.reductions.solvers.defines import INSTALLED_SOLVERS

    return name.upper() in INSTALLED_SOLVERS
