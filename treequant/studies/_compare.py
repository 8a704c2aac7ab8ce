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
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.process.laws._law import Law
from treequant.series._weights import ComponentWeights
from treequant.tree._folding import folded
from treequant.tree._lattice import read_levels


def compare(
    estimators: Mapping[str, Quantizer],
    process: Process,
    order: int | None = None,
    random_state: RandomState = None,
    *,
    component_weights: ComponentWeights = None,
    n_paths: int | None = None,
    n_jobs: int | None = None,
) -> xr.Dataset:
    """Fit several estimators to a process, and score their trees on common random numbers.

    Parameters
    ----------
    estimators : dict
        Tree or lattice estimators by name. They are cloned, and seeded if they are not.
    process : Process
    order : {1, 2}, optional
        By default the estimators' own, which must then agree.
    random_state : int, Generator or RandomState, optional
    component_weights : array_like, dict or "standardize", optional
        By default the estimators' own, which must then agree.
    n_paths : int, optional
        As in `evaluate`.
    n_jobs : int, optional

    Returns
    -------
    xarray.Dataset
        Over ``estimator``: the variables of `evaluate`, ``n_nodes``, ``n_leaves`` (of a lattice,
        its states and those of the last stage), and ``fit_time`` in seconds, which includes
        compiling on first use. A tree with ``blocks``, which are then listed, is measured against
        the process revealed in the same blocks.
    """
    law = as_law(process)
    seed = Seed.of(random_state)
    if not isinstance(estimators, Mapping) or not estimators:
        raise ValueError("estimators must be a dict of one or more estimators, by name.")
    if strangers := [name for name, x in estimators.items() if not isinstance(x, Quantizer)]:
        raise TypeError(
            f"compare takes tree or lattice estimators only, which {strangers} are not."
        )
    order, weights = _shared_metric(list(estimators.values()), law, order, component_weights)
    n_paths = None if n_paths is None else check_count(n_paths, "n_paths", 2)

    tasks = [(_seeded_copy(estimator, seed), process) for estimator in estimators.values()]
    results, seconds = zip(*run(_timed_fit, tasks, n_jobs, "fitting"))
    read = [read_levels(result) for result in results]
    trees = [law.arrange(levels, labels) for levels, labels in read]
    blocks = [labels.blocks for _, labels in read]

    scores: dict[int, Score] = {}
    for shared in dict.fromkeys(blocks):
        alike = [index for index, own in enumerate(blocks) if own == shared]
        scorer = Scorer.in_blocks(shared, law, order, weights, seed, n_jobs)
        scores.update(zip(alike, scorer.score([folded(trees[i], shared) for i in alike], n_paths)))

    table = xr.concat([scores[index].dataset(order) for index in sorted(scores)], "estimator")
    if any(blocks):
        table["blocks"] = "estimator", [str(own or "") for own in blocks]
    return table.assign(
        n_nodes=("estimator", [1 + sum(len(level.value) for level in tree) for tree in trees]),
        n_leaves=("estimator", [len(tree[-1].value) for tree in trees]),
        fit_time=("estimator", list(seconds)),
    ).assign_coords(estimator=list(estimators))


def _shared_metric(
    estimators: list[Quantizer], law: Law, order: int | None, weights: ComponentWeights
) -> tuple[int, Array]:
    """Return the order and weights that were given, or else those that the estimators agree on."""
    orders = {check_order(each.order if order is None else order) for each in estimators}
    wanted = [each.component_weights for each in estimators] if weights is None else [weights]
    factors = {tuple(law.weights(each)) for each in wanted}
    for name, values in (("order", orders), ("component_weights", factors)):
        if len(values) > 1:
            raise ValueError(f"The estimators differ in {name}. Pass the {name} to score them by.")
    return orders.pop(), np.array(factors.pop())


def _seeded_copy(estimator: Quantizer, seed: Seed) -> Quantizer:
    copy = clone(estimator)
    if copy.random_state is None:
        copy.set_params(random_state=seed.child("estimators").integer())
    return copy


def _timed_fit(estimator: Quantizer, X: Any) -> tuple[xr.Dataset, float]:
    start = time.perf_counter()
    fitted = estimator.fit(X)
    result = fitted.tree_ if hasattr(fitted, "tree_") else fitted.lattice_
    return result, time.perf_counter() - start
