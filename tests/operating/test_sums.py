"""What a lattice keeps of sums over many stages, and the lower bound on its distance."""

import numpy as np
import pytest

import treequant as tq
from cases import Inflows, arma, lattice_of
from treequant._support._random import Seed
from treequant.distance.bracket._stage_by_stage import stage_by_stage_bound
from treequant.process.laws._choice import as_law
from treequant.tree._lattice import read_levels

QUICK = {"n_samples": 8000, "random_state": 0}


@pytest.mark.parametrize(
    "process", [Inflows.invented(18), arma(18, [1.5, -0.6], 0.0), arma(18, [-0.7], 0.0)]
)
def test_marginals_keep_the_sums_and_each_stage(process, recwarn):
    lattice = tq.NestedDistanceLattice(12, match_moments="marginals", **QUICK).fit(process).lattice_
    own, truth = tq.sample(lattice, 20_000, 0).values, process.sample(20_000, 1)
    assert own.sum(axis=(1, 2)).var() == pytest.approx(truth.sum(axis=(1, 2)).var(), rel=0.07)
    np.testing.assert_allclose(own.std(axis=0), truth.std(axis=0), rtol=0.1)
    assert not [x for x in recwarn if "sums" in str(x.message)]


def test_a_lattice_that_loses_the_sums_says_how_much():
    process = arma(18, [0.95], -0.6)
    with pytest.warns(UserWarning, match="of the variance of the sums") as caught:
        lattice = tq.MarkovLattice(8, **QUICK).fit(process).lattice_
    share = tq.sample(lattice, 50_000, 0).values.sum(axis=1).var() / process.cov.sum()
    told = float(str(caught[0].message).split()[3].rstrip("%")) / 100
    assert told == pytest.approx(share, abs=0.03)


class Chain(tq.Process):
    """A Markov chain on distinct points, known only by its sampler."""

    def __init__(self, states, matrices):
        self.states, self.matrices = states, matrices
        self.n_stages, self.n_components = len(states), states[0].shape[1]

    def sample_next(self, history, n_samples, rng):
        stage = history.shape[1]
        rows = np.zeros(len(history), dtype=int)
        if stage:
            rows = np.abs(history[:, -1, :1] - self.states[stage - 1][:, 0]).argmin(axis=1)
        edges = self.matrices[stage].cumsum(axis=1)[rows, None, :-1]
        return self.states[stage][(rng.random((len(history), n_samples, 1)) > edges).sum(axis=2)]


def random_chain(rng, counts, width):
    states = [rng.normal(size=(count, width)) for count in counts]
    return states, [rng.dirichlet(np.full(m, 0.7), n) for n, m in zip([1, *counts], counts)]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("width", [1, 2])
def test_the_bound_by_stages_is_below_the_exact_distance_and_near_it(rng, order, width):
    weights = np.array([1.0, 3.0])[:width]
    for seed in range(2):
        truth, other = random_chain(rng, [3, 5, 4], width), random_chain(rng, [2, 3, 3], width)
        lattice = lattice_of(*other)
        exact = tq.nested_distance(lattice_of(*truth), lattice, order, component_weights=weights)
        law = as_law(Chain(*truth))
        bound = stage_by_stage_bound(read_levels(lattice)[0], law, weights, order, Seed(seed), 1)
        assert 0.8 * exact**order < bound.value < exact**order + 3 * bound.error
