"""The exact nested distance of order 2 from a Gaussian process to any tree.

It is ``tr C + sum_t E|z_t - mu_t|^2 - 2 sum_n P(n) maxcov(n)``; docs/mathematics.md derives it.
"""

from dataclasses import replace

import numpy as np

from treequant._support._checks import Array
from treequant._support._metric import weighted, weighted_rows
from treequant._support._tasks import chunks, run
from treequant.numerics._estimate import Estimate
from treequant.numerics.transport._semidiscrete import line_covariance, max_covariance
from treequant.process.laws._gaussian_form import GaussianForm
from treequant.tree._levels import Level, Levels, expected_paths, reach

# Lines times children integrated in one task.
_TASK_CROSSINGS = 2**17
# Lines times children of all the distinct nodes of a stage, in the Gaussian formula.
_FORMULA_CROSSINGS = 2**22
# Newton's method holds a dense matrix over a node's children.
MAX_CHILDREN = 4096


def formula_applies(levels: Levels) -> bool:
    """Tell whether every node's transport problem is of a size that can be solved."""
    return levels[0].value.shape[1] == 1 or max(x.counts.max() for x in levels) <= MAX_CHILDREN


def gaussian_cost(
    levels: Levels, form: GaussianForm, weights: Array, n_jobs: int | None
) -> Estimate:
    """Return the squared distance with its quadrature error; NaN if a node does not converge."""
    width = len(weights)
    probability = reach(levels)
    factor = weighted_rows(form.factor, weights)
    centred = [
        replace(x, value=weighted(x.value - mean, weights)) for x, mean in zip(levels, form.mean)
    ]
    total = float((factor**2).sum())
    errors = np.zeros(1)
    for index, path in expected_paths(centred):
        level = centred[index]
        start = index * width
        total += np.einsum("n,nd,nd->", probability[index + 1], level.value, level.value)
        if len(level) > len(level.counts):
            w = level.along(np.dot(path, factor[start:, start : start + width]))
            value, error = covariances(Level(level.first, level.probability, w), w, n_jobs)
            total -= 2 * np.einsum("n,n->", probability[index], value)
            errors = errors + 2 * np.einsum("n,nr->r", probability[index], error)
    return Estimate(float(total), float(np.linalg.norm(errors)))


def covariances(level: Level, w: Array, n_jobs: int | None) -> tuple[Array, Array]:
    """Return maxcov for each parent, and the deviations of its replicates."""
    value = np.zeros(len(level.counts))
    if w.shape[1] == 1:
        if np.ptp(level.counts) == 0:
            shape = (len(value), -1)
            value = line_covariance(w.reshape(shape), level.probability.reshape(shape))
        else:
            for parents, children in level.families():
                value[parents] = line_covariance(w[children, 0], level.probability[children])
        return value, np.zeros((len(value), 1))
    w = w - level.average(w)[level.parent]
    errors = []
    for parents, children in level.families():
        points, mass = w[children], level.probability[children]
        # Nodes that agree up to rounding share one solve.
        key = np.hstack([points.reshape(len(points), -1) / (np.abs(points).max() or 1.0), mass])
        _, distinct, copy = np.unique(
            key.round(9) + 0.0, axis=0, return_index=True, return_inverse=True
        )
        # Many distinct nodes get fewer lines each; the standard error shows what that costs.
        lines = 2 ** int(
            np.clip(np.log2(_FORMULA_CROSSINGS / len(distinct) / mass.shape[1]), 7, 13)
        )
        parts = chunks(len(distinct), _TASK_CROSSINGS / lines / mass.shape[1])
        tasks = [(points[distinct[part]], mass[distinct[part]], lines) for part in parts]
        solved, error = map(np.concatenate, zip(*run(max_covariance, tasks, n_jobs, "scoring")))
        value[parents] = solved[copy]
        errors.append((parents, error[copy]))
    parents, error = map(np.concatenate, zip(*errors))
    return value, error[np.argsort(parents)]
