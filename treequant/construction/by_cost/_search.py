"""Solving one tree a round, and choosing the next by what the decisions so far cost."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant._support._tasks import with_bar
from treequant._support._warnings import warn
from treequant.construction.by_cost._evidence import Evidence
from treequant.construction.by_cost._infeasible import paths_to_keep
from treequant.construction.by_cost._proposals import OBSERVED, Kinds, Proposal, Scenarios
from treequant.numerics._costs import row_marks
from treequant.numerics._estimate import Estimate
from treequant.problem._calls import Calls
from treequant.problem._problem import BaseProblem, calls_of, risk_of
from treequant.series._paths import Paths
from treequant.tree._fan import scenario_paths, two_stage_tree

# Solves are slow, so the first two rounds also serve as trials of the kinds that resemble them.
_TRIAL_OF = {"distance": "cost means", "marginals": "cost marginals"}
# A kind loses one place in the ranking for this many rounds in which it gains nothing.
_TRIES_A_PLACE = 3


@dataclass(frozen=True)
class Round:
    """One tree, its decision, and what that costs."""

    kind: str
    values: Array  # (scenarios, stages, components)
    mass: Array
    decision: Any
    seconds: float  # in the user's solve
    promised: float
    costs: Array  # on all paths
    cost: Estimate
    # What ranks it: the probability of being infeasible, and then the cost where it is not.
    merit: tuple[float, float]


class Search:
    """The rounds so far. They stay valid whatever interrupts the next one."""

    def __init__(
        self,
        problem: BaseProblem,
        paths: Paths,
        count: int,
        weights: Array,
        seed: Seed,
        n_jobs: int | None,
        kinds: Kinds,
    ) -> None:
        self.kinds = kinds
        self.problem = problem
        self.paths = paths
        self.count = count
        self.seed = seed
        self.n_jobs = n_jobs
        self.rounds: list[Round] = []
        self._values = paths.values.reshape(len(paths.values), -1)
        self._mass = paths.probability()
        self._weights = np.tile(weights, paths.values.shape[1])
        self._kept = np.empty(0, dtype=np.int64)
        self.risk = risk = risk_of(problem)
        # Whether a path counts at least twice as much once it is in the tail.
        self._tail_leads = risk.weight / risk.tail >= 1 - risk.weight

    @property
    def _kinds(self) -> dict[str, Proposal]:
        """The kinds that go by the costs so far."""
        return self.kinds.by_cost | ({"tail": self.kinds.tail} if self.risk.weight else {})

    @property
    def best(self) -> int:
        """The position of the best round; of equals, the first."""
        return min(range(len(self.rounds)), key=lambda index: self.rounds[index].merit)

    def run(self, most: int, patience: int) -> None:
        """Play rounds until `patience` in a row gain nothing, or a tree holds every path."""
        if len(np.unique(row_marks(self._values))) <= self.count:
            most = 1
        for _ in with_bar(range(most), "rounds"):
            self._play_with_whole_numbers_if_need_be()
            idle = len(self.rounds) - 1 - self.best
            if idle >= patience and np.isfinite(self.rounds[self.best].cost.value):
                break

    def _play_with_whole_numbers_if_need_be(self) -> None:
        try:
            self._play()
        except (RuntimeError, ValueError) as error:
            if self.kinds is OBSERVED or not self.paths.has_whole_numbers:
                raise
            self.kinds = OBSERVED
            self._play()
            warn(
                "The data are whole numbers, and the model failed on their averages, so the search "
                f"went on with observed paths. node_values='observed' starts with those. {error}"
            )

    def _play(self) -> None:
        number = len(self.rounds) + 1
        calls = calls_of(self.problem, f"In round {number}", self.n_jobs)
        kind = self._next_kind()
        values, mass = self._scenarios(kind, calls, self.seed.child("round", number))
        tree = two_stage_tree(values, mass, self.paths.labels)
        start = time.perf_counter()
        decision = calls.decision(tree)
        seconds = time.perf_counter() - start
        costs = calls.costs(decision, self.paths)
        promised = self.risk.estimate(calls.costs(decision, scenario_paths(tree)), mass).value
        cost = self.risk.estimate(costs, self._mass)
        merit = self._merit(costs, cost)
        self.rounds.append(
            Round(kind, values, mass, decision, seconds, promised, costs, cost, merit)
        )

    def _merit(self, costs: Array, cost: Estimate) -> tuple[float, float]:
        feasible = np.isfinite(costs)
        if feasible.all() or not feasible.any():
            return float(not feasible.any()), cost.value
        mass = self._mass[feasible]
        where_feasible = self.risk.estimate(costs[feasible], mass / mass.sum())
        return float(self._mass[~feasible].sum()), where_feasible.value

    def _next_kind(self) -> str:
        """Return the kind that has done best, or the runner-up once that stops gaining."""
        if len(self.rounds) < len(self.kinds.first):
            return list(self.kinds.first)[len(self.rounds)]
        played = [_TRIAL_OF.get(round_.kind, round_.kind) for round_ in self.rounds]
        if untried := [kind for kind in self._kinds if kind not in played]:
            return untried[0]

        def best_merit(kind: str) -> tuple[float, float]:
            return min(round_.merit for round_, name in zip(self.rounds, played) if name == kind)

        ranked = sorted(self._kinds, key=best_merit)
        if self._tail_leads:  # its first trials are poor, since they know few decisions' tails
            ranked.sort(key=lambda kind: kind != "tail")
        idle = played[self.best + 1 :]
        return min(ranked, key=lambda kind: ranked.index(kind) + idle.count(kind) / _TRIES_A_PLACE)

    def _scenarios(self, kind: str, calls: Calls, seed: Seed) -> Scenarios:
        """Return the paths that must be kept, and scenarios of this kind for the rest."""
        rest = np.ones(len(self._mass), dtype=bool)
        if self.rounds and self.rounds[-1].merit[0]:
            infeasible = np.isinf([round_.costs for round_ in self.rounds])
            room = max(self.count - 1, 1)
            evidence = self._evidence(rest, calls)
            self._kept = paths_to_keep(self._kept, infeasible, evidence, room, seed)
        rest[self._kept] = False
        values, mass = self._values[self._kept], self._mass[self._kept]
        if room_left := self.count - len(self._kept):
            propose = (self.kinds.first | self._kinds)[kind]
            others, shares = propose(self._evidence(rest, calls), room_left, seed)
            values = np.concatenate([values, others[shares > 0]])
            mass = np.concatenate([mass, shares[shares > 0] * self._mass[rest].sum()])
        return self._shaped(values), mass / mass.sum()

    def _shaped(self, flat: Array) -> Array:
        return flat.reshape(len(flat), *self.paths.values.shape[1:])

    def _evidence(self, among: Array, calls: Calls) -> Evidence:
        """Return the evidence on some paths. An infeasible one costs what the costliest does."""
        ranked = sorted((x for x in self.rounds if x.merit[1] < np.inf), key=lambda x: x.merit)
        costliest = [round_.costs[np.isfinite(round_.costs)].max() for round_ in ranked]

        def capped(costs: list[Array], count: int) -> Array:
            if not ranked:  # nothing is known yet, so the values alone decide
                return np.zeros((1, count))
            return np.where(np.isfinite(costs), costs, np.array(costliest)[:, None])

        def price(flat: Array) -> Array:
            scenarios = Paths(self._shaped(flat), self.paths.labels)
            return capped([calls.costs(round_.decision, scenarios) for round_ in ranked], len(flat))

        mass = self._mass[among]
        costs = capped([round_.costs[among] for round_ in ranked], len(mass))
        return Evidence(
            self._values[among], mass / mass.sum(), costs, self.risk, self._weights, price
        )
