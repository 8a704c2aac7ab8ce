"""Making each node's children keep the conditional mean and variances."""

import numpy as np

from treequant._support._checks import Array
from treequant._support._sizes import TASK_VALUES
from treequant._support._tasks import chunks, run
from treequant.construction._settings import Settings
from treequant.construction.growth._grower import Children, warn_unmatched
from treequant.numerics.moments._stretching import match_moments
from treequant.process.laws._law import Law
from treequant.tree._levels import Level, Levels, normalized, subtrees


def stretched(
    law: Law, history: Array, children: Children, size: int, rng: np.random.Generator
) -> Children:
    """Stretch the children of the nodes with these histories."""
    moments = law.moments(history)
    box = None
    if law.gaussian is None:
        # The range of the draws lies inside the support, and is all that is known of it.
        draws = law.draw_evenly(history, size, rng)
        box = draws.min(axis=1), draws.max(axis=1)
        if moments is None:
            mean = draws[:, 0] + (draws - draws[:, :1]).mean(axis=1)
            centred = draws - mean[:, None]
            moments = mean, centred.transpose(0, 2, 1) @ centred / size
    assert moments is not None
    value, short = stretch(normalized(*children[:3]), *moments, box)
    return children._replace(value=value, short=short)


def stretch(
    level: Level, mean: Array, covariance: Array, box: tuple[Array, Array] | None
) -> tuple[Array, int]:
    """Return a level's values matched to its parents' moments, and the families that fall short."""
    value = np.empty_like(level.value)
    short = 0
    for rows, children in level.families():
        own = None if box is None else (box[0][rows], box[1][rows])
        points, mass = level.value[children], level.probability[children]
        value[children], failed = match_moments(points, mass, mean[rows], covariance[rows], own)
        short += failed
    return value, short


def stretch_tree(levels: Levels, law: Law, settings: Settings) -> Levels:
    """Match a finished tree, from the root down, to the law after each node's new history."""
    history, result, short = law.root, [], 0
    for stage, level in enumerate(levels):
        size = settings.sample_size(len(history), int(level.counts.max()))
        tasks = []
        for index, part in enumerate(chunks(len(history), TASK_VALUES / size)):
            own = subtrees([level], part)[0]
            children = Children(own.counts, own.probability, own.value, own.value)
            rng = settings.seed.child("match", stage, index).rng()
            tasks.append((law, history[part], children, size, rng))
        parts = run(stretched, tasks, settings.n_jobs)
        value = np.concatenate([part.value for part in parts])
        short += sum(part.short for part in parts)
        result.append(Level(level.first, level.probability, value))
        history = np.concatenate([history[level.parent], value[:, None]], axis=1)
    warn_unmatched(short)
    return result
