"""A two-stage problem from the Pyomo model of one scenario."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from treequant._support._checks import import_extra
from treequant.problem._problem import Problem
from treequant.problem._risk import Risk
from treequant.tree._fan import check_two_stage, scenario_paths

Build = Callable[[xr.DataArray], tuple[Any, list[Any]]]

# Pyomo redirects the process's output while it solves, which two threads cannot both do.
_one_at_a_time = threading.RLock()
# How far, for its size, a decision may pass a bound: solvers allow about as much.
_SLACK = 1e-7


def pyomo_problem(
    build: Build,
    solver: str = "highs",
    *,
    tail: float | None = None,
    tail_weight: float | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Problem:
    """Make a two-stage `Problem` from the Pyomo model of one scenario. Needs the ``pyomo`` extra.

    Its `solve` joins the scenarios' models, and returns the first-stage values in a dict by
    variable name. Its `cost` fixes those and solves each path's model; an infeasible one costs
    infinity. Variables may be integer. An objective that is maximized counts as minus the cost.

    Parameters
    ----------
    build : callable
        As in `to_mpisppy`: ``build(values)`` gets one scenario, a DataArray (stage, component),
        and returns ``model, [first_stage]``. The first stage is a variable or a list of them.
    solver : str, default="highs"
        A name that Pyomo's ``SolverFactory`` knows.
    tail, tail_weight : float, optional
        As in `Problem`. The joined model then minimizes that measure.
    solver_options : dict, optional
        Passed to the solver, such as ``{"mip_rel_gap": 1e-6}``.

    Returns
    -------
    Problem
    """
    pyomo = import_extra("pyomo.environ", "pyomo")
    if not callable(build):
        raise TypeError("build must be a function from one scenario to (model, [first_stage]).")
    if not pyomo.SolverFactory(solver).available(exception_flag=False):
        raise ValueError(f"Pyomo cannot find the solver {solver!r}. Install it, or use 'highs'.")
    models = _Models(build, solver, dict(solver_options or {}))
    checked = Problem(_ExtensiveForm(models, Risk()), _Recourse(models), tail, tail_weight)
    return replace(checked, solve=_ExtensiveForm(models, checked._risk))


class _Scenario(NamedTuple):
    model: Any
    first_stage: dict[str, Any]
    objective: Any
    cost: Any  # the objective's expression, to be minimized


@dataclass(frozen=True)
class _Models:
    """Builds and solves the user's models."""

    build: Build
    solver: str
    options: dict[str, Any]

    def scenario(self, values: xr.DataArray) -> _Scenario:
        import pyomo.environ as pyo

        built = self.build(values)
        listed = isinstance(built, tuple) and len(built) == 2 and isinstance(built[1], list | tuple)
        if not listed or len(built[1]) != 1:
            raise ValueError(
                "build must return (model, [first_stage]), where first_stage is the variable, or "
                "the list of variables, decided before anything is known."
            )
        model, (decided,) = built
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise ValueError(f"The model needs one active objective, but has {len(objectives)}.")
        objective = objectives[0]
        cost = objective.expr if objective.sense == pyo.minimize else -objective.expr
        return _Scenario(model, {x.name: x for x in _variables(decided)}, objective, cost)

    def is_solved(self, model: Any) -> bool:
        """Load the optimum into the model, or return False if it is infeasible."""
        import pyomo.environ as pyo

        solver = pyo.SolverFactory(self.solver)
        results = solver.solve(model, load_solutions=False, options=self.options)
        condition = str(results.solver.termination_condition)
        if condition in ("infeasible", "infeasibleOrUnbounded"):
            return False
        if not pyo.check_optimal_termination(results):
            raise RuntimeError(f"{self.solver} found no optimum: it ended with {condition!r}.")
        model.solutions.load_from(results)
        return True


