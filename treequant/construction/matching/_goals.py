"""What the children of each node, and each stage as a whole, should keep."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from treequant._support._checks import Array
from treequant.numerics.moments._marginals import Box, Integral, SampleIntegral
from treequant.numerics.moments._procrustes import compact
from treequant.tree._levels import Padded


@dataclass(frozen=True)
class StageGoal:
    """A stage's unconditional law. Covariances are loadings, as in `_procrustes`."""

    mean: Array
    loadings: Array
    box: Box
    noise: float = 0.0  # the standard error of the mean, in standard deviations

    @property
    def variance(self) -> Array:
        """The variance of each component."""
        return np.einsum("nd,nd->d", self.loadings, self.loadings)


@dataclass(frozen=True)
class FamilyGoal:
    """The law that follows each node of a stage."""

    overall: StageGoal
    mean: Array  # (nodes, components)
    loadings: Array  # (nodes, rows, components), or one for all nodes
    # For some nodes, a centre and the integral of the quantile function about it.
    marginals: Callable[[Array], tuple[Array, Integral]]
    # How a deviation moves the expected later stages, (components, width), in weighted units.
    effect: Array | None = None
    freedom: float = np.inf  # a lower rank than this is no accident of a small sample


class Goals(ABC):
    """The goals of a tree's stages, which depend on the values chosen at earlier ones."""

    @abstractmethod
    def of_stage(self, stage: int) -> StageGoal:
        """Return a stage's unconditional law."""

    @abstractmethod
    def of_families(self, stage: int, history: Array) -> FamilyGoal:
        """Return the goal after the nodes with these paths. Call it for each stage in turn."""

    def advance(self, before: Padded, after: Padded) -> None:  # noqa: B027
        """Take note of the stage's children, before and after they were matched."""


def stage_goal_of(values: Array, mass: Array, noise: float = 0.0) -> StageGoal:
    """Return the law of weighted values."""
    mean, loadings = _moments_of(values[None], mass[None])
    return StageGoal(mean[0], loadings[0], Box(values.min(axis=0), values.max(axis=0)), noise)


def family_goal_of(overall: StageGoal, draws: Array, mass: Array, shift: Array) -> FamilyGoal:
    """Return the goal for each node's weighted draws, (nodes, draws, components)."""
    # The marginals are not shifted, which would smear the atoms.
    return FamilyGoal(overall, *_moments_of(draws + shift, mass), partial(_marginals, draws, mass))


def only_family_goal(overall: StageGoal, draws: Array) -> FamilyGoal:
    """Return the goal of a stage that is one family, from its equally likely draws."""
    mass = np.full((1, len(draws)), 1 / len(draws))
    marginals = partial(_marginals, draws[None], mass)
    return FamilyGoal(overall, overall.mean[None], overall.loadings[None], marginals)


def _marginals(draws: Array, mass: Array, nodes: Array) -> tuple[Array, Integral]:
    is_every = len(nodes) == len(draws)
    integral = (
        SampleIntegral(draws, mass) if is_every else SampleIntegral(draws[nodes], mass[nodes])
    )
    return integral.mean, integral


def _moments_of(draws: Array, mass: Array) -> tuple[Array, Array]:
    """Return the mean and the loadings of each set of weighted draws."""
    gaps = draws - draws[:, :1]  # so that the mean of equal draws is exact
    mean = mass[:, None] @ gaps
    gaps -= mean
    gaps *= np.sqrt(mass)[..., None]
    return (draws[:, :1] + mean)[:, 0], compact(gaps)
