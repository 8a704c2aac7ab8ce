"""A problem from the Pyomo model of one scenario."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from treequant._support._checks import import_extra
from treequant.problem._problem import Problem
from treequant.problem._risk import Risk
from treequant.problem._two_stage import FirstStage, Recourse


def pyomo_problem(
    build: Callable[[xr.DataArray], tuple[Any, list[Any]]],
    solver: str = "highs",
    *,
    tail: float | None = None,
    tail_weight: float | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Problem:
    """Make a problem from the Pyomo model of one scenario. Needs the ``pyomo`` extra.

    With one entry of decisions it is a two-stage `Problem`. Its `solve` joins the scenarios'
    models into the extensive form, and returns the first-stage values in a dict by variable name.
    Its `cost` fixes those and solves each path's model; an infeasible one costs infinity. With
    several entries, it is a problem for `RollingPolicy`, and each decision is such a dict.

    Variables may be integer. An objective that is maximized counts as minus the cost. A variable
    that no entry lists is chosen with hindsight, once the whole path is known.

    Parameters
    ----------
    build : callable
        As in `to_mpisppy`: ``build(values)`` gets one scenario, a DataArray (stage, component),
        and returns ``model, decisions``. Entry 0 of that list is decided at the start, and entry t
        once stage or block t is known. An entry is a variable or a list of them, and may be empty.
    solver : str, default="highs"
        A name that Pyomo's ``SolverFactory`` knows.
    tail, tail_weight : float, optional
        As in `Problem`. The joined model then minimizes that measure. A policy's first decision
        also holds the ``"value at risk"``, by which its later ones pursue the same measure.
    solver_options : dict, optional
        Passed to the solver, such as ``{"time_limit": 60}``. At a limit, the best solution so far
        is kept, and a warning gives its gap.

    Returns
    -------
    Problem
    """
    pyomo = import_extra("pyomo.environ", "pyomo")
    from treequant.problem.programs._planner import PyomoPlanner
    from treequant.problem.programs._program import Solver

    if not callable(build):
        raise TypeError("build must be a function from one scenario to (model, decisions).")
    if not pyomo.SolverFactory(solver).available(exception_flag=False):
        raise ValueError(f"Pyomo cannot find the solver {solver!r}. Install it, or use 'highs'.")
    chosen = Solver(solver, dict(solver_options or {}))
    if chosen.is_highs:
        from treequant.problem.programs._matrix import highs_with

        highs_with(chosen.options)
    planner = PyomoPlanner(build, chosen, Risk.checked(tail, tail_weight))
    return Problem(FirstStage(planner), Recourse(planner), tail, tail_weight)
