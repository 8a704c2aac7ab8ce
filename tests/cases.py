"""Processes and trees that tests and benchmarks share."""

import os
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import treequant as tq
from treequant.numerics._ragged import padded, pick
from treequant.tree._lattice import read_levels
from treequant_plugins import GaussianMixtureProcess, GaussianProcess, LognormalProcess

ELNINO = Path(str(files("treequant") / "data" / "elnino.csv"))
MACRODATA = Path(__file__).parent / "data" / "macrodata.csv"


def walk_cov(n_stages):
    steps = np.arange(1.0, n_stages + 1)
    return np.minimum.outer(steps, steps)


def random_walk(n_stages):
    return GaussianProcess(np.zeros(n_stages), walk_cov(n_stages))


def geometric_walk(n_stages, volatility=0.3):
    return LognormalProcess(np.zeros(n_stages), volatility**2 * walk_cov(n_stages))


def figure_2():
    return GaussianProcess([1, 2, 3], [[1, 0.3, 0], [0.3, 0.7, 0.3], [0, 0.3, 0.5]])


def leading_indicator(n_stages=4):
    """The second component is small, but drives the first one's future."""
    step, noise = np.array([[0, 3], [0, 0.9]]), np.diag([1, 0.7])
    stages = range(n_stages)
    factor = np.block(
        [
            [np.linalg.matrix_power(step, abs(s - t)) @ noise * (s >= t) for t in stages]
            for s in stages
        ]
    )
    return GaussianProcess(np.zeros((n_stages, 2)), factor @ factor.T)


def two_regimes(n_stages=4):
    """A calm rising walk, or a volatile falling one."""
    steps, cov = np.arange(1, n_stages + 1), walk_cov(n_stages)
    return GaussianMixtureProcess([0.7, 0.3], [0.5 * steps, -steps], [0.25 * cov, 2.25 * cov])


def arma(n_stages, ar, ma=0.0):
    """Start from rest, with standard innovations."""
    response = lfilter([1, ma], [1, *np.negative(ar)], np.eye(n_stages), axis=0)
    return GaussianProcess(np.zeros(n_stages), response @ response.T)


def random_gaussian(rng, n_stages, n_components):
    size = n_stages * n_components
    root = rng.normal(size=(size, size + 2))
    return GaussianProcess(rng.normal(size=(n_stages, n_components)), root @ root.T / size)


class Hidden(tq.Process):
    """A process of which only the sampler is known."""

    def __init__(self, process):
        self.process, self.n_stages = process, process.n_stages
        self.n_components = process.n_components

    def sample_next(self, history, n_samples, rng):
        return self.process.sample_next(history, n_samples, rng)


class LosingAWorker(Hidden):
    """The first worker process to sample the last stage dies."""

    def __init__(self, process, marker):
        super().__init__(process)
        self.marker, self.owner = marker, os.getpid()

    def sample_next(self, history, n_samples, rng):
        if history.shape[1] == self.n_stages - 1 and os.getpid() != self.owner:
            with suppress(FileExistsError):
                self.marker.touch(exist_ok=False)
                os._exit(1)
        return super().sample_next(history, n_samples, rng)


class RunningMaximum(tq.Process):
    """A standard random walk beside its highest value so far."""

    n_components = 2

    def __init__(self, n_stages=4):
        self.n_stages = n_stages

    def sample_next(self, history, n_samples, rng):
        last = history[:, -1] if history.shape[1] else np.zeros((len(history), 2))
        walk = last[:, :1] + rng.normal(size=(len(history), n_samples))
        return np.stack([walk, np.maximum(walk, last[:, 1:])], axis=2)


class CoinWalk(tq.Process):
    """Steps of +1 with probability 0.3, and otherwise -1."""

    n_stages, n_components = 3, 1

    def sample_next(self, history, n_samples, rng):
        last = history[:, -1:] if history.shape[1] else 0.0
        return last + np.where(rng.random((len(history), n_samples, 1)) < 0.3, 1.0, -1.0)


class Inflows(tq.Process):
    """Positive monthly values: a mean that is linear in the last one, times lognormal noise."""

    def __init__(self, n_stages, level, memory, log_cov, start):
        self.n_stages, self.n_components = n_stages, len(start)
        self.level, self.memory, self.start = level, memory, np.array(start)
        self.factor = np.linalg.cholesky(log_cov)

    @classmethod
    def invented(cls, n_stages):
        level = np.outer(2 + np.cos(np.arange(12) / 2), [100, 20, 30])
        cov = np.array([[0.05, -0.02, 0.02], [-0.02, 0.25, -0.04], [0.02, -0.04, 0.1]])
        return cls(n_stages, level, np.tile([0.7, 0.5, 0.8], (12, 1)), [cov] * 12, level[0])

    def sample_next(self, history, n_samples, rng):
        month = (history.shape[1] + 1) % 12
        last = history[:, -1:] if history.shape[1] else self.start
        memory, level = self.memory[month], self.level[month]
        noise = rng.standard_normal((len(history), n_samples, self.n_components))
        mean = level * (1 - memory + memory * last / self.level[month - 1])
        return mean * np.exp(noise @ self.factor[month].T)


