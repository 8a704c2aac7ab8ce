"""A problem from the optimization model of one whole path."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from treequant.problem._path_planner import PathPlanner
from treequant.problem._problem import Problem, short_repr
from treequant.problem._risk import Risk
from treequant.problem._two_stage import FirstStage, Recourse
from treequant.problem.readers._reading import Build, checked_solver


@dataclass(frozen=True, init=False, repr=False, kw_only=True)
class PathProblem(Problem):
    """Your optimization model for one whole path, in Pyomo, PuLP or CVXPY.

    With one entry of decisions it is a two-stage `Problem`. Its `solve` joins the scenarios'
    models into the extensive form, and returns the first-stage values in a dict by variable name.
    Its `cost` fixes those and solves each path's model; an infeasible one costs infinity. With
    several entries, it is a problem for `RollingPolicy`, and each decision is such a dict.

    Variables may be integer. An objective that is maximized counts as minus the cost. A variable
    that no entry lists is wait-and-see: it is chosen once the whole path is known.

    Parameters
    ----------
    build : callable
        ``build(values)`` gets one scenario, a DataArray (stage, component), and returns
        ``model, decisions``. Entry 0 of that list is decided at the start, and entry t once stage
        or block t is known. An entry is a variable, a slice of one or a list of those, and may be
        empty.
    solver : str, default="highs"
        A name that Pyomo's ``SolverFactory`` knows, or for a CVXPY model, one that CVXPY knows. By
        default, a convex CVXPY model that is not linear goes to Clarabel.
    tail, tail_weight : float, optional
        As in `Problem`. The joined model then minimizes that measure. A policy's first decision
        also holds the ``"value at risk"``, by which its later ones pursue the same measure.
    solver_options : dict, optional
        Passed to the solver, such as ``{"time_limit": 60}``. At a limit, the best solution so far
        is kept, and a warning gives its gap.
    solve, cost : callable, optional
        A function of your own, as in `Problem`, in place of the one that `build` gives.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> import treequant as tq
    >>> def build(demand):  # order at 1, or rush in at 4
    ...     m = pyo.ConcreteModel()
    ...     m.order, m.rush = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    ...     m.met = pyo.Constraint(expr=m.order + m.rush >= demand.item())
    ...     m.cost = pyo.Objective(expr=m.order + 4 * m.rush)
    ...     return m, [m.order]
    >>> tq.PathProblem(build).solve(tq.make_fan([[10], [20], [30]], [5, 3, 2]))
    {'order': 20.0}
    """

    build: Build
    solver: str
    solver_options: Mapping[str, Any] | None

    def __init__(
        self,
        build: Build,
        solver: str = "highs",
        *,
        tail: float | None = None,
        tail_weight: float | None = None,
        solver_options: Mapping[str, Any] | None = None,
        solve: Callable[[xr.Dataset], Any] | None = None,
        cost: Callable[[Any, xr.DataArray], ArrayLike] | None = None,
    ) -> None:
        if not callable(build):
            raise TypeError("build must be a function from one scenario to (model, decisions).")
        risk = Risk.checked(tail, tail_weight)
        planner = PathPlanner(build, checked_solver(solver, solver_options), risk)
        # `dataclasses.replace` passes on the functions of the problem that it copies.
        if solve is None or isinstance(solve, FirstStage):
            solve = FirstStage(planner)
        if cost is None or isinstance(cost, Recourse):
            cost = Recourse(planner)
        vars(self).update(build=build, solver=solver, solver_options=solver_options)
        super().__init__(solve, cost, tail, tail_weight)

    def __repr__(self) -> str:
        names = "solver", "tail", "tail_weight", "solver_options"
        return short_repr(self, self.build, {name: getattr(self, name) for name in names})


def pyomo_problem(
    build: Build,
    solver: str = "highs",
    *,
    tail: float | None = None,
    tail_weight: float | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> PathProblem:
    """Return the `PathProblem` with these arguments.

    Parameters
    ----------
    build, solver, tail, tail_weight, solver_options
        As in `PathProblem`.

    Returns
    -------
    PathProblem
    """
    return PathProblem(
        build, solver, tail=tail, tail_weight=tail_weight, solver_options=solver_options
    )
