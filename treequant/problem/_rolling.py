"""The rolling-horizon policy: at each turn, a new tree for what is to come, and a new solve."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import joblib
import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant._support._tasks import chunks, shown, streamed, without_bars
from treequant._support._warnings import warn_once_of_each, warnings_held
from treequant.problem._calls import blaming
from treequant.problem._planner import Plan, Planner
from treequant.problem._risk import Risk
from treequant.problem._strategy import ON_THE_MEAN, Strategy, central_path
from treequant.problem._two_stage import NO_DECISION
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.series._labels import Labels
from treequant.series._paths import Paths
from treequant.tree._dataset import to_dataset
from treequant.tree._levels import Levels, fan_levels
from treequant.tree._turns import Turns

# Draws among which the most central stands in for the expected path.
_CANDIDATES = 256

# From the process of the stages that remain after so many turns, to the tree for them.
Refit = Callable[[Process, int], Levels]

# By default a policy is judged on so many solves, each of some tenths of a second.
_SOLVES, _FEWEST_PATHS = 600, 32
# Paths that go through their turns together, for each worker.
_BATCH_PATHS = 16


@dataclass(frozen=True)
class Replanning:
    """All that one turn needs. It is sent to the workers."""

    planner: Planner
    process: Process | None  # None will do if there is only one turn
    refit: Refit
    example: Paths  # one scenario, with the labels of all
    occasion: str

    @property
    def labels(self) -> Labels:
        """The labels of whole paths."""
        return self.example.labels

    @property
    def seen(self) -> list[int]:
        """The number of stages known at each turn."""
        return self.labels.turns(self.example.values.shape[1])

    def tree_after(self, history: Array) -> xr.Dataset:
        """Return the tree of the stages that follow a history, (stages, components)."""
        assert self.process is not None
        turn = self.seen.index(len(history))
        # What a fit has to say was said of the first tree.
        with warnings_held(), without_bars():
            levels = self.refit(self.process.given(history), turn)
        return to_dataset(levels, self.labels.of_stages(len(history), len(history) + len(levels)))

    def decision(self, history: Array, taken: Sequence[Any]) -> Any:
        """Return the decision after a history, or None if none is feasible."""
        so_far = self.example.values.copy()
        so_far[0, : len(history)] = history
        path = Paths(so_far, self.labels)
        after = f"{self.occasion}, after stage {len(history)}"
        with blaming(after, "build"):
            if taken and self.planner.is_idle(path, len(taken)):
                return {}
        tree = self.tree_after(history)
        with blaming(after, "decide"):
            return self.planner.decide(tree, path.beginning(0, len(history)), taken)

    def step(self, history: Array, taken: Sequence[Any]) -> tuple[Any, list[Warning]]:
        """Return the next decision or, at the end of a path, its cost; and any warnings."""
        with warnings_held() as warnings:
            if len(taken) < len(self.seen):
                return self.decision(history, taken), warnings
            path = Paths(history[None], self.labels).beginning(0, len(history))
            with blaming(self.occasion, "cost"):
                return self.planner.cost(taken, path), warnings


class Run:
    """A policy on its way along some paths. It stays valid whatever interrupts it."""

    def __init__(self, paths: Array, seen: list[int], first: Any) -> None:
        self.paths = paths
        self.stops = [*seen, paths.shape[1]]  # the stages known at each turn, and at the end
        self._first = first
        self._answers: dict[bytes, Any] = {}  # by history: a decision or, for a whole path, a cost

    def _key(self, path: int, turn: int) -> bytes:
        return (self.paths[path, : self.stops[turn]] + 0.0).tobytes()  # -0.0 is 0.0

    def answers(self, path: int) -> list[Any]:
        """Return a path's decisions so far, and then its cost. None, for infeasible, ends them."""
        found = [self._first]
        for turn in range(1, len(self.stops)):
            if found[-1] is None or (key := self._key(path, turn)) not in self._answers:
                break
            found.append(self._answers[key])
        return found

    def cost(self, path: int) -> float:
        """Return a path's cost; NaN if it is not finished."""
        answers = self.answers(path)
        if answers[-1] is None:
            return np.inf
        return answers[-1] if len(answers) == len(self.stops) else np.nan

    def finish(self, replanning: Replanning, n_jobs: int | None) -> None:
        """Take every path to its end."""
        everything = range(len(self.paths))
        wanted = {
            self._key(path, turn) for path in everything for turn in range(1, len(self.stops))
        }
        total = len(wanted - self._answers.keys())
        warnings: list[Warning] = []
        for finished in shown(self._steps(replanning, n_jobs), total, "simulating"):
            warnings += finished
        warn_once_of_each(warnings)

    def _steps(self, replanning: Replanning, n_jobs: int | None) -> Iterator[list[Warning]]:
        """Solve after each distinct history, and yield the warnings of each solve."""
        batch_size = _BATCH_PATHS * joblib.effective_n_jobs(n_jobs)
        for batch in chunks(len(self.paths), batch_size):
            for turn in range(1, len(self.stops)):
                tasks = self._tasks(range(batch.start, batch.stop), turn)
                results = streamed(replanning.step, list(tasks.values()), n_jobs, "processes")
                for (answer, warnings), key in zip(results, tasks):
                    self._answers[key] = answer
                    yield warnings

    def _tasks(self, paths: range, turn: int) -> dict[bytes, tuple[Array, list[Any]]]:
        """Return the histories that wait for this turn, each with the decisions taken on it."""
        tasks = {}
        for path in paths:
            taken = self.answers(path)
            if len(taken) == turn and taken[-1] is not None:
                tasks[self._key(path, turn)] = self.paths[path, : self.stops[turn]], taken
        return tasks


