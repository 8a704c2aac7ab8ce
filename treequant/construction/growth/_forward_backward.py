"""Algorithm 1 of Timonina-Farkas: the backward step that improves a tree."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import unweighted, weighted
from treequant._support._random import Seed
from treequant._support._sizes import BATCH_VALUES, CALL_OPERATIONS
from treequant._support._tasks import chunks, run
from treequant.construction._settings import Settings
from treequant.distance._path_errors import track
from treequant.numerics._ragged import pick
from treequant.numerics.quantizers._descent import descend
from treequant.process.laws._law import Law
from treequant.tree._levels import (
    Levels,
    flattened,
    histories,
    leaf_counts,
    normalized,
    reach,
    scenario_values,
    subtrees,
)

# Values drawn for one run of Algorithm 1's steps.
_DESCENT_VALUES = 2**21
# Given a number of steps and a generator, futures of shape (subtrees, steps, stages, components).
FutureSampler = Callable[[int, np.random.Generator], Array]
# Given a stage, what makes the sampler of a run of the subtrees that start there.
FutureSamplers = Callable[[int], Callable[[slice], FutureSampler]]


@dataclass(frozen=True)
class Steps:
    """The gradient steps that each subtree takes."""

    count: int
    depth: int  # how many stages move
    rule: str
    settings: Settings


def backward_step(levels: Levels, samplers: FutureSamplers, steps: Steps) -> Levels:
    """Run the two loops of Algorithm 1: over the stages backwards, and over their subtrees."""
    levels = list(levels)
    settings = steps.settings
    for stage in reversed(range(len(levels) - 1)):  # of the subtrees' roots: the paper's t - 1
        forest = levels[stage:]
        sampler = samplers(stage)
        values = steps.count * len(forest) * len(settings.weights)
        tasks = [
            (subtrees(forest, part), sampler(part), steps, settings.seed.child("back", stage, i))
            for i, part in enumerate(chunks(len(forest[0].counts), BATCH_VALUES / values))
        ]
        improved = run(_improve, tasks, settings.n_jobs, f"stage {stage + 1}")
        for offset, level in enumerate(forest[: steps.depth]):
            visits, value = map(np.concatenate, zip(*(part[offset] for part in improved)))
            # One extra visit, shared among siblings, keeps every branch alive.
            visits += 1 / level.counts[level.parent]
            levels[stage + offset] = normalized(level.counts, visits, value)
    return levels


def _improve(
    forest: Levels, sampler: FutureSampler, steps: Steps, seed: Seed
) -> list[tuple[Array, Array]]:
    """Take all steps on some subtrees. Return the visits and values of the stages that move."""
    rng = seed.rng()
    order = steps.settings.order
    weights = steps.settings.weights
    first, start = flattened(forest)
    n_scenarios = np.concatenate(leaf_counts(forest))
    value = weighted(start, weights)
    visits = np.zeros(len(start))
    unit = None
    roots = len(forest[0].counts)
    # Batches bound the memory, and the time between two chances to interrupt.
    for batch in chunks(
        steps.count,
        min(_DESCENT_VALUES / roots / len(forest) / len(weights), CALL_OPERATIONS / len(start)),
    ):
        samples = sampler(batch.stop - batch.start, rng)
        samples = weighted(samples, weights) if (weights != 1).any() else samples
        if unit is None:
            pilot = samples[:, :256] - samples[:, :1]
            unit = np.sqrt(pilot.var(axis=1).sum(axis=2).mean(axis=1))
        visits += descend(
            first, value, n_scenarios, samples, order, steps.depth, steps.rule, unit, batch.start
        )
    value = np.where(value == weighted(start, weights), start, unweighted(value, weights))
    cuts = np.cumsum([roots, *map(len, forest[: steps.depth])])
    return [(visits[a:b], value[a:b]) for a, b in zip(cuts, cuts[1:])]


def process_samplers(levels: Levels, law: Law) -> FutureSamplers:
    """Let each subtree draw futures after the path to its root."""

    def samplers(stage: int) -> Callable[[slice], FutureSampler]:
        history = histories(levels, stage)
        return lambda part: partial(law.futures, history[part])

    return samplers


def source_samplers(levels: Levels, source: Levels, weights: Array) -> FutureSamplers:
    """Let each subtree draw from the scenarios that pass through its root, or else from all."""
    paths = scenario_values(source)
    mass = reach(source)[-1]
    nodes = np.pad(track(levels, paths, weights), ((0, 0), (1, 0)))

    def sampler(stage: int, part: slice) -> FutureSampler:
        relative_weights = mass * (nodes[:, stage] == np.arange(part.start, part.stop)[:, None])
        relative_weights[~relative_weights.any(axis=1)] = mass
        used = relative_weights.any(axis=0)
        return partial(_resample, paths[used, stage:], relative_weights[:, used])

    return lambda stage: partial(sampler, stage)


def _resample(paths: Array, relative_weights: Array, size: int, rng: np.random.Generator) -> Array:
    return paths[pick(relative_weights, rng.random((len(relative_weights), size)))]
