"""Goals taken from the histories that are coupled with each node.

A node's own path is an average, and a nonlinear process after an average is not the average of
the process: a node of 0.01 mm of rain would be continued as wet. The linear effect of the gap
between each history and the node's path is added back, which keeps the persistence.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant._support._tasks import chunks, run
from treequant.construction._goals import Goal, Goals, Whole
from treequant.construction._settings import Settings
from treequant.numerics._assignment import transport_many
from treequant.numerics._marginals import Box, Integral, SampleIntegral, average
from treequant.numerics._penalties import guessed_costs
from treequant.numerics._procrustes import Axes, matrix_root
from treequant.numerics._ragged import groups, offsets, padded, pick, spans
from treequant.process._law import Law
from treequant.tree._levels import Levels, Padded, histories, reach

# Draws of a node that are coupled with its children.
_COUPLED = 1024


@dataclass(frozen=True)
class _Trend:
    """The regression of a stage on the last few before it."""

    lags: int
    slope: Array | None

    @classmethod
    def of(cls, paths: Array, mass: Array) -> "_Trend":
        """Regress the last stage of the paths, on as many lags as their number bears."""
        _, stages, width = paths.shape
        lags = int(min(stages - 1, 0.1 / (mass @ mass) / width, max(64 // width, 1)))
        if not lags:
            return cls(0, None)
        past = paths[:, -1 - lags : -1].reshape(len(paths), -1)
        return cls(lags, _regress(_spread(past, mass), _spread(paths[:, -1], mass)))

    def __call__(self, history: Array) -> Array:
        """Return the part of the next stage that is linear in histories (..., t, components)."""
        if self.slope is None:
            return np.zeros((*history.shape[:-2], history.shape[-1]))
        return history[..., -self.lags :, :].reshape(*history.shape[:-2], -1) @ self.slope


def _spread(values: Array, mass: Array) -> Array:
    return np.sqrt(mass)[:, None] * (values - average(values[None], mass[None])[0])


def _regress(x: Array, y: Array) -> Array:
    axes = Axes.of(x)
    scores = axes.coordinates(x) / axes.variance
    return axes.coordinates(np.eye(x.shape[1])) @ (scores.T @ y)


def sample_whole(values: Array, mass: Array, noise: float = 0.0) -> Whole:
    """Return the law of weighted values."""
    box = Box(values.min(axis=0), values.max(axis=0))
    return Whole(average(values[None], mass[None])[0, 0], _spread(values, mass), box, noise)


def sample_goal(whole: Whole, draws: Array, mass: Array, shift: Array) -> Goal:
    """Return the goal for each node's weighted draws, (nodes, draws, components)."""

    def marginals(nodes: Array) -> tuple[Array, Integral]:
        # Not shifted, which would smear the atoms.
        integral = SampleIntegral(draws[nodes], mass[nodes])
        return integral.mean, integral

    shifted = draws + shift
    mean = average(shifted, mass)
    return Goal(whole, mean[:, 0], np.sqrt(mass)[..., None] * (shifted - mean), marginals)


def _couple(draws: Array, odds: Array, children: Padded, weights: Array) -> Array:
    """Return the mass, (nodes, children, draws), that gives each child its probability."""
    plan = np.zeros((*children.mass.shape, draws.shape[1]))
    for k, nodes in groups(children.counts):
        mass, value = children.mass[nodes, :k], children.value[nodes, :k]
        sample = (draws[nodes] - average(draws[nodes], odds[nodes])) * weights
        cost = guessed_costs(sample, (value - average(value, mass)) * weights, np.zeros(1), 2)
        plan[nodes, :k] = transport_many(cost, mass, supply=odds[nodes])[1].swapaxes(1, 2)
    # A child too unlikely to get any mass stands for all that its parent does.
    return np.where(plan.any(axis=2, keepdims=True), plan, 1e-300 * odds[:, None])


