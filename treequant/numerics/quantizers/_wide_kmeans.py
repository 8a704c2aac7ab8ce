"""k-means for a sample of wide points, whose distances are quickest as matrix products."""

import numpy as np

from treequant._support._checks import Array
from treequant.numerics._costs import row_marks

# From this many coordinates on, products beat the compiled loops.
_WIDE = 48
# An iteration that lowers the distortion by less than this share ends the iteration.
_TOLERANCE, _MOST_ITERATIONS = 1e-4, 300
# Moving centres past their targets roughly halves the number of iterations.
_OVER_RELAXATION = 1.8
_TRIAL_POINTS_A_CELL = 32
# Points that find a sample's centre and its leading directions.
_PILOT = 1024


def suits_products(samples: Array, count: int) -> bool:
    """Tell whether (sets, points, width) are wide, and varied enough for rounded distances."""
    if samples.shape[2] < _WIDE or samples.shape[1] < 8 * count:
        return False
    marks = np.sort(row_marks(samples[:, : 8 * count]), axis=1)
    return bool(np.diff(marks, axis=1).all())


def unit_points(sample: Array) -> Array:
    """Return a sample at unit size, where single precision suffices and doubles the speed."""
    gaps = sample - sample[:_PILOT].mean(axis=0)
    gaps /= max(gaps.max(), -gaps.min())
    return gaps.astype(np.float32)


def leading_coordinates(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Return centred points along about the `count` directions in which they vary most."""
    pilot = points[:_PILOT]
    directions = rng.standard_normal((points.shape[1], count)).astype(points.dtype)
    for _ in range(2):
        directions = np.linalg.qr(pilot.T @ (pilot @ directions)).Q
    return (points @ directions).astype(float)


def refined(points: Array, labels: Array) -> Array:
    """Return better labels, by Lloyd's iteration from these."""
    sizes = np.bincount(labels)
    centres = _by_cell(labels, len(sizes)) @ points / sizes[:, None].astype(np.float32)
    return np.unique(_descend(points, centres)[1], return_inverse=True)[1]


def cluster_wide(points: Array, count: int, rng: np.random.Generator, restarts: int) -> Array:
    """Label `unit_points` in random order. Restarts are tried on their beginning only."""
    trial = points[: max(512, _TRIAL_POINTS_A_CELL * count)]
    starts = [_descend(trial, _seeds(trial, count, rng))[0] for _ in range(restarts)]
    judged = points[: 4 * len(trial)]
    best = min(starts, key=lambda centres: assign(judged, centres)[1].sum())
    if len(points) > 2 * len(judged):
        best = _descend(judged, best)[0]
    return np.unique(_descend(points, best)[1], return_inverse=True)[1]


def assign(points: Array, centres: Array) -> tuple[Array, Array]:
    """Return each point's nearest centre, and its squared distance less the point's own square."""
    partial = points @ (-2 * centres.T)
    partial += (centres**2).sum(axis=1)
    labels = partial.argmin(axis=1)
    return labels, partial[np.arange(len(points)), labels].astype(float)


def _seeds(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Choose centres by k-means++, each the best of a few candidates."""
    squares = np.einsum("nd,nd->n", points, points)
    least = squares + squares[0] - 2 * points @ points[0]
    chosen = [0]
    for uniforms in rng.random((count - 1, 4)):
        cumulative = np.cumsum(least.clip(0), dtype=float)
        candidates = np.searchsorted(cumulative, uniforms * cumulative[-1])
        distances = squares + squares[candidates, None] - 2 * points[candidates] @ points.T
        distances = np.minimum(distances, least)
        best = distances.sum(axis=1).argmin()
        chosen.append(candidates[best])
        least = distances[best]
    return points[chosen]


def _descend(points: Array, centres: Array) -> tuple[Array, Array]:
    """Run Lloyd's iteration. Return the centres and the labels."""
    count = len(centres)
    squares = np.einsum("nd,nd->n", points, points)
    labels, partial = assign(points, centres)
    sums = (_by_cell(labels, count) @ points).astype(float)
    for iteration in range(_MOST_ITERATIONS):
        sizes = np.bincount(labels, minlength=count)
        step = (sums / sizes.clip(1)[:, None] - centres).astype(np.float32)
        is_done = sizes @ (step**2).sum(axis=1) <= _TOLERANCE * (squares + partial).sum()
        if is_done and sizes.all():
            break
        centres = centres + np.float32(_OVER_RELAXATION if iteration > 1 else 1) * step
        if len(empty := np.flatnonzero(sizes == 0)):  # these restart at the worst served points
            centres[empty] = points[np.argsort(squares + partial)[-len(empty) :]]
        before = labels
        labels, partial = assign(points, centres)
        moved = np.flatnonzero(labels != before)
        sums += (_by_cell(labels[moved], count) - _by_cell(before[moved], count)) @ points[moved]
    return centres, labels


def _by_cell(labels: Array, count: int) -> Array:
    """Return the matrix that adds up the points of each cell."""
    return (labels == np.arange(count)[:, None]).astype(np.float32)
