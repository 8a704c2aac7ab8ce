"""Applying the components' weights: one factor a component, or an invertible square matrix."""

import numpy as np

from treequant._support._checks import Array


def weighted(values: Array, weights: Array) -> Array:
    """Return values in weighted units. Their last axis holds one or more stages' components."""
    width = len(weights)
    if weights.ndim == 1:
        return values * np.tile(weights, values.shape[-1] // width)
    return (values.reshape(-1, width) @ weights.T).reshape(values.shape)


def weighted_rows(matrix: Array, weights: Array) -> Array:
    """Do the same for a matrix with a row for each stage's component."""
    if weights.ndim == 1:
        return matrix * np.tile(weights, len(matrix) // len(weights))[:, None]
    return np.ascontiguousarray(weighted(matrix.T, weights).T)


def unweighted(values: Array, weights: Array) -> Array:
    """Undo `weighted`."""
    if weights.ndim == 1:
        return values / np.tile(weights, values.shape[-1] // len(weights))
    inverse = np.linalg.inv(weights)
    result = weighted(values, inverse)
    # A zero must come back as zero, not as rounding on either side of it.
    rounding = 1e-14 * weighted(np.abs(values), np.abs(inverse))
    return np.where(np.abs(result) > rounding, result, 0.0)


def weighted_slopes(slopes: Array, weights: Array) -> Array:
    """Return the effect of values, in columns, on others, in rows, with both in weighted units."""
    return unweighted(weighted_rows(slopes, weights), weights.T)


def unevenness(weights: Array) -> float:
    """Return how many times more the direction that counts most does than the least."""
    return float(weights.max() / weights.min() if weights.ndim == 1 else np.linalg.cond(weights))