def _variables(decided: Any) -> Iterator[Any]:
    """Yield the single variables in a variable, an indexed one, a slice or a list of those."""
    from pyomo.core.base.var import IndexedVar, VarData

    if isinstance(decided, VarData):
        yield decided
    elif isinstance(decided, IndexedVar):
        yield from decided.values()
    elif isinstance(decided, Iterable) and not isinstance(decided, str):
        for entry in decided:
            yield from _variables(entry)
    else:
        raise ValueError(f"The first stage must hold Pyomo variables only, not {decided!r}.")


@dataclass(frozen=True)
class _ExtensiveForm:
    """The `solve` of a Pyomo problem."""

    models: _Models
    risk: Risk

    def __call__(self, tree: xr.Dataset) -> dict[str, float]:
        check_two_stage(tree, "pyomo_problem")
        paths = scenario_paths(tree)
        with _one_at_a_time:
            scenarios = [self.models.scenario(values) for values in paths.labelled()]
            if not self.models.is_solved(self._joined(scenarios, paths.probability().tolist())):
                raise RuntimeError(
                    "No decision is feasible in all the tree's scenarios, or the cost has no lower "
                    "bound. Price what cannot be met, such as a shortage, in the objective."
                )
        # A variable that nothing uses has no value, and needs none.
        decided = scenarios[0].first_stage.items()
        return {name: _value(variable) for name, variable in decided if variable.value is not None}

    def _joined(self, scenarios: list[_Scenario], mass: list[float]) -> Any:
        import pyomo.environ as pyo

        joined = pyo.ConcreteModel()
        joined.shared = pyo.ConstraintList()
        first = scenarios[0].first_stage
        for index, scenario in enumerate(scenarios):
            if scenario.first_stage.keys() != first.keys():
                raise ValueError("build must give every scenario the same first-stage variables.")
            scenario.objective.deactivate()
            joined.add_component(f"scenario{index}", scenario.model)
            for name, variable in scenario.first_stage.items() if index else ():
                joined.shared.add(variable == first[name])
        measure = sum(share * scenario.cost for share, scenario in zip(mass, scenarios))
        if weight := self.risk.weight:
            measure = (1 - weight) * measure + weight * self._tail(joined, scenarios, mass)
        joined.measure = pyo.Objective(expr=measure)
        return joined

    def _tail(self, joined: Any, scenarios: list[_Scenario], mass: list[float]) -> Any:
        """Add Rockafellar and Uryasev's variables, and return the CVaR."""
        import pyomo.environ as pyo

        joined.threshold = pyo.Var()
        joined.excess = pyo.Var(range(len(mass)), bounds=(0, None))
        joined.beyond = pyo.ConstraintList()
        for index, scenario in enumerate(scenarios):
            joined.beyond.add(joined.excess[index] >= scenario.cost - joined.threshold)
        excess = sum(share * joined.excess[index] for index, share in enumerate(mass))
        return joined.threshold + excess / self.risk.tail


def _value(variable: Any) -> float:
    return round(variable.value) if variable.is_integer() else variable.value


@dataclass(frozen=True)
class _Recourse:
    """The `cost` of a Pyomo problem."""

    models: _Models
    preferred_workers = "processes"

    def __call__(self, decision: Mapping[str, float], paths: xr.DataArray) -> list[float]:
        with _one_at_a_time:
            return [self._cost(decision, self.models.scenario(values)) for values in paths]

    def _cost(self, decision: Mapping[str, float], scenario: _Scenario) -> float:
        import pyomo.environ as pyo

        for name, value in decision.items():
            variable = scenario.first_stage[name]
            if not _allows(variable, value):
                return np.inf
            # Bounds, since a model whose variables are all fixed is empty to a solver.
            variable.bounds = value, value
        return pyo.value(scenario.cost) if self.models.is_solved(scenario.model) else np.inf


def _allows(variable: Any, value: float) -> bool:
    """Tell whether a value is within a variable's bounds, which may depend on the path."""
    low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
    slack = _SLACK * max(abs(value), 1)
    return (low is None or value >= low - slack) and (high is None or value <= high + slack)
