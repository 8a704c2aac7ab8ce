"""Matching a lattice: each stage's states, and then the transitions between them."""

from dataclasses import replace

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import weighted
from treequant._support._tasks import with_bar
from treequant.construction._settings import Settings
from treequant.construction.lattices._persistence import FAINT, with_sums_of
from treequant.construction.matching._gaussian_goals import FormGoals
from treequant.construction.matching._goals import (
    FamilyGoal,
    only_family_goal,
    stage_goal_of,
)
from treequant.construction.matching._misses import stage_miss, warn_misses
from treequant.construction.matching._modes import Mode
from treequant.construction.matching._stage import match_stage
from treequant.numerics.moments._tilting import tilt
from treequant.process.laws._law import Law
from treequant.tree._lattice import Lattice
from treequant.tree._levels import Level, Padded

# The tilt has a parameter for each pair of directions.
_DIRECTIONS = 12


def matched_lattice(
    lattice: Lattice, law: Law, paths: Array, mode: Mode, settings: Settings
) -> Lattice:
    """Give each stage its law, and then the transitions the process's memory."""
    probabilities = lattice.probabilities()
    states = []
    misses = []
    for stage, (value, mass) in enumerate(zip(with_bar(lattice.states, "matching"), probabilities)):
        goal = _goal(law, np.ascontiguousarray(paths[:, stage]), stage, settings)
        family = Padded.of(Level(np.array([0, len(mass)]), mass, value))
        rng = settings.seed.child("match", stage).rng()
        states.append(match_stage(family, np.ones(1), goal, mode, settings, rng).value[0])
        misses.append(stage_miss(states[-1], mass, goal.overall))
    warn_misses(misses[settings.kept or slice(None)], mode, settings, "states")
    moved = replace(lattice, states=states)
    if not mode.keeps_sums:
        return _with_covariances_of(moved, paths, settings.weights)
    if law.n_components == 1:  # the tilt then has one parameter a stage, too few to mislead
        moved = _with_covariances_of(moved, paths, settings.weights)
    return with_sums_of(moved, paths, settings.weights)


def _with_covariances_of(lattice: Lattice, paths: Array, weights: Array) -> Lattice:
    """Tilt the transitions to each stage's covariance with the stage before."""
    states, probabilities = lattice.states, lattice.probabilities()
    transitions = lattice.transitions[:1]
    for stage in with_bar(range(1, len(states)), "transitions"):
        pair = slice(stage - 1, stage + 1)
        joint = probabilities[stage - 1][:, None] * lattice.transitions[stage]
        joint = _tilted(joint, states[pair], probabilities[pair], paths[:, pair], weights)
        transitions.append(joint / joint.sum(axis=1, keepdims=True))
    return replace(lattice, transitions=transitions)


def _goal(law: Law, draws: Array, stage: int, settings: Settings) -> FamilyGoal:
    """Return the goal of a stage's states, as the children of one node."""
    if law.form is None:
        overall = stage_goal_of(draws, np.full(len(draws), 1 / len(draws)))
    else:
        overall = FormGoals(law.form, replace(settings, look_ahead=False)).of_stage(stage)
    return only_family_goal(overall, draws)


def _tilted(
    joint: Array, states: list[Array], masses: list[Array], paths: Array, weights: Array
) -> Array:
    """Return the joint law of two stages' states, with the correlations of the paths."""
    scores, drawn = [], []
    for value, mass, sample in zip(states, masses, paths.swapaxes(0, 1)):
        gaps = weighted(value - mass @ value, weights)
        _, size, directions = np.linalg.svd(np.sqrt(mass)[:, None] * gaps, full_matrices=False)
        if size[0] <= 1e-12 * np.abs(weighted(value, weights)).max():
            return joint
        leading = np.flatnonzero(size > FAINT * size[0])[:_DIRECTIONS]
        basis = directions[leading].T / size[leading]
        scores.append(gaps @ basis)
        projected = weighted(sample - sample.mean(axis=0), weights) @ basis
        # Correlations, not covariances, where the states could not keep all the variance.
        drawn.append(projected / projected.std(axis=0).clip(1.0))
    return tilt(joint, scores[0], scores[1], drawn[0].T @ drawn[1] / len(paths))
