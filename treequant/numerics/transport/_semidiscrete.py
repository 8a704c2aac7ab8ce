"""Transport between the standard normal law and finitely many points.

The cells ``argmax_c (x . w[c] - g[c])`` are integrated in closed form along lines parallel to
the first axis, and by a quadrature rule across the lines.
"""

import math
from functools import reduce
from operator import and_

import numpy as np
from scipy.special import ndtri

from treequant._support._checks import Array
from treequant.numerics._jit import kernel
from treequant.numerics._normal import normal_density, normal_rule
from treequant.numerics._ragged import groups

_REPLICATES = 8


def integrate_cells(w: Array, g: Array, rule: tuple[Array, Array]) -> tuple[Array, Array, Array]:
    """Return each cell's mass and first moment, and the derivative of the masses in ``-g``.

    `w` is (problems, cells, width) and `g` is (problems, cells).
    """
    mass, moment, hessian = np.zeros(g.shape), np.zeros(w.shape), np.zeros((*g.shape, g.shape[1]))
    w, g, count = np.ascontiguousarray(w), np.ascontiguousarray(g), g.shape[1]
    scratch = np.empty(count), np.empty(count + 1), np.empty(count, dtype=np.int64)
    _integrate(w, g, np.argsort(w[..., 0]), *rule, mass, moment, hessian, *scratch)
    return mass, moment, hessian


def crossing_rotation(w: Array) -> Array:
    """Return rotations after which the first axis crosses the cells' faces at a good angle."""
    width = w.shape[2]
    rotations = np.linalg.qr(np.random.default_rng(0).normal(size=(24, width, width)))[0]
    i, j = np.triu_indices(min(w.shape[1], 12), 1)
    normals = w[:, i] - w[:, j]
    normals /= np.linalg.norm(normals, axis=2, keepdims=True) + 1e-300
    return rotations[np.abs(normals @ rotations[:, :, 0].T).min(axis=1).argmax(axis=1)]


def line_covariance(w: Array, p: Array) -> Array:
    """Return the largest ``E[x w]`` over couplings of N(0, 1) with each row of points."""
    if (w[:, 1:] < w[:, :-1]).any():
        ranked = np.argsort(w)
        w, p = np.take_along_axis(w, ranked, 1), np.take_along_axis(p, ranked, 1)
    if (p == p[0]).all():
        p = p[:1]
    below, above = np.cumsum(p, axis=1)[:, :-1], np.cumsum(p[:, ::-1], axis=1)[:, -2::-1]
    return (normal_density(ndtri(np.minimum(below, above))) * np.diff(w)).sum(axis=1)


def max_covariance(w: Array, p: Array, lines: int) -> tuple[Array, Array]:
    """Return the largest ``E[x . w]`` over couplings of N(0, I) with each set of points.

    `w` is (problems, points, width), centred under the positive probabilities `p`. The second
    result holds independent replicates' deviations from the first, scaled so that their root
    sum of squares is its standard error. A problem that does not converge gives NaN.
    """
    left, singular, _ = np.linalg.svd(w, full_matrices=False)
    w = left * singular[:, None]
    rank = (singular > 1e-7 * singular[:, :1]).sum(axis=1)
    value, error = np.zeros(len(w)), np.zeros((len(w), _REPLICATES))
    for width, rows in groups(rank):
        if width == 1:
            value[rows] = line_covariance(w[rows, :, 0], p[rows])
        elif width > 1:
            size = np.linalg.norm(w[rows], axis=2).max(axis=1)[:, None]
            replicates = size * _solve(w[rows, :, :width] / size[..., None], p[rows], lines)
            value[rows] = replicates.mean(axis=1)
            error[rows] = replicates - value[rows, None]
    return value, error / np.sqrt(_REPLICATES * (_REPLICATES - 1))


def _dual(w: Array, g: Array, p: Array, rule: tuple[Array, Array]) -> tuple[Array, Array, Array]:
    mass, moment, hessian = integrate_cells(w, g, rule)
    return (w * moment).sum(axis=(1, 2)) + (g * (p - mass)).sum(axis=1), p - mass, hessian