class Rain(tq.Process):
    """Wet after a wet day with probability 0.7, after a dry one with 0.2; then exponential."""

    n_components = 1

    def __init__(self, n_stages=4):
        self.n_stages = n_stages

    def sample_next(self, history, n_samples, rng):
        shape = (len(history), n_samples, 1)
        odds = np.where(history[:, -1:] > 0, 0.7, 0.2) if history.shape[1] else 0.4
        return (rng.random(shape) < odds) * rng.exponential(5, shape)


def random_topology(rng, n_stages, least=1, most=3):
    children = [rng.integers(least, most + 1, size=1)]
    while len(children) < n_stages:
        children.append(rng.integers(least, most + 1, size=children[-1].sum()))
    return tq.Topology.from_children(children)


def walk_tree(rng, topology, n_components=1, even=False, ties=False):
    """Return a tree of random steps. With `ties`, values and probabilities often coincide."""
    parent, stage = topology.parent, topology.stage
    shape = (len(parent), n_components)
    value = rng.integers(-1, 2, shape) * 1.0 if ties else rng.normal(size=shape)
    mass = rng.integers(1, 3, len(parent)) * 1.0 if ties else 0.1 + rng.random(len(parent))
    mass, value[0] = np.ones_like(mass) if even else mass, 0.0
    for t in range(1, topology.n_stages + 1):
        value[stage == t] += value[parent[stage == t]]
    mass[1:] /= np.bincount(parent[1:], mass[1:])[parent[1:]]
    return tq.make_tree(parent, mass, value)


def random_tree(rng, n_stages, n_components=1, most=3, ties=False):
    return walk_tree(rng, random_topology(rng, n_stages, most=most), n_components, ties=ties)


def lattice_of(states, transitions, **labels):
    """Return the Dataset of a lattice, padded by hand as docs/schema.md describes it."""
    most, width = max(map(len, states)), np.reshape(states[0], (len(states[0]), -1)).shape[1]
    value, matrices = (
        np.full((len(states), most, width), np.nan),
        np.zeros((len(states), most, most)),
    )
    for t, (own, matrix) in enumerate(zip(states, transitions)):
        value[t, : len(own)] = np.reshape(own, (len(own), width))
        matrices[t, : len(matrix), : len(own)] = matrix
    variables = {
        "n_states": ("stage", list(map(len, states))),
        "value": (("stage", "state", "component"), value),
        "transition": (("stage", "previous_state", "state"), matrices),
    }
    return xr.Dataset(variables).assign_coords(labels)


def random_lattice(rng, n_stages, n_components=1, most=4):
    """Return an uneven lattice in which some transitions, and perhaps some states, cannot occur."""
    counts = [1, *rng.integers(1, most + 1, n_stages)]
    states, transitions = [rng.normal(size=(k, n_components)) for k in counts[1:]], []
    for shape in zip(counts, counts[1:]):
        odds = rng.random(shape)
        odds *= (rng.random(shape) < 0.7) | (odds == odds.max(axis=1, keepdims=True))
        transitions.append(odds / odds.sum(axis=1, keepdims=True))
    return lattice_of(states, transitions)


class Counts(tq.Process):
    """Poisson counts whose rate follows the last count."""

    n_components = 1

    def __init__(self, n_stages=4):
        self.n_stages = n_stages

    def sample_next(self, history, n_samples, rng):
        rate = 1 + 0.6 * history[:, -1:].clip(0) if history.shape[1] else 3.0
        return rng.poisson(rate, (len(history), n_samples, 1)) * 1.0


class Volatile(tq.Process):
    """Returns whose variance grows with the last one's square."""

    n_stages, n_components = 4, 1

    def sample_next(self, history, n_samples, rng):
        last = history[:, -1:] if history.shape[1] else 1.0
        return np.sqrt(0.5 + 0.4 * last**2) * rng.normal(size=(len(history), n_samples, 1))


class Shocks(tq.Process):
    """A walk whose steps come from ``draw(rng, shape)``."""

    n_components = 1

    def __init__(self, draw, n_stages=3):
        self.draw, self.n_stages = draw, n_stages

    def sample_next(self, history, n_samples, rng):
        last = history[:, -1:] if history.shape[1] else 0.0
        return last + self.draw(rng, (len(history), n_samples, 1))


class Finite(tq.Process):
    """The process that a tree or lattice is. Other histories go to the nearest child."""

    def __init__(self, result):
        self.levels = read_levels(result)[0]
        self.n_stages, self.n_components = len(self.levels), result.sizes["component"]
        self.markov_order = 1 if "transition" in result else None

    def _children(self, stage, node):
        level = self.levels[stage]
        branch, real = (x[node] for x in padded(level.first))
        return level.target[branch], level.probability[branch] * real

    def outcomes_next(self, history):
        node, stage = np.zeros(len(history), dtype=int), history.shape[1]
        for t, level in enumerate(self.levels[:stage]):
            options = self._children(t, node)[0]
            if self.markov_order:
                options = np.tile(np.arange(len(level.value)), (len(node), 1))
            gaps = ((level.value[options] - history[:, t, None]) ** 2).sum(axis=2)
            node = options[np.arange(len(node)), gaps.argmin(axis=1)]
        options, mass = self._children(stage, node)
        return self.levels[stage].value[options], mass

    def sample_next(self, history, n_samples, rng):
        values, mass = self.outcomes_next(history)
        chosen = pick(mass, rng.random((len(history), n_samples)))
        return values[np.arange(len(history))[:, None], chosen]
