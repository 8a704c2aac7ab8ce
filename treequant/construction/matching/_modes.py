"""What each value of `match_moments` keeps."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from treequant._support._checks import Array, check_choice
from treequant.construction.matching._families import Shaper
from treequant.construction.matching._goals import FamilyGoal


class Mode(ABC):
    """A way of moving children."""

    name: bool | str
    # Whether each stage as a whole keeps its covariance, even at the cost of single nodes' moments.
    keeps_covariance = True
    # Whether a lattice's transitions keep sums over the stages, not covariances with the last.
    keeps_sums = False

    @abstractmethod
    def shaped(self, shaper: Shaper, start: Array, goal: FamilyGoal, nodes: Array) -> Array:
        """Return the moved children of these nodes."""


class _Variances(Mode):
    name = True
    keeps_covariance = False

    def shaped(self, shaper: Shaper, start: Array, goal: FamilyGoal, nodes: Array) -> Array:
        return shaper.with_deviations(start)


class _Covariance(Mode):
    name = "covariance"

    def shaped(self, shaper: Shaper, start: Array, goal: FamilyGoal, nodes: Array) -> Array:
        return shaper.with_covariance(start)


class _Marginals(Mode):
    name = "marginals"
    keeps_sums = True

    def shaped(self, shaper: Shaper, start: Array, goal: FamilyGoal, nodes: Array) -> Array:
        return shaper.with_marginals(start, *goal.marginals(nodes))


_MODES = {"variance": _Variances(), "covariance": _Covariance(), "marginals": _Marginals()}


def matching_mode(match_moments: Any) -> Mode | None:
    """Return the mode that a user's `match_moments` names, if any."""
    if match_moments is None or (np.ndim(match_moments) == 0 and match_moments in (False, True)):
        return _MODES["variance"] if match_moments else None
    return _MODES[check_choice(match_moments, "match_moments, if not False or True,", _MODES)]
