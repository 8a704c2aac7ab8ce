"""The same results from threads, forks, a cluster, and a read-only install."""

import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import treequant as tq
from cases import CoinWalk, Hidden, LosingAWorker, Rain, leading_indicator, walk_tree
from problems import Newsvendor
from treequant._support._tasks import run

pytestmark = pytest.mark.filterwarnings("ignore:match_moments")
PROCESS = Hidden(leading_indicator(3))


def fit(process=PROCESS, n_jobs=None):
    estimator = tq.StagewiseKWTree((12, 12, 2), random_state=0, n_jobs=n_jobs)
    return estimator.fit(process).tree_.drop_attrs()


def all_jobs():
    rng = np.random.default_rng(0)
    a, b = (walk_tree(rng, tq.Topology.from_branching(3, 7), 2) for _ in "ab")
    estimators = {"best": tq.NestedDistanceTree(2), "steps": tq.ForwardBackwardTree(2)}
    table = tq.compare(estimators, PROCESS, random_state=0, n_paths=200).drop_vars("fit_time")
    score = tq.evaluate(fit(), PROCESS, random_state=0, n_paths=100)
    distance = xr.DataArray(tq.nested_distance(a, b))
    return fit(), score, table, distance, *lattices_and_options()


def policy_run(n_jobs=None):
    def decide(tree, history, taken):
        return float(tree["value"][1, 0])

    problem = tq.MultistageProblem(decide, lambda taken, path: abs(path[:, 0] - taken).sum())
    estimator = tq.MonteCarloTree(2, random_state=0)
    policy = tq.RollingPolicy(estimator, problem=problem, n_jobs=n_jobs).fit(PROCESS)
    return policy.simulate(PROCESS.sample(6, 0))


def test_processes_run_a_policy_as_one_does():
    xr.testing.assert_identical(policy_run(n_jobs=2), policy_run())


def lattices_and_options():
    matching = {"match_moments": "marginals", "random_state": 0}
    lattice = tq.NestedDistanceLattice(8, n_samples=4000, **matching).fit(PROCESS).lattice_
    blocks = tq.NestedDistanceTree((6, 4), blocks=(2, 1), **matching).fit(PROCESS).tree_
    empirical = tq.StagewiseKWTree(4, model="empirical", **matching).fit(PROCESS.sample(500, 0))
    rain = tq.StagewiseKWTree(2, random_state=0).fit(Rain(3)).tree_
    careful = tq.evaluate(rain, Rain(3), random_state=0, n_paths=64)
    counted = tq.evaluate(rain, CoinWalk(), random_state=0)
    between = xr.DataArray(tq.nested_distance(lattice, blocks))
    problem = Newsvendor().problem
    by_cost = tq.ProblemDrivenTree(4, problem=problem, rounds=5, n_samples=100, random_state=0)
    verdict = tq.assess(problem, by_cost.fit(PROCESS), PROCESS, n_paths=100)
    return lattice, blocks, empirical.tree_, careful, counted, between, by_cost.tree_, verdict


def test_threads_give_the_serial_results():
    serial = lattices_and_options()
    with joblib.parallel_config(n_jobs=2):
        for found, expected in zip(lattices_and_options(), serial):
            xr.testing.assert_identical(found, expected)


@pytest.fixture
def cluster():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        Client(local) as client,
    ):
        yield client


def test_a_dask_cluster_gives_the_serial_results_and_survives_a_loss(cluster, tmp_path):
    serial = all_jobs()
    with joblib.parallel_config(backend="dask"):
        assert os.getpid() not in run(os.getpid, [()] * 4, None)
        for found, expected in zip(all_jobs(), serial):
            xr.testing.assert_identical(found, expected)
        tree = fit(LosingAWorker(PROCESS.process, tmp_path / "lost"))
    assert (tmp_path / "lost").exists()
    xr.testing.assert_identical(tree, serial[0])


def test_a_dask_cluster_runs_a_policy(cluster):
    serial = policy_run()
    with joblib.parallel_config(backend="dask"):
        xr.testing.assert_identical(policy_run(), serial)


def test_a_configured_number_of_threads_is_followed():
    with joblib.parallel_config(n_jobs=2):
        assert threading.get_ident() not in run(threading.get_ident, [()] * 4, None)
    assert set(run(threading.get_ident, [()] * 4, None)) == {threading.get_ident()}


def test_fitting_from_several_threads():
    with ThreadPoolExecutor(4) as pool:
        trees = list(pool.map(lambda _: fit(n_jobs=2), range(4)))
    assert all(tree.identical(fit()) for tree in trees)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_fitting_after_a_fork(tmp_path):
    expected = fit(n_jobs=2)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: tq.save(fit(n_jobs=2), tmp_path / "tree.nc")
    )
    child.start()
    child.join(120)
    assert child.exitcode == 0
    xr.testing.assert_equal(tq.load(tmp_path / "tree.nc"), expected)


def test_an_install_with_nowhere_to_cache(tmp_path):
    """Files stand where the cache folders would be, which stops even an administrator."""
    copy = tmp_path / "treequant"
    shutil.copytree(Path(tq.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    caches = [package.parent / "__pycache__" for package in copy.rglob("__init__.py")]
    for blocked in (*caches, tmp_path / "home"):
        blocked.touch()
    home = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    code = (
        "import treequant as tq; a, b = tq.make_fan([[0], [2]]), tq.make_fan([[1]]);"
        "print(tq.__file__, tq.StagewiseKWTree(1).fit(a).score(b), tq.nested_distance(a, b))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | home, text=True
    )
    assert output.split() == [str(copy / "__init__.py"), "-0.0", "1.0"]
    assert not list(tmp_path.rglob("*.nbi"))
