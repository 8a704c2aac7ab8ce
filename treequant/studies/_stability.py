"""How much an optimal value moves when the tree is fitted again."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from sklearn.base import clone

from treequant._support._checks import check_count
from treequant._support._random import RandomState, Seed
from treequant._support._tasks import run, run_unlimited
from treequant.estimators.policy._base import Policy
from treequant.numerics._estimate import Estimate
from treequant.problem._problem import BaseProblem, check_problem
from treequant.studies._compare import costs_side_by_side


def stability(
    estimator: Any,
    X: Any,
    solve: Callable[[xr.Dataset], tuple[float, Any]] | None = None,
    out_of_sample: Callable[[Any], float] | None = None,
    n_seeds: int = 10,
    random_state: RandomState = None,
    *,
    n_jobs: int | None = None,
    problem: BaseProblem | None = None,
) -> xr.Dataset:
    """Refit over seeds and report how much an objective varies, to judge a tree's size.

    A tree is big enough when both spreads and the gap are small for your purpose. An estimator
    that involves no sampling, as for a Gaussian process, has no spread: read the gap.

    Parameters
    ----------
    estimator : tree estimator or policy
    X : Process, paths or tree
        What `fit` takes.
    solve : callable, optional
        ``solve(tree)`` returns the optimal value on the tree, and the decision.
    out_of_sample : callable, optional
        ``out_of_sample(decision)`` returns the decision's value under the true process. Use the
        same draws on every call.
    n_seeds : int, default=10
    random_state : int, Generator or RandomState, optional
    n_jobs : int, optional
    problem : StageProblem, PathProblem, Problem or MultistageProblem, optional
        In place of `solve` and `out_of_sample`; by default a policy's own. Each decision is costed
        on the same paths: draws of the fitted process, or else the given ones.

    Returns
    -------
    xarray.Dataset
        ``in_sample`` and ``out_of_sample`` over ``seed``; their standard deviations,
        ``in_sample_spread`` and ``out_of_sample_spread``; and ``gap``, the mean of the first less
        the second, with its ``gap_standard_error`` over the seeds.
    """
    root = Seed.of(random_state)
    seeds = [root.child(index).integer() for index in range(check_count(n_seeds, "n_seeds", 2))]
    problem = estimator.problem if problem is None and isinstance(estimator, Policy) else problem
    if (solve is None, out_of_sample is None) != (problem is not None,) * 2:
        raise TypeError("Give either a problem, or both solve and out_of_sample.")
    name = "estimator__random_state" if isinstance(estimator, Policy) else "random_state"
    fits = [(clone(estimator).set_params(**{name: seed}), X) for seed in seeds]
    fitted = run(_fitted, fits, n_jobs, "refitting")
    # Apart from the fits, which hold BLAS to one thread throughout the program.
    if problem is None:
        trials = [(x.tree_, seed, solve, out_of_sample) for x, seed in zip(fitted, seeds)]
        inside, outside = np.array(run_unlimited(_trial, trials, n_jobs, "solving")).T
    else:
        source = X if fitted[0].process_ is None else fitted[0].process_
        named = {f"with seed {seed}": x for x, seed in zip(fitted, seeds)}
        costs = costs_side_by_side(check_problem(problem), named, source, None, root, n_jobs)
        inside, outside = costs["promised"].values, costs["cost"].values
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


def _fitted(estimator: Any, X: Any) -> Any:
    return estimator.fit(X)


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
