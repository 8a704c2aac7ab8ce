"""Time and memory at the sizes that users bring: python tests/benchmarks/scale.py FOLDER [section]

FOLDER has brazil/ (MSPPy's inflows) in it.
"""

import sys
import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import harness
import treequant as tq
from inflows import published_model
from treequant.numerics.quantizers import _medoids
from treequant_plugins import VARProcess


def footprint(function):
    """Return the time of one run, and the peak of traced memory in another."""
    seconds, _ = harness.timed(function)
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return harness.duration(seconds), f"{peak / 1e6:,.0f} MB"


def long_horizons():
    harness.heading("Long horizons", "job", "time", "peak memory")
    week = VARProcess(0.9 * np.eye(20), 0.5 + 0.5 * np.eye(20), np.zeros(20), 168)
    years = np.random.default_rng(0).normal(size=(40, 8760, 5)).cumsum(axis=1)
    tq.NestedDistanceTree(2, blocks=2, model="empirical").fit(years[:, :4])  # loads the kernels
    daily = {"blocks": 24, "random_state": 0}
    best = tq.NestedDistanceTree(max_leaves=256, **daily)
    yearly = tq.NestedDistanceTree(8, blocks=8760, model="empirical", random_state=0)
    for name, source, estimator, modes in [
        ("168 hours × 20, 7 blocks, 256 leaves, Gaussian", week, best, (False, "marginals")),
        ("40 years of 8,760 hours × 5, 8 scenarios", years, yearly, (False, "marginals")),
    ]:
        for mode in modes:
            fit = partial(estimator.set_params(match_moments=mode).fit, source)
            harness.row('with `"marginals"`' if mode else name, *footprint(fit))
        if source is week:
            harness.row("its `evaluate`", *footprint(lambda: tq.evaluate(estimator.tree_, week)))  # noqa: B023


def reading():
    harness.heading("Reading", "file", "beside", "theirs", "ours", "ratio")
    rng, minutes = np.random.default_rng(0), pd.date_range("2000-01-01", periods=10**6, freq="min")
    frame = pd.DataFrame(rng.normal(100, 10, (10**6, 3)).round(2), minutes, ["a", "b", "c"])
    german = {"sep": ";", "decimal": ","}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "data.csv"
        for name, written, dialect in [
            ("a million rows, ISO times", {}, {}),
            ("the same without times", {"index": False}, {}),
            ("the same as 31.01.2000 13:30;1,5", {"date_format": "%d.%m.%Y %H:%M"}, german),
        ]:
            frame.to_csv(file, **written, **dialect)
            theirs, ours = harness.race(
                partial(pd.read_csv, file, **dialect), partial(tq.read_history, file), seconds=2
            )
            harness.row(
                name,
                "`pandas.read_csv`",
                *map(harness.duration, (theirs, ours)),
                f"{ours / theirs:.1f}×",
            )
            if name.endswith("ISO times"):
                dated = partial(pd.read_csv, file, index_col=0, parse_dates=True)
                theirs = harness.race(dated, seconds=2)[0]
                times = map(harness.duration, (theirs, ours))
                harness.row("the same", "with `parse_dates`", *times, f"{ours / theirs:.1f}×")
        for columns in (1000, 5000):
            pd.DataFrame(rng.normal(size=(3, columns))).add_prefix("h").to_csv(
                f"{folder}/{columns}", index=False
            )
        few, many = harness.race(
            *(partial(tq.read_paths, f"{folder}/{x}") for x in (1000, 5000)), seconds=1
        )
        harness.row(
            "3 rows of 5,000 columns",
            "1,000 columns",
            *map(harness.duration, (few, many)),
            f"{many / few:.1f}×",
        )


def inflows(n_stages):
    return published_model(FOLDER / "brazil", n_stages)


def ratio(job, beside, theirs, ours):
    """Time both, after a small job has compiled the kernels. Short jobs take turns."""
    times = [harness.timed(x)[0] for x in (theirs, ours)]
    if max(times) < 5:
        times = harness.race(theirs, ours, seconds=12)
    else:
        times[0] = min(times[0], harness.timed(theirs)[0])
    harness.row(job, beside, *map(harness.duration, times), f"{times[1] / times[0]:.1f}×")


