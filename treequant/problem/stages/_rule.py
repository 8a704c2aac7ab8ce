"""Running a policy for a `StageProblem`, period by period."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import joblib
import numpy as np
import xarray as xr

from treequant._support._checks import Array
from treequant._support._tasks import shown, streamed
from treequant._support._text import listed
from treequant._support._warnings import warn_once_of_each, warnings_held
from treequant.problem._errors import InfeasibleError
from treequant.problem._risk import Risk
from treequant.problem._rule import PolicyRule
from treequant.problem.programs._decisions import VALUE_AT_RISK, Decision, plain
from treequant.problem.stages._model import PeriodModel, StageModel, check_same_here_and_now
from treequant.problem.stages._outlook import Outlook, TreeOutlook
from treequant.problem.stages._states import State
from treequant.series._paths import Paths
from treequant.tree._dataset import from_dataset

# Paths go to the workers in about this many parts each. An interruption loses the parts begun.
_PARTS_A_WORKER = 16


class Decided(NamedTuple):
    """What is chosen before a period's values are known."""

    decision: dict[str, float]
    marginal_value: State | None = None


class Period(NamedTuple):
    """What happened in one period."""

    cost: float
    variables: dict[str, float]
    state: State  # at its end
    marginal_value: State


# A path's periods. If it has fewer than the path, the next one was infeasible.
Run = list[Period]


def labelled_periods(paths: Paths) -> list[xr.DataArray]:
    """Return the first path's periods, with their labels."""
    path, count = paths.labelled()[0], paths.values.shape[1]
    stops = [*paths.labels.decision_stages(count), count]
    return [path[start:stop] for start, stop in pairwise(stops)]


