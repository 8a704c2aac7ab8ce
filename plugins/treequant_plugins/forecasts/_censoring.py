"""What an error would have been, had the actual not stopped at a bound."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, log_ndtr, ndtri_exp
from sklearn.covariance import OAS

from treequant_plugins._shared import Array
from treequant_plugins.forecasts._minimum import refined, rough_minimum

# A stage needs this many errors that were not cut off, to tell the size of those that were.
_FEWEST_SEEN = 3
_ITERATIONS = 8
# Strict, since the errors of one path count here as if they were independent.
_P_VALUE = 0.001


class _Shape(NamedTuple):
    """Errors as ``mean + size * sinh((asinh(normal) + skew) / lightness)`` (Jones and Pewsey)."""

    mean: Array
    size: Array
    skew: Array
    lightness: Array

    def normals(self, errors: Array) -> Array:
        return np.sinh(self.lightness * np.arcsinh((errors - self.mean) / self.size) - self.skew)

    def errors(self, normals: Array) -> Array:
        return self.mean + self.size * np.sinh((np.arcsinh(normals) + self.skew) / self.lightness)


def completed(
    errors: Array, sides: Array, used: Array, levels: Array, features: list[Array]
) -> Array:
    """Return errors, (n, stages, components), in which those that were cut off are drawn anew.

    `sides` is 1 where the actual is at its upper bound, -1 at its lower, and otherwise 0. Errors
    that are not `used` tell nothing, and are drawn freely. Draws follow the path's other errors.
    """
    known = (used & (sides == 0)).sum(axis=0) >= _FEWEST_SEEN
    known &= np.ptp(np.where(sides == 0, errors, 0.0), axis=0) > 0
    hidden = known & ((sides != 0) | ~used)
    if not hidden.any():
        return errors
    parts = np.ones((4, *errors.shape))
    for d in np.flatnonzero(known.any(axis=0)):
        place = slice(None), known[:, d], d
        columns = features[d][:, known[:, d]]
        fitted = _censored_fit(errors[place], sides[place], used[place], levels[place], columns)
        for part, values in zip(parts, fitted):
            part[place] = values
    shape = _Shape(*parts[:, :, known])
    normals = shape.normals(errors[:, known])
    drawn = errors.copy()
    drawn[:, known] = shape.errors(_gibbs(normals, (sides * used)[:, known], hidden[:, known]))
    return np.where(hidden, drawn, errors)


def _censored_fit(
    errors: Array, sides: Array, used: Array, levels: Array, features: Array
) -> _Shape:
    """Return the likeliest shape of one component's errors, allowing for those cut off."""
    stages = errors.shape[1]
    unit = np.sqrt((used * errors**2).sum(axis=0) / used.sum(axis=0))
    gaps = (levels - levels.mean(axis=0)) / unit
    gaps /= gaps.std() or 1.0
    features = features - features.mean(axis=0)
    seen = used & (sides == 0)

    def shape_of(x: Array) -> _Shape:
        bias, log_size, (slope, skew, log_lightness), exponents = np.split(
            x, [stages, 2 * stages, 2 * stages + 3]
        )
        size = np.exp(log_size + features @ exponents)
        return _Shape(unit * (bias + slope * gaps), unit * size, skew, np.exp(log_lightness))

    def loss(x: Array) -> tuple[float, Array]:
        """Return minus the log-likelihood, and its slopes by the chain rule."""
        shape = shape_of(x)
        scaled = (errors - shape.mean) / shape.size
        normals = shape.normals(errors).clip(-1e3, 1e3)
        stretch, steepness = np.hypot(1, scaled), np.hypot(1, normals)
        log_slope = np.log(shape.lightness * steepness / stretch * unit / shape.size)
        log_beyond = log_ndtr(-sides * normals)
        terms = np.where(seen, normals**2 / 2 - log_slope, -log_beyond * used)
        hazard = np.exp(-(normals**2) / 2 - log_beyond) / np.sqrt(2 * np.pi)
        by_angle = np.where(
            seen, normals * (steepness - 1 / steepness), used * sides * hazard * steepness
        )
        by_scaled = by_angle * shape.lightness / stretch + seen * scaled / stretch**2
        by_mean = -by_scaled * unit / shape.size
        by_log_size = seen - by_scaled * scaled
        by_log_lightness = shape.lightness * np.vdot(by_angle, np.arcsinh(scaled)) - seen.sum()
        slopes = (
            by_mean.sum(axis=0),
            by_log_size.sum(axis=0),
            np.vdot(by_mean, gaps),
            -by_angle.sum(),
        )
        return float(terms.sum()), np.r_[
            *slopes, by_log_lightness, np.tensordot(by_log_size, features, 2)
        ]

    limits = [(-20, 20)] * stages + [(-5, 3)] * stages + [(-20, 20), (-1.5, 1.5), (-1, 0.5)]
    count = features.shape[2]
    start = np.zeros(len(limits) + count)
    even_limits, graded_limits = limits + [(0, 0)] * count, limits + [(-2, 2)] * count
    even_loss, even = rough_minimum(loss, start, even_limits)
    graded_loss, graded = rough_minimum(loss, even, graded_limits)
    # Drawn errors would repeat a chance dependence on the level until it looked real.
    if 2 * (even_loss - graded_loss) > chdtri(count, _P_VALUE):
        return shape_of(refined(loss, graded, graded_limits))
    return shape_of(refined(loss, even, even_limits))


def _gibbs(scores: Array, sides: Array, hidden: Array) -> Array:
    """Draw each hidden score beyond its limit, given the others of its path, several times over."""
    rng = np.random.default_rng(0)
    drawn = scores.copy()
    precision = np.eye(scores.shape[1])
    for iteration in range(_ITERATIONS):
        if iteration and scores.shape[1] > 1:
            shrunk = OAS(store_precision=False, assume_centered=True).fit(drawn)
            precision = np.linalg.inv(shrunk.covariance_)
        for column in np.flatnonzero(hidden.any(axis=0)):
            rows = hidden[:, column]
            deviation = precision[column, column] ** -0.5
            mean = drawn[rows, column] - drawn[rows] @ precision[column] * deviation**2
            side = sides[rows, column]
            beyond = np.where(side, log_ndtr(side * (mean - scores[rows, column]) / deviation), 0.0)
            # Stratified, so that the draws add little noise to the margins.
            uniforms = (rng.permutation(len(mean)) + 0.5) / len(mean)
            outward = -ndtri_exp(np.log(uniforms) + beyond)
            drawn[rows, column] = mean + np.where(side, side, 1) * deviation * outward
    return drawn
