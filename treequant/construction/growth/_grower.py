"""Growing a tree from the root, one stage at a time."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant._support._sizes import TASK_VALUES
from treequant._support._tasks import chunks, run
from treequant.construction._settings import Settings
from treequant.construction.growth._plan import Plan
from treequant.numerics._ragged import groups, offsets, spans
from treequant.process.laws._law import Law
from treequant.tree._levels import Levels, normalized


class Children(NamedTuple):
    """The children of a run of nodes, end to end."""

    counts: Array
    mass: Array  # proportional to the probability, among siblings
    value: Array
    state: Any  # what the grower must remember of each child; it is indexed like an array

    @classmethod
    def dense(cls, mass: Array, value: Array, state: Array | None = None) -> "Children":
        """Flatten arrays of shape (nodes, children, ...), dropping children without mass."""
        state = np.empty((*mass.shape, 0)) if state is None else state
        flat = [x.reshape(mass.size, *x.shape[2:]) for x in (mass, value, state)]
        if mass.all():
            return cls(np.full(len(mass), mass.shape[1]), flat[0], flat[1], flat[2])
        keep = flat[0] > 0
        return cls((mass > 0).sum(axis=1), flat[0][keep], flat[1][keep], flat[2][keep])

    @classmethod
    def joined(cls, parts: list["Children"]) -> "Children":
        """Put several runs of nodes end to end."""
        if len(parts) == 1:
            return parts[0]
        *arrays, states = zip(*parts)
        counts, mass, value = map(np.concatenate, arrays)
        join = getattr(states[0], "joined", np.concatenate)
        return cls(counts, mass, value, join(states))

    def reordered(self, families: Array) -> "Children":
        """Return the families in another order."""
        counts = self.counts[families]
        index = spans(offsets(self.counts)[families], counts)
        return Children(counts, self.mass[index], self.value[index], self.state[index])


class Grower(ABC):
    """A way of giving nodes their children."""

    def __init__(self, law: Law, settings: Settings) -> None:
        self.law, self.settings = law, settings

    def root(self) -> Any:
        """Return the state of the root, with a leading axis of nodes."""
        return self.law.root

    @abstractmethod
    def expand(self, stage: int, state: Any, count: int, size: int, seed: Seed) -> Children:
        """Give each node at most `count` children, from about `size` draws."""

    def nodes_per_task(self, stage: int, state: Any, count: int, size: int) -> float:
        """Return how many nodes make a task of some tens of milliseconds."""
        return TASK_VALUES / size / self.law.n_components / (1 + count / 8)

    def uncertainty(self, stage: int, state: Any) -> Array:
        """Return each node's distortion with a single child, in any unit."""
        return np.ones(len(state))


class HistoryGrower(Grower):
    """A grower whose nodes remember the values on their path."""

    def with_histories(self, history: Array, children: Children) -> Children:
        """Set each child's state to its path."""
        if history.shape[1] + 1 == self.law.n_stages:
            return children
        past = history.repeat(children.counts, axis=0)
        return children._replace(state=np.concatenate([past, children.value[:, None]], axis=1))


class _Growth:
    """A tree that is being built. Tasks and their seeds depend on it alone, not on the workers."""

    def __init__(self, grower: Grower, plan: Plan) -> None:
        self.grower, self.plan = grower, plan
        self.levels: Levels = []
        self._state = grower.root()
        self._probability = np.ones(1)

    def tasks(self) -> list[Callable[[], Children]]:
        """Return the calls that give the next stage's nodes."""
        grower, state, stage = self.grower, self._state, len(self.levels)
        uncertainty = partial(grower.uncertainty, stage, state)
        self._asked = self.plan.counts(stage, self._probability, uncertainty)
        self._parents = []
        tasks: list[Callable[[], Children]] = []
        fewest = min(grower.law.ration.task_nodes, len(state) / 4)
        for count, rows in groups(self._asked):
            size = grower.settings.sample_size(len(state), count, grower.law.ration)
            each = max(grower.nodes_per_task(stage, state, count, size), fewest)
            for part in chunks(len(rows), each):
                seed = grower.settings.seed.child("grow", stage, len(tasks))
                tasks.append(partial(grower.expand, stage, state[rows[part]], count, size, seed))
                self._parents.append(rows[part])
        return tasks

    def extend(self, results: Iterator[Children]) -> None:
        """Add a stage, from as many of the results as there were tasks."""
        children = Children.joined(list(islice(results, len(self._parents))))
        if np.ptp(self._asked):  # the tasks took the nodes by their number of children
            children = children.reordered(np.argsort(np.concatenate(self._parents)))
        self.plan.record(len(self.levels), self._asked, children.counts)
        level = normalized(children.counts, children.mass, children.value)
        self.levels.append(level)
        self._state = children.state
        if len(self.levels) < self.grower.law.n_stages:
            self._probability = self._probability.repeat(level.counts) * level.probability


def grow(grower: Grower, plan: Plan) -> Levels:
    """Build a tree, by asking the plan for numbers of children and the grower for the children."""
    return grow_together([(grower, plan)])[0]


def grow_together(pairs: list[tuple[Grower, Plan]]) -> list[Levels]:
    """Build trees for one process side by side, so that even their roots can share the workers."""
    growths = [_Growth(*pair) for pair in pairs]
    grower = growths[0].grower
    for stage in range(grower.law.n_stages):
        tasks = [(task,) for growth in growths for task in growth.tasks()]
        results = iter(run(operator.call, tasks, grower.settings.n_jobs, f"stage {stage + 1}"))
        for growth in growths:
            growth.extend(results)
    for growth in growths:
        growth.plan.finish()
    return [growth.levels for growth in growths]


def sorted_cells(made: Array, value: Array) -> Array:
    """Return the order that sorts each family of cells by its first component."""
    return np.lexsort((value[:, 0], np.repeat(np.arange(len(made)), made)))
