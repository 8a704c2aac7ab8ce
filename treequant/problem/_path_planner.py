"""Planning with the model of one whole path."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant._support._warnings import warn
from treequant.problem._errors import NO_DECISION
from treequant.problem._planner import Planner, Solution
from treequant.problem._risk import Risk
from treequant.problem.programs._decisions import (
    VALUE_AT_RISK,
    Decision,
    broken_domain,
    check_numbers,
    held,
    plain,
    with_fixed_threshold,
)
from treequant.problem.programs._joining import ExtensiveForm, Link, Scenarios
from treequant.problem.programs._program import Outcome, Program, Solver
from treequant.problem.programs._solving import most_missed_row, solved
from treequant.problem.readers._reading import Build, built, one_at_a_time, read
from treequant.problem.readers._submodel import Submodel
from treequant.series._labels import followed_by
from treequant.series._paths import Paths
from treequant.tree._decision_nodes import DecisionNodes


class _Scenario(NamedTuple):
    """The program of one path. The user's model is let go, since it takes far more memory."""

    program: Program
    entries: list[dict[str, int]]  # the columns that are decided at each decision stage, by name
    unlisted: dict[str, int]  # the wait-and-see ones, if their names were asked for

    @classmethod
    def of(cls, model: Submodel, names_unlisted: bool = False) -> "_Scenario":
        """Name the decisions. A variable that is listed twice is decided the first time."""
        entries = []
        listed: set[int] = set()
        for group in model.groups:
            entries.append(model.named(column for column in group if column not in listed))
            listed.update(group)
        if not names_unlisted:
            return cls(model.program, entries, {})
        is_free = model.program.low < model.program.high
        unlisted = model.named(x for x in model.variables if is_free[x] and x not in listed)
        return cls(model.program, entries, unlisted)


class _Joined(NamedTuple):
    """Scenarios in one program."""

    scenarios: list[_Scenario]
    form: ExtensiveForm

    @classmethod
    def of(cls, scenarios: list[_Scenario], mass: Array, nodes: Array, risk: Risk) -> "_Joined":
        """Join scenarios that pass these nodes, (scenarios, decision stages)."""
        parts = [scenario.program for scenario in scenarios]
        whole = Scenarios(np.arange(len(parts))[:, None], np.ones(1), mass)
        links = _non_anticipativity(scenarios, nodes)
        return cls(scenarios, ExtensiveForm.of(parts, links, whole, risk))

    def decision(self, values: Array, scenario: int, step: int) -> dict[str, float]:
        """Return what a solution decides in a scenario, at a decision stage."""
        program, entries, _ = self.scenarios[scenario]
        decision = plain(program, entries[step], values[self.form.columns[scenario]])
        if self.form.threshold is not None and step == 0 and len(entries) > 1:
            decision[VALUE_AT_RISK] = self.form.value_at_risk(values)
        return decision

    def after(self, taken: Sequence[Decision]) -> ExtensiveForm | str:
        """Hold past decisions at their values, or say which of them its variable cannot take."""
        form, columns, values = self.form, [], []
        for step, (decision, entry) in enumerate(zip(taken, self.scenarios[0].entries)):
            has_threshold = form.threshold is not None and step == 0
            _check_decision(decision, [*entry, *[VALUE_AT_RISK] * has_threshold], step)
            if has_threshold:
                form = form.with_value_at_risk(decision.get(VALUE_AT_RISK, 0.0))
            for name, column in zip(entry, form.columns[0][list(entry.values())].tolist()):
                nearest_zero = min(max(0.0, form.program.low[column]), form.program.high[column])
                value = decision.get(name, nearest_zero)
                if broken := broken_domain(form.program, column, value):
                    return f"Decision {step} (from 0) of taken is infeasible: {name} is {broken}."
                columns.append(column)
                values.append(value)
        return replace(form, program=held(form.program, columns, values))


