"""Acting on real paths by the cuts of the lattice state that they have reached."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Self

import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant._support._warnings import warn
from treequant.problem._errors import InfeasibleError
from treequant.problem._lookahead import Summary
from treequant.problem.cuts._graph import PolicyGraph, check_linear
from treequant.problem.cuts._node import Infeasible, Node
from treequant.problem.programs._decisions import Decision, plain
from treequant.problem.programs._joining import ExtensiveForm
from treequant.problem.programs._sensitivity import LINEAR_STEP, right_slope
from treequant.problem.programs._solving import solved
from treequant.problem.stages._model import PeriodModel
from treequant.problem.stages._outlook import Outlook, Solved, TreeOutlook, held_at, infeasible
from treequant.problem.stages._rule import Run, StageRule
from treequant.problem.stages._states import State
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.series._paths import Paths
from treequant.tree._lattice import Lattice, aligner_of
from treequant.tree._levels import Levels, fan_levels

# A value is far from a lattice if it is this many deviations beyond its outermost state.
_FAR, _RARE = 4.0, 0.01
# On an endless horizon, planning on the expected path looks this many rounds ahead.
_ROUNDS_AHEAD = 2


@dataclass(frozen=True)
class CutOutlook(Outlook):
    """Each solve starts afresh, so a decision depends on no earlier one."""

    graph: PolicyGraph
    stage: int  # that has just ended
    probability: Array | None  # of the next stage's states

    def solve(self, root: PeriodModel, state: State, taken: Decision) -> Solved:
        """Solve with the cuts."""
        check_linear(root)
        graph, names = self.graph, self.graph.model.state_names
        linked = graph.linked(root, self.stage, self.probability)
        entry, measured = linked.own[root.incoming], {name: state[name] for name in names}
        held_at(linked.program, entry.tolist(), measured)  # refuses a state outside its bounds
        columns = linked.own[list(root.here_and_now.values())].tolist()
        decided = {name: taken[name] for name in root.here_and_now}
        program = held_at(linked.program, columns, decided)
        discount = 1.0 if root.values is None else graph.model.discount

        def node_of(is_whole: bool) -> Node:
            chosen = linked._replace(program=program if is_whole else program.relaxed())
            return graph.node(chosen, entry, self.stage, self.probability, discount)

        node, point = node_of(True), np.append(list(measured.values()), 1.0)
        if (answer := node.solve(point)) is None:
            nearest = node.nearest_feasible(point)
            if isinstance(nearest, Infeasible) or (answer := node.solve(nearest)) is None:
                raise self._infeasible(root, measured, decided, nearest)
        values, decision = node.values(answer), {}
        if (following := graph.next_stage(self.stage)) is not None:
            chosen = dict(zip(graph.here_and_now[following], linked.exit[len(names) :].tolist()))
            decision = plain(program, chosen, values)

        def slopes() -> Array:
            relaxed = node_of(False) if program.is_integer.any() else node
            return np.array([_slope(relaxed, point, k) for k in range(len(names))])

        return Solved(values[linked.own], decision, None, slopes)

    def _infeasible(
        self, root: PeriodModel, state: State, taken: Decision, nearest: object
    ) -> InfeasibleError:
        """Say whether the period itself is infeasible, or leads to a later one that is."""
        model, program = self.graph.model, held_at(root.program, root.incoming, state)
        program = held_at(program, list(root.here_and_now.values()), dict(taken))
        if solved(program.without_cost(), model.solver) is None:
            return infeasible(model, ExtensiveForm.alone(program), [root], taken)
        cause = nearest.cause if isinstance(nearest, Infeasible) else None
        where = (
            f"stage {cause.stage + 1}, in the lattice's state {cause.state},"
            if cause
            else "the next period"
        )
        return InfeasibleError(f"From this state, no decision keeps {where} feasible.")


def _slope(node: Node, point: Array, index: int) -> float:
    def slope_at(move: float) -> float | None:
        moved = point + move * (np.arange(len(point)) == index)
        answer = node.solve(moved)
        return answer and float(node.cut(moved, answer)[index])

    return right_slope(slope_at, LINEAR_STEP * max(abs(point[index]), node.entry_units[index]))


@dataclass(kw_only=True)
class LatticeRule(StageRule):
    """A rule whose result is a lattice. It may be entered at any stage of a cycle."""

    lattice: Lattice
    # From the latest values, and the stage of the last, to the state that they have reached.
    locate: Callable[[Array, int], int]
    before: Array  # the values that came before the first period, as far as they are known
    first_stage: int = 0
    process: Process | None = None

    @property
    def is_endless(self) -> bool:
        """Whether its periods repeat for ever."""
        return self.lattice.wrap is not None

    def is_over(self, n_stages: int) -> bool:
        """Tell whether the horizon ends after `n_stages`."""
        return not self.is_endless and super().is_over(n_stages)

    def stops(self, n_stages: int) -> list[int]:
        """Return where the periods among the first `n_stages` start and end."""
        return list(range(n_stages + 1)) if self.is_endless else super().stops(n_stages)

    def entered_by(self, paths: Paths) -> tuple[Self, Paths]:
        """Return the rule that follows paths, and those paths in the lattice's layout.

        Dates or labels say at which stage of a cycle they begin.
        """
        if not self.is_endless:
            return self, self.laid_out(paths)
        values, stage, _ = aligner_of(self.result).placed(paths, is_cycle=True)
        times, known = paths.labels.times, self.lattice.labels.times
        is_next = known.placed(times)[0] == 0 if times and known else stage == 0
        stages = paths.labels.stages if values.shape[1] == paths.values.shape[1] else None
        placed = Paths(values, replace(self.lattice.labels, stages=stages), paths.mass)
        if is_next:
            return self, placed
        periods = [*self.periods[stage:], *self.periods[:stage]]
        return replace(
            self, periods=periods, before=self.before[:0], first_stage=stage, kept={}
        ), placed

    def position(self, history: Array) -> tuple[int, Array | None]:
        """Return the stage that a history ends in, and the probability of each next state."""
        lattice, count = self.lattice, len(self.lattice.states)
        known, stage = np.concatenate([self.before, history]), self.first_stage + len(history) - 1
        if not len(known):
            return stage, lattice.probabilities()[self.first_stage]
        stage %= count
        onward = lattice.transitions[stage + 1] if stage + 1 < count else lattice.wrap
        return stage, None if onward is None else onward[self.locate(known, stage)]

    def least_cost(self, tree: xr.Dataset, occasion: str) -> float:
        """Solve on a tree."""
        if self.is_endless:
            raise ValueError(
                "An endless policy has no gap on paths that end. Its gap_ is on the lattice."
            )
        return super().least_cost(tree, occasion)

    def _on_one_path(self, summary: Summary) -> "ExpectedPathRule":
        shared = {x.name: getattr(self, x.name) for x in fields(LatticeRule) if x.name != "kept"}
        return ExpectedPathRule(**shared)


@dataclass(kw_only=True)
class CutRule(LatticeRule):
    """The policy of a graph's cuts."""

    graph: PolicyGraph

    def outlook(self, history: Array) -> CutOutlook:
        """Return the cuts of the states that can follow a history."""
        return CutOutlook(self.graph, *self.position(history))

    def promised(self, scenarios: Paths) -> tuple[float, Array]:
        """Return the lower bound, and the costs on some of the lattice's paths."""
        count = len(self.model.state_names)
        stage, probability = self.position(self.before[:0])
        root = self.graph.linked(PeriodModel.passing_on(count), stage, probability)
        node = self.graph.node(
            root._replace(program=root.program.relaxed()), root.own, stage, probability, 1.0
        )
        answer = node.solve(np.append([self.model.start[x] for x in self.model.state_names], 1.0))
        return np.inf if answer is None else answer.cost, self.costs(scenarios)

    def runs(self, paths: Array, with_marginals: bool) -> list[Run]:
        """Run the policy along each path."""
        self.warn_if_strange(paths)
        return super().runs(paths, with_marginals)

    def warn_if_strange(self, paths: Array, first: int = 0) -> None:
        """Warn if paths, from their stage `first` on, lie far outside the lattice's states."""
        lattice = self.lattice
        ranges = []
        for states, mass in zip(lattice.states, lattice.probabilities()):
            deviation = np.sqrt(mass @ (states - mass @ states) ** 2)
            margin = (
                _FAR * deviation + 1e-6 * np.abs(states).max(axis=0) if len(states) > 1 else np.inf
            )
            ranges.append((states.min(axis=0) - margin, states.max(axis=0) + margin))
        stages = (self.first_stage + np.arange(first, paths.shape[1])) % len(ranges)
        low, high = np.array(ranges)[stages].swapaxes(0, 1)
        is_far = (paths[:, first:] < low) | (paths[:, first:] > high)
        if is_far.sum() > (_RARE * is_far.size if len(paths) > 1 else 0):
            path, step, component = np.argwhere(is_far)[0]
            states = lattice.states[stages[step]][:, component]
            warn(
                f"The value {paths[path, first + step, component]:.4g} at stage {stages[step] + 1} "
                f"lies far outside the lattice's states, which run from {states.min():.4g} to "
                f"{states.max():.4g}. The cuts were not found for such values, so the decisions "
                "may be poor. Check the data, or fit the policy again."
            )


@dataclass(kw_only=True)
class ExpectedPathRule(LatticeRule):
    """Plans again on the path that the process expects, or else the lattice."""

    def outlook(self, history: Array) -> TreeOutlook:
        """Return the expected path after a history."""
        count = len(self.periods)
        steps = range(
            len(history), len(history) + _ROUNDS_AHEAD * count if self.is_endless else count
        )
        periods = [self.periods[step % count] for step in steps]
        return TreeOutlook(self.model, partial(self._expected, history, len(periods)), periods)

    def _expected(self, history: Array, length: int) -> Levels:
        if not length:
            return []
        if self.process is not None and not self.is_endless:
            return fan_levels(as_law(self.process.given(history)).expected_path()[None], np.ones(1))
        lattice, path = self.lattice, []
        onward = [*lattice.transitions[1:], lattice.wrap]
        last, probability = self.position(history)
        for stage in (last + 1 + np.arange(length)) % len(lattice.states):
            assert probability is not None
            path.append(probability @ lattice.states[stage])
            probability = None if onward[stage] is None else probability @ onward[stage]
        return fan_levels(np.array(path)[None], np.ones(1))
