"""Matching a finished tree, from the root down, to the risk of what it stands for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._tasks import with_bar
from treequant._support._warnings import warn
from treequant.construction._coupled import SampledGoals, SourceGoals
from treequant.construction._goals import FormGoals, Goal, Goals, Whole
from treequant.construction._settings import Settings
from treequant.construction._shaping import Shaper, related
from treequant.numerics._marginals import shift_inside
from treequant.numerics._procrustes import Axes, gram, matrix_root
from treequant.process._law import Law
from treequant.tree._levels import Levels, Padded, reach

# How far the stage as a whole may scale its families' variances.
_CORRECTION = (0.25, 25.0)
# A variance off by this share, or a correlation off by this much, gets a warning.
_NOTICEABLE = 0.1


class _Miss(NamedTuple):
    """How far one stage is from its law."""

    variance_share: float  # of the component that is furthest from 1
    correlation: float


def goals_for(source: Law | Levels, settings: Settings) -> Goals:
    """Return the goals that a process or a larger tree sets."""
    if not isinstance(source, Law):
        return SourceGoals(source, settings)
    if source.form is not None:
        return FormGoals(source.form, settings)
    return SampledGoals(source, settings)


def matched(
    levels: Levels, goals: Goals, settings: Settings, quiet: bool = False, stretched: bool = True
) -> Levels:
    """Return the tree under the settings' mode. Probabilities and shape stay as they are.

    A tree that was `stretched` as it grew is left alone if it keeps the stages' means.
    """
    if not settings.matching or (settings.stretch and stretched and _keeps_means(levels, goals)):
        return levels
    history = np.empty((1, 0, len(settings.weights)))
    probability = reach(levels)
    result = []
    misses = []
    for stage, level in enumerate(with_bar(levels, "matching")):
        goal = goals.goal(stage, history)
        before = Padded.of(level)
        rng = settings.seed.child("match", stage).rng()
        after = match_stage(before, probability[stage], goal, settings, rng)
        value = after.value[after.real]
        result.append(replace(level, value=value))
        misses.append(stage_miss(value, probability[stage + 1], goal.whole))
        if stage + 1 < len(levels):
            goals.advance(before, after)
            history = np.concatenate([history[level.parent], value[:, None]], axis=1)
    if not quiet and not (settings.stretch and stretched):  # that has warned already
        warn_misses(misses, settings, "branches")
    return result


def _keeps_means(levels: Levels, goals: Goals) -> bool:
    for stage, (level, mass) in enumerate(zip(levels, reach(levels)[1:])):
        whole = goals.whole(stage)
        allowed = (3 * whole.noise + 1e-7) * np.sqrt(whole.variance) + 1e-12 * np.abs(whole.mean)
        if (np.abs(mass @ level.value - whole.mean) > allowed).any():
            return False
    return True


def match_stage(
    children: Padded, probability: Array, goal: Goal, settings: Settings, rng: np.random.Generator
) -> Padded:
    """Move the children of a stage's nodes to their goal."""
    branching = children.counts > 1
    shared = len(goal.spread) == 1
    share = (probability * branching).reshape(len(goal.spread), -1).sum(axis=1)
    rows = np.sqrt(share)[:, None, None] * goal.spread
    axes = Axes.of(rows.reshape(-1, rows.shape[2]), 1e-7 * np.sqrt(goal.whole.variance))
    mean = _family_means(goal, probability, axes)
    value = mean[:, None].repeat(children.mass.shape[1], axis=1)
    if not axes.rank:
        return children._replace(value=value)
    spread = goal.spread
    if not settings.stretch:
        spread = _corrected_spread(goal, mean, probability, axes)
    metric = _metric(axes, goal.effect, settings.weights)
    tied = axes.tied(goal.freedom)

    enough = children.counts > axes.rank
    for pooled, chosen in ((False, enough), (True, branching & ~enough)):
        if not len(nodes := np.flatnonzero(chosen)):
            continue
        own = (
            children.mass[nodes],
            probability[nodes],
            mean[nodes, None],
            spread if shared else spread[nodes],
        )
        shaper = Shaper(*own, pooled, axes, metric, goal.whole.box, tied, rng)
        start = children.value[nodes]
        if settings.matching == "marginals":
            value[nodes] = shaper.with_marginals(start, *goal.marginals(nodes))
        elif settings.matching == "covariance":
            value[nodes] = shaper.with_covariance(start)
        else:
            value[nodes] = shaper.with_deviations(start)
    return children._replace(value=value)


