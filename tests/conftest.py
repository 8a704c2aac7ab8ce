import gc
import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from threadpoolctl import threadpool_limits

os.environ["MPLBACKEND"] = "agg"
# Tests run side by side, so threads inside them would only compete.
threadpool_limits(1)
os.environ["OMP_NUM_THREADS"] = "1"
# With so many packages loaded, the usual collections slow the tests.
gc.set_threshold(100_000, 20, 100)
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also tries the constants it finds in loaded source files. Its examples would then
# change with any edit, and with the tests that happened to run before.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def file(tmp_path):
    """Return a function that writes a CSV file from text with a bar between its lines."""

    def write(content):
        (tmp_path / "data.csv").write_text(content.replace("|", "\n"), encoding="utf-8")
        return tmp_path / "data.csv"

    return write


# These simulate much, start processes, or compile many kernels. All others are marked quick.
SLOW = (
    "tests/cli/",
    "tests/construction/",
    "tests/distance/",
    "tests/estimators/test_nested_distance",
    "tests/estimators/test_problem_driven",
    "tests/estimators/test_rolling_policy",
    "tests/estimators/test_sklearn",
    "tests/estimators/test_trees",
    "tests/operating/",
    "tests/plugins/test_calendar",
    "tests/plugins/test_forecasts",
    "tests/plugins/test_seasons",
    "tests/plugins/test_shapes",
    "tests/problem/test_cuts",
    "tests/problem/test_real_models",
    "tests/problem/test_stages",
    "tests/reading/test_every_format",
    "tests/series/seasons/test_seasons",
    "tests/series/test_continuation",
    "tests/series/test_times",
    "tests/studies/test_assess",
    "tests/studies/test_backtest",
    "tests/studies/test_honest_figures",
    "tests/test_docs",
    "tests/test_ordinary_data",
    "tests/test_parallel",
    "tests/test_promises",
    "tests/test_range",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if not item.nodeid.startswith(SLOW):
            item.add_marker(pytest.mark.quick)


def pytest_collection_finish():
    gc.freeze()
