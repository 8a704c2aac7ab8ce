"""The cuts of one stage, kept outside the solver.

A *point* is what a stage is handed: its incoming state variables, its here-and-now variables, and
last a 1. A cut is a row of coefficients for a point.
"""

from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array

_NO_CUT = -1e300


class Place(NamedTuple):
    """A stage and a state of the lattice, both from 0."""

    stage: int
    state: int


class Pool:
    """Each lattice state's own cuts: under its cost from this stage on, and of feasibility."""

    def __init__(self, n_states: int, width: int, floor: float) -> None:
        self._table = np.zeros((width + 1, n_states, 4))
        self._table[-1] = _NO_CUT
        self._table[-1, :, 0] = floor
        self._counts = np.ones(n_states, dtype=np.int64)
        self._states = np.arange(n_states)
        # A feasibility cut is at most 0 at every feasible point of its state.
        self.limits = np.empty((0, width + 1))
        self.limit_states: list[int] = []
        self.limit_causes: list[Place] = []  # where the infeasibility behind each was first met

    def add(self, state: int, cut: Array) -> None:
        """Add a cut under a state's cost."""
        count = self._counts[state]
        if count == self._table.shape[2]:
            room = np.zeros((*self._table.shape[:2], count // 4 + 4))
            room[-1] = _NO_CUT
            self._table = np.concatenate([self._table, room], axis=2)
        self._table[:, state, count] = cut
        self._counts[state] = count + 1

    def is_floor(self, state: int, cut: Array) -> bool:
        """Tell whether a cut is the constant that every state starts with."""
        return bool(np.array_equal(cut, self._table[:, state, 0]))

    def add_limit(self, state: int, cut: Array, cause: Place) -> None:
        """Add a feasibility cut."""
        self.limit_states, self.limit_causes, self.limits = (
            [*self.limit_states, state],
            [*self.limit_causes, cause],
            np.vstack([self.limits, cut]),
        )

    def height(self, state: int, point: Array) -> float:
        """Return a state's highest cut at a point."""
        return float((point @ self._table[:, state, : self._counts[state]]).max())

    def expected_cut(self, probability: Array, point: Array) -> Array:
        """Return the mean of each state's highest cut at a point."""
        table = self._table
        heights = (point @ table.reshape(len(table), -1)).reshape(table.shape[1:])
        return table[:, self._states, heights.argmax(axis=1)] @ probability

    def limits_for(self, probability: Array) -> Array:
        """Return the numbers of the feasibility cuts of the states that can follow."""
        return np.flatnonzero(probability[self.limit_states] > 0)

    def cuts(self) -> tuple[Array, Array]:
        """Return the state of each cut under a cost, and the cuts."""
        states, numbers = np.nonzero(np.arange(self._table.shape[2]) < self._counts[:, None])
        return states, self._table[:, states, numbers].T

    def __len__(self) -> int:
        return int(self._counts.sum()) + len(self.limits)
