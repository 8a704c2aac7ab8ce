"""How a policy values the periods that follow a history: here, by a tree."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant.problem._errors import NO_DECISION, InfeasibleError
from treequant.problem._risk import Risk
from treequant.problem.programs._decisions import (
    VALUE_AT_RISK,
    Decision,
    broken_domain,
    held,
    plain,
    with_fixed_threshold,
)
from treequant.problem.programs._joining import ExtensiveForm, Link, Scenarios
from treequant.problem.programs._program import Outcome, Program
from treequant.problem.programs._sensitivity import marginal_costs
from treequant.problem.programs._solving import most_missed_row, solved
from treequant.problem.readers._reading import one_at_a_time
from treequant.problem.stages._model import (
    PeriodModel,
    StageModel,
    check_same_here_and_now,
    place_of,
)
from treequant.problem.stages._states import State, StateError
from treequant.tree._levels import Levels, possible


class Solved(NamedTuple):
    """What is decided with one model at the root, and an outlook after it."""

    root: Array  # the values of the root's columns
    next_decision: dict[str, float]  # the here-and-now variables of the period after it
    value_at_risk: float | None
    marginal_costs: Callable[[], Array]  # of the incoming state variables; it solves again


class Outlook(ABC):
    """The periods that follow a history."""

    @abstractmethod
    def solve(self, root: PeriodModel, state: State, taken: Decision) -> Solved:
        """Solve the period that has just become known, or else a root that only passes on `state`.

        The root's here-and-now variables are held as `taken`. Raise if nothing is feasible.
        """


def held_at(program: Program, columns: Sequence[int], values: dict[str, float]) -> Program:
    """Hold some columns at the values of a state or a decision, if they can take them."""
    for column, (name, value) in zip(columns, values.items()):
        if broken := broken_domain(program, column, value):
            raise StateError(f"{name} is {broken}. Give a value that the model allows.")
    return held(program, list(columns), list(values.values()))


def infeasible(
    model: StageModel, form: ExtensiveForm, parts: Sequence[PeriodModel], taken: Decision
) -> InfeasibleError:
    """Return the error for an infeasible program, with a constraint that cannot hold."""
    cause = NO_DECISION
    if found := most_missed_row(form.program):
        index, row = form.part_of_row(found[0])
        if index < len(parts) and (values := (part := parts[index]).values) is not None:
            name = model.constraint_name(part, row)
            if not index:
                cause = "The period's values leave no feasible decision from this state"
                cause += ", given what was taken." if taken else "."
            cause += f" The constraint {name} {place_of(values)} is missed by {found[1]:.3g}."
    return InfeasibleError(cause)


class _Nodes(NamedTuple):
    """A tree's periods, with the root as part 0."""

    models: list[PeriodModel]  # from part 1 on
    parents: list[int]
    scenarios: Array  # (scenarios, periods + 1): the parts along each
    mass: Array


class TreeSolution(NamedTuple):
    """A solved tree."""

    parts: list[PeriodModel]
    form: ExtensiveForm
    outcome: Outcome

    def of_part(self, part: int) -> Array:
        """Return the values of one part's columns."""
        return self.outcome.values[self.form.columns[part]]


