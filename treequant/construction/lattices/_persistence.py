"""Making a lattice as persistent as its process, so that sums over the stages vary as much."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from treequant._support._checks import Array
from treequant._support._fixes import Option, Refit
from treequant._support._metric import weighted
from treequant._support._warnings import warn
from treequant.numerics.moments._tilting import with_marginals
from treequant.tree._lattice import Lattice

# The pull is tried at these strengths in turn. At 1 it halves what a transition leaves unknown.
_STRONGER, _WEAKER = (0.25, 1.0, 4.0, 16.0), (-0.25, -0.75)
# The most that components which move together pull for their own sake, and the rounds to find it.
_SINGLE_STRENGTH, _ROUNDS = 2.0, 6
# The states were not chosen by a direction whose deviation is below this share of the largest,
# so pulling or tilting the transitions along it would mislead.
FAINT = 0.02
# Shares of the sums' variance: one that is left as it is, and one that gets a warning.
_CLOSE, _NOTICEABLE = 0.002, 0.15
# No transition is made less likely than by this exponent, so that every row keeps its mass.
_STEEPEST = 12.0


class _Pull:
    """Make each transition less likely by how far it moves the expected sums."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        self.masses = lattice.probabilities()
        self.sums = _expected_sums(lattice)

    def of(self, strengths: Array) -> Lattice:
        """Return the lattice under a strength for each component. States keep their probability."""
        if not strengths.any():
            return self.lattice
        pulled = (self._into(stage, strengths) for stage in range(1, len(self.masses)))
        return replace(self.lattice, transitions=[self.lattice.transitions[0], *pulled])

    def _into(self, stage: int, strengths: Array) -> Array:
        rows, columns = self.masses[stage - 1 : stage + 1]
        matrix, later = self.lattice.transitions[stage], self.sums[stage]
        expected = matrix @ later
        unknown = rows @ (matrix @ later**2 - expected**2)
        factors = strengths / np.where(unknown > 1e-12 * (columns @ later**2), unknown, np.inf)
        squares = (expected**2 @ factors)[:, None] + later**2 @ factors
        surprise = squares - 2 * (expected * factors) @ later.T
        exponent = (-surprise / 2).clip(-_STEEPEST, _STEEPEST / 4)
        joint = with_marginals(rows[:, None] * matrix * np.exp(exponent), rows, columns)
        return joint / joint.sum(axis=1, keepdims=True)


def with_sums_of(lattice: Lattice, paths: Array, weights: Array) -> Lattice:
    """Pull transitions towards the states with the expected future, or push them away.

    A component has one strength for all stages. A tilt for each stage and pair of directions fits
    covariances better, but lets a few states foretell what the process does not.
    """
    sums = _weighted_sums(paths, weights)
    wanted = sums.var(axis=0)
    if len(lattice.states) == 1 or not wanted.any():
        return lattice
    pull = _Pull(_weighted(lattice, weights))
    single_strengths = _single_strengths(pull, sums)
    shares = wanted / wanted.sum()

    @cache  # the root finder asks again for the ends of its interval
    def excess(common: float) -> float:
        return float(
            sum_variances(pull.of(single_strengths + common * shares)).sum() / wanted.sum() - 1
        )

    common = _root(excess)
    return replace(lattice, transitions=pull.of(single_strengths + common * shares).transitions)


def _single_strengths(pull: _Pull, sums: Array) -> Array:
    """Move each component that counts towards the variance of its own sum."""
    wanted = sums.var(axis=0)
    counts = wanted > FAINT**2 * wanted.max()
    strengths = np.zeros(len(wanted))
    if counts.sum() == 1:
        return strengths
    # Components that move together pull together, so each may pull that much less.
    crowding = np.linalg.eigvalsh(np.corrcoef(sums[:, counts].T))[-1]
    limit = min(_SINGLE_STRENGTH / crowding, 1.0)
    # Where high values are followed by low ones, a pull lowers the sum's variance.
    effect = np.sign(sum_variances(pull.of(counts * limit / 8)) - sum_variances(pull.lattice))
    for _ in range(_ROUNDS):
        kept = sum_variances(pull.of(strengths))[counts] / wanted[counts]
        strengths[counts] -= effect[counts] * limit / 2 * np.log(kept.clip(0.1))
        strengths = strengths.clip(-limit / 2, limit)
    return strengths


def _root(excess: Callable[[float], float]) -> float:
    """Return the strength at which nothing is in excess, or else the best one tried."""
    tried = {0.0: excess(0.0)}
    for strengths in (_STRONGER, _WEAKER):
        for nearer, further in pairwise((0.0, *strengths)):
            if abs(tried[nearer]) < _CLOSE:
                return nearer
            tried[further] = excess(further)
            if tried[further] * tried[nearer] <= 0:
                return brentq(excess, nearer, further, xtol=_CLOSE, rtol=0.02)
            if abs(tried[further]) >= abs(tried[nearer]):
                break
    return min(tried, key=lambda strength: abs(tried[strength]))


def warn_if_sums_miss(lattice: Lattice, paths: Array, weights: Array) -> None:
    """Say so if the sums over all stages vary much less or more than those of the paths."""
    wanted = _weighted_sums(paths, weights).var(axis=0).sum()
    share = sum_variances(_weighted(lattice, weights)).sum() / wanted if wanted else 1.0
    # One stage has no sums, and one state a stage is the mean path, on purpose.
    has_sums = len(lattice.states) > 1 and max(map(len, lattice.states)) > 1
    if has_sums and abs(share - 1) > _NOTICEABLE:
        warn(
            f"The lattice keeps {share:.0%} of the variance of the sums over all stages, on which "
            "storage depends.",
            Refit(
                "More states help, as does NestedDistanceLattice's {}.",
                Option("match_moments", "marginals"),
            ),
        )


def sum_variances(lattice: Lattice) -> Array:
    """Return the variance of each component's sum over all stages."""
    total = np.zeros(lattice.states[0].shape[1])
    masses = [np.ones(1), *lattice.probabilities()]
    # A sum's variance is that of the changes in its expectation, stage by stage.
    for mass, matrix, later in zip(masses, lattice.transitions, _expected_sums(lattice)):
        total += mass @ (matrix @ later**2 - (matrix @ later) ** 2)
    return total


def _weighted_sums(paths: Array, weights: Array) -> Array:
    sums = paths.sum(axis=1)
    return _with_total(weighted(sums - sums[0], weights))


def _weighted(lattice: Lattice, weights: Array) -> Lattice:
    states = [_with_total(weighted(x - x[0], weights)) for x in lattice.states]
    return replace(lattice, states=states)


def _with_total(values: Array) -> Array:
    """Add the components' total, whose variance a few states overstate by tying them together."""
    return np.c_[values, values.sum(axis=1)] if values.shape[1] > 1 else values


def _expected_sums(lattice: Lattice) -> list[Array]:
    """Return each state's expected sum from its stage on, less that of the stage's first state."""
    sums = [lattice.states[-1] - lattice.states[-1][0]]
    for values, matrix in zip(lattice.states[-2::-1], lattice.transitions[:0:-1]):
        totals = values + matrix @ sums[-1]
        sums.append(totals - totals[0])
    return sums[::-1]