@dataclass(frozen=True)
class PathPlanner(Planner):
    """Joins the scenarios' models. A decision is a dict of values by variable name."""

    build: Build
    solver: Solver
    risk: Risk
    function = "solve"
    solves_at_once = True

    def decide(
        self, tree: xr.Dataset, history: xr.DataArray, taken: Sequence[Decision]
    ) -> Decision | None:
        """Solve over the history and the tree, with the decisions so far fixed."""
        with one_at_a_time:
            joined = self._joined_after(tree, history, len(taken))
            outcome = self._solved(joined.after(taken))
        return outcome and joined.decision(outcome.values, 0, len(taken))

    def why_infeasible(
        self, tree: xr.Dataset, history: xr.DataArray, taken: Sequence[Decision]
    ) -> str:
        """Say whether the past decisions are the cause, and name a constraint that cannot hold."""
        with one_at_a_time:
            joined = self._joined_after(tree, history, len(taken))
            if isinstance(form := joined.after(taken), str):
                return form
            is_past = bool(taken) and bool(solved(joined.form.program.without_cost(), self.solver))
        missed = ""
        if found := most_missed_row(form.program):
            scenario, row = form.part_of_row(found[0])
            path = followed_by(history, DecisionNodes(tree).paths.labelled())[scenario]
            name = self._read(path, None).constraint_name(row)
            missed = f" The constraint {name} is missed by {found[1]:.3g}."
        if not is_past:
            return NO_DECISION + missed
        return (
            f"The past decisions in taken are infeasible, or leave no feasible one now.{missed} If "
            "they were rounded, pass them in full, or give that constraint a slack with a price."
        )

    def solve(self, tree: xr.Dataset) -> Solution | None:
        """Solve once. The leaves get the variables that no entry lists."""
        nodes = DecisionNodes(tree)
        with one_at_a_time:
            models = (self._read(path, nodes.count) for path in nodes.paths.labelled())
            scenarios = [_Scenario.of(model, names_unlisted=True) for model in models]
            joined = _Joined.of(scenarios, nodes.paths.probability(), nodes.numbers, self.risk)
            if (outcome := self._solved(joined.form)) is None:
                return None
        decisions = {
            node: joined.decision(outcome.values, scenario, step)
            for step in range(nodes.count)
            for node, scenario in nodes.at(step)
        }
        for leaf, scenario, columns in zip(nodes.leaves, joined.scenarios, joined.form.columns):
            decisions[int(leaf)] = plain(
                scenario.program, scenario.unlisted, outcome.values[columns]
            )
        return Solution(dict(sorted(decisions.items())), outcome.bound)

    def cost(self, taken: Sequence[Decision], path: xr.DataArray) -> float:
        """Fix all the listed variables, and solve for the rest."""
        with one_at_a_time:
            scenario = _Scenario.of(self._read(path, len(taken)))
            alone = _Joined([scenario], ExtensiveForm.alone(scenario.program))
            outcome = self._solved(alone.after(taken))
        return np.inf if outcome is None else outcome.cost

    def is_idle(self, path: Paths, step: int) -> bool:
        """Tell whether an entry is empty."""
        return not any(_Scenario.of(self._read(path.labelled()[0], None)).entries[step : step + 1])

    def variables(self, path: Paths) -> list[list[str]]:
        """Name each entry's variables, and last the unlisted ones."""
        scenario = _Scenario.of(self._read(path.labelled()[0], None), names_unlisted=True)
        return [*map(list, scenario.entries), list(scenario.unlisted)]

    def _solved(self, form: ExtensiveForm | str) -> Outcome | None:
        return None if isinstance(form, str) else solved(form.program, self.solver)

    def _read(self, path: xr.DataArray, n_entries: int | None) -> Submodel:
        with one_at_a_time:
            return read(*built(self.build, path, n_entries), self.solver)

    def _joined_after(self, tree: xr.Dataset, history: xr.DataArray, n_taken: int) -> _Joined:
        nodes = DecisionNodes(tree)
        paths = followed_by(history, nodes.paths.labelled())
        numbers = np.pad(nodes.numbers, ((0, 0), (n_taken, 0)))
        scenarios = [_Scenario.of(self._read(path, numbers.shape[1])) for path in paths]
        risk = with_fixed_threshold(self.risk) if n_taken else self.risk
        return _Joined.of(scenarios, nodes.paths.probability(), numbers, risk)


def _non_anticipativity(scenarios: list[_Scenario], nodes: Array) -> list[Link]:
    """Link each scenario's decisions to those of the first scenario at the same node."""
    links = []
    first_at: dict[tuple[int, int], int] = {}
    for index, (scenario, its_nodes) in enumerate(zip(scenarios, nodes.tolist())):
        for step, (entry, node) in enumerate(zip(scenario.entries, its_nodes)):
            first = first_at.setdefault((step, node), index)
            shared = scenarios[first].entries[step]
            if shared.keys() != entry.keys():
                raise ValueError(
                    f"build must list the same variables in entry {step} for all scenarios that "
                    f"are alike until then, but only some list {min(shared.keys() ^ entry.keys())}."
                )
            links.append(Link(index, list(entry.values()), first, [shared[x] for x in entry]))
    return links


def _check_decision(decision: Decision, names: list[str], step: int) -> None:
    check_numbers(decision)
    if unknown := sorted(decision.keys() - names - {VALUE_AT_RISK}):
        raise ValueError(
            f"Decision {step} (from 0) holds {unknown}, which entry {step} of build does not list. "
            "Give the decisions in the order in which they were taken."
        )
    if missing := sorted(names - decision.keys()):
        warn(f"Decision {step} (from 0) lacks {missing}, which are held as near 0 as they can be.")
