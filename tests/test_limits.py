"""Every size that a user can give is refused before it is allocated."""

import tracemalloc

import numpy as np
import pytest

import treequant as tq
import treequant_plugins as plugins
from cases import Hidden, Shocks, figure_2, random_walk
from treequant.tree import _topology

TREE, LONG = tq.make_fan(np.eye(3)), np.random.default_rng(0).random((3, 100_000)) + 1
HISTORY, HUGE = LONG[0, :50], np.broadcast_to(0, 60_000_000)
CALLS = {
    "var horizon": lambda: plugins.VARModel(horizon=10**5).fit(HISTORY),
    "bootstrap horizon": lambda: plugins.BootstrapModel(10**9).fit(HISTORY),
    "n_stages": lambda: plugins.BootstrapProcess(HISTORY, 10**5),
    "a sampler's n_stages": lambda: tq.StagewiseKWTree(1).fit(Shocks(None, 10**5)),
    "looking ahead": lambda: tq.NestedDistanceTree(1).fit(Shocks(None, 40_000)),
    "a topology's n_stages": lambda: tq.Topology.from_branching(1, 10**9),
    "lags": lambda: plugins.VARModel(horizon=2, lags=10**9).fit(HISTORY),
    "n_samples": lambda: tq.StagewiseKWTree(n_samples=10**9).fit(Hidden(figure_2())),
    "Algorithm 1": lambda: tq.ForwardBackwardTree(n_samples=10**9).fit(figure_2()),
    "a lattice's n_samples": lambda: tq.MarkovLattice(n_samples=10**8).fit(figure_2()),
    "evaluate n_samples": lambda: tq.evaluate(TREE, figure_2(), 1, n_samples=10**8),
    "evaluate n_paths": lambda: tq.evaluate(TREE, figure_2(), 1, n_paths=10**12),
    "a process's paths": lambda: plugins.BootstrapProcess(HISTORY, 100).sample(10**8),
    "a tree's paths": lambda: tq.sample(tq.make_fan(LONG[:, :100]), 10**8),
    "path_error": lambda: tq.path_error(TREE, figure_2(), n_paths=10**12),
    "diagnose": lambda: tq.diagnose(TREE, Hidden(figure_2()), n_paths=10**12),
    "diagnose's draws": lambda: tq.diagnose(TREE, plugins.CopulaProcess(np.eye(3)), n_paths=10**8),
    "padding": lambda: tq.StagewiseKWTree([1, 10**7], blocks=(19, 1)).fit(random_walk(20)),
    "lipschitz_bound": lambda: tq.lipschitz_bound(TREE, figure_2(), n_samples=10**9),
    "n_seeds": lambda: tq.stability(tq.StagewiseKWTree(), figure_2(), None, None, 10**9),
    "gaussian": lambda: plugins.GaussianModel().fit(LONG),
    "lognormal": lambda: plugins.LognormalModel().fit(LONG),
    "mixture": lambda: plugins.GaussianMixtureModel().fit(LONG),
    "copula": lambda: plugins.CopulaModel().fit(LONG),
    "make_tree": lambda: tq.make_tree(HUGE, HUGE, HUGE),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_size_is_refused_early(name):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit|too large"):
            CALLS[name]()
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


def test_padding_does_not_count_towards_the_size_of_a_tree(monkeypatch):
    monkeypatch.setattr(_topology, "MAX_VALUES", 400)
    fitted = tq.NestedDistanceTree([1, 300], blocks=(19, 1)).fit(random_walk(20))
    assert fitted.topology_.n_nodes == 320


@pytest.mark.filterwarnings("ignore:match_moments")
def test_matching_a_wide_bootstrap_holds_no_covariance_for_each_history(rng):
    estimator = tq.NestedDistanceTree(4, match_moments="covariance", n_samples=256)
    process = plugins.BootstrapProcess(rng.normal(size=(60, 300)), 2)
    tracemalloc.start()
    estimator.fit(process)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 300**2 * 1024 / 2
