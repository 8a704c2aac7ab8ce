"""Several estimators side by side, on common random numbers."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from sklearn.base import clone

from treequant._support._checks import Array, check_count, check_order
from treequant._support._random import RandomState, Seed
from treequant._support._tasks import run
from treequant.distance._scorer import Score, Scorer
from treequant.estimators._base import Quantizer
from treequant.estimators.policy._base import Policy
from treequant.problem._held_out import paths_from, possible_paths, result_of
from treequant.problem._problem import BaseProblem, check_problem, risk_of, rule_of
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.process.laws._law import Law
from treequant.series._weights import ComponentWeights
from treequant.studies._costs import Judge, in_sample_paths
from treequant.tree._folding import folded
from treequant.tree._lattice import read_levels


def compare(
    estimators: Mapping[str, Quantizer | Policy],
    process: Process,
    order: int | None = None,
    random_state: RandomState = None,
    *,
    component_weights: ComponentWeights = None,
    n_paths: int | None = None,
    n_jobs: int | None = None,
    problem: BaseProblem | None = None,
) -> xr.Dataset:
    """Fit several estimators to a process, and score their trees on common random numbers.

    Parameters
    ----------
    estimators : dict
        Tree or lattice estimators, or policies, by name. They are cloned, and seeded if they are
        not. The distance of a policy is that of its first tree.
    process : Process
    order : {1, 2}, optional
        By default the estimators' own, which must then agree.
    random_state : int, Generator or RandomState, optional
    component_weights : array_like, dict or "standardize", optional
        By default the estimators' own, which must then agree.
    n_paths : int, optional
        As in `evaluate`, and with a problem as in `assess`.
    n_jobs : int, optional
    problem : StageProblem, PathProblem, Problem or MultistageProblem, optional
        Also solve this on each result, and cost the decisions on the same fresh paths. By default,
        the one that all the estimators have if they are policies.

    Returns
    -------
    xarray.Dataset
        Over ``estimator``: the variables of `evaluate`, ``n_nodes``, ``n_leaves`` (of a lattice,
        its states and those of the last stage), and ``fit_time`` in seconds, which includes
        compiling on first use. A tree with ``blocks``, which are then listed, is measured against
        the process revealed in the same blocks. A problem adds ``promised``, ``cost`` and
        ``cost_standard_error``. ``cost_difference`` is the cost less that of each
        ``other_estimator``. Its ``difference_standard_error`` comes from paired paths, and so is
        the one to judge a difference by.

    Examples
    --------
    >>> import treequant as tq
    >>> from treequant_plugins import GaussianProcess
    >>> walk = GaussianProcess(mean=[0, 0], cov=[[1, 1], [1, 2]])
    >>> estimators = {"random": tq.MonteCarloTree(2), "best": tq.NestedDistanceTree(2)}
    >>> tq.compare(estimators, walk, random_state=0)["upper"].idxmin().item()
    'best'
    """
    law = as_law(process)
    seed = Seed.of(random_state)
    if not isinstance(estimators, Mapping) or not estimators:
        raise ValueError("estimators must be a dict of one or more estimators, by name.")
    quantizers = {name: _quantizer(estimator) for name, estimator in estimators.items()}
    if strangers := [name for name, x in quantizers.items() if not isinstance(x, Quantizer)]:
        raise TypeError(
            f"compare takes policies and tree or lattice estimators only, not {strangers}."
        )
    order, weights = _shared_metric(list(quantizers.values()), law, order, component_weights)
    n_paths = None if n_paths is None else check_count(n_paths, "n_paths", 2)

    problem = _shared_problem(estimators) if problem is None else check_problem(problem)
    tasks = [(_seeded_copy(estimator, seed), process) for estimator in estimators.values()]
    fitted, seconds = zip(*run(_timed_fit, tasks, n_jobs, "fitting"))
    read = [read_levels(result_of(estimator)) for estimator in fitted]
    trees = [law.arrange(levels, labels) for levels, labels in read]
    blocks = [labels.blocks for _, labels in read]

    scores: dict[int, Score] = {}
    for shared in dict.fromkeys(blocks):
        alike = [
            index for index, estimator_blocks in enumerate(blocks) if estimator_blocks == shared
        ]
        scorer = Scorer.in_blocks(shared, law, order, weights, seed, n_jobs)
        scores.update(zip(alike, scorer.score([folded(trees[i], shared) for i in alike], n_paths)))

    table = xr.concat([scores[index].dataset(order) for index in sorted(scores)], "estimator")
    if any(blocks):
        table["blocks"] = "estimator", [str(estimator_blocks or "") for estimator_blocks in blocks]
    if problem is not None:
        named = dict(zip(estimators, fitted))
        table = table.merge(
            costs_side_by_side(problem, named, process, n_paths, seed.child("costs"), n_jobs)
        )
    return table.assign(
        n_nodes=("estimator", [1 + sum(len(level.value) for level in tree) for tree in trees]),
        n_leaves=("estimator", [len(tree[-1].value) for tree in trees]),
        fit_time=("estimator", list(seconds)),
    ).assign_coords(estimator=list(estimators))


def _shared_metric(
    estimators: list[Quantizer], law: Law, order: int | None, weights: ComponentWeights
) -> tuple[int, Array]:
    """Return the order and weights that were given, or else those that the estimators agree on."""
    estimators = [each for each in estimators if "order" in each.get_params()] or estimators
    orders = {check_order(each.order if order is None else order) for each in estimators}
    wanted = [each.component_weights for each in estimators] if weights is None else [weights]
    factors = [law.weights(each) for each in wanted]
    distinct = {each.tobytes() for each in factors}
    for name, values in (("order", orders), ("component_weights", distinct)):
        if len(values) > 1:
            raise ValueError(f"The estimators differ in {name}. Pass the {name} to score them by.")
    return orders.pop(), factors[0]


def _quantizer(estimator: Any) -> Any:
    return estimator.estimator if isinstance(estimator, Policy) else estimator


def _shared_problem(estimators: Mapping[str, Any]) -> BaseProblem | None:
    first, *others = (x.problem if isinstance(x, Policy) else None for x in estimators.values())
    return first if all(first == other for other in others) else None


def _seeded_copy(estimator: Any, seed: Seed) -> Any:
    copy = clone(estimator)
    if _quantizer(copy).random_state is None:
        _quantizer(copy).set_params(random_state=seed.child("estimators").integer())
    return copy


def _timed_fit(estimator: Any, X: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return estimator.fit(X), time.perf_counter() - start


def costs_side_by_side(
    problem: BaseProblem,
    fitted: dict[str, Any],
    source: Any,
    n_paths: int | None,
    seed: Seed,
    n_jobs: int | None,
) -> xr.Dataset:
    """Return the cost of each estimator's decision, and the paired differences."""
    risk = risk_of(problem)
    rules = {
        name: rule_of(problem, estimator, f"For the estimator {name!r}", n_jobs)
        for name, estimator in fitted.items()
    }
    size = n_paths or min(rule.suitable_paths for rule in rules.values())
    paths = possible_paths(paths_from(source, size, seed.rng()))
    mass = paths.probability()
    promised, costs = [], []
    for name, rule in rules.items():
        entry = in_sample_paths(rule.result, size, seed)
        promised.append(rule.promised(entry)[0])
        entered, laid_out = rule.entered_by(paths)
        costs.append(entered.costs(laid_out))
        Judge(risk, mass).warn_of_doubts(costs[-1], f"The decision of {name!r}")
    cost = np.array([risk.estimate(entry, mass) for entry in costs])
    gaps = np.array(
        [[Judge(risk, mass).difference(entry, other) for other in costs] for entry in costs]
    )
    pairs = ("estimator", "other_estimator")
    figures = {
        "promised": ("estimator", promised),
        "cost": ("estimator", cost[:, 0]),
        "cost_standard_error": ("estimator", cost[:, 1]),
        "cost_difference": (pairs, gaps[..., 0]),
        "difference_standard_error": (pairs, gaps[..., 1]),
    }
    return xr.Dataset(figures, coords={"other_estimator": list(fitted)})