COLUMNS = "job", "beside", "its time", "the job's time", "ratio"


def lattices():
    harness.heading("Lattices", *COLUMNS)
    for stages, states in ((60, 30), (120, 100)):
        model = inflows(stages)
        for kind in (tq.MarkovLattice, tq.NestedDistanceLattice):
            kind(3, n_samples=20_000).fit(inflows(3))
            fit = partial(kind(states, random_state=0).fit, model)
            job = f"`{kind.__name__}`, {stages} stages × {states} states"
            ratio(job, "drawing 100,000 paths", partial(model.sample, 100_000, 0), fit)


def sampled_trees():
    harness.heading("Trees from a sampler", *COLUMNS)

    def fit(kind, stages, **options):
        branching = [3, 2, 2, 2, 2, 2] + [1] * (stages - 6)
        return partial(kind(branching, random_state=0, **options).fit, inflows(stages))

    fit(tq.NestedDistanceTree, 6)()
    job, stagewise = "`NestedDistanceTree`, 12 stages, 96 leaves", fit(tq.StagewiseKWTree, 12)
    ratio(job, "the stage-wise fit", stagewise, fit(tq.NestedDistanceTree, 12))
    ratio("the stage-wise fit, 120 stages", "12 stages", stagewise, fit(tq.StagewiseKWTree, 120))
    fitted = (fit(tq.StagewiseKWTree, stages)() for stages in (12, 120))
    scores = (partial(tq.evaluate, x.tree_, x.process_, random_state=0) for x in fitted)
    ratio("its `evaluate`, 120 stages", "12 stages", *scores)


def matching():
    harness.heading(
        "Matching the inflows: 2 branches, 10 stages",
        "estimator",
        "mode",
        "time over unmatched",
        "worst mean",
        "median variance",
        "worst correlation from stage 5",
        "least value",
    )
    model = inflows(10)
    for kind in (tq.StagewiseKWTree, tq.NestedDistanceTree):
        kind(2, match_moments="marginals").fit(inflows(3))
        plain = harness.timed(partial(kind(2, random_state=0).fit, model))[0]
        for mode in ("covariance", "marginals"):
            seconds, fitted = harness.timed(
                partial(kind(2, match_moments=mode, random_state=0).fit, model)
            )
            found = tq.diagnose(fitted.tree_, model, 1, n_paths=400_000)
            ours, truth = found.isel(of=0), found.isel(of=1)
            harness.row(
                f"`{kind.__name__}`",
                f'`"{mode}"`',
                f"{seconds / plain:.1f}×",
                f"{abs(ours['mean'] / truth['mean'] - 1).max():.1%}",
                f"{found.variance_share.median():.2f}",
                f"{abs(ours.correlation - truth.correlation).sel(stage=slice(5, None)).max():.2f}",
                f"{fitted.tree_.value.min():.0f}",
            )


def many_paths():
    harness.heading("Many paths", *COLUMNS)
    paths = np.random.default_rng(0).normal(size=(100_000, 12)).cumsum(axis=1)
    kernel = tq.StagewiseKWTree(3, model="kernel", random_state=0)
    fits = (partial(kernel.fit, paths[:count, :5]) for count in (1000, 100_000))
    ratio("a kernel model's tree, 100,000 paths", "1,000 paths", *fits)
    tq.select_scenarios(paths[:100], 5)
    choices = (partial(tq.select_scenarios, paths[:count], 50) for count in (10_000, 100_000))
    ratio("`select_scenarios`, 50 of 100,000", "of 10,000", *choices)


def full_selection():
    paths = np.random.default_rng(0).normal(size=(100_000, 12)).cumsum(axis=1)
    quick = tq.select_scenarios(paths, 50).wasserstein_distance
    with mock.patch.object(_medoids, "_ALL", len(paths)):
        full = tq.select_scenarios(paths, 50).wasserstein_distance
    print(f"\nThe distance of 50 of 100,000 is {quick / full - 1:+.2%} beside the full method's.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER = Path(sys.argv.pop(1))
    with threadpool_limits(1):
        harness.main(
            [long_horizons, reading, lattices, sampled_trees, matching, many_paths, full_selection]
        )