@dataclass
class TreeOutlook(Outlook):
    """One copy of the model at each node of a tree. They are read once, for any root."""

    model: StageModel
    tree: Callable[[], Levels]  # no levels after the last period
    periods: Sequence[xr.DataArray]  # the labels of each period, with any values
    with_names: bool = False

    @cached_property
    def _nodes(self) -> _Nodes:
        levels, parents = possible(self.tree()), []
        models: list[PeriodModel] = []
        scenarios, mass = np.zeros((1, 1), dtype=np.int64), np.ones(1)
        for labelled in self.periods:
            block, levels = levels[: len(labelled)], levels[len(labelled) :]
            values, first = np.stack([level.value for level in block], axis=1), block[0]
            numbers = 1 + len(models) + np.arange(len(values))
            parents += scenarios[first.parent, -1].tolist()
            scenarios = np.column_stack([scenarios[first.parent], numbers])
            mass = mass[first.parent] * first.probability
            models += self._models(labelled, values)
        return _Nodes(models, parents, scenarios, mass)

    def _models(self, labelled: xr.DataArray, values: Array) -> Iterator[PeriodModel]:
        """Yield the model of each node of a period. Equal values share a matrix."""
        linear: dict[bytes, PeriodModel] = {}
        for x in values:
            model = linear.get(x.tobytes()) or self.model.read(labelled, x, self.with_names)
            if not model.program.natives:
                linear[x.tobytes()] = model
            yield model

    def _joined(self, root: PeriodModel, risk: Risk) -> ExtensiveForm:
        nodes, discount = self._nodes, self.model.discount
        parts = [root, *nodes.models]
        links = []
        eldest: dict[int, int] = {}
        for part, (child, parent) in enumerate(zip(nodes.models, nodes.parents), 1):
            links.append(Link(part, child.incoming, parent, parts[parent].outgoing))
            shared = parts[eldest.setdefault(parent, part)].here_and_now
            check_same_here_and_now(shared, child)
            columns = [child.here_and_now[name] for name in shared]
            links.append(Link(part, columns, eldest[parent], list(shared.values())))
        first_leaf = nodes.scenarios[0, -1]
        programs = [x.program for x in parts[:first_leaf]]
        programs += map(self.model.ending, parts[first_leaf:])
        return ExtensiveForm.of(programs, links, self._scenarios(root, discount), risk)

    def _scenarios(self, root: PeriodModel, discount: float) -> Scenarios:
        delays = np.arange(len(self.periods) + 1) - (root.values is None)
        return Scenarios(self._nodes.scenarios, discount ** delays.clip(0), self._nodes.mass)

    def solution(self, root: PeriodModel, state: State, taken: Decision) -> TreeSolution:
        """Solve on the tree."""
        model, threshold = self.model, {**state, **taken}.get(VALUE_AT_RISK)
        is_first = threshold is None and root.values is None
        form = self._joined(root, model.risk if is_first else with_fixed_threshold(model.risk))
        if form.threshold is not None and threshold is not None:
            form = form.with_value_at_risk(threshold)
        fixed = {name: state[name] for name in model.state_names}
        program = held_at(form.program, form.columns[0][root.incoming].tolist(), fixed)
        columns = form.columns[0][list(root.here_and_now.values())].tolist()
        program = held_at(program, columns, {name: taken[name] for name in root.here_and_now})
        form, parts = replace(form, program=program), [root, *self._nodes.models]
        with one_at_a_time:
            if (outcome := solved(program, model.solver)) is None:
                raise infeasible(model, form, parts, taken)
        return TreeSolution(parts, form, outcome)

    def solution_from_start(self) -> TreeSolution:
        """Solve on the tree from the problem's start, before anything is known."""
        root = PeriodModel.passing_on(len(self.model.state_names))
        return self.solution(root, self.model.start, {})

    def solve(self, root: PeriodModel, state: State, taken: Decision) -> Solved:
        """Solve on the tree."""
        return self.summary(self.solution(root, state, taken))

    def summary(self, solution: TreeSolution) -> Solved:
        """Return what a solution says of the root."""
        parts, form, outcome = solution
        decision = {}
        if self.periods:
            decision = plain(parts[1].program, parts[1].here_and_now, solution.of_part(1))
        threshold = None if form.threshold is None else form.value_at_risk(outcome.values)
        columns = form.columns[0][parts[0].incoming]

        def slopes() -> Array:
            with one_at_a_time:
                return marginal_costs(form.program, columns, outcome, self.model.solver)

        return Solved(solution.of_part(0), decision, threshold, slopes)

    def scenario_costs(self, solution: TreeSolution) -> Array:
        """Return the total cost of each scenario."""
        values = [solution.of_part(part) for part in range(len(solution.parts))]
        costs = np.array([part.cost(x) for part, x in zip(solution.parts, values)])
        parts, discounts, _ = self._scenarios(solution.parts[0], self.model.discount)
        left = np.array([values[x][solution.parts[x].outgoing] for x in parts[:, -1]])
        worth = left @ list(self.model.end_value.values())
        return costs[parts] @ discounts - self.model.discount * discounts[-1] * worth
