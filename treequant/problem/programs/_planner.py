"""Planning with the Pyomo model of one scenario."""

import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant._support._warnings import warn
from treequant.problem._planner import Plan, Planner
from treequant.problem._risk import Risk
from treequant.problem.programs._joined import JoinedProgram
from treequant.problem.programs._linear import NotLinearError
from treequant.problem.programs._program import Bounds, Program, Solver
from treequant.problem.programs._scenario import Build, Scenario
from treequant.problem.programs._solving import solved
from treequant.series._labels import followed_by
from treequant.series._paths import Paths
from treequant.tree._turns import Turns

# With a tail, the first decision holds the cost at which that tail begins, under this name.
VALUE_AT_RISK = "value at risk"
# Once that is fixed, the mean keeps a little weight. Otherwise any cost below it would do.
_MOST_LATER_TAIL_WEIGHT = 0.999
# How far, for its size, a decision may pass a bound: solvers allow about as much.
_SLACK = 1e-7
# Pyomo redirects the process's output while it solves, and `build` may reuse one model.
_one_at_a_time = threading.RLock()

Decision = Mapping[str, float]


class _Scenarios(NamedTuple):
    """Whole paths, each (stage, component), with the node of each at each turn."""

    values: Sequence[xr.DataArray]
    mass: Array
    nodes: Array
    names_unlisted: bool = False


class _Joint(NamedTuple):
    program: Program
    unlisted: list[dict[str, int]]  # each scenario's other columns, if their names are wanted


@dataclass(frozen=True)
class PyomoPlanner(Planner):
    """Joins the scenarios' models. A decision is a dict of values by variable name."""

    build: Build
    solver: Solver
    risk: Risk
    plans_at_once = True

    def decide(
        self, tree: xr.Dataset, history: xr.DataArray, taken: Sequence[Decision]
    ) -> Decision | None:
        """Solve over the history and the tree, with the decisions so far fixed."""
        turns = Turns(tree)
        paths = list(followed_by(history, turns.paths.labelled()))
        nodes = np.pad(turns.nodes, ((0, 0), (len(taken), 0)))
        risk = self.risk
        if taken:
            risk = replace(risk, weight=min(risk.weight, _MOST_LATER_TAIL_WEIGHT))
        with _one_at_a_time:
            program = self._joint(_Scenarios(paths, turns.paths.probability(), nodes), risk).program
            outcome = solved(program, _bounds_after(taken, program))
        return outcome and _decision(program, outcome.values, len(taken), 0)

    def plan(self, tree: xr.Dataset) -> Plan | None:
        """Solve once. The leaves get the variables that no entry lists."""
        turns = Turns(tree)
        paths = list(turns.paths.labelled())
        scenarios = _Scenarios(paths, turns.paths.probability(), turns.nodes, names_unlisted=True)
        with _one_at_a_time:
            program, unlisted = self._joint(scenarios, self.risk)
            if (outcome := solved(program, program.bounds())) is None:
                return None
        values = outcome.values
        decisions = {node: _decision(program, values, turn, node) for turn, node in program.decided}
        for leaf, columns in zip(turns.leaves.tolist(), unlisted):
            decisions[leaf] = program.plain(columns, values)
        return Plan(dict(sorted(decisions.items())), outcome.bound)

    def cost(self, taken: Sequence[Decision], path: xr.DataArray) -> float:
        """Fix all the listed variables, and solve for the rest."""
        alone = _Scenarios([path], np.ones(1), np.zeros((1, len(taken)), dtype=np.int64))
        with _one_at_a_time:
            program = self._joint(alone, Risk()).program
            outcome = solved(program, _bounds_after(taken, program))
        return np.inf if outcome is None else outcome.cost

    def count_turns(self, path: Paths) -> int:
        """Return the number of entries."""
        return len(self._sample(path).entries)

    def is_idle(self, path: Paths, turn: int) -> bool:
        """Tell whether an entry is empty."""
        return not any(self._sample(path).entries[turn : turn + 1])

    def variables(self, path: Paths) -> list[list[str]]:
        """Name each entry's variables, and last the unlisted ones."""
        scenario = self._sample(path)
        return [*map(list, scenario.entries), list(scenario.unlisted())]

    def _sample(self, path: Paths) -> Scenario:
        with _one_at_a_time:
            return Scenario.built(self.build, path.labelled()[0], None)

    def _joint(self, scenarios: _Scenarios, risk: Risk) -> _Joint:
        count = scenarios.nodes.shape[1]
        if self.solver.is_highs:
            from treequant.problem.programs._matrix import MatrixProgram  # others need no highspy

            models = (Scenario.built(self.build, path, count) for path in scenarios.values)
            try:
                return _filled(MatrixProgram(scenarios.mass, risk, self.solver), models, scenarios)
            except NotLinearError:
                pass
        separate = self._separate_models(scenarios.values, count)
        return _filled(JoinedProgram(scenarios.mass, risk, self.solver), separate, scenarios)

    def _separate_models(self, paths: Sequence[xr.DataArray], count: int) -> Iterator[Scenario]:
        """Yield models that may be changed: copies, if `build` returns one model again."""
        trial = Scenario.built(self.build, paths[0], count).model
        is_reused = False
        for path in paths:
            scenario = Scenario.built(self.build, path, count)
            is_reused |= scenario.model is trial
            yield scenario.cloned() if is_reused else scenario


def _filled(program: Program, models: Iterable[Scenario], scenarios: _Scenarios) -> _Joint:
    unlisted = []
    for scenario, nodes in zip(models, scenarios.nodes.tolist()):
        others = scenario.unlisted() if scenarios.names_unlisted else {}
        columns = program.add(scenario, nodes)
        unlisted.append({name: columns[id(x)] for name, x in others.items() if id(x) in columns})
    return _Joint(program, unlisted)


def _decision(program: Program, values: Array, turn: int, node: int) -> Decision:
    decision = program.plain(program.decided[turn, node], values)
    if program.risk.weight and turn == 0 and len(program.decided) > 1:
        decision[VALUE_AT_RISK] = float(values[program.threshold])
    return decision


def _bounds_after(taken: Sequence[Decision], program: Program) -> Bounds:
    """Hold the variables of past turns at their values. One out of bounds crosses those."""
    low, high = bounds = program.bounds()
    for turn, decision in enumerate(taken):
        columns = dict(program.decided[turn, 0])
        if program.risk.weight and turn == 0:
            columns[VALUE_AT_RISK] = program.threshold
        _check_decision(decision, columns, turn)
        for name, column in columns.items():
            value = decision.get(name, min(max(0.0, low[column]), high[column]))
            slack = _SLACK * max(abs(value), 1)
            is_allowed = low[column] - slack <= value <= high[column] + slack
            low[column], high[column] = value, value if is_allowed else -np.inf
    return bounds


def _check_decision(decision: Any, columns: Mapping[str, int], turn: int) -> None:
    is_plain = isinstance(decision, Mapping) and all(
        isinstance(value, Real) and abs(float(value)) < np.inf for value in decision.values()
    )
    if not is_plain:
        raise ValueError(
            f"A decision must be a dict of numbers by variable name, not {decision!r}."
        )
    if unknown := sorted(decision.keys() - columns.keys() - {VALUE_AT_RISK}):
        raise ValueError(
            f"Decision {turn} (from 0) holds {unknown}, which entry {turn} of build does not list. "
            "Give the decisions in the order in which they were taken."
        )
    if missing := sorted(columns.keys() - decision.keys()):
        warn(f"Decision {turn} (from 0) lacks {missing}, which are held as near 0 as they can be.")
