"""Drawing each node's children."""

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant._support._sizes import TASK_CHILDREN
from treequant.construction._settings import Settings
from treequant.construction.growth._grower import Children, HistoryGrower
from treequant.process.laws._law import Law


class RandomGrower(HistoryGrower):
    """Give each node its own draws as children."""

    def __init__(self, law: Law, settings: Settings, even: bool = False) -> None:
        super().__init__(law, settings)
        self.even = even

    def nodes_per_task(self, stage: int, state: Array, count: int, size: int) -> float:
        """Return how many nodes make a task."""
        return TASK_CHILDREN / count

    def expand(self, stage: int, state: Array, count: int, size: int, seed: Seed) -> Children:
        """Draw, sort, and merge equal draws."""
        draws = (self.law.draw_evenly if self.even else self.law.draw)(state, count, seed.rng())
        ranked = np.lexsort(draws.transpose(2, 0, 1)[::-1])
        draws = np.take_along_axis(draws, ranked[..., None], axis=1)
        new = np.ones(draws.shape[:2], dtype=bool)
        new[:, 1:] = (draws[:, 1:] != draws[:, :-1]).any(axis=2)
        mass = np.zeros(new.shape)
        mass[new] = np.diff(np.flatnonzero(new), append=new.size)
        return self.with_histories(state, Children.dense(mass, draws))
