"""Quantizing what each stage reveals about the whole remaining path, for any process."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import unweighted
from treequant._support._random import Seed
from treequant._support._sizes import MOST_NODE_DRAWS, TASK_VALUES
from treequant._support._tasks import chunks
from treequant.construction._coupling import continued, couple, resample
from treequant.construction._settings import Settings
from treequant.construction.growth._curves import Curve, sampled_curve
from treequant.construction.growth._grower import Children, Grower, sorted_cells
from treequant.numerics._costs import power, row_marks
from treequant.numerics._ragged import groups, members, offsets
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.quantizers._kmeans import cluster_samples
from treequant.process.forecasting._regression_forecast import RegressionForecast
from treequant.process.laws._law import Law

# Nodes times remaining stages whose uncertainty is measured at once.
_UNCERTAINTY_BATCH = 2**9
_PARTICLES = 32
# The size of an innovation with more components than this varies little, so that fewer draws
# measure it.
_WIDE = 64


@dataclass(frozen=True)
class Particles:
    """For each of some nodes, a sample of the histories coupled with it."""

    history: Array  # (nodes, particles, t, components)
    error: Array  # (nodes, remaining stages, components): the sample's error in their means

    def __len__(self) -> int:
        return len(self.error)

    def __getitem__(self, nodes: Any) -> "Particles":
        return Particles(self.history[nodes], self.error[nodes])

    @staticmethod
    def joined(parts: Sequence["Particles"]) -> "Particles":
        """Put several runs of nodes end to end."""
        history = np.concatenate([part.history for part in parts])
        return Particles(history, np.concatenate([part.error for part in parts]))


class _Draws(NamedTuple):
    """Next values after each node's particles. All arrays are (nodes, particles, draws, ...)."""

    value: Array
    forecast: Array  # the value and the path expected after it
    innovation: Array  # how far that lies from the particle's mean forecast

    def of(self, nodes: Array) -> "_Draws":
        every = len(nodes) == len(self.value)
        return self if every else _Draws(*(array[nodes] for array in self))


class _Cells(NamedTuple):
    """The clusters of each node's innovation, end to end."""

    counts: Array
    label: Array  # (nodes, draws)
    centre: Array
    mass: Array