@dataclass(kw_only=True)
class StageRule(PolicyRule):
    """A subclass says how the periods after a history are valued."""

    result: xr.Dataset
    model: StageModel
    periods: Sequence[xr.DataArray]  # the labels of each period, with any values
    n_jobs: int | None = None
    kept: dict[Any, Any] = field(default_factory=dict)

    @abstractmethod
    def outlook(self, history: Array) -> Outlook:
        """Return the periods that follow a history, (stages, components)."""

    @property
    def risk(self) -> Risk:
        """The problem's measure."""
        return self.model.risk

    @cached_property
    def seen(self) -> list[int]:  # type: ignore[override]
        """The number of stages that are known at the start of each period."""
        return np.cumsum([0, *map(len, self.periods[:-1])]).tolist()

    def stops(self, n_stages: int) -> list[int]:
        """Return where the periods among the first `n_stages` start and end."""
        ends = [*self.seen, self.seen[-1] + len(self.periods[-1])]
        if n_stages not in ends:
            raise ValueError(
                f"The history has {n_stages} stage(s), but periods end after the stages "
                f"{listed(ends[1:])}. Pass the whole periods since the fit. To go further, fit the "
                "policy again."
            )
        return ends[: ends.index(n_stages) + 1]

    @property
    def is_endless(self) -> bool:
        """Whether its periods repeat for ever."""
        return False

    def is_over(self, n_stages: int) -> bool:
        """Tell whether the horizon ends after `n_stages`."""
        return n_stages > self.seen[-1]

    def last_period(self, history: Array) -> PeriodModel:
        """Return the model of the period that ends a history."""
        stops = self.stops(len(history))
        labelled = self.periods[(len(stops) - 2) % len(self.periods)]
        return self.model.read(labelled, history[stops[-2] :], with_names=True)

    def decide(self, outlook: Outlook, state: State, with_marginals: bool = False) -> Decided:
        """Choose the here-and-now variables of an outlook's first period."""
        names = self.model.state_names
        solved = outlook.solve(PeriodModel.passing_on(len(names)), state, {})
        decision = solved.next_decision
        marginals = dict(zip(names, -solved.marginal_costs())) if with_marginals else None
        if solved.value_at_risk is not None:
            decision = decision | {VALUE_AT_RISK: solved.value_at_risk}
        return Decided(decision, marginals)

    def operate(
        self,
        actual: PeriodModel,
        after: Outlook,
        state: State,
        taken: Decision,
        with_marginals: bool,
    ) -> Period:
        """Choose the wait-and-see variables of a period whose values are known."""
        names, program = self.model.state_names, actual.program
        check_same_here_and_now({x: 0 for x in taken if x != VALUE_AT_RISK}, actual)
        solved = after.solve(actual, state, taken)
        values = solved.root.clip(program.low, program.high)  # solvers pass bounds by a little
        cost = actual.cost(values)
        left = plain(program, dict(zip(names, actual.outgoing)), values)
        if solved.value_at_risk is not None:
            left[VALUE_AT_RISK] = (solved.value_at_risk - cost) / self.model.discount
        marginals = dict(zip(names, -solved.marginal_costs())) if with_marginals else {}
        return Period(cost, plain(program, actual.variables, values), left, marginals)

    def run_period(
        self,
        actual: PeriodModel,
        before: "PeriodStart",
        after: Outlook,
        with_marginals: bool,
        taken: Decision | None = None,
    ) -> Period:
        """Decide, unless that was `taken`, and then operate.

        A state variable is valued when the period's first decision is made.
        """
        decides_first = bool(actual.here_and_now)
        if taken is None:
            has_threshold = not self.risk.weight or VALUE_AT_RISK in before.state
            is_idle = has_threshold and not decides_first
            taken = (
                {} if is_idle else before.decided(self, with_marginals and decides_first).decision
            )
        period = self.operate(
            actual, after, before.state, taken, with_marginals and not decides_first
        )
        if not (with_marginals and decides_first):
            return period
        return period._replace(marginal_value=before.decided(self, True).marginal_value or {})

    @cached_property
    def beginning(self) -> "PeriodStart":
        """Where every path starts."""
        nothing = np.empty((0, self.periods[0].shape[1]))
        return PeriodStart(self.outlook(nothing), self.model.start)

    def runs(self, paths: Array, with_marginals: bool) -> list[Run]:
        """Run the policy along each path. Those that finish are kept, whatever happens next."""
        keys = [self._key(path, with_marginals) for path in paths]
        waiting = {key: path for key, path in zip(keys, paths) if key not in self.kept}
        parts = _in_parts(list(waiting.values()), len(self.periods[0]), self.n_jobs)
        tasks = [(part, with_marginals) for part in parts]
        warnings: list[Warning] = []

        def finished() -> Iterator[None]:
            results = streamed(self._run_part, tasks, self.n_jobs, "processes")
            for (runs, arisen), part in zip(results, parts):
                self.kept.update(zip((self._key(x, with_marginals) for x in part), runs))
                warnings.extend(arisen)
                yield from [None] * len(part)

        for _ in shown(finished(), len(waiting), "simulating"):
            pass
        warn_once_of_each(warnings)
        return self.known_runs(paths, with_marginals)  # type: ignore[return-value]

    def known_runs(self, paths: Array, with_marginals: bool) -> list[Run | None]:
        """Return the runs that have been kept."""
        return [self.kept.get(self._key(path, with_marginals)) for path in paths]

    def _key(self, path: Array, with_marginals: bool) -> object:
        return (path + 0.0).tobytes(), with_marginals  # -0.0 is 0.0

    def _run_part(
        self, paths: list[Array], with_marginals: bool
    ) -> tuple[list[Run], list[Warning]]:
        """Run sorted paths. Each goes on from the periods that it shares with the one before."""
        stops = self.stops(len(paths[0]))
        runs: list[Run] = [[]]
        starts = [self.beginning]
        with warnings_held() as warnings:
            for previous, path in zip([paths[0], *paths], paths):
                alike = np.append((path == previous).all(axis=1), False).argmin()
                run = runs[-1][: int(np.searchsorted(stops, alike, "right")) - 1]
                del starts[len(run) + 1 :]
                for stop in stops[len(run) + 1 :]:
                    actual, after = self.last_period(path[:stop]), self.outlook(path[:stop])
                    try:
                        run.append(self.run_period(actual, starts[-1], after, with_marginals))
                    except InfeasibleError:
                        break
                    starts.append(PeriodStart(after, run[-1].state))
                runs.append(run)
        return runs[1:], warnings

    def __getstate__(self) -> dict[str, Any]:
        """Send the workers no finished runs."""
        return vars(self) | {"kept": {}}

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def total(self, run: Run) -> float:
        """Return the discounted cost of some periods, less the end value of what they leave."""
        model, discounts = self.model, self.model.discount ** np.arange(len(run) + 1)
        left = run[-1].state if run else model.start
        worth = sum(price * left[name] for name, price in model.end_value.items())
        return float(discounts @ [*(period.cost for period in run), -worth])

    def costs(self, paths: Paths) -> Array:
        """Return the cost on each path."""
        count = len(self.stops(paths.values.shape[1])) - 1
        runs = self.runs(paths.values, with_marginals=False)
        return np.array([self.total(run) if len(run) == count else np.inf for run in runs])

    def least_cost(self, tree: xr.Dataset, occasion: str) -> float:
        """Solve on a tree."""
        outlook = TreeOutlook(self.model, lambda: from_dataset(tree)[0], self.periods)
        try:
            return outlook.solution_from_start().outcome.bound
        except InfeasibleError:
            return np.inf


@dataclass
class PeriodStart:
    """A state and an outlook, before a period. Paths that meet here share its decision."""

    outlook: Outlook
    state: State
    known: Decided | None = None

    def decided(self, rule: StageRule, with_marginals: bool = False) -> Decided:
        """Return the decision."""
        if self.known is None or (with_marginals and self.known.marginal_value is None):
            self.known = rule.decide(self.outlook, self.state, with_marginals)
        return self.known


def _in_parts(paths: list[Array], first_stop: int, n_jobs: int | None) -> list[list[Array]]:
    """Sort paths into parts for the workers. Those with the same first period stay together."""
    size = len(paths) / (_PARTS_A_WORKER * joblib.effective_n_jobs(n_jobs))
    first = slice(first_stop)
    parts: list[list[Array]] = []
    for path in sorted(paths, key=lambda x: x.tobytes()):
        if not parts or (len(parts[-1]) >= size and (path[first] != parts[-1][-1][first]).any()):
            parts.append([])
        parts[-1].append(path)
    return parts