def _family_means(goal: Goal, probability: Array, axes: Axes) -> Array:
    """Return the families' means, moved so that the stage keeps its own, inside the box."""
    whole = goal.whole
    gaps = goal.mean - goal.mean[0]
    gaps -= probability @ gaps
    # Earlier stages that could not be matched may drive the means further apart than the law.
    if axes.rank:
        gaps = _leaving_room(gaps, probability, whole, axes)
    excess = probability @ gaps**2 / (whole.variance + 1e-300)
    varying = whole.variance > 0
    gaps *= varying / np.sqrt(max(excess[varying].max(initial=0.0), 1.0))
    means = (whole.mean + gaps)[None]
    mass = probability[None]
    if not whole.box.excludes(means).any():
        return means[0]
    if (span := Axes.of(whole.spread)).tied(goal.freedom):
        return related(means, mass, whole.mean, span, whole.box)[0]
    return shift_inside(means, mass, whole.mean, whole.box)[0]


def _leaving_room(gaps: Array, probability: Array, whole: Whole, axes: Axes) -> Array:
    """Shrink the gaps between families in any direction where they leave the children no room."""
    scale = np.sqrt(axes.variance)
    total = gram(axes.coordinates(whole.spread) / scale)
    room = matrix_root(total - _CORRECTION[0] * np.eye(axes.rank), least=0.5) * scale
    scores = axes.coordinates(gaps) @ np.linalg.inv(room)
    excess = matrix_root(gram(np.sqrt(probability)[:, None] * scores), least=1.0)
    return gaps + axes.deviations((scores @ np.linalg.inv(excess) - scores) @ room)


def _corrected_spread(goal: Goal, mean: Array, probability: Array, axes: Axes) -> Array:
    """Map all families' spreads alike, so that the stage as a whole keeps its covariance."""
    scale = np.sqrt(axes.variance)
    between = np.sqrt(probability)[:, None] * (mean - goal.whole.mean)
    # In these coordinates the families' own covariances add up to the identity.
    total = gram(axes.coordinates(goal.whole.spread) / scale)
    lacking = total - gram(axes.coordinates(between) / scale) - np.eye(axes.rank)
    noise = goal.whole.noise**2 * np.outer(np.diag(total), np.diag(total))
    lacking *= lacking**2 / (lacking**2 + noise + 1e-300)
    if np.abs(lacking).max() < 1e-10:
        return goal.spread
    correction = matrix_root(np.eye(axes.rank) + lacking, *_CORRECTION) * scale / scale[:, None]
    return axes.deviations(axes.coordinates(goal.spread) @ correction)


def _metric(axes: Axes, effect: Array | None, weights: Array) -> Array:
    """Return the metric along the axes: of the weighted values, and of their effect if given."""
    steps = axes.deviations(np.eye(axes.rank))
    metric = gram((steps * weights).T)
    if effect is not None:
        metric += gram((steps @ effect).T)
    return metric / np.trace(metric) + 1e-8 * np.eye(axes.rank)


def stage_miss(value: Array, mass: Array, whole: Whole) -> _Miss:
    """Measure how far a stage's nodes are from its law."""
    varying = np.flatnonzero(whole.variance > (1e-12 * whole.mean) ** 2)
    if not len(varying):
        return _Miss(1.0, 0.0)
    spread = np.sqrt(mass)[:, None] * (value - whole.mean)[:, varying]
    share = (spread**2).sum(axis=0) / whole.variance[varying]
    # Of very many components, an even sample stands for all pairs.
    some = np.arange(len(varying))[:: -(-len(varying) // 256)]
    some = some[share[some] > 1e-9]
    own, wanted = spread[:, some], whole.spread[:, varying[some]]
    own, wanted = (gram(x / np.linalg.norm(x, axis=0)) for x in (own, wanted))
    return _Miss(share[np.abs(share - 1).argmax()], np.abs(own - wanted).max(initial=0.0))


def warn_misses(misses: list[_Miss], settings: Settings, lacking: str) -> None:
    """Give one warning, with the worst figures, if any is noticeable."""
    share, correlation = np.array(misses).T
    faults = []
    if np.abs(share - 1).max() > _NOTICEABLE:
        stage = int(np.abs(share - 1).argmax())
        faults.append(f"{settings.name(stage)} keeps {share[stage]:.0%} of a component's variance")
    if correlation.max() > _NOTICEABLE and not settings.stretch:
        stage = int(correlation.argmax())
        faults.append(f"a correlation at {settings.name(stage)} is off by {correlation[stage]:.2f}")
    if faults:
        warn(
            f"match_moments={settings.stretch or settings.matching!r} could not keep everything: "
            f"{', and '.join(faults)}. Give that {settings.unit} more {lacking}; "
            "diagnose shows the rest."
        )
