"""Cutting one round that repeats out of a long lattice."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from treequant._support._checks import Array
from treequant._support._metric import weighted
from treequant.construction.lattices._persistence import FAINT
from treequant.numerics.moments._tilting import tilt
from treequant.numerics.transport._discrete import transport
from treequant.series._labels import Labels
from treequant.tree._lattice import Lattice
from treequant.tree._levels import expected_paths

# One round to forget the start, the one that is kept, and one for its states to look ahead to.
_ROUNDS = 3
# By this share of a deviation may a settled process's means and deviations still change.
_SETTLED = 0.1
# With this share of the start left, the deviation is short by that much.
_REMEMBERED = 0.45


def late_round(n_stages: int, cycle: int) -> slice:
    """Return the stages of the last round but one."""
    if n_stages < _ROUNDS * cycle:
        raise ValueError(
            f"A cycle of {cycle} needs a process of at least {_ROUNDS * cycle} stages, so that its "
            f"start is forgotten, but this one has {n_stages}. Learn it from one long history with "
            f"a horizon of {5 * cycle}."
        )
    stop = (n_stages // cycle - 1) * cycle
    return slice(stop - cycle, stop)


def check_settled(paths: Array, kept: slice) -> None:
    """Refuse paths whose late round differs from the next, or from one half as late."""
    cycle = kept.stop - kept.start
    kept_round = paths[:, kept]
    deviation = kept_round.std(axis=0)
    # Rare events make a deviation uncertain, so sampling noise is allowed for.
    squares = (kept_round - kept_round.mean(axis=0)) ** 2
    noise = (squares.std(axis=0) / (2 * deviation + 1e-300) + deviation) / np.sqrt(len(paths))
    noise = 6 * noise + 1e-9 * np.abs(kept_round[0])
    for start in (kept.stop, max(kept.stop // cycle // 2, 1) * cycle):
        other = paths[:, start : start + cycle]
        moved = np.abs(other.mean(axis=0) - kept_round.mean(axis=0))
        change = np.maximum(moved, np.abs(other.std(axis=0) - deviation)) - noise
        # A long memory changes little from round to round, and yet has far to go.
        earlier, later = sorted((start, kept.start))
        memory = _memory(paths[:, earlier], paths[:, later]).clip(max=0.99) * (earlier < later)
        to_go = np.maximum((memory if start < kept.start else 1.0) / (1 - memory), 1.0)
        if (change * to_go > _SETTLED * deviation).any():
            raise ValueError(
                f"The process does not settle into a cycle of {cycle}: its mean or spread from "
                f"stage {start + 1} on differs from that from stage {kept.start + 1} on. Check the "
                "cycle's length, take out any trend, or give the process more stages."
            )
    if (left := _memory(paths[:, 0], paths[:, kept.start]).max()) > _REMEMBERED:
        raise ValueError(
            f"The process does not settle into a cycle of {cycle} in time: at stage "
            f"{kept.start + 1}, {left:.0%} of a change at stage 1 is still there. Give it more "
            "stages, with a longer horizon."
        )


def _memory(earlier: Array, later: Array) -> Array:
    """Return the share of each component's deviation that surely lasts to the later stage."""
    x, y = ((values - values[0]) - (values - values[0]).mean(axis=0) for values in (earlier, later))
    size = np.linalg.norm(x, axis=0)
    size[size == 0] = np.inf
    slope = (x * y).sum(axis=0) / size**2
    return (slope - 3 * y.std(axis=0) / size).clip(0)


def closed(lattice: Lattice, paths: Array, kept: slice, weights: Array) -> Lattice:
    """Return one round, with a wrap under which its probabilities are stationary."""
    cycle = kept.stop - kept.start
    masses = lattice.probabilities()
    onward = masses[kept.stop - 1][:, None] * lattice.transitions[kept.stop]
    # Each state of the next round is replaced by those of this one that expect the same.
    width = cycle * len(weights)
    ahead = {
        stage: weighted(path[:, :width], weights)
        for stage, path in expected_paths(lattice.levels())
        if stage in (kept.start, kept.stop)
    }
    cost = cdist(ahead[kept.stop], ahead[kept.start], "sqeuclidean")
    plan = transport(cost, masses[kept.stop], masses[kept.start])[1]
    joint = onward @ (plan / masses[kept.stop][:, None])
    last, first = (
        _scores(lattice.states[stage], masses[stage], weights)
        for stage in (kept.stop - 1, kept.start)
    )
    equal = np.full(len(paths), 1 / len(paths))
    before, after = (_scores(paths[:, t], equal, weights) for t in (kept.stop - 1, kept.stop))
    joint = _as_persistent(joint, last, first, before.T @ after / len(paths))
    labels = _of_one_round(lattice.labels, kept)
    transitions = [masses[kept.start][None], *lattice.transitions[kept][1:]]
    wrap = joint / joint.sum(axis=1, keepdims=True)
    return Lattice(lattice.states[kept], transitions, labels, wrap)


def _of_one_round(labels: Labels, kept: slice) -> Labels:
    """Return the first round's labels, unless daylight saving time intervenes."""
    cycle, times = kept.stop - kept.start, labels.times
    shifts = times is not None and len({x.utcoffset() for x in times.dates[: kept.stop]}) > 1
    named = kept if shifts else slice(cycle)
    return replace(labels, stages=labels.stages and labels.stages[named])


def _scores(states: Array, mass: Array, weights: Array) -> Array:
    """Return each weighted component in standard units, or zero if it hardly counts."""
    gaps = weighted(states - mass @ states, weights)
    deviation = np.sqrt(mass @ gaps**2)
    return gaps / np.where(deviation > FAINT * deviation.max(), deviation, np.inf)


def _as_persistent(joint: Array, last: Array, first: Array, correlation: Array) -> Array:
    """Give the wrap the process's correlation, which replacing the states blurred."""
    left, right = (
        np.linalg.svd(np.sqrt(mass)[:, None] * scores, full_matrices=False)
        for mass, scores in ((joint.sum(axis=1), last), (joint.sum(axis=0), first))
    )
    # Only the directions that the states tell apart well: the tilt has a term for each pair.
    a, b = (x.Vh[(0.3 * x.S[0] < x.S)][:6].T for x in (left, right))
    if not a.size or not b.size:
        return joint
    return tilt(joint, last @ a, first @ b, a.T @ correlation @ b)
