"""What a tree promised, and what its decision really costs."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array, check_count
from treequant._support._random import RandomState, Seed
from treequant._support._tasks import progress
from treequant._support._warnings import warn
from treequant.problem._held_out import (
    aligned,
    last_step,
    paths_from,
    possible_paths,
)
from treequant.problem._lookahead import central_path, mean_path
from treequant.problem._problem import BaseProblem, check_problem, rule_of
from treequant.problem._risk import Risk
from treequant.problem._rule import DecisionRule, PolicyRule
from treequant.process._process import Process
from treequant.series._paths import Paths
from treequant.studies._costs import Judge, in_sample_paths
from treequant.studies._gap import NO_BOUND, gap_study, is_beaten_with_hindsight
from treequant.studies._sample import sample
from treequant.studies._verdict import cost_verdict
from treequant.tree._lattice import is_lattice

_LEVEL = 0.95
# The tail that is reported for a problem that has none of its own.
_USUAL_TAIL = 0.05
# This many held-out paths stand well enough for the truth in a bound on the gap.
_PLENTY = 1000


def assess(
    problem: BaseProblem,
    result: Any,
    source: Any,
    random_state: RandomState = 0,
    *,
    n_paths: int | None = None,
    gap_samples: int | None = None,
    gap_size: int | None = None,
    n_jobs: int | None = None,
) -> xr.Dataset:
    """Say what the decision from a tree or lattice, or a policy, really costs.

    It solves the problem for the result, for the mean path, and for each of the `gap_samples`. A
    policy solves again at each stage of each path. Given paths may be days in a row: the
    standard errors allow for the dependence that their costs show in that order.

    Parameters
    ----------
    problem : StageProblem, PathProblem, Problem or MultistageProblem
    result : xarray.Dataset or fitted estimator
        A tree, a lattice or a policy. A `ProblemDrivenTree` of this problem brings its
        decision along. An estimator with ``verbose=True`` shows progress.
    source : Process, paths, xarray.Dataset or callable
        What really happens. Paths that the result was fitted to flatter it, so hold some out.
        A dated history is matched to the stages by its dates.
    random_state : int, Generator or RandomState, default=0
    n_paths : int, optional
        Paths drawn from a process. By default 2,048, or more if that leaves fewer than 64 in the
        problem's tail. For a policy, as many as take about 600 solves, and at least 32.
    gap_samples : int, optional
        Also bound how much more the decision or policy costs than the best one, from this many
        random trees, each with its own optimum. Ten or twenty is usual.
    gap_size : int, optional
        Scenarios in each of those; by default ten times the tree's, and 256 for a policy. Fewer
        loosen the bound. If they cannot branch at every decision, or the source is not a process,
        a policy is compared with each path's optimum under hindsight, which is far looser.
    n_jobs : int, optional
        Workers that share the calls of `cost`, or a policy's solves.

    Returns
    -------
    xarray.Dataset
        The attribute ``verdict`` says the main figures in words.

        ``promised`` is the decision's cost on the result itself, and ``cost`` that on the source,
        both by the problem's measure. The cost has a ``standard_error``, and a 95 % interval from
        ``lower`` to ``upper``. ``mean`` is the plain mean cost. ``tail`` is the mean of the worst
        costs, with its ``tail_standard_error`` and the ``promised_tail``; the attribute ``tail``
        gives their share, which is the problem's or else 0.05. An error is infinite if the paths
        are too few to show it.

        ``mean_plan_cost`` is the cost of
        planning on the mean path, and ``saving`` how much less the decision costs on the same
        paths, with its ``saving_standard_error``. ``infeasible`` is the probability of an infinite
        cost. With `gap_samples` there are also ``gap``, which errs on the high side, its
        ``gap_standard_error``, and ``gap_bound``, which the true gap is below with 95 % confidence.
        The attribute ``gap_method`` is "random samples", "random trees" or "hindsight". ``gap_on``
        is "process" or "given paths": the best decision is that for those paths alone. For a
        policy, the plan on the mean is made again at each stage, on the path then expected.

    See Also
    --------
    compare : Several estimators on the same draws.

    Notes
    -----
    In the usual terms, ``promised`` is the in-sample objective, ``cost`` the out-of-sample cost,
    ``mean_plan_cost`` the expected result of the mean-value plan (EEV), and ``saving`` the value of
    the stochastic solution (VSS).

    References
    ----------
    W.-K. Mak, D. Morton and R. K. Wood, "Monte Carlo bounding techniques for determining solution
    quality in stochastic programs", Operations Research Letters 24, 1999.

    A. Shapiro, "Inference of statistical bounds for multistage stochastic programming problems",
    Mathematical Methods of Operations Research 58, 2003.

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
    seed = Seed.of(random_state).child("assess")
    size = None if n_paths is None else check_count(n_paths, "n_paths", 2)
    if gap_samples is None and gap_size is not None:
        raise ValueError("gap_size needs gap_samples, such as gap_samples=20.")
    fitted, source = aligned(*last_step(result, source))
    rule = rule_of(check_problem(problem), fitted, "While assessing", n_jobs)
    result, risk, size = rule.result, rule.risk, size or rule.suitable_paths
    if is_lattice(source):
        source = partial(sample, source)
    rule, paths = rule.entered_by(paths_from(source, size, seed.rng()))
    paths = possible_paths(paths)
    is_drawn = isinstance(source, Process) or callable(source)
    judge = Judge(risk, paths.probability(), not is_drawn and not isinstance(source, xr.Dataset))
    population = source if is_drawn else paths
    study = None if gap_samples is None else gap_study(rule, population, gap_samples, gap_size)

    with progress(0.0 if getattr(fitted, "verbose", False) else None):
        costs = rule.costs(paths)
        promised = in_sample_paths(result, size, seed)
        promise, in_sample_costs = rule.promised(promised)
        tail = Risk(problem.tail or _USUAL_TAIL, 1.0)
        figures = {"promised": promise}
        figures |= _cost_figures(judge, tail, costs)
        figures["promised_tail"] = tail.estimate(in_sample_costs, promised.probability()).value
        figures |= _saving(judge, rule, paths, costs)
        attributes: dict[str, Any] = {
            "tail": tail.tail,
            "tail_weight": risk.weight,
            "n_paths": len(costs),
        }
        if study is not None:
            has_none = np.isinf(costs).any() or is_beaten_with_hindsight(rule, paths)
            gap = NO_BOUND if has_none else study.gap(paths, costs, seed)
            figures |= gap.figures()
            attributes |= {
                "gap_method": study.method,
                "gap_on": "process" if is_drawn else "given paths",
            }
            if judge.in_a_row:
                _warn_of_few_paths(result, len(costs))
    rule.forget()
    judge.warn_of_doubts(costs, "The decision")
    return xr.Dataset(figures, attrs={"verdict": cost_verdict(figures, attributes), **attributes})


