"""Calling a user's `stage`, and reading the model of one period that it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant.problem._errors import blaming
from treequant.problem._risk import Risk
from treequant.problem.programs._program import Entries, Program, Solver
from treequant.problem.readers._reading import one_at_a_time, read
from treequant.problem.readers._submodel import Submodel
from treequant.problem.stages._states import Layout, State, element_names, flat_state

HERE_AND_NOW, WAIT_AND_SEE = "here-and-now", "wait-and-see"


@dataclass(frozen=True)
class Stage:
    """The optimization model of one period, which the function of a `StageProblem` returns.

    Parameters
    ----------
    model : Pyomo, PuLP or CVXPY model
        Its objective is the cost of this period alone. One that is maximized counts as minus that.
    state : dict
        By name, the pair ``(before, after)``: the variable at the period's start and at its end.
        Each is a single variable, an indexed one, or a list of those.
    here_and_now : variable or list, optional
        The variables that are chosen before the period's values are known. All others are chosen
        afterwards.
    """

    model: Any
    state: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)
    here_and_now: Any = ()


class PeriodModel(NamedTuple):
    """One period's program. The user's model is let go, since it takes far more memory."""

    program: Program
    incoming: list[int]  # the columns of the state variables, in the layout's order
    outgoing: list[int]
    here_and_now: dict[str, int]
    variables: dict[str, int]  # all of the user's, if their names were asked for
    values: xr.DataArray | None  # what `stage` was given

    @classmethod
    def passing_on(cls, count: int) -> "PeriodModel":
        """Return the model that only hands on `count` state variables, as before a period."""
        free, none = np.full(count, np.inf), np.empty(0)
        columns = -free, free, np.zeros(count, dtype=bool), np.zeros(count)
        program = Program(*columns, 0.0, Entries.of([], [], []), none, none)
        return cls(program, list(range(count)), list(range(count)), {}, {}, None)

    def cost(self, solution: Array) -> float:
        """Return the period's own cost."""
        return float(self.program.cost @ solution + self.program.constant)


@dataclass(frozen=True)
class StageModel:
    """A `StageProblem` whose state variables are known."""

    stage: Callable[[xr.DataArray], Stage]
    solver: Solver
    risk: Risk
    discount: float
    layout: Layout
    start: State
    end_value: State
    roles: dict[str, str]  # of the first period's variables, by name

    @classmethod
    def of(cls, problem: Any, solver: Solver, values: xr.DataArray) -> "StageModel":
        """Find a problem's state variables, in its model of these values."""
        with one_at_a_time:
            first = _called(problem.stage, values.copy(), solver)
            layout, roles = first.layout, first.roles()
        start = flat_state(problem.start, layout, "start")
        end_value = flat_state(problem.end_value or {}, layout, "end_value", default=0.0)
        risk = Risk.checked(problem.tail, problem.tail_weight)
        return cls(
            problem.stage, solver, risk, float(problem.discount), layout, start, end_value, roles
        )

    @property
    def state_names(self) -> list[str]:
        """The single state variables."""
        return list(self.end_value)

    def read(self, period: xr.DataArray, numbers: Array, with_names: bool) -> PeriodModel:
        """Return the program of a labelled period that has these values. `stage` gets a copy."""
        values = period.copy(deep=False, data=numbers.copy())
        with one_at_a_time:
            model, layout, incoming, outgoing = _called(self.stage, values, self.solver)
            here_and_now = model.named(model.groups[-1])
            variables = model.named(model.variables) if with_names else {}
        if layout != self.layout:
            _check_same_shape(layout, self.layout, values)
        columns = ([found[name] for name in self.end_value] for found in (incoming, outgoing))
        return PeriodModel(
            model.program, next(columns), next(columns), here_and_now, variables, values
        )

    def ending(self, period: PeriodModel) -> Program:
        """Return the program of the last period, which is paid for what it leaves."""
        cost = period.program.cost.copy()
        worth = self.discount * np.array(list(self.end_value.values()))
        np.subtract.at(cost, period.outgoing, worth)
        return replace(period.program, cost=cost)

    def constraint_name(self, period: PeriodModel, row: int) -> str:
        """Return the name of a row of a period's program."""
        assert period.values is not None
        with one_at_a_time:
            return _called(self.stage, period.values, self.solver).model.constraint_name(row)


class _Called(NamedTuple):
    """What one call of `stage` gave."""

    model: Submodel
    layout: Layout
    incoming: dict[str, int]
    outgoing: dict[str, int]

    def roles(self) -> dict[str, str]:
        """Say of each variable when it is decided, or that it is a state variable."""
        roles = dict.fromkeys(self.model.variables, WAIT_AND_SEE)
        roles |= dict.fromkeys([*self.incoming.values(), *self.outgoing.values()], "state")
        roles |= dict.fromkeys(self.model.groups[-1], HERE_AND_NOW)
        return {self.model.variable_name(column): role for column, role in roles.items()}


def _called(
    function: Callable[[xr.DataArray], Stage], values: xr.DataArray, solver: Solver
) -> _Called:
    try:
        stage = function(values)
    except Exception:
        with blaming(place_of(values).capitalize(), "stage"):
            raise
    if not isinstance(stage, Stage) or not isinstance(stage.state, Mapping):
        raise ValueError(
            "stage must return treequant.Stage(model, state={'stock': (before, after)}), but it "
            f"returned a {type(stage).__name__}."
        )
    for name, pair in stage.state.items():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(f"The state {name!r} must be a pair of variables, (before, after).")
    groups = [variables for pair in stage.state.values() for variables in pair]
    model = read(stage.model, [*groups, stage.here_and_now], solver)
    called = _Called(model, {}, {}, {})
    for (name, (before, after)), ins, outs in zip(
        stage.state.items(), model.groups[::2], model.groups[1::2]
    ):
        if len(ins) != len(outs):
            raise ValueError(
                f"The state {name!r} has {len(ins)} variable(s) before the period and {len(outs)} "
                "after it. Give it the same shape on both sides."
            )
        names = called.layout[name] = element_names(name, before, len(ins))
        later_names = element_names(name, after, len(outs))
        called.incoming.update(zip(names, ins))
        called.outgoing.update(zip(later_names if set(later_names) == set(names) else names, outs))
    if len(set(called.incoming.values())) < len(called.incoming):
        raise ValueError(
            f"Two of the states {list(stage.state)} share a variable before the period. Give each "
            "its own."
        )
    return called


def place_of(values: xr.DataArray) -> str:
    """Say which period some values are of."""
    return f"at stage {values['stage'].values[0]}"


def _check_same_shape(layout: Layout, first: Layout, values: xr.DataArray) -> None:
    for name in {**first, **layout}:
        if set(layout.get(name, ())) != set(first.get(name, ())):
            raise ValueError(
                f"The state {name!r} changes shape: it is {first.get(name, 'absent')} at first, "
                f"but {layout.get(name, 'absent')} {place_of(values)}. Give it the same variables "
                "and keys in every period."
            )


def check_same_here_and_now(one: Mapping[str, Any], sibling: PeriodModel) -> None:
    """Refuse here-and-now variables that depend on the values that they are chosen before."""
    if one.keys() != sibling.here_and_now.keys():
        assert sibling.values is not None
        raise ValueError(
            f"{place_of(sibling.values).capitalize()}, "
            f"{min(one.keys() ^ sibling.here_and_now.keys())} is here-and-now for some values of "
            "the period only. List the same variables whatever the values are."
        )
