"""How much an optimal value moves when the tree is fitted again."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from sklearn.base import clone

from treequant._support._checks import check_count
from treequant._support._random import RandomState, Seed
from treequant._support._tasks import run, run_unlimited
from treequant.estimators._tree_base import TreeEstimator
from treequant.numerics._estimate import Estimate


def stability(
    estimator: TreeEstimator,
    X: Any,
    solve: Callable[[xr.Dataset], tuple[float, Any]],
    out_of_sample: Callable[[Any], float],
    n_seeds: int = 10,
    random_state: RandomState = None,
    *,
    n_jobs: int | None = None,
) -> xr.Dataset:
    """Refit over seeds and report how much an objective varies, to judge a tree's size.

    A tree is big enough when both spreads and the gap are small for your purpose. An estimator
    that involves no sampling, as for a Gaussian process, has no spread: read the gap.

    Parameters
    ----------
    estimator : tree estimator
    X : Process, paths or tree
        What `fit` takes.
    solve : callable
        ``solve(tree)`` returns the optimal value on the tree, and the decision.
    out_of_sample : callable
        ``out_of_sample(decision)`` returns the decision's value under the true process. Use the
        same draws on every call.
    n_seeds : int, default=10
    random_state : int, Generator or RandomState, optional
    n_jobs : int, optional

    Returns
    -------
    xarray.Dataset
        ``in_sample`` and ``out_of_sample`` over ``seed``; their standard deviations,
        ``in_sample_spread`` and ``out_of_sample_spread``; and ``gap``, the mean of the first less
        the second, with its ``gap_standard_error`` over the seeds.
    """
    root = Seed.of(random_state)
    seeds = [root.child(index).integer() for index in range(check_count(n_seeds, "n_seeds", 2))]
    fits = [(clone(estimator).set_params(random_state=seed), X) for seed in seeds]
    trees = run(_fitted, fits, n_jobs, "refitting")
    # Apart from the fits, which hold BLAS to one thread throughout the program.
    trials = [(tree, seed, solve, out_of_sample) for tree, seed in zip(trees, seeds)]
    inside, outside = np.array(run_unlimited(_trial, trials, n_jobs, "solving")).T
    gap = Estimate.mean(inside - outside)
    figures = {
        "in_sample": ("seed", inside),
        "out_of_sample": ("seed", outside),
        "in_sample_spread": inside.std(ddof=1),
        "out_of_sample_spread": outside.std(ddof=1),
        "gap": gap.value,
        "gap_standard_error": gap.error,
    }
    return xr.Dataset(figures, coords={"seed": seeds})


def _fitted(estimator: TreeEstimator, X: Any) -> xr.Dataset:
    return estimator.fit(X).tree_


def _trial(
    tree: xr.Dataset, seed: int, solve: Callable[..., Any], out_of_sample: Callable[..., Any]
) -> tuple[float, float]:
    answer = solve(tree)
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise TypeError("solve must return a pair: the optimal value, and the decision.")
    values = float(answer[0]), float(out_of_sample(answer[1]))
    if not np.isfinite(values).all():
        raise ValueError(f"With seed {seed} the objectives are {values}: not finite.")
    return values
