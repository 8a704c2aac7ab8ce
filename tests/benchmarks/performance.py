"""Speed and memory beside other tools: python tests/benchmarks/performance.py [section ...]"""

import os
import signal
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial

from harness import duration, heading, main, race, row, timed  # isort: skip

import joblib
import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

import treequant as tq
from cases import (
    ELNINO,
    Hidden,
    leading_indicator,
    random_gaussian,
    random_topology,
    random_walk,
    walk_cov,
    walk_tree,
)
from oracles import numpy_descent, recursive_distance
from treequant.inventory import InventoryProblem
from treequant.inventory._program import Program
from treequant.inventory._terms import Terms
from treequant.numerics.quantizers._descent import descend
from treequant.tree._dataset import from_dataset
from treequant.tree._levels import flattened, leaf_counts
from treequant_plugins import GaussianProcess

COLUMNS = ("job", "beside", "threads", "theirs", "ours", "ratio")
same = partial(np.testing.assert_allclose, rtol=1e-9)


def versus(job, peer, threads, times):
    row(job, peer, threads, *map(duration, times), f"{times[0] / times[1]:,.1f}× faster")


def even_tree(rng, branches, stages, width=1, even=False):
    return walk_tree(rng, tq.Topology.from_branching(branches, stages), width, even)