def _solve(w: Array, p: Array, lines: int) -> Array:
    """Minimize the convex dual by damped Newton steps, and evaluate it on fresh lines."""
    w = w @ crossing_rotation(w)
    count, width = w.shape[1:]
    # Equal points are one cell: the first takes the mass, and the others are priced out.
    gaussian_match = reduce(
        and_, (np.abs(x[:, :, None] - x[:, None]) < 1e-8 for x in w.transpose(2, 0, 1))
    )
    p = np.einsum("bi,bij->bj", p, gaussian_match.argmax(axis=2)[..., None] == np.arange(count))
    g = np.where(p > 0, (w**2).sum(axis=2), 1e3)  # Voronoi cells, none of them empty
    lines = max(lines // 4 if width == 2 else lines, 2 ** math.ceil(math.log2(8 * count)))
    rule = normal_rule(2 * lines, width - 1, 0)
    value, slope, hessian = _dual(w, g, p, rule)
    damping = np.full(len(w), 1.0)
    active = np.arange(len(w))
    for _ in range(500):
        ridge = damping[active, None] * (p[active] + 0.1 / count)
        system = hessian[active] + ridge[..., None] * np.eye(count)
        step = np.linalg.solve(system, slope[active, :, None])[..., 0]
        # The expected gain is a measure of convergence only when the step is barely damped.
        gain = (step * slope[active]).sum(axis=1) * np.maximum(1, 1e2 * damping[active])
        active, step = active[gain > 1e-11], step[gain > 1e-11]
        if not len(active):
            break
        trial = _dual(w[active], g[active] - step, p[active], rule)
        better = trial[0] < value[active]
        moved = active[better]
        g[moved] -= step[better]
        value[moved], slope[moved], hessian[moved] = (part[better] for part in trial)
        damping[active] = np.clip(damping[active] * np.where(better, 0.2, 6.0), 1e-9, 1e9)
    rules = (normal_rule(lines, width - 1, 1 + index) for index in range(_REPLICATES))
    replicates = np.stack([_dual(w, g, p, fresh)[0] for fresh in rules], axis=1)
    replicates[active] = np.nan
    return replicates


@kernel
def _integrate(
    w: Array,
    g: Array,
    by_slope: Array,
    points: Array,
    weights: Array,
    mass: Array,
    moment: Array,
    hessian: Array,
    height: Array,
    begin: Array,
    stack: Array,
) -> None:
    for b in range(len(w)):
        for q in range(len(points)):
            # Along this line each cell is a linear function: find their upper envelope.
            top = 0
            for c in by_slope[b]:
                height[c] = -g[b, c]
                for d in range(points.shape[1]):
                    height[c] += w[b, c, d + 1] * points[q, d]
                cross = -np.inf
                while top > 0:
                    last = stack[top - 1]
                    rise = max(w[b, c, 0] - w[b, last, 0], 1e-200)
                    cross = (height[last] - height[c]) / rise
                    if cross > begin[top - 1]:
                        break
                    top = top - 1
                    cross = -np.inf
                if cross < 9.0:  # no mass lies beyond
                    stack[top], begin[top] = c, cross
                    top += 1
            below, density = 0.0, 0.0
            for position in range(top):
                c, upto, next_density = stack[position], 1.0, 0.0
                if position + 1 < top:
                    x, after = begin[position + 1], stack[position + 1]
                    upto = 0.5 * math.erfc(-x * 0.7071067811865476)
                    next_density = 0.3989422804014327 * math.exp(-0.5 * x * x)
                    flux = weights[q] * next_density / max(w[b, after, 0] - w[b, c, 0], 1e-200)
                    hessian[b, c, c] += flux
                    hessian[b, after, after] += flux
                    hessian[b, c, after] -= flux
                    hessian[b, after, c] -= flux
                share = weights[q] * (upto - below)
                mass[b, c] += share
                moment[b, c, 0] += weights[q] * (density - next_density)
                for d in range(points.shape[1]):
                    moment[b, c, d + 1] += share * points[q, d]
                below, density = upto, next_density
