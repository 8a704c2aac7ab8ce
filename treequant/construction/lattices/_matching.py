"""Matching a lattice: each stage's states, and then the transitions between them."""

from dataclasses import replace

import numpy as np

from treequant._support._checks import Array
from treequant._support._tasks import with_bar
from treequant.construction._settings import Settings
from treequant.construction.matching._gaussian_goals import FormGoals
from treequant.construction.matching._goals import FamilyGoal, family_goal_of, stage_goal_of
from treequant.construction.matching._misses import stage_miss, warn_misses
from treequant.construction.matching._modes import Mode
from treequant.construction.matching._stage import match_stage
from treequant.numerics.moments._procrustes import Axes
from treequant.numerics.moments._tilting import tilt
from treequant.process.laws._law import Law
from treequant.tree._lattice import Lattice
from treequant.tree._levels import Level, Padded

# The tilt has a parameter for each pair of directions.
_DIRECTIONS = 12


def matched_lattice(
    lattice: Lattice, law: Law, paths: Array, mode: Mode, settings: Settings
) -> Lattice:
    """Give each stage its law, and tilt the transitions to the covariance with the stage before."""
    probabilities = lattice.probabilities()
    states = []
    misses = []
    for stage, (value, mass) in enumerate(zip(with_bar(lattice.states, "matching"), probabilities)):
        goal = _goal(law, np.ascontiguousarray(paths[:, stage]), stage, settings)
        family = Padded.of(Level(np.array([0, len(mass)]), mass, value))
        rng = settings.seed.child("match", stage).rng()
        states.append(match_stage(family, np.ones(1), goal, mode, settings, rng).value[0])
        misses.append(stage_miss(states[-1], mass, goal.overall))
    warn_misses(misses, mode, settings, "states")

    transitions = lattice.transitions[:1]
    for stage in with_bar(range(1, len(states)), "transitions"):
        pair = slice(stage - 1, stage + 1)
        joint = probabilities[stage - 1][:, None] * lattice.transitions[stage]
        joint = _tilted(joint, states[pair], probabilities[pair], paths[:, pair])
        transitions.append(joint / joint.sum(axis=1, keepdims=True))
    return replace(lattice, states=states, transitions=transitions)


def _goal(law: Law, draws: Array, stage: int, settings: Settings) -> FamilyGoal:
    """Return the goal of a stage's states, as the children of one node."""
    equal = np.full(len(draws), 1 / len(draws))
    goal = family_goal_of(stage_goal_of(draws, equal), draws[None], equal[None], np.zeros(1))
    if law.form is None:
        return goal
    overall = FormGoals(law.form, replace(settings, look_ahead=False)).of_stage(stage)
    return replace(goal, overall=overall, mean=overall.mean[None], loadings=overall.loadings[None])


def _tilted(joint: Array, states: list[Array], masses: list[Array], paths: Array) -> Array:
    """Return the joint law of two stages' states, with the correlations of the paths."""
    scores, drawn = [], []
    for value, mass, sample in zip(states, masses, paths.swapaxes(0, 1)):
        axes = Axes.of(np.sqrt(mass)[:, None] * (value - mass @ value), 1e-12 * np.abs(value[0]))
        if not axes.rank:
            return joint
        leading = np.argsort(axes.variance)[-_DIRECTIONS:]
        scale = np.sqrt(axes.variance[leading])
        scores.append(axes.coordinates(value - mass @ value)[:, leading] / scale)
        own = axes.coordinates(sample - sample.mean(axis=0))[:, leading] / scale
        # Correlations, not covariances, where the states could not keep all the variance.
        drawn.append(own / own.std(axis=0).clip(1.0))
    return tilt(joint, scores[0], scores[1], drawn[0].T @ drawn[1] / len(paths))