class SampledGoals(Goals):
    """Goals for any process. Each node keeps a sample of its histories."""

    def __init__(self, law: Law, settings: Settings) -> None:
        self.law = law
        self.settings = settings
        self.seed = settings.seed.child("goals")
        self._particles = law.root[None]  # (nodes, particles, t, components)

    @cached_property
    def _paths(self) -> Array:
        most = 2**14 if self.law.transforms else 2**16  # evenly spread paths go further
        size = int(np.clip(2**23 // (self.law.n_stages * self.law.n_components), 2**11, most))
        return self.law.even_paths(2 ** int(np.log2(size)), self.seed.child("paths").rng())

    @cached_property
    def _equal(self) -> Array:
        return np.full(len(self._paths), 1 / len(self._paths))

    def whole(self, stage: int) -> Whole:
        """Return a stage's unconditional law."""
        whole = sample_whole(self._paths[:, stage], self._equal, len(self._paths) ** -0.5)
        count = max(2**22 // self.law.n_components**2, 256) if stage else 1
        if (moments := self._moments(self._paths[None, :count, :stage], 0.0)) is None:
            return whole
        return Whole(moments[0][0], moments[1][0], whole.box, whole.noise * (stage > 0))

    def _moments(self, particles: Array, shift: Array | float) -> tuple[Array, Array] | None:
        """Return each node's mean and spread from the exact moments after its particles."""
        nodes, count = particles.shape[:2]
        exact = self.law.moments(particles.reshape(nodes * count, *particles.shape[2:]))
        if exact is None:
            return None
        means = exact[0].reshape(nodes, count, -1) + shift
        mean = average(means, np.full((nodes, count), 1 / count))
        within = exact[1].reshape(nodes, count, *exact[1].shape[1:]).mean(axis=1)
        unit = np.sqrt(np.einsum("ndd->nd", within))[:, None]
        divisor = np.where(unit > 0, unit, 1.0)
        root = matrix_root(within / divisor / divisor.swapaxes(1, 2)) * unit
        return mean[:, 0], np.concatenate([root, (means - mean) / np.sqrt(count)], axis=1)

    def goal(self, stage: int, history: Array) -> Goal:
        """Draw after each node's particles."""
        if stage == 0:
            self._particles = self.law.root[None]
            self._draws = self._paths[None, :, 0]
        else:
            self._draws = self._draw(stage)
        nodes, size, _ = self._draws.shape
        trend = _Trend.of(self._paths[:, : stage + 1], self._equal)
        shift = trend(history[:, None] - self._particles)
        whole = self.whole(stage)
        low = np.minimum(whole.box.low, self._draws.min(axis=(0, 1)))
        high = np.maximum(whole.box.high, self._draws.max(axis=(0, 1)))
        every = np.tile(shift, (1, size // shift.shape[1], 1))
        mass = np.full((nodes, size), 1 / size)
        goal = sample_goal(replace(whole, box=Box(low, high)), self._draws, mass, every)
        if (moments := self._moments(self._particles, shift)) is not None:
            goal = replace(goal, mean=moments[0], spread=moments[1])
        return replace(goal, effect=self._effect(stage, trend))

    def _size(self, nodes: int) -> int:
        """Return the draws of each of a stage's nodes: more if they are few, fewer if very many."""
        plenty = np.clip(2**14 / nodes, 256, 2**13)
        room = max(2**23 / nodes / self.law.n_components, 32)
        return 2 ** int(np.log2(min(plenty, room)))

    def _draw(self, stage: int) -> Array:
        size = self._size(len(self._particles))
        parts = chunks(len(self._particles), 2**18 / size / self.law.n_components)
        tasks = [
            (self.law, self._particles[part], size, self.seed.child("draw", stage, index))
            for index, part in enumerate(parts)
        ]
        return np.concatenate(run(_interleaved_draws, tasks, self.settings.n_jobs))

    def _effect(self, stage: int, trend: _Trend) -> Array | None:
        if not self.settings.look_ahead or stage + 1 == self.law.n_stages:
            return None
        paths = self._paths[: 2**12]
        equal = np.full(len(paths), 1 / len(paths))
        news = paths[:, stage] - trend(paths[:, :stage])
        later = (paths[:, stage + 1 :] * self.settings.weights).reshape(len(paths), -1)
        return _regress(_spread(news, equal), _spread(later, equal))

    def advance(self, before: Padded, after: Padded) -> None:
        """Couple the draws with the matched children, and choose each child's particles."""
        _, count, stage, _ = self._particles.shape
        draws = self._draws[:, : max(_COUPLED, 16 * after.mass.shape[1])]
        odds = np.full(draws.shape[:2], 1 / draws.shape[1])
        plan = _couple(draws, odds, after, self.settings.weights)[after.real]
        kept = self._size(len(plan)) // 8
        start = self.seed.child("resample", stage).rng().random((len(plan), 1))
        chosen = pick(plan, (np.arange(kept) + start) / kept)
        parent = np.nonzero(after.real)[0][:, None]
        past = self._particles[parent, chosen % count]
        self._particles = np.concatenate([past, draws[parent, chosen, None]], axis=2)


def _interleaved_draws(law: Law, particles: Array, size: int, seed: Seed) -> Array:
    """Return `size` draws a node, in which draw i follows particle i modulo their number."""
    nodes, count = particles.shape[:2]
    flat = particles.reshape(nodes * count, *particles.shape[2:])
    draws = law.spread(flat, size // count, seed.rng()).reshape(nodes, count, size // count, -1)
    return draws.swapaxes(1, 2).reshape(nodes, size, -1)


class SourceGoals(Goals):
    """Exact goals for a reduction. Each node holds shares of the source's nodes."""

    def __init__(self, source: Levels, settings: Settings) -> None:
        self.source = source
        self.settings = settings
        self._probability = reach(source)

    def whole(self, stage: int) -> Whole:
        """Return a stage's unconditional law."""
        return sample_whole(self.source[stage].value, self._probability[stage + 1])

    def goal(self, stage: int, history: Array) -> Goal:
        """Pool the children of the source nodes that each node holds."""
        if stage == 0:
            self._holder, self._held = np.zeros((2, 1), dtype=np.int64)
            self._share = np.ones(1)
        level = self.source[stage]
        counts = level.counts[self._held]
        children = spans(level.first[self._held], counts)
        mass = self._share.repeat(counts) * level.probability[children]
        sizes = np.bincount(self._holder, counts).astype(np.int64)
        index, real = padded(offsets(sizes))
        self._children = children[index]
        self._mass = mass[index] * real
        self._mass /= self._mass.sum(axis=1, keepdims=True)
        self._draws = level.value[self._children]

        paths = histories(self.source, stage + 1)
        trend = _Trend.of(paths, self._probability[stage + 1])
        shift = trend(history)[:, None] - trend(paths[:, :-1])[self._children]
        goal = sample_goal(self.whole(stage), self._draws, self._mass, shift)
        return replace(goal, freedom=min((sizes - 1).sum(), len(level) - 1))

    def advance(self, before: Padded, after: Padded) -> None:
        """Share the source's nodes among the children, as the clustering had them."""
        plan = _couple(self._draws, self._mass, before, self.settings.weights)[before.real]
        plan /= plan.sum(axis=1, keepdims=True)
        self._holder, draw = np.nonzero(plan > 1e-12)
        self._held = self._children[np.nonzero(before.real)[0][self._holder], draw]
        self._share = plan[self._holder, draw]