@dataclass
class Start:
    """The solution of a policy's first tree, and any run that was cut short."""

    decision: Any
    plan: Plan | None  # None until it is asked for, if it takes more solves
    unfinished: Run | None = field(default=None, repr=False)

    @classmethod
    def of(cls, planner: Planner, tree: xr.Dataset, occasion: str) -> "Start":
        """Solve the first tree."""
        with blaming(occasion, "decide"):
            if planner.plans_at_once:
                plan = planner.plan(tree)
                decision = plan and plan.decisions[0]
            else:
                plan, decision = None, planner.decide(tree, Turns(tree).history(0, 0), [])
        if decision is None:
            by_hand = " If decide has nothing to decide, let it return {}, and not None."
            raise RuntimeError(f"{occasion}: {NO_DECISION}{by_hand * (not planner.plans_at_once)}")
        return cls(decision, plan)


@dataclass
class Rolling(Strategy):
    """A policy that has taken its first decision."""

    result: xr.Dataset
    replanning: Replanning
    start: Start
    n_jobs: int | None

    @property
    def risk(self) -> Risk:
        """The problem's measure."""
        return self.replanning.planner.risk

    @property
    def suitable_paths(self) -> int:
        """How many paths to draw, so that the solves end in minutes."""
        later_turns = len(self.replanning.seen) - 1
        if not later_turns:
            return self.risk.suitable_paths
        return max(_SOLVES // later_turns, _FEWEST_PATHS)

    @cached_property
    def turns(self) -> Turns:
        """Those of the first tree."""
        return Turns(self.result)

    def plan(self) -> Plan:
        """Return the best decisions on the first tree."""
        if self.start.plan is None:
            with blaming(self.replanning.occasion, "decide"):
                self.start.plan = self.replanning.planner.plan(self.result)
        if self.start.plan is None:
            raise RuntimeError(f"At a later node of the first tree: {NO_DECISION}")
        return self.start.plan

    def begun(self, paths: Paths) -> Run:
        """Return the run along these paths: a new one, unless one was cut short."""
        run = self.start.unfinished
        if run is None or not np.array_equal(run.paths, paths.values):
            run = Run(paths.values, self.replanning.seen, self.start.decision)
        return run

    def finish(self, run: Run) -> None:
        """Finish a run, and keep it for the next call if that fails."""
        self.start.unfinished = run
        run.finish(self.replanning, self.n_jobs)
        self.start.unfinished = None

    def costs(self, paths: Paths) -> Array:
        """Return the cost on each path."""
        self.finish(run := self.begun(paths))
        return np.array([run.cost(path) for path in range(len(run.paths))])

    def promised_costs(self, scenarios: Paths) -> Array:
        """Return the costs of the first tree's plan."""
        plan = self.plan()
        with blaming(self.replanning.occasion, "cost"):
            return self.replanning.planner.costs_under(plan, self.turns)

    def on_the_mean(self) -> "Rolling":
        """Return the policy that plans again on the expected path."""
        paths = self.turns.paths
        return self._certain_of(_expected_path, np.tensordot(paths.probability(), paths.values, 1))

    def on_a_central_path(self) -> "Rolling":
        """Return the policy that plans again on the most central of many paths."""
        paths = self.turns.paths
        return self._certain_of(_central_draw, central_path(paths.values, paths.probability()))

    def _certain_of(self, later: Callable[[Process, int], Levels], otherwise: Array) -> "Rolling":
        original = self.replanning
        replanning = Replanning(
            original.planner, original.process, later, original.example, ON_THE_MEAN
        )
        if original.process is None:
            first = to_dataset(fan_levels(otherwise[None], np.ones(1)), original.labels)
        else:
            first = replanning.tree_after(original.example.values[0, :0])
        return Rolling(
            first, replanning, Start.of(original.planner, first, ON_THE_MEAN), self.n_jobs
        )


def _expected_path(process: Process, turn: int) -> Levels:
    return fan_levels(as_law(process).expected_path()[None], np.ones(1))


def _central_draw(process: Process, turn: int) -> Levels:
    paths = as_law(process).even_paths(_CANDIDATES, np.random.default_rng(0))
    return fan_levels(central_path(paths, np.full(len(paths), 1 / len(paths)))[None], np.ones(1))
