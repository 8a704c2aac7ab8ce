"""What a tree promised, and what its decision really costs."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array, check_count
from treequant._support._random import RandomState, Seed
from treequant._support._warnings import warn
from treequant.numerics._estimate import mean_interval
from treequant.numerics.moments._marginals import average
from treequant.problem._held_out import (
    laid_out_like,
    last_step,
    paths_from,
    possible_paths,
    result_of,
)
from treequant.problem._problem import Problem, check_problem
from treequant.problem._risk import Risk
from treequant.process._process import Process
from treequant.series._paths import Paths
from treequant.studies._costs import cost_difference, own_paths, warn_of_doubts
from treequant.studies._gap import UNBOUNDED, GapStudy
from treequant.studies._sample import sample
from treequant.tree._dataset import to_dataset
from treequant.tree._lattice import Lattice, is_lattice, read_levels
from treequant.tree._levels import fan_levels, reach

_LEVEL = 0.95
# The tail that is reported for a problem that has none of its own.
_USUAL_TAIL = 0.05


def assess(
    problem: Problem,
    result: Any,
    source: Any,
    random_state: RandomState = 0,
    *,
    n_paths: int | None = None,
    gap_samples: int | None = None,
    gap_size: int | None = None,
    n_jobs: int | None = None,
) -> xr.Dataset:
    """Solve a problem on a tree or lattice, and say what the decision really costs.

    It calls `solve` for the result, for the result's mean path, and for each of the `gap_samples`.
    Standard errors take the paths as independent.

    Parameters
    ----------
    problem : Problem
    result : xarray.Dataset or fitted estimator
        A tree or lattice. A `ProblemDrivenTree` of this problem brings its decision along.
    source : Process, paths, xarray.Dataset or callable
        What really happens. Paths that the result was fitted to flatter it, so hold some out.
    random_state : int, Generator or RandomState, default=0
    n_paths : int, optional
        Paths drawn from a process. By default 2,048, or more if that leaves fewer than 64 in the
        problem's tail.
    gap_samples : int, optional
        Also bound how much more a two-stage decision costs than the best one, from so many
        independent samples (Mak, Morton and Wood). Twenty is usual.
    gap_size : int, optional
        Scenarios in each of those samples; by default ten times the tree's. Fewer loosen the bound.
    n_jobs : int, optional
        Workers that share the calls of `cost`.

    Returns
    -------
    xarray.Dataset
        ``promised`` is the decision's cost on the result itself, and ``cost`` that on the source,
        both by the problem's measure. The cost has a ``standard_error``, and a 95 % interval from
        ``lower`` to ``upper``. ``mean`` is the plain mean cost. ``tail`` is the mean of the worst
        costs, with its ``tail_standard_error`` and the ``promised_tail``; the attribute ``tail``
        gives their share, which is the problem's or else 0.05. ``mean_plan_cost`` is the cost of
        planning on the mean path, and ``saving`` how much less the decision costs on the same
        paths, with its ``saving_standard_error``. ``infeasible`` is the probability of an infinite
        cost. With `gap_samples` there are also ``gap``, which errs on the high side, its
        ``gap_standard_error``, and ``gap_bound``, which the true gap is below with 95 % confidence.

    Examples
    --------
    >>> import treequant as tq
    >>> def solve(tree):  # order the largest demand that the tree shows
    ...     return float(tree["value"].max())
    >>> def cost(order, paths):
    ...     return order + 5 * (paths.values[:, 0, 0] - order).clip(0)
    >>> verdict = tq.assess(tq.Problem(solve, cost), tq.make_fan([[1], [3]]), [[1], [2], [3], [4]])
    >>> [float(verdict[name]) for name in ("promised", "cost", "saving")]
    [3.0, 4.25, 1.5]
    """
    risk = check_problem(problem)._risk
    seed = Seed.of(random_state).child("assess")
    estimator, source = (
        (None, source) if isinstance(result, xr.Dataset) else last_step(result, source)
    )
    result = result if estimator is None else result_of(estimator)
    size = risk.suitable_paths if n_paths is None else check_count(n_paths, "n_paths", 2)
    gap = None if gap_samples is None else GapStudy.checked(result, gap_samples, gap_size)
    if gap is None and gap_size is not None:
        raise ValueError("gap_size needs gap_samples, such as gap_samples=20.")
    if is_lattice(source):
        source = partial(sample, source)
    paths = possible_paths(laid_out_like(result, paths_from(source, size, seed.rng())))
    mass = paths.probability()

    calls = problem._calls("While assessing", n_jobs)
    decision = calls.decision(result) if estimator is None else problem._decision(estimator, calls)
    costs = calls.costs(decision, paths)
    own = own_paths(result, size, seed)
    own_costs = calls.costs(decision, own)
    tail = Risk(problem.tail or _USUAL_TAIL, 1.0)
    figures = {"promised": risk.estimate(own_costs, own.probability()).value}
    figures |= _cost_figures(risk, tail, costs, mass)
    figures["promised_tail"] = tail.estimate(own_costs, own.probability()).value
    figures |= _saving(problem, result, paths, costs, n_jobs)
    if gap is not None and np.isinf(costs).any():
        figures |= UNBOUNDED
    elif gap is not None:
        population = source if isinstance(source, Process) or callable(source) else paths
        threshold = risk.threshold(costs, mass)
        figures |= gap.figures(problem, decision, threshold, population, seed, n_jobs)
    warn_of_doubts(risk, costs, mass, "The decision")
    attributes = {"tail": tail.tail, "tail_weight": risk.weight, "n_paths": len(mass)}
    return xr.Dataset(figures, attrs=attributes)


def _cost_figures(risk: Risk, tail: Risk, costs: Array, mass: Array) -> dict[str, float]:
    cost = risk.estimate(costs, mass)
    worst = tail.estimate(costs, mass)
    lower = upper = np.inf
    if np.isfinite(cost.value):
        lower, upper = mean_interval(risk.own_terms(costs, mass), mass, _LEVEL)
    return {
        "cost": cost.value,
        "standard_error": cost.error,
        "lower": lower,
        "upper": upper,
        "infeasible": float(mass @ np.isinf(costs)),
        "mean": float(mass @ costs),
        "tail": worst.value,
        "tail_standard_error": worst.error,
    }


def _saving(
    problem: Problem, result: xr.Dataset, paths: Paths, costs: Array, n_jobs: int | None
) -> dict[str, float]:
    """Return the figures of the plan on the mean, which a model may well refuse to make."""
    calls = problem._calls("While planning on the mean", n_jobs)
    mass = paths.probability()
    try:
        on_the_mean = calls.costs(calls.decision(_mean_of(result)), paths)
    except (RuntimeError, ValueError) as error:
        warn(f"The saving is unknown. {error}")
        return dict.fromkeys(("mean_plan_cost", "saving", "saving_standard_error"), np.nan)
    saving = cost_difference(problem._risk, on_the_mean, costs, mass)
    return {
        "mean_plan_cost": problem._risk.estimate(on_the_mean, mass).value,
        "saving": saving.value,
        "saving_standard_error": saving.error,
    }


def _mean_of(result: xr.Dataset) -> xr.Dataset:
    """Return a tree of one scenario, or a lattice of one state a stage: the result's mean."""
    levels, labels = read_levels(result)
    laws = zip(levels, reach(levels)[1:])
    mean = np.concatenate([average(level.value[None], mass[None])[0] for level, mass in laws])
    if is_lattice(result):
        return Lattice(list(mean[:, None]), [np.ones((1, 1))] * len(mean), labels).to_dataset()
    return to_dataset(fan_levels(mean[None], np.ones(1)), labels)
