"""A problem from the optimization model of one period."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

import xarray as xr

from treequant.problem._problem import BaseProblem, risk_of, short_repr
from treequant.problem.readers._reading import checked_solver
from treequant.problem.stages._model import Stage, StageModel


@dataclass(frozen=True, repr=False, eq=False)
class StageProblem(BaseProblem):
    """Your optimization model for one period, with state variables, in Pyomo, PuLP or CVXPY.

    A period is a stage, or a block of them. A policy makes a copy of the model for each node, and
    passes each state variable from parent to child. No variable can see a later period, so
    non-anticipativity holds by construction.

    Parameters
    ----------
    stage : callable
        ``stage(values)`` gets one period, a DataArray (stage, component), and returns a `Stage`.
        ``values["stage"]`` counts from 1 at the fit, and with dates there is ``values["time"]``.
    start : dict
        Each state's value before the first period: a number, or for several variables a list or a
        dict by key.
    discount : float, default=1.0
        The factor by which each period's cost counts less than that of the period before.
    end_value : dict, optional
        What a unit of each state is worth if it is left after the last period. It is discounted as
        a cost of the following period would be.
    solver, solver_options
        As in `PathProblem`.
    tail, tail_weight : float, optional
        As in `Problem`, for the total cost. Decisions and states then also hold the ``"value at
        risk"``, by which later periods pursue the same measure.

    See Also
    --------
    RollingPolicy, SDDPPolicy : Solve it.
    backtest : Runs a policy over a history.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> import treequant as tq
    >>> from treequant_plugins import GaussianProcess
    >>> def stage(demand):  # order at 1 before the demand is known, or rush in at 4
    ...     m = pyo.ConcreteModel()
    ...     m.before, m.after, m.order, m.rush = (pyo.Var(bounds=(0, None)) for _ in range(4))
    ...     m.met = pyo.Constraint(expr=m.after == m.before + m.order + m.rush - demand.item())
    ...     m.cost = pyo.Objective(expr=m.order + 4 * m.rush + 0.5 * m.after)
    ...     return tq.Stage(m, state={"stock": (m.before, m.after)}, here_and_now=[m.order])
    >>> problem = tq.StageProblem(stage, start={"stock": 2})
    >>> demand = GaussianProcess(mean=[10, 10], cov=[[1, 0], [0, 1]])
    >>> policy = tq.RollingPolicy(tq.NestedDistanceTree(2), problem=problem).fit(demand)
    >>> later = policy.decide([9], state={"stock": 5})
    >>> round(policy.decision_["order"], 1), round(later["order"], 1)
    (8.8, 5.8)
    """

    stage: Callable[[xr.DataArray], Stage]
    start: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    discount: float = 1.0
    end_value: Mapping[str, Any] | None = None
    solver: str = "highs"
    solver_options: Mapping[str, Any] | None = None
    tail: float | None = None
    tail_weight: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.stage):
            raise TypeError("stage must be a function from one period's values to a Stage.")
        if not isinstance(self.discount, Real) or not 0 < self.discount <= 1:
            raise ValueError(
                f"discount must be above 0 and at most 1, such as 0.99, not {self.discount!r}."
            )
        risk_of(self)
        checked_solver(self.solver, self.solver_options)

    def __repr__(self) -> str:
        options = {name: x for name, x in vars(self).items() if name != "stage"}
        return short_repr(self, self.stage, options)


def model_of(problem: StageProblem, values: xr.DataArray) -> StageModel:
    """Return a problem with its state variables, as its model of one period's values has them."""
    return StageModel.of(problem, checked_solver(problem.solver, problem.solver_options), values)
