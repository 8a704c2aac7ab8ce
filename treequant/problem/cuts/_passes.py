"""The forward and backward passes that find cuts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant.problem.cuts._graph import PolicyGraph
from treequant.problem.cuts._linking import entry_columns
from treequant.problem.cuts._node import Answer, Infeasible, Node
from treequant.problem.cuts._pool import Place
from treequant.problem.stages._model import PeriodModel
from treequant.problem.stages._outlook import held_at
from treequant.tree._lattice import Lattice

START = Place(-1, 0)
# Going back, a state is solved with this many times the probability of moving to it.
_SIBLINGS = 5.0
# A cut is kept if it is higher than those before by this share of the cost.
_GAIN = 1e-10


class Visit(NamedTuple):
    """A lattice state that a path has reached, and what it did there."""

    place: Place
    point: Array  # that it was handed
    answer: Answer


class Passes:
    """Each lattice state's solver, which keeps its basis from one solve to the next."""

    def __init__(
        self,
        graph: PolicyGraph,
        lattice: Lattice,
        models: Sequence[Sequence[PeriodModel]],
        first: Array,
    ) -> None:
        self.graph, self._lattice, self._models, self._first = graph, lattice, models, first
        self._nodes: dict[tuple[Place, bool], Node] = {}
        self._has_probed = False
        self.slack = 0.0  # by how much a solve may fall short of its cuts
        self.has_integers = any(x.program.is_integer.any() for stage in models for x in stage)
        start = {name: graph.model.start[name] for name in graph.model.state_names}
        self.start = np.append(list(start.values()), 1.0)
        root = graph.linked(PeriodModel.passing_on(len(start)), -1, first)
        held_at(root.program, root.own.tolist(), start)  # refuses a start outside its bounds

    def probability_after(self, place: Place) -> Array | None:
        """Return the probability of each state of the following stage."""
        return self._first if place == START else self.graph.probability_after(place)

    def node(self, place: Place, is_whole: bool = False) -> Node:
        """Return a state's solver: for its relaxation, unless its integers must be whole."""
        key = place, is_whole and self.has_integers
        if key not in self._nodes:
            graph, probability = self.graph, self.probability_after(place)
            period, names, discount = PeriodModel.passing_on(len(self.start) - 1), [], 1.0
            if place != START:
                period = self._models[place.stage][place.state]
                names, discount = graph.here_and_now[place.stage], graph.model.discount
            linked = graph.linked(period, place.stage, probability)
            linked = linked if key[1] else linked._replace(program=linked.program.relaxed())
            entry = linked.own[entry_columns(period, names)]
            self._nodes[key] = graph.node(linked, entry, place.stage, probability, discount)
        return self._nodes[key]

    def visit(self, place: Place, point: Array, is_whole: bool = False) -> Visit | None:
        """Solve a state. If that is infeasible, add a feasibility cut, and return None."""
        node = self.node(place, is_whole)
        if (answer := node.solve(point, self.slack)) is not None:
            return Visit(place, point, answer)
        if isinstance(found := node.nearest_feasible(point), Infeasible):
            cause = found.cause or (
                place if place != START else Place(0, int(self._first.argmax()))
            )
            if place == START or (not found.cut[:-1].any() and self._is_reached(place)):
                raise self.graph.infeasible(cause, self._lattice)
            self.graph.pools[place.stage].add_limit(place.state, found.cut, cause)
            return None
        answer = node.solve(found)
        return answer and Visit(place, found, answer)

    def _is_reached(self, place: Place) -> bool:
        return bool(self._lattice.probabilities()[place.stage][place.state] > 0)

    def forward(self, states: Sequence[int], is_whole: bool = False) -> list[Visit]:
        """Follow some states, from the start. The visits end before one that is infeasible."""
        visits: list[Visit] = []
        place, point = START, self.start
        for state in [*states, None]:
            if (visit := self.visit(place, point, is_whole)) is None:
                break
            visits.append(visit)
            if state is not None:
                place = Place((place.stage + 1) % len(self._models), state)
                point = visit.answer.point
        return visits

    def backward(
        self, visits: list[Visit], states: Sequence[int], rng: np.random.Generator
    ) -> None:
        """Add cuts at each point that was handed on, for the likely states and the one visited."""
        for visit, visited in reversed(list(zip(visits, states))):
            probability = self.probability_after(visit.place)
            assert probability is not None
            is_chosen = rng.random(len(probability)) < _SIBLINGS * probability
            is_chosen[visited] = True
            stage = (visit.place.stage + 1) % len(self._models)
            for state in np.flatnonzero(is_chosen).tolist():
                if found := self.visit(Place(stage, state), visit.answer.point):
                    self.keep(found, self.cut_of(found))
        if not self._has_probed and any(pool.limit_states for pool in self.graph.pools):
            self._probe()

    def cut_of(self, visit: Visit) -> Array:
        """Return the cut from a visit to a relaxation."""
        return self.node(visit.place).cut(visit.point, visit.answer)

    def keep(self, visit: Visit, cut: Array) -> None:
        """Add a visit's cut, if it raises its state's cost there."""
        (stage, state), cost = visit.place, visit.answer.cost
        pool = self.graph.pools[stage]
        if cost - pool.height(state, visit.point) > _GAIN * abs(cost):
            pool.add(state, cut)

    def _probe(self) -> None:
        """Cut off each variable's infeasible extremes, which a real path could reach unawares."""
        self._has_probed, graph = True, self.graph
        stages = [*range(len(self._models))] * (2 if graph.is_cycle else 1)
        for stage in reversed(stages):
            for state, entrance in enumerate(graph.entrances[stage]):
                low, high = entrance.program.low, entrance.program.high
                for end in (low, high):
                    extremes = np.where(np.isinf(end), np.sign(end) * graph.box, end)
                    for point in np.where(np.eye(len(end)), extremes, np.clip(0, low, high)):
                        self.visit(Place(stage, state), np.append(point, 1.0))

    def draw(self, length: int, rng: np.random.Generator, curiosity: float = 0.0) -> list[int]:
        """Draw a path of states. With the chance `curiosity`, any possible move is as likely."""
        states, place = [], START
        for level, chance in rng.random((length, 2)).tolist():
            probability = self.probability_after(place)
            assert probability is not None
            shares = (probability > 0 if chance < curiosity else probability).cumsum()
            states.append(int(shares.searchsorted(level * shares[-1], "right")))
            place = Place((place.stage + 1) % len(self._models), states[-1])
        return states
