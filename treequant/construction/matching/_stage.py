"""Matching the children of one stage's nodes."""

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import weighted
from treequant.construction._settings import Settings
from treequant.construction.matching._families import Shaper, related
from treequant.construction.matching._goals import FamilyGoal, StageGoal
from treequant.construction.matching._modes import Mode
from treequant.numerics.moments._marginals import shift_inside
from treequant.numerics.moments._procrustes import Axes, gram, matrix_root
from treequant.tree._levels import Padded

# How far the stage as a whole may scale its families' variances.
_CORRECTION = (0.25, 25.0)
# A direction whose weighted deviation is below this share of the largest does not count.
_IGNORED = 1e-3


def match_stage(
    children: Padded,
    probability: Array,
    goal: FamilyGoal,
    mode: Mode,
    settings: Settings,
    rng: np.random.Generator,
) -> Padded:
    """Move the children of a stage's nodes to their goal."""
    branching = children.counts > 1
    shared = len(goal.loadings) == 1
    within = _pooled(goal.loadings, probability * branching)
    axes = Axes.of(within, 1e-7 * np.sqrt(goal.overall.variance))
    gaps = goal.mean - goal.mean[0]
    gaps -= probability @ gaps
    if mode.keeps_covariance:
        gaps = _no_wider_than_the_stage(gaps, probability, goal.overall, axes)
    mean = _family_means(gaps, probability, goal)
    value = mean[:, None].repeat(children.mass.shape[1], axis=1)
    if not axes.rank:
        return children._replace(value=value)
    loadings = goal.loadings
    if mode.keeps_covariance:
        loadings = _corrected_loadings(goal, mean, probability, branching, axes)
    metric = _metric(axes, goal.effect, settings.weights)
    counted = _counted(axes, settings.weights)
    tied = axes.tied(goal.freedom)

    enough = children.counts > axes.rank
    for pooled, chosen in ((False, enough), (True, branching & ~enough)):
        if not len(nodes := np.flatnonzero(chosen)):
            continue
        moments = (
            children.mass[nodes],
            probability[nodes],
            mean[nodes, None],
            loadings if shared else loadings[nodes],
        )
        shaper = Shaper(*moments, pooled, axes, metric, counted, goal.overall.box, tied, rng)
        value[nodes] = mode.shaped(shaper, children.value[nodes], goal, nodes)
    return children._replace(value=value)


def _pooled(loadings: Array, probability: Array) -> Array:
    """Return the loadings of the families' covariances, weighted and added up."""
    share = probability.reshape(len(loadings), -1).sum(axis=1)
    return (np.sqrt(share)[:, None, None] * loadings).reshape(-1, loadings.shape[2])


def _family_means(gaps: Array, probability: Array, goal: FamilyGoal) -> Array:
    """Return the families' means, at these gaps from the stage's own, inside the box."""
    overall = goal.overall
    means = (overall.mean + gaps * (overall.variance > 0))[None]
    mass = probability[None]
    if not overall.box.excludes(means).any():
        return means[0]
    if (span := Axes.of(overall.loadings)).tied(goal.freedom):
        return related(means, mass, overall.mean, span, overall.box)[0]
    return shift_inside(means, mass, overall.mean, overall.box)[0]


def _no_wider_than_the_stage(
    gaps: Array, probability: Array, overall: StageGoal, axes: Axes
) -> Array:
    """Shrink the gaps between families, which badly matched earlier stages may drive apart."""
    if axes.rank:
        gaps = _leaving_room(gaps, probability, overall, axes)
    excess = probability @ gaps**2 / (overall.variance + 1e-300)
    return gaps * (1 / np.sqrt(max(excess[overall.variance > 0].max(initial=0.0), 1.0)))


def _leaving_room(gaps: Array, probability: Array, overall: StageGoal, axes: Axes) -> Array:
    """Shrink the gaps between families in any direction where they leave the children no room."""
    scale = np.sqrt(axes.variance)
    total = gram(axes.coordinates(overall.loadings) / scale)
    room = matrix_root(total - _CORRECTION[0] * np.eye(axes.rank), least=0.5) * scale
    scores = axes.coordinates(gaps) @ np.linalg.inv(room)
    excess = matrix_root(gram(np.sqrt(probability)[:, None] * scores), least=1.0)
    return gaps + axes.deviations((scores @ np.linalg.inv(excess) - scores) @ room)


def _corrected_loadings(
    goal: FamilyGoal, mean: Array, probability: Array, branching: Array, axes: Axes
) -> Array:
    """Map all families' loadings alike, so that the stage as a whole keeps its covariance."""
    scale = np.sqrt(axes.variance)
    between = np.sqrt(probability)[:, None] * (mean - goal.overall.mean)
    # What a node loses by not branching is not its siblings' to make up for.
    lost = _pooled(goal.loadings, probability * ~branching)
    between = np.concatenate([between, lost]) if lost.any() else between
    # In these coordinates the families' own covariances add up to the identity.
    total = gram(axes.coordinates(goal.overall.loadings) / scale)
    lacking = total - gram(axes.coordinates(between) / scale) - np.eye(axes.rank)
    noise = goal.overall.noise**2 * np.outer(np.diag(total), np.diag(total))
    lacking *= lacking**2 / (lacking**2 + noise + 1e-300)
    if np.abs(lacking).max() < 1e-10:
        return goal.loadings
    correction = matrix_root(np.eye(axes.rank) + lacking, *_CORRECTION) * scale / scale[:, None]
    return axes.deviations(axes.coordinates(goal.loadings) @ correction)


def _counted(axes: Axes, weights: Array) -> Array | None:
    """Return the projection along the axes on the combinations that count, if some do not."""
    if weights.ndim == 1:
        return None
    scale = np.sqrt(axes.variance)
    directions, size, _ = np.linalg.svd(
        weighted(axes.deviations(np.diag(scale)), weights), full_matrices=False
    )
    kept = directions[:, size > _IGNORED * size[0]]
    return None if kept.shape[1] == axes.rank else kept @ kept.T * scale / scale[:, None]


def _metric(axes: Axes, effect: Array | None, weights: Array) -> Array:
    """Return the metric along the axes: of the weighted values, and of their effect if given."""
    steps = axes.deviations(np.eye(axes.rank))
    metric = gram(weighted(steps, weights).T)
    if effect is not None:
        metric += gram((steps @ effect).T)
    return metric / np.trace(metric) + 1e-8 * np.eye(axes.rank)
