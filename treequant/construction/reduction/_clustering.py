"""Reducing a tree by clustering its nodes from the root down."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._sizes import TASK_NODES
from treequant._support._tasks import chunks, run
from treequant.construction._settings import Settings
from treequant.construction.growth._curves import Curve, sampled_curve
from treequant.construction.growth._grower import sorted_cells
from treequant.construction.growth._plan import Plan
from treequant.numerics._costs import power, row_marks
from treequant.numerics._ragged import offsets
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.quantizers._kmeans import cluster
from treequant.tree._levels import (
    Level,
    Levels,
    expected_paths,
    is_fan,
    normalized,
    reach,
    scaled,
)


def _features(source: Levels, settings: Settings) -> list[Array]:
    """Return what each stage's nodes are clustered by."""
    source = scaled(source, settings.weights)
    if not settings.look_ahead or is_fan(source):  # a fan's "forecasts" are hindsight
        return [narrowed(level.value) for level in source]
    paths = dict(expected_paths(source))
    # Less what the parent expected, so that merged parents share their children's cells.
    return [paths[t] - level.average(paths[t])[level.parent] for t, level in enumerate(source)]


def narrowed(points: Array) -> Array:
    """Return points at the same distances, with no more coordinates than there are points."""
    if points.shape[1] <= max(len(points), 64):
        return points
    # Equal points must stay exactly equal.
    _, distinct, copy = np.unique(row_marks(points), return_index=True, return_inverse=True)
    return np.asarray(np.linalg.qr((points[distinct] - points[0]).T, mode="r")).T[copy]


class _Pool(NamedTuple):
    """One stage's source nodes, sorted by the reduced node that their parents went to."""

    node: Array  # in the source's level
    parent: Array  # in the reduced tree
    mass: Array
    features: Array
    value: Array

    @classmethod
    def of(cls, level: Level, owner: Array, mass: Array, features: Array) -> "_Pool":
        parent = owner[level.parent]
        node = np.argsort(parent, kind="stable")
        mass = np.maximum(mass[node], 1e-300)
        return cls(node, parent[node], mass, features[node], level.value[node])


def reduce_tree(source: Levels, plan: Plan, settings: Settings) -> Levels:
    """Return a tree in which each node stands for a set of the source's nodes."""
    features = _features(source, settings)
    probability = reach(source)[1:]
    owner = np.zeros(1, dtype=np.int64)  # the reduced node of each of the source's
    levels = []
    for stage, level in enumerate(source):
        pool = _Pool.of(level, owner, probability[stage], features[stage])
        asked = _ask(plan, stage, pool, settings.order)
        made, labels = _cluster_pool(pool, asked, stage, settings)
        plan.record(stage, asked, made)
        value, mass = centres(pool.value, labels, pool.mass, settings.order, settings.weights)
        cells = sorted_cells(made, value)
        levels.append(normalized(made, mass[cells], value[cells]))
        owner = np.empty(len(level), dtype=np.int64)
        owner[pool.node] = np.argsort(cells)[labels]
    plan.finish()
    return levels


def _ask(plan: Plan, stage: int, pool: _Pool, order: int) -> Array:
    """Return the number of children that the plan wants for each reduced node."""
    centre, total = centres(pool.features, pool.parent, pool.mass, 2)
    cost = pool.mass * power(pool.features - centre[pool.parent], order)
    distortion = np.bincount(pool.parent, cost) / total
    return plan.counts(stage, total, distortion.copy)


def _cluster_pool(pool: _Pool, asked: Array, stage: int, settings: Settings) -> tuple[Array, Array]:
    """Return the cells made under each reduced node, and each source node's cell."""
    first = offsets(np.bincount(pool.parent))
    tasks = []
    for index, part in enumerate(chunks(len(asked), len(asked) * TASK_NODES / len(pool.node))):
        span = slice(first[part.start], first[part.stop])
        local = first[part.start : part.stop + 1] - span.start
        counts = np.minimum(asked[part], np.diff(local))
        rng = settings.seed.child(stage, index).rng()
        tasks.append((pool.features[span], local, pool.mass[span], counts, settings.order, rng, 8))
    made, labels = zip(*run(cluster, tasks, settings.n_jobs, f"stage {stage + 1}"))
    starts = offsets(np.array([counts.sum() for counts in made]))
    return np.concatenate(made), np.concatenate([x + start for x, start in zip(labels, starts)])


def source_curves(source: Levels, settings: Settings) -> list[Curve]:
    """Return each stage's distortion by number of children, over all the source's nodes."""
    rng = settings.seed.child("curves").rng()
    order = settings.order
    curves = []
    for points, probability in zip(
        _features(source, replace(settings, look_ahead=True)), reach(source)[1:]
    ):
        sample = points[rng.choice(len(points), 4096, p=probability / probability.sum())]
        curves.append(sampled_curve(sample[None], order, rng))
    return curves
