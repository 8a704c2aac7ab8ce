"""Running a policy along paths. Paths with a common history share its solves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import joblib

from treequant._support._checks import Array
from treequant._support._tasks import chunks, shown, streamed
from treequant._support._warnings import warn_once_of_each, warnings_held

# Paths that go through their decision stages together, for each worker.
_BATCH_PATHS = 16

# From a history and the answers before it to the next answer, or to None if none is feasible.
Step = Callable[[Array, list[Any]], Any]


@dataclass(frozen=True)
class Simulation:
    """A policy's answers along some paths: one at each decision stage, and one at the end.

    It stays valid whatever interrupts it.
    """

    paths: Array
    stops: list[int]  # the number of stages that each answer has seen
    first: Any
    known: dict[bytes, Any]  # the later answers, by history

    def _key(self, path: int, step: int) -> bytes:
        return (self.paths[path, : self.stops[step]] + 0.0).tobytes()  # -0.0 is 0.0

    def answers(self, path: int) -> list[Any]:
        """Return a path's answers so far. None, for infeasible, ends them."""
        found = [self.first]
        for step in range(1, len(self.stops)):
            if found[-1] is None or (key := self._key(path, step)) not in self.known:
                break
            found.append(self.known[key])
        return found

    def finish(self, step: Step, n_jobs: int | None) -> None:
        """Take every path to its end."""
        later = range(1, len(self.stops))
        wanted = {self._key(path, x) for path in range(len(self.paths)) for x in later}
        total = len(wanted - self.known.keys())
        warnings: list[Warning] = []
        for finished in shown(self._steps(step, n_jobs), total, "simulating"):
            warnings += finished
        warn_once_of_each(warnings)

    def _steps(self, answer: Step, n_jobs: int | None) -> Iterator[list[Warning]]:
        """Solve after each distinct history, and yield the warnings of each solve."""
        batch_size = _BATCH_PATHS * joblib.effective_n_jobs(n_jobs)
        task = partial(_with_warnings, answer)
        for batch in chunks(len(self.paths), batch_size):
            for step in range(1, len(self.stops)):
                waiting = self._waiting(range(batch.start, batch.stop), step)
                results = streamed(task, list(waiting.values()), n_jobs, "processes")
                for (found, warnings), key in zip(results, waiting):
                    self.known[key] = found
                    yield warnings

    def _waiting(self, paths: range, step: int) -> dict[bytes, tuple[Array, list[Any]]]:
        """Return the histories that wait for this answer, each with the answers before it."""
        waiting = {}
        for path in paths:
            earlier = self.answers(path)
            if len(earlier) == step and earlier[-1] is not None:
                waiting[self._key(path, step)] = self.paths[path, : self.stops[step]], earlier
        return waiting


def _with_warnings(step: Step, history: Array, earlier: list[Any]) -> tuple[Any, list[Warning]]:
    with warnings_held() as warnings:
        return step(history, earlier), warnings