def grid_tree(rng, branches, stages):
    """Return a tree that pnot can read: equal odds, and distinct siblings on a grid.

    pnot tabulates costs between all distinct values, so a coarse grid is its best case.
    """
    topology = tq.Topology.from_branching(branches, stages)
    steps = np.sort(np.rint(32 * rng.normal(size=(topology.n_nodes // branches, branches))))
    steps = np.maximum.accumulate(steps - np.arange(branches), axis=1) + np.arange(branches)
    value, parent = np.append(0, rng.permuted(steps, axis=1)) / 32, topology.parent
    for t in range(1, stages + 1):
        value[topology.stage == t] += value[parent[topology.stage == t]]
    return tq.make_tree(parent, np.full(len(parent), 1 / branches), value)


def distances():
    from _wrapper import nested_ot_solver

    heading("Nested distance", *COLUMNS)
    rng = np.random.default_rng(0)
    for shape in (2, 11), (3, 7), (5, 5), (10, 4), (30, 3):
        a, b = (grid_tree(rng, *shape) for _ in "ab")
        x, y = (
            np.pad(tq.scenarios(tree).value.values[..., 0].T, ((1, 0), (0, 0))) for tree in (a, b)
        )
        theirs = partial(nested_ot_solver, x, y, 1 / 32, False, 2, 2, False)
        ours = partial(tq.nested_distance, a, b, n_jobs=2)
        times = race(theirs, ours, check=lambda square, distance: same(square, distance**2))
        versus(f"(branches, stages) = {shape}", "pnot", 2, times)
    a, b = (walk_tree(rng, random_topology(rng, 5, 2, 6), 3) for _ in "ab")
    while not all(800 < tq.Topology(tree.parent).n_leaves < 1200 for tree in (a, b)):
        a, b = b, walk_tree(rng, random_topology(rng, 5, 2, 6), 3)
    times = race(
        partial(recursive_distance, a, b, 2), partial(tq.nested_distance, a, b), check=same
    )
    leaves = " and ".join(f"{tq.Topology(tree.parent).n_leaves:,}" for tree in (a, b))
    versus(f"D = 3, uneven, {leaves} leaves", "`ot.emd2` recursion", 1, times)


def kmeans_tree(process, branching, size):
    rng, history = np.random.default_rng(0), np.empty((1, 0, process.n_components))
    topology, values, masses = (
        tq.Topology.from_branching(branching),
        [np.zeros((1, process.n_components))],
        [[1]],
    )
    for count in branching:
        fits = [
            KMeans(count, random_state=0).fit(x) for x in process.sample_next(history, size, rng)
        ]
        values.append(np.concatenate([fit.cluster_centers_ for fit in fits]))
        masses.extend(np.bincount(fit.labels_) / size for fit in fits)
        history = np.concatenate([history.repeat(count, axis=0), values[-1][:, None]], axis=1)
    return tq.make_tree(topology.parent, np.concatenate(masses), np.concatenate(values))


def held_out(tree, process, branching):
    """Return each inner node's distortion on fresh draws."""
    paths, rng, errors = tq.scenarios(tree).value.values, np.random.default_rng(1), []
    for t, count in enumerate(branching):
        nodes = paths[:: int(np.prod(branching[t + 1 :]))]
        for history, points in zip(
            nodes[::count, None, :t], nodes[:, t].reshape(-1, count, paths.shape[2])
        ):
            draws = process.sample_next(history, 20_000, rng)[0]
            errors.append(((draws[:, None] - points) ** 2).sum(axis=2).min(axis=1).mean())
    return np.array(errors)


def fits():
    heading("Fitting", *COLUMNS)
    rng, walk = np.random.default_rng(0), random_walk(6)
    fitted, factor = tq.StagewiseKWTree(10).fit(walk), np.linalg.cholesky(walk_cov(6))
    np.testing.assert_allclose(fitted.score(walk) ** 2, 21 * 0.022937, rtol=1e-4)
    jobs = (
        lambda: rng.standard_normal((10**6, 6)) @ factor.T,
        lambda: fitted.fit(walk),
        lambda: fitted.score(walk),
    )
    drawing, *ours = race(*jobs)
    for job, seconds in zip(("stage-wise Gaussian fit, 10⁶ leaves", "its exact score"), ours):
        ratio = f"{seconds / drawing:.2f}× its time"
        row(
            job,
            "NumPy drawing 10⁶ paths",
            1,
            duration(drawing),
            duration(seconds),
            ratio,
        )

    branching = (3, 4, 4, 4, 4, 4)  # 1,024 inner nodes
    for width in (1, 3):
        process, notes = Hidden(random_gaussian(rng, 6, width)), []

        def check(theirs, ours, process=process, notes=notes):
            a, b = (held_out(tree, process, branching) for tree in (theirs, ours))
            notes.append(f"{(b - a).mean() / a.mean():+.2%} ± {(b - a).std() / 32 / a.mean():.2%}")

        estimator = tq.StagewiseKWTree(branching, n_samples=4096, random_state=0)
        times = race(
            partial(kmeans_tree, process, branching, 4096),
            lambda e=estimator, p=process: e.fit(p).tree_,
            check=check,
        )
        versus(
            f"bare sampler, 1,024 inner nodes, D = {width}; held-out distortion {notes[0]}",
            "`KMeans`",
            1,
            times,
        )

    for shape in ((3, 3), (5, 4)):
        tree = tq.StagewiseKWTree(shape[0]).fit(random_walk(shape[1])).tree_
        levels, matrix = from_dataset(tree)[0], tq.scenarios(tree)
        samples, nodes = random_walk(shape[1]).sample(20_000, 0), matrix.node.values

        def compiled(levels=levels, samples=samples, nodes=nodes):
            (first, value), counts = flattened(levels), np.concatenate(leaf_counts(levels))
            descend(first, value, counts, samples[None], 2, 1, "diminishing", np.ones(1))
            return value[nodes]

        loop = partial(numpy_descent, matrix.value.values, nodes, samples)
        times = race(loop, compiled, check=lambda theirs, ours: same(theirs[0], ours, atol=1e-12))
        versus(f"Algorithm 1, 20,000 steps, {len(nodes)} scenarios", "a NumPy loop", 1, times)


def selection():
    from ScenarioReducer import Fast_forward

    heading(
        "Selecting 50 of 5,000 scenarios",
        "order",
        "fast forward's distance",
        "ours",
        "its time",
        "ours",
    )
    paths = random_walk(12).sample(5000, 0)[..., 0]
    for order in (1, 2):
        # With one component, its norms 1 and 2 are the path distances of our two orders.
        def theirs(order=order):
            kept, mass = Fast_forward(paths.T.copy(), np.full(5000, 1 / 5000)).reduce(order, 50)
            return tq.make_fan(kept.T, mass)

        ours = partial(tq.select_scenarios, paths, 50, order)
        errors = [
            tq.wasserstein_distance(tq.make_fan(paths), job(), order) for job in (theirs, ours)
        ]
        row(order, *(f"{error:.4f}" for error in errors), *map(duration, race(theirs, ours)))


def long_jobs(scale):
    """Return jobs by name, each taking n_jobs, with `scale` times the work."""
    rng, hidden = np.random.default_rng(0), Hidden(leading_indicator())
    a, b = even_tree(rng, (3 * scale, 4, 4, 4, 4, 4), None, 2), even_tree(rng, 4, 6, 2)
    shape, tree = (scale, 6, 6, 4), tq.NestedDistanceTree(3).fit(hidden.process).tree_

    def fit(estimator, shape, **options):
        return lambda n_jobs: (
            estimator(shape, random_state=0, n_jobs=n_jobs, **options).fit(hidden).tree_.value
        )

    return {
        "`nested_distance`": lambda n_jobs: tq.nested_distance(a, b, n_jobs=n_jobs),
        "stage-wise fit, bare sampler": fit(
            tq.StagewiseKWTree, (4 * scale, 6, 6, 4), n_samples=4096
        ),
        "`ForwardBackwardTree`": fit(tq.ForwardBackwardTree, (2 * scale, 6, 6, 4)),
        "`NestedDistanceTree`, bare sampler": fit(tq.NestedDistanceTree, (2 * scale, *shape[1:])),
        "`evaluate`, bare sampler": lambda n_jobs: (
            tq.evaluate(tree, hidden, 2, 0, n_paths=1000 * scale, n_jobs=n_jobs).upper
        ),
    }


def threads():
    heading("Two threads", "job", "one", "two", "ratio")
    numbers = np.random.default_rng(0).random(10**6)

    def ceiling(n_jobs):
        calls = (joblib.delayed(np.sort)(numbers, kind="stable") for _ in range(20))
        return joblib.Parallel(n_jobs, prefer="threads")(calls)[0]

    for name, job in ({"control: independent NumPy sorts": ceiling} | long_jobs(10)).items():
        one, two = race(
            partial(job, 1), partial(job, 2), check=np.testing.assert_array_equal, seconds=8
        )
        row(name, duration(one), duration(two), f"{one / two:.2f}×")


def peak(function):
    tracemalloc.start()
    function()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size


def growth():
    heading(
        "Ten times the work",
        "job",
        "time",
        "at ten times",
        "ratio",
        "peak memory",
        "at ten times",
        "ratio",
    )

    def jobs(scale):
        walk = random_walk(6)
        fitted = tq.StagewiseKWTree((4 * scale, 10, 10, 10, 10, 10)).fit(walk)
        lattice, year = (
            tq.MarkovLattice(50, random_state=0),
            random_walk(5 * scale + (2 if scale > 1 else 0)),
        )
        return {name: partial(job, 1) for name, job in long_jobs(scale).items()} | {
            "stage-wise Gaussian fit": partial(fitted.fit, walk),
            "its exact score": partial(fitted.score, walk),
            "lattice of 50 states, 5 and 52 stages": partial(lattice.fit, year),
        }

    for (name, small), large in zip(jobs(1).items(), jobs(10).values()):
        (a, b), (x, y) = race(small, large, seconds=2), map(peak, (small, large))
        row(
            name,
            duration(a),
            duration(b),
            f"{b / a:.1f}×",
            f"{x / 1e6:.0f} MB",
            f"{y / 1e6:.0f} MB",
            f"{y / x:.1f}×",
        )


def python(code, **options):
    return subprocess.run(
        [sys.executable, *code], check=True, capture_output=True, text=True, **options
    )


LARGE = """
import sys, time, numpy as np, treequant as tq
sys.path.insert(0, {tests!r})
from cases import walk_tree
rng, topology = np.random.default_rng(0), tq.Topology.from_branching(10, 5)
a, b = (walk_tree(rng, topology, {width}) for _ in "ab")
print(flush=True)
start = time.perf_counter()
tq.nested_distance(a, b, n_jobs=2)
status = dict(line.split(":") for line in open("/proc/self/status"))
print(time.perf_counter() - start, status["VmHWM"].split()[0])
"""


def interrupt_delay(arguments, folder, wait):
    restore = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [sys.executable, "-u", *arguments], cwd=folder, preexec_fn=restore, **pipes
    ) as job:
        job.stdout.readline()
        time.sleep(wait)
        assert job.poll() is None
        job.send_signal(signal.SIGINT)
        seconds = timed(job.wait)[0]
    assert not os.listdir(folder)
    return seconds


def start_and_stop():
    heading("Starting, stopping and size", "job", "measured")
    lines = ("import xarray, sklearn.cluster", "import treequant", "from treequant import *")
    theirs, *ours = race(*(partial(python, ["-c", line]) for line in lines), seconds=12)
    for line, seconds in zip(lines[1:], ours):
        row(
            f"`{line}`",
            f"{seconds / theirs:.2f}× the {duration(theirs)} of `{lines[0]}`",
        )
    with tempfile.TemporaryDirectory() as folder:
        demo = partial(
            python, ["-m", "treequant", "demo"], env=os.environ | {"NUMBA_CACHE_DIR": folder}
        )
        (cold, first), (warm, second) = timed(demo), timed(demo)
        assert "Compiling" in first.stderr and "Compiling" not in second.stderr
        row(
            "compiling in the first `treequant demo`",
            f"{duration(cold - warm)}; none in the second",
        )
    tests = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    seconds, kilobytes = map(
        float, python(["-c", LARGE.format(tests=tests, width=1)]).stdout.split()
    )
    row(
        "two trees of 100,000 leaves",
        f"{kilobytes / 1e3:.0f} MB resident, {duration(seconds)}",
    )
    fit = ["-m", "treequant", "fit", str(ELNINO), "-o", "tree.nc", "--branching"]
    jobs = [
        ["-c", LARGE.format(tests=tests, width=3)],
        [*fit, "3", "--model", "kernel"],
        [*fit, "3", "--method", "forward-backward"],
        [*fit, "3", "--model", "gaussian_mixture", "--method", "stagewise", "--order", "1"],
    ]
    with tempfile.TemporaryDirectory() as folder:
        worst = max(interrupt_delay(job, folder, wait) for job in jobs for wait in (1.5, 4))
    row("from Ctrl-C to exit, worst of 8 tries on 4 jobs", duration(worst))


def inventory():
    heading("Inventory program", "nodes", "products", "building", "solving")
    for width, capacity in ((1, None), (2, 210)):
        process = GaussianProcess(
            np.full((5, width), 100.0), np.kron(30 * walk_cov(5), np.eye(width) + 0.5)
        )
        tree, problem = (
            tq.StagewiseKWTree(10).fit(process).tree_,
            InventoryProblem(1.8, 0.5, capacity),
        )
        arrays = [tree[name].values for name in ("parent", "stage", "probability", "value")]
        building, program = timed(
            partial(Program.build, Terms.of(problem, from_dataset(tree)[1], 5, width), *arrays)
        )
        label = f"{width}, with a capacity" if capacity else width
        row(f"{tree.sizes['node']:,}", label, duration(building), duration(timed(program.solve)[0]))


def cluster():
    from distributed import Client, LocalCluster

    heading("A local Dask cluster of two workers", "job", "one thread", "cluster", "ratio")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=2, **options) as local, Client(local):

        def spread(job):
            with joblib.parallel_config(backend="dask"):
                return job(None)

        for scale in (1, 20):
            for name, job in long_jobs(scale).items():
                if "fit" in name or "evaluate" in name or "distance" in name:
                    one, many = race(
                        partial(job, 1),
                        partial(spread, job),
                        check=np.testing.assert_array_equal,
                        seconds=0,
                    )
                    row(name, duration(one), duration(many), f"{one / many:.2f}×")


def single_threaded(section):
    """Keep BLAS and OpenMP to one thread, so that only the stated ones run."""
    return threadpool_limits.wrap(1)(section)


if __name__ == "__main__":
    limited = map(single_threaded, (fits, selection, threads, growth))
    main([distances, *limited, start_and_stop, inventory, cluster])
