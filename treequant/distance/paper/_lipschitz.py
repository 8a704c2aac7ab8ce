"""The paper's upper bounds (7) and (14), from a process to a tree."""

import numpy as np
import xarray as xr

from treequant._support._checks import Array, check_count, check_order
from treequant._support._metric import weighted, weighted_rows
from treequant._support._random import RandomState, Seed
from treequant._support._tasks import chunks, run
from treequant._support._warnings import warn
from treequant.distance.exact._gaussian import covariances, formula_applies
from treequant.numerics._costs import line_costs, path_costs
from treequant.numerics._estimate import Estimate
from treequant.numerics.transport._discrete import transport
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.process.laws._folded import folded_law
from treequant.process.laws._law import Law
from treequant.series._blocks import blocks_attribute, folded_weights
from treequant.series._weights import ComponentWeights
from treequant.tree._dataset import from_dataset
from treequant.tree._folding import folded
from treequant.tree._levels import Levels, histories, revealed, scenario_values, subtrees

_REPLICATES = 4


def lipschitz_bound(
    tree: xr.Dataset,
    process: Process,
    order: int = 2,
    random_state: RandomState = None,
    *,
    joint: bool = False,
    component_weights: ComponentWeights = None,
    n_samples: int = 2048,
    n_jobs: int | None = None,
) -> xr.Dataset:
    """Compute the paper's upper bound (7), or (14), on the nested distance to a process.

    The bound is ``sum_t d_t prod_{s > t} (1 + K_s)``. Here d_t is the largest Wasserstein
    distance, over the nodes before stage t, between the process's conditional law and the tree's,
    and K_s is the Lipschitz constant of that law in the history. `evaluate` is far tighter.

    Parameters
    ----------
    tree : xarray.Dataset
    process : Process
    order : {1, 2}, default=2
    random_state : int, Generator or RandomState, optional
    joint : bool, default=False
        False gives (7), on the laws of one stage. True gives (14), on those of all remaining ones.
    component_weights : array_like, dict or "standardize", optional
        As in `evaluate`.
    n_samples : int, default=2048
        Draws in each of four replicates at a node, where d_t has no formula. Sampling biases d_t
        upwards, which keeps the bound valid.
    n_jobs : int, optional

    Returns
    -------
    xarray.Dataset
        ``bound`` and its ``standard_error``; over ``stage``, ``distance`` (d_t),
        ``lipschitz_constant`` and ``term``. If the process has or declares no finite constant,
        the bound is infinite, and a warning and the attribute ``note`` say why. With blocks, each
        block counts as a stage.

    See Also
    --------
    evaluate : A far tighter bound.

    References
    ----------
    A. Timonina-Farkas, "Forward-Backward Quantization of Scenario Processes in Multi-Stage
    Stochastic Optimization". This is "the paper".
    """
    law = as_law(process)
    order = check_order(order)
    seed = Seed.of(random_state)
    levels, labels = from_dataset(tree)
    levels = folded(law.arrange(levels, labels), labels.blocks)
    weights = folded_weights(law.weights(component_weights), labels.blocks)
    law = folded_law(law, labels.blocks)
    size = check_count(n_samples, "n_samples")
    estimates = [
        _largest_cost(
            levels, law, stage, joint, order, weights, size, seed.child(stage), n_jobs
        ).root(order)
        for stage in range(law.n_stages)
    ]
    # The norms of a block's stages add up to at most this many times the block's own.
    distance, error = np.array(estimates).T * law.stages_in_one ** (1 / order - 0.5)
    constants = law.lipschitz(order, joint, weights)
    note = ""
    if constants is None:
        constants = np.append(0.0, np.full(law.n_stages - 1, np.inf))
        note = f"{law.name} declares no Lipschitz constants"
    elif np.isinf(constants).any():
        stage = np.isinf(constants).argmax() + 1
        note = f"{law.name} has no finite Lipschitz constant at stage {stage}"
    growth = np.append(np.cumprod(1 + constants[:0:-1])[::-1], 1.0)
    note = note if np.isinf(growth[0]) else ""  # the first stage's constant is never used
    if note:
        warn(f"{note}, so this bound is infinite. Use evaluate instead.")
    term, term_error = (x * np.where(x > 0, growth, 0.0) for x in (distance, error))
    return xr.Dataset(
        {
            "bound": term.sum(),
            "standard_error": np.linalg.norm(term_error),
            "distance": ("stage", distance),
            "lipschitz_constant": ("stage", constants),
            "term": ("stage", term),
        },
        coords={"stage": np.arange(1, law.n_stages + 1)},
        attrs={"order": order, "equation": 14 if joint else 7, "note": note}
        | blocks_attribute(labels.blocks),
    )


def _largest_cost(
    levels: Levels,
    law: Law,
    stage: int,
    joint: bool,
    order: int,
    weights: Array,
    size: int,
    seed: Seed,
    n_jobs: int | None,
) -> Estimate:
    history = histories(levels, stage)
    forest = revealed(levels[stage:], 1) if joint else levels[stage : stage + 1]
    if law.gaussian is not None and order == 2 and formula_applies(forest[:1]):
        mean, factor = law.gaussian.conditional(history, len(forest))
        level = forest[0]
        gaps = weighted(
            scenario_values(forest).reshape(len(level), -1) - mean[level.parent], weights
        )
        factor = weighted_rows(factor, weights)
        if level.counts.max() <= 64 or len(factor) == 1:
            value, error = covariances(level, gaps @ factor, n_jobs)
            cost = (factor**2).sum() + level.average(gaps**2).sum(axis=1) - 2 * value
            if not np.isnan(cost).any():
                return Estimate(cost.max(), 2 * float(np.linalg.norm(error[cost.argmax()])))
    tasks = [
        (subtrees(forest, part), history[part], law, order, weights, size, seed.child(index))
        for index, part in enumerate(chunks(len(history), 8))
    ]
    costs = np.concatenate(run(_sampled_costs, tasks, n_jobs, "bounding"))
    return Estimate.mean(costs[costs.mean(axis=1).argmax()])


def _sampled_costs(
    forest: Levels, history: Array, law: Law, order: int, weights: Array, size: int, seed: Seed
) -> Array:
    """Return replicates of the transport cost from draws to each root's scenarios."""
    rng = seed.rng()
    level = forest[0]
    equal = np.full(size, 1 / size)
    values = weighted(scenario_values(forest), weights)
    costs = np.empty((len(history), _REPLICATES))
    for node, past in enumerate(history[:, None].repeat(_REPLICATES, axis=1)):
        span = slice(*level.first[node : node + 2])
        draws = (
            law.draw_evenly(past, size, rng)[:, :, None]
            if len(forest) == 1
            else law.futures(past, size, rng)
        )
        draws = weighted(draws, weights)
        mass = level.probability[span]
        if values[0].size == 1:
            ranked = np.argsort(values[span].ravel())
            drawn = (
                size * np.arange(_REPLICATES + 1),
                np.tile(equal, _REPLICATES),
                np.sort(draws[:, :, 0, 0]).ravel(),
            )
            children = np.array([0, len(mass)]), mass[ranked], values[span].ravel()[ranked]
            costs[node] = line_costs(drawn, children, order)[:, 0]
        else:
            costs[node] = [
                transport(path_costs(x, values[span], order), equal, mass)[0] for x in draws
            ]
    return costs
