"""The speed of the options that the manual recommends. Takes a folder with ercot/ and jade/."""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

import harness
import models
import treequant as tq
from inflows import new_zealand_years
from treequant.numerics.quantizers._kmeans import cluster_samples
from treequant_plugins import CopulaModel, VARProcess, forecast_process


def forecasts():
    models.FOLDER = FOLDER
    forecast, actual = models.load_days()
    process = forecast_process(forecast[400], forecast[35:399], actual[35:399])
    options = {"match_moments": "marginals", "random_state": 0, "n_jobs": 1}
    estimators = {
        "30 scenarios in one block": tq.NestedDistanceTree(30, blocks=24, **options),
        "four blocks, branching 4, 3, 2, 2": tq.NestedDistanceTree(
            [4, 3, 2, 2], blocks=6, **options
        ),
    }
    harness.heading(
        "A forecast of 24 hours × 8 zones", "tree", "drawing 10,000 days", "fit", "ratio"
    )
    for name, estimator in estimators.items():
        jobs = partial(process.sample, 10_000, 0), partial(estimator.fit, process)
        drawing, fit = harness.race(*jobs)
        harness.row(name, harness.duration(drawing), harness.duration(fit), f"{fit / drawing:.1f}×")


def a_week():
    week = VARProcess(0.9 * np.eye(20), 0.5 + 0.5 * np.eye(20), np.zeros(20), 168)
    copula = CopulaModel().fit(np.exp(week.sample(200, 0) / 4)).process_
    estimator = tq.NestedDistanceTree(max_leaves=256, blocks=24, random_state=0)
    gaussian, fit, score = harness.race(
        partial(estimator.fit, week),
        partial(estimator.fit, copula),
        lambda: tq.evaluate(estimator.tree_, copula, random_state=0),
    )
    harness.heading("168 hours × 20, 256 leaves", "job", "beside", "its time", "the job's", "ratio")
    for job, beside, theirs, ours in [
        ("a copula's tree", "the Gaussian's", gaussian, fit),
        ("its `evaluate`", "that fit", fit, score),
    ]:
        harness.row(job, beside, *map(harness.duration, (theirs, ours)), f"{ours / theirs:.1f}×")


def copula_fits():
    harness.heading("From data, with the copula's own fit", "job", "time")
    walks = np.exp(np.random.default_rng(0).normal(0, 0.5, (40, 4, 2)).cumsum(axis=1))
    options = {"model": "copula", "random_state": 0}
    lattice = tq.NestedDistanceLattice(30, match_moments="marginals", **options)
    tree = tq.NestedDistanceTree(tolerance=2.3, **options)
    jobs = {
        'New Zealand, 52 weeks × 26, 30 states, `"marginals"`': (
            lattice,
            new_zealand_years(FOLDER),
        ),
        "`tolerance=2.3`, 40 lognormal walks of 4 stages × 2": (tree, walks),
    }
    for name, (estimator, paths) in jobs.items():
        harness.row(name, harness.duration(harness.race(partial(estimator.fit, paths))[0]))


def many_paths():
    harness.heading("Paths as they are, branching 5, 4, 3", "paths", "fit", "over the row above")
    estimator = tq.NestedDistanceTree([5, 4, 3], model="empirical", random_state=0, n_jobs=1)
    before = None
    for count in (4000, 40_000, 400_000):
        paths = np.random.default_rng(0).normal(size=(count, 3)).cumsum(axis=1)
        fit = partial(estimator.fit, paths)
        seconds = harness.race(fit)[0]
        ratio = f"{seconds / before:.1f}×" if before else ""
        harness.row(f"{count:,}", harness.duration(seconds), ratio)
        before = seconds


def distortion(points, labels):
    return sum(
        points[labels == cell].var(axis=0).sum() * (labels == cell).sum() for cell in set(labels)
    )


def wide_points():
    columns = "values", "`KMeans`", "ours", "speed", "our distortion over its"
    harness.heading("30 cells for 8,192 random walks", *columns)
    for width in (24, 192, 3360):
        points = np.random.default_rng(0).normal(size=(8192, width)).cumsum(axis=1)
        theirs = partial(KMeans(30, random_state=0).fit_predict, points)

        def ours(points=points):
            return cluster_samples(points[None], 30, 2, np.random.default_rng(0))[1]

        times = harness.race(theirs, ours)
        ratio = distortion(points, ours()) / distortion(points, theirs())
        speed = f"{times[0] / times[1]:.1f}× faster"
        harness.row(f"{width:,}", *map(harness.duration, times), speed, f"{ratio:.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    FOLDER = Path(sys.argv.pop(1))
    with threadpool_limits(1):
        harness.main([forecasts, a_week, copula_fits, many_paths, wide_points])
