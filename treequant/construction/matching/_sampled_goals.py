"""Goals taken from the histories that are coupled with each node.

A node's own path is an average, and a nonlinear process after an average is not the average of
the process: a node of 0.01 mm of rain would be continued as wet. The linear effect of the gap
between each history and the node's path is added back, which keeps the persistence.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import weighted
from treequant._support._random import Seed
from treequant._support._sizes import FEWEST_REGRESSION_PATHS
from treequant._support._tasks import chunks, run
from treequant.construction._coupling import continued, couple_families, resample
from treequant.construction._settings import Settings
from treequant.construction.matching._goals import (
    FamilyGoal,
    Goals,
    StageGoal,
    family_goal_of,
    only_family_goal,
    stage_goal_of,
)
from treequant.construction.matching._trend import Trend
from treequant.numerics.moments._marginals import Box, average
from treequant.numerics.moments._procrustes import (
    covariance_loadings,
    loadings_of,
    regress,
)
from treequant.process.laws._law import Law
from treequant.tree._levels import Padded

# Matching's draws come after many histories each, which costs more.
_GOAL_TASK_VALUES = 2**18
# With more entries than this, 256 MB, covariances come from draws even where they are declared.
_MOST_COVARIANCE_ENTRIES = 2**25
# Entries of the exact conditional covariances that are averaged into a stage's.
_COVARIANCE_ENTRIES = 2**22
# Matching's draws of a stage's nodes together, and the most of one node.
_GOAL_STAGE_DRAWS = 2**14
_MOST_GOAL_DRAWS = 2**13
# The fewest such paths, and the most. Even ones go further than independent ones.
_FEWEST_GOAL_PATHS = 2**11
_MOST_EVEN_GOAL_PATHS = 2**14
_MOST_GOAL_PATHS = 2**16
# Values of the paths that matching takes a stage's law from, and of one stage's draws.
_GOAL_VALUES = 2**23
# Draws of a node that are coupled with its children.
_COUPLED = 1024


class SampledGoals(Goals):
    """Goals for any process. Each node keeps a sample of its histories."""

    def __init__(self, law: Law, settings: Settings) -> None:
        self.law = law
        self.settings = settings
        self.seed = settings.seed.child("goals")
        self._particles = law.root[None]  # (nodes, particles, t, components)

    @cached_property
    def _paths(self) -> Array:
        most = _MOST_EVEN_GOAL_PATHS if self.law.transforms else _MOST_GOAL_PATHS
        size = int(
            np.clip(
                _GOAL_VALUES // (self.law.n_stages * self.law.n_components),
                _FEWEST_GOAL_PATHS,
                most,
            )
        )
        return self.law.even_paths(2 ** int(np.log2(size)), self.seed.child("paths").rng())

    @cached_property
    def _equal(self) -> Array:
        return np.full(len(self._paths), 1 / len(self._paths))

    def of_stage(self, stage: int) -> StageGoal:
        """Return a stage's unconditional law."""
        overall = stage_goal_of(self._paths[:, stage], self._equal, len(self._paths) ** -0.5)
        count = max(_COVARIANCE_ENTRIES // self.law.n_components**2, 256) if stage else 1
        if (moments := self._moments(self._paths[None, :count, :stage], 0.0)) is None:
            return overall
        return StageGoal(moments[0][0], moments[1][0], overall.box, overall.noise * (stage > 0))

    def _moments(self, particles: Array, shift: Array | float) -> tuple[Array, Array] | None:
        """Return each node's mean and loadings from the exact moments after its particles."""
        nodes, count = particles.shape[:2]
        # Without memory, one history's moments are those of all.
        asked = particles[:1, :1] if self.law.process.markov_order == 0 else particles
        held = nodes * asked.shape[1] * self.law.n_components**2
        flat = asked.reshape(math.prod(asked.shape[:2]), *asked.shape[2:])
        if held > _MOST_COVARIANCE_ENTRIES or (exact := self.law.moments(flat)) is None:
            return None
        shape = nodes, count, self.law.n_components
        means = np.broadcast_to(exact[0].reshape(*asked.shape[:2], -1), shape) + shift
        mean = average(means, np.full((nodes, count), 1 / count))
        within = exact[1].reshape(*asked.shape[:2], *exact[1].shape[1:]).mean(axis=1)
        root = np.broadcast_to(covariance_loadings(within), (nodes, *within.shape[1:]))
        return mean[:, 0], np.concatenate([root, (means - mean) / np.sqrt(count)], axis=1)

    def of_families(self, stage: int, history: Array) -> FamilyGoal:
        """Draw after each node's particles."""
        trend = Trend.of(self._paths[:, : stage + 1], self._equal)
        if stage == 0:
            self._particles = self.law.root[None]
            self._draws = self._paths[None, :, 0]
            goal = only_family_goal(self.of_stage(0), self._draws[0])
        else:
            self._draws = self._draw(stage)
            goal = self._of_draws(self.of_stage(stage), trend(history[:, None] - self._particles))
        return replace(goal, effect=self._effect(stage, trend))

    def _of_draws(self, overall: StageGoal, shift: Array) -> FamilyGoal:
        """Return the goal that the present draws give, with each particle's moved by its shift."""
        nodes, size, _ = self._draws.shape
        low = np.minimum(overall.box.low, self._draws.min(axis=(0, 1)))
        high = np.maximum(overall.box.high, self._draws.max(axis=(0, 1)))
        every = np.tile(shift, (1, size // shift.shape[1], 1))
        mass = np.full((nodes, size), 1 / size)
        goal = family_goal_of(replace(overall, box=Box(low, high)), self._draws, mass, every)
        if (moments := self._moments(self._particles, shift)) is None:
            return goal
        return replace(goal, mean=moments[0], loadings=moments[1])

    def _size(self, nodes: int) -> int:
        """Return the draws of each of a stage's nodes: more if they are few, fewer if very many."""
        plenty = np.clip(_GOAL_STAGE_DRAWS / nodes, 256, _MOST_GOAL_DRAWS)
        room = max(_GOAL_VALUES / nodes / self.law.n_components, 32)
        return 2 ** int(np.log2(min(plenty, room)))

    def _draw(self, stage: int) -> Array:
        size = self._size(len(self._particles))
        parts = chunks(len(self._particles), _GOAL_TASK_VALUES / size / self.law.n_components)
        tasks = [
            (self.law, self._particles[part], size, self.seed.child("draw", stage, index))
            for index, part in enumerate(parts)
        ]
        return np.concatenate(run(_interleaved_draws, tasks, self.settings.n_jobs))

    def _effect(self, stage: int, trend: Trend) -> Array | None:
        if not self.settings.look_ahead or stage + 1 == self.law.n_stages:
            return None
        paths = self._paths[:FEWEST_REGRESSION_PATHS]
        equal = np.full(len(paths), 1 / len(paths))
        innovation = paths[:, stage] - trend(paths[:, :stage])
        later = weighted(paths[:, stage + 1 :], self.settings.weights).reshape(len(paths), -1)
        return regress(loadings_of(innovation, equal), loadings_of(later, equal))

    def advance(self, before: Padded, after: Padded) -> None:
        """Couple the draws with the matched children, and choose each child's particles."""
        _, count, stage, _ = self._particles.shape
        draws = self._draws[:, : max(_COUPLED, 16 * after.mass.shape[1])]
        relative_weights = np.full(draws.shape[:2], 1 / draws.shape[1])
        plan = couple_families(draws, relative_weights, after, self.settings.weights)[after.real]
        kept = self._size(len(plan)) // 8
        chosen = resample(plan, kept, self.seed.child("resample", stage).rng())
        parent = np.nonzero(after.real)[0][:, None]
        self._particles = continued(self._particles, parent, chosen % count, draws[parent, chosen])


def _interleaved_draws(law: Law, particles: Array, size: int, seed: Seed) -> Array:
    """Return `size` draws a node, in which draw i follows particle i modulo their number."""
    nodes, count = particles.shape[:2]
    flat = particles.reshape(nodes * count, *particles.shape[2:])
    draws = law.draw_evenly(flat, size // count, seed.rng()).reshape(
        nodes, count, size // count, -1
    )
    return draws.swapaxes(1, 2).reshape(nodes, size, -1)
