"""Stretch quantizers so that they keep a law's mean and variances."""

import numpy as np

from treequant._support._checks import Array


def match_moments(
    points: Array,
    mass: Array,
    mean: Array,
    covariance: Array,
    box: tuple[Array, Array] | None = None,
) -> tuple[Array, int]:
    """Return moved points (laws, points, components), and how many laws keep too little variance.

    The points stay in the subspace that `covariance` spans, and in `box`, the least and greatest
    values (laws, components). Where the two aims conflict, the support wins over the variance.
    """
    if points.shape[1] == 1:
        return mean[:, None].copy(), 0
    deviation = np.sqrt(np.einsum("ndd->nd", covariance))[:, None]
    unit = np.where(deviation > 0, deviation, 1.0)
    correlation = covariance / unit / unit.transpose(0, 2, 1)
    # From here on, points are in standard deviations from the mean.
    start = _centred(points - mean[:, None], mass) / unit
    scores = _unit_spread(start, mass) * (deviation > 0)
    scores = _inside_span(scores, start, mass, correlation)
    if box is not None:
        low, high = ((bound - mean)[:, None] / unit for bound in box)
        scores = _inside_box(scores, mass, low, high)
    short = ((_spread(scores, mass) < 1 - 1e-6) & (deviation > 0)).any(axis=(1, 2))
    moved = mean[:, None] + scores * deviation
    if box is not None:  # against rounding
        moved = np.clip(moved, box[0][:, None], box[1][:, None])
    return moved, int(short.sum())


def _centred(x: Array, mass: Array) -> Array:
    return x - (mass[..., None] * x).sum(axis=1, keepdims=True)


def _spread(x: Array, mass: Array) -> Array:
    return np.sqrt((mass[..., None] * x**2).sum(axis=1, keepdims=True))


def _normalized(x: Array, mass: Array) -> Array:
    return x / np.maximum(_spread(x, mass), 1e-300)


def _unit_spread(x: Array, mass: Array) -> Array:
    """Stretch each component. One that the quantizer ignored borrows the widest one's pattern."""
    spread = _spread(x, mass)
    widest = np.take_along_axis(x, spread.argmax(axis=2)[..., None], axis=2)
    return _normalized(np.where(spread > 1e-6, x, widest), mass)


def _inside_span(scores: Array, start: Array, mass: Array, correlation: Array) -> Array:
    """Where stretching broke a linear relation, whiten `start` inside the subspace instead."""
    eigenvalues, axes = np.linalg.eigh(correlation)
    spanned = eigenvalues[:, None] > 1e-10
    broken = np.abs((scores @ axes) * ~spanned).max(axis=(1, 2)) > 1e-6
    if not broken.any():
        return scores
    root_mass = np.sqrt(mass[..., None])
    root = np.sqrt(np.maximum(eigenvalues[:, None], 1e-10))
    standardized = root_mass * (start @ axes) * spanned / root
    left, singular, right = np.linalg.svd(standardized, full_matrices=False)
    white = (left * (singular[:, None] > 1e-6)) @ right / root_mass
    return np.where(broken[:, None, None], (white * root) @ axes.transpose(0, 2, 1), scores)


def _inside_box(scores: Array, mass: Array, low: Array, high: Array) -> Array:
    """Clip and stretch in turn. What still lies outside shrinks towards the mean."""
    for _ in range(200):
        if ((scores >= low - 1e-12) & (scores <= high + 1e-12)).all():
            break
        scores = _normalized(_centred(np.clip(scores, low, high), mass), mass)
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.where(scores < low, low, np.minimum(scores, high)) / scores
    return scores * np.nan_to_num(room, nan=1.0).clip(0, 1).min(axis=1, keepdims=True)