class ParticleGrower(Grower):
    """Cluster the innovation by sampling. A node's state is its `Particles`."""

    def __init__(self, law: Law, settings: Settings, forecast: RegressionForecast) -> None:
        super().__init__(law, settings)
        self.forecast = forecast

    def root(self) -> Particles:
        """Return empty histories."""
        stages, width = self.law.n_stages, self.law.n_components
        return Particles(np.zeros((1, _PARTICLES, 0, width)), np.zeros((1, stages, width)))

    def nodes_per_task(self, stage: int, state: Particles, count: int, size: int) -> float:
        """Return how many nodes make a task."""
        return super().nodes_per_task(stage, state, count, size) / (self.law.n_stages - stage + 1)

    @cached_property
    def _typical_paths(self) -> Array:
        count = 8 if self.law.n_components <= _WIDE else 2
        return self.law.paths(count, self.settings.seed.child("typical").rng())

    def curve(self, stage: int) -> Curve:
        """Return the stage's distortion by number of children, for a typical history."""
        rng = self.settings.seed.child("curve", stage).rng()
        history = self._typical_paths[:, None, :stage]
        innovation = self._draw(history, 1024, rng).innovation[:, 0]
        curve = sampled_curve(innovation, self.settings.order, rng)
        if np.isinf(curve.limit):
            return curve
        # The stage seems to have few values. Before it is denied more children, look for rare ones.
        size = min(
            self.settings.n_samples or MOST_NODE_DRAWS, TASK_VALUES // self.forecast.width(stage)
        )
        draws = self._draw(history, size, rng)
        if _distinct_values(draws.value).max() <= curve.limit:
            return curve
        return sampled_curve(draws.innovation[:, 0], self.settings.order, rng)

    def uncertainty(self, stage: int, state: Particles) -> Array:
        """Return the mean size of the innovation after each node."""
        rng = self.settings.seed.child("uncertainty", stage).rng()
        draws = 64 if self.law.n_components <= _WIDE else 16
        sizes = []
        for part in chunks(len(state), _UNCERTAINTY_BATCH / (self.law.n_stages - stage)):
            innovation = self._draw(state.history[part, ::4], draws, rng).innovation
            sizes.append(
                power(innovation, self.settings.order).reshape(len(innovation), -1).mean(axis=1)
            )
        return np.concatenate(sizes)

    def expand(self, stage: int, state: Particles, count: int, size: int, seed: Seed) -> Children:
        """Cluster the innovation, couple each history with the cells, and average over that."""
        rng = seed.rng()
        width = self.law.n_components
        history = _distinct_histories(state)
        draws = self._draw(history, max(size // history.shape[1], 4 * count), rng)
        cells = self._cluster(draws, count, rng)

        last = stage + 1 == self.law.n_stages
        value = np.empty((len(cells.mass), width))
        following = np.empty((len(value), 0 if last else _PARTICLES, stage + 1, width))
        # A child inherits its parent's error, and adds that of its own sample.
        error = state.error[:, 1:].repeat(cells.counts, axis=0)
        for k, nodes in groups(cells.counts):
            children = members(offsets(cells.counts), nodes, k)
            family_draws = draws.of(nodes)
            plan = self._couple(family_draws.innovation, cells, nodes, children)
            value[children] = self._values(plan, family_draws.value, state.error[nodes, 0])
            if not last:
                chosen, drift = _choose_particles(plan, family_draws.forecast[..., width:], rng)
                following[children] = _extended(history[nodes], family_draws.value, chosen)
                path = self.forecast.expanded(drift, stage + 1)
                error[children] += unweighted(
                    path.reshape(*children.shape, -1, width), self.settings.weights
                )

        ranked = sorted_cells(cells.counts, value)
        particles = Particles(following, error)
        return Children(cells.counts, cells.mass[ranked], value[ranked], particles[ranked])

    def _draw(self, history: Array, size: int, rng: np.random.Generator) -> _Draws:
        """Draw `size` values after each history, (nodes, particles, t, components)."""
        nodes, particles = history.shape[:2]
        flat = history.reshape(nodes * particles, *history.shape[2:])
        value = self.law.draw_evenly(flat, size, rng)
        forecast = self.forecast.after(flat, value)
        innovation = self.forecast.innovation(flat.shape[1], value, forecast)
        return _Draws(
            *(x.reshape(nodes, particles, size, -1) for x in (value, forecast, innovation))
        )

    def _cluster(self, draws: _Draws, count: int, rng: np.random.Generator) -> _Cells:
        """Cluster each node's innovation, pooled over its particles."""
        order = self.settings.order
        nodes, particles, size, width = draws.innovation.shape
        if count == 1:
            label = np.broadcast_to(np.arange(nodes)[:, None], (nodes, particles * size))
            return _Cells(np.ones(nodes, np.int64), label, np.zeros((nodes, width)), np.ones(nodes))
        # Interleaved, so that the beginning of a node's sample holds all its histories.
        pooled = draws.innovation.swapaxes(1, 2).reshape(nodes, -1, width)
        # Centring makes a discrete law's atoms differ between histories, so count them before.
        most = _possible_cells(draws.value, count)
        counts, label = cluster_samples(pooled, most, order, rng, restarts=min(2 * count - 1, 6))
        centre, mass = centres(pooled.reshape(-1, width), label, None, order)
        return _Cells(counts, label.reshape(pooled.shape[:2]), centre, mass / pooled.shape[1])

    def _couple(self, innovation: Array, cells: _Cells, nodes: Array, children: Array) -> Array:
        """Return the mass, (nodes, children, all draws), that joins each child with each draw.

        Every particle gives every child its full probability, which makes the coupling bicausal.
        """
        _, particles, size, width = innovation.shape
        if particles == 1 or children.shape[1] == 1:  # the clusters themselves are the coupling
            plan = (cells.label[nodes, :, None] == children[:, None]) / size
        else:
            targets = children.repeat(particles, axis=0)
            sets = innovation.reshape(-1, size, width)
            plan = couple(sets, cells.centre[targets], cells.mass[targets], self.settings.order)
        return np.ascontiguousarray(plan.reshape(len(nodes), particles * size, -1).swapaxes(1, 2))

    def _values(self, plan: Array, draws: Array, error: Array) -> Array:
        """Return each child's centre under the plan, less its parent's sampling error."""
        nodes, k, size = plan.shape
        points = draws.reshape(nodes * size, -1)
        if k == 1:
            child, mass = np.arange(nodes).repeat(size), None
        else:
            joined = np.flatnonzero(plan > 0)
            child, draw = np.divmod(joined, size)
            points = points.take(child // k * size + draw, axis=0)
            mass = plan.take(joined)
        centre, _ = centres(points, child, mass, self.settings.order, self.settings.weights)
        # The correction must not take a child outside the range of its own draws.
        starts = offsets(np.bincount(child))[:-1]
        low = np.minimum.reduceat(points, starts)
        high = np.maximum.reduceat(points, starts)
        return (centre - error.repeat(k, axis=0)).clip(low, high).reshape(nodes, k, -1)


def _distinct_histories(state: Particles) -> Array:
    """Return one particle a node if all are equal, since larger samples couple better."""
    first = state.history[:, :1]
    return first if (state.history == first).all() else state.history


def _possible_cells(values: Array, count: int) -> Array:
    """Return how many of `count` cells each node's draws can fill. The first few mostly tell."""
    found = _distinct_values(values[:, :, :count]).max(axis=1)
    if found.min() == count:
        return found
    return np.minimum(count, _distinct_values(values).max(axis=1))


def _distinct_values(values: Array) -> Array:
    """Count the distinct rows of each (draws, components) array."""
    marks = np.sort(row_marks(values))
    return 1 + (np.diff(marks) > 0).sum(axis=-1)


def _choose_particles(plan: Array, futures: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Choose each child's particles among the draws. Return them, and their error in the mean."""
    nodes, k, size = plan.shape
    futures = futures.reshape(nodes, size, -1)
    # Systematic sampling along the forecasts leaves far less error than independent choices.
    ranked = _rough_order(futures @ np.ones(futures.shape[2]))[:, None]
    relative_weights = plan.take(size * np.arange(nodes * k).reshape(nodes, k, 1) + ranked)
    places = resample(relative_weights.reshape(nodes * k, size), _PARTICLES, rng).reshape(
        nodes, k, -1
    )
    chosen = np.take_along_axis(ranked, places, axis=2)

    sampled = futures[np.arange(nodes)[:, None, None], chosen].mean(axis=2)
    expected = plan @ futures / plan.sum(axis=2, keepdims=True)
    return chosen, sampled - expected


def _rough_order(keys: Array) -> Array:
    """Sort each row to 16 bits, which allows a radix sort."""
    gaps = keys - keys.min(axis=1, keepdims=True)
    gaps /= gaps.max(axis=1, keepdims=True) + 1e-300
    return np.argsort((gaps * np.iinfo(np.uint16).max).astype(np.uint16), kind="stable")


def _extended(history: Array, values: Array, chosen: Array) -> Array:
    """Return the histories, (nodes, children, particles, t + 1, components), of chosen draws."""
    node = np.arange(len(history))[:, None, None]
    particle, draw = np.divmod(chosen, values.shape[2])
    return continued(history, node, particle, values[node, particle, draw])