def _warn_of_few_paths(result: xr.Dataset, count: int) -> None:
    """Say what a bound from given paths covers, where they cannot stand for the truth."""
    was_fitted = result.sizes.get("path") == count
    if was_fitted or count < _PLENTY:
        fitted = ", which the tree was fitted to" * was_fitted
        warn(
            f"gap_bound holds for these {count:,} paths only{fitted}. The true gap may be larger. "
            "To bound that, pass a process or many held-out paths."
        )


def _cost_figures(judge: Judge, tail: Risk, costs: Array) -> dict[str, float]:
    cost, worst, mass = judge.measure(costs), replace(judge, risk=tail).measure(costs), judge.mass
    lower = upper = np.inf
    if np.isfinite(cost.value):
        lower, upper = judge.sample(costs).interval(_LEVEL)
        upper = upper if np.isfinite(cost.error) else np.inf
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


def _saving(judge: Judge, rule: DecisionRule, paths: Paths, costs: Array) -> dict[str, float]:
    """Return the figures of the plan on the mean, which a model may well refuse to make."""
    if is_lattice(rule.result) and not isinstance(rule, PolicyRule) and paths.values.shape[1] > 1:
        warn(
            "The saving is over one plan for the lattice's mean path, which never updates its "
            "forecast. Planning again each period may cost far less. To compare with that, write a "
            "StageProblem, and assess an SDDPPolicy."
        )
    try:
        on_the_mean = _costs_on_the_mean(rule, paths)
    except (RuntimeError, ValueError) as error:
        warn(f"The saving is unknown. {error}")
        return dict.fromkeys(("mean_plan_cost", "saving", "saving_standard_error"), np.nan)
    saving = judge.difference(on_the_mean, costs)
    return {
        "mean_plan_cost": judge.measure(on_the_mean).value,
        "saving": saving.value,
        "saving_standard_error": saving.error,
    }


def _costs_on_the_mean(rule: DecisionRule, paths: Paths) -> Array:
    try:
        return rule.on_one_path(mean_path).costs(paths)
    except (RuntimeError, ValueError):
        if is_lattice(rule.result) or not paths.has_whole_numbers:
            raise
    costs = rule.on_one_path(central_path).costs(paths)
    warn(
        "The model failed on the mean of whole numbers, so the saving is over planning on the most "
        "central path."
    )
    return costs
