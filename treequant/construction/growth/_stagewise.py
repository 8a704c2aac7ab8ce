"""Quantizing each node's conditional law."""

from dataclasses import replace

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import unevenness, weighted
from treequant._support._random import Seed
from treequant.construction.growth._grower import Children, HistoryGrower, sorted_cells
from treequant.numerics._ragged import offsets
from treequant.numerics.quantizers._centres import centres
from treequant.numerics.quantizers._kmeans import cluster, cluster_samples
from treequant.process.laws._gaussian import LognormalLaw
from treequant.process.laws._law import Law
from treequant.tree._levels import Levels


def logarithm(law: Law, match_moments: bool | str) -> Law:
    """Return the Gaussian law of a lognormal process's logarithm."""
    if not isinstance(law, LognormalLaw) or match_moments:
        raise ValueError("log_space=True needs a lognormal process, and match_moments=False.")
    return law.logarithm()


def exponentiated(levels: Levels) -> Levels:
    """Return the tree of the exponentials."""
    return [replace(level, value=np.exp(level.value)) for level in levels]


class StagewiseGrower(HistoryGrower):
    """Quantize the law of the next stage after each node's path."""

    def nodes_per_task(self, stage: int, state: Array, count: int, size: int) -> float:
        """Return how many nodes make a task; all, where one solve serves the whole stage."""
        shared = self.law.shares_quantizer
        return len(state) if shared else super().nodes_per_task(stage, state, count, size)

    def expand(self, stage: int, state: Array, count: int, size: int, seed: Seed) -> Children:
        """Use the exact quantizer if there is one; if not, cluster the outcomes or else draws."""
        law = self.law
        order = self.settings.order
        weights = self.settings.weights
        rng = seed.rng()
        if (exact := law.quantize(state, count, order, weights)) is not None:
            children = Children.dense(exact[1], exact[0])
        elif law.outcomes(state[:1]) is not None:
            children = self._from_outcomes(state, count, rng)
        else:
            draws = law.draw_evenly(state, size, rng)
            made, labels = cluster_samples(
                weighted(draws, weights) if unevenness(weights) > 1 else draws, count, order, rng
            )
            value, mass = centres(draws.reshape(len(labels), -1), labels, None, order, weights)
            children = _sorted_children(made, mass, value)
        return self.with_histories(state, children)

    def _from_outcomes(self, state: Array, count: int, rng: np.random.Generator) -> Children:
        order, weights = self.settings.order, self.settings.weights
        shared = self.law.process.markov_order == 0
        outcomes = self.law.outcomes(state[:1] if shared else state)
        assert outcomes is not None
        possible = outcomes[1] > 0
        points = outcomes[0][possible]
        relative_weights = outcomes[1][possible]
        sizes = possible.sum(axis=1)
        wanted = np.minimum(sizes, count)
        made, labels = cluster(
            weighted(points, weights), offsets(sizes), relative_weights, wanted, order, rng, 16
        )
        value, mass = centres(points, labels, relative_weights, order, weights)
        children = _sorted_children(made, mass, value)
        return children.reordered(np.zeros(len(state), dtype=np.int64)) if shared else children


def _sorted_children(made: Array, mass: Array, value: Array) -> Children:
    ranked = sorted_cells(made, value)
    return Children(made, mass[ranked], value[ranked], np.empty((len(mass), 0)))
