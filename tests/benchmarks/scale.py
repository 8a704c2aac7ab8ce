"""Time and memory at the sizes that users bring. Prints Markdown tables."""

import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import harness
import treequant as tq
from treequant_plugins import CopulaModel, VARProcess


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
    copula = CopulaModel().fit(np.exp(week.sample(200, 0) / 4)).process_
    years = np.random.default_rng(0).normal(size=(40, 8760, 5)).cumsum(axis=1)
    tq.NestedDistanceTree(2, blocks=2, model="empirical").fit(years[:, :4])  # loads the kernels
    daily = {"max_leaves": 256, "blocks": 24, "random_state": 0}
    yearly = {"branching": 8, "blocks": 8760, "model": "empirical", "random_state": 0}
    for name, source, options in [
        ("168 hours × 20, 7 blocks, 256 leaves, Gaussian", week, daily),
        ("the same from a copula", copula, daily),
        ("40 years of 8,760 hours × 5, 8 scenarios", years, yearly),
    ]:
        for mode in (False, "marginals"):
            estimator = tq.NestedDistanceTree(match_moments=mode, **options)
            label = name if not mode else 'with `"marginals"`'
            harness.row(label, *footprint(lambda: estimator.fit(source)))  # noqa: B023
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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        harness.main([long_horizons, reading])
