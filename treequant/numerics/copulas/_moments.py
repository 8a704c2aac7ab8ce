"""The mean and covariance of functions of correlated normals, by Mehler's formula."""

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import factorial

from treequant._support._checks import Array
from treequant._support._tasks import chunks
from treequant.numerics._normal import normal_density
from treequant.numerics.copulas._maps import EDGE, Maps

_TERMS = 8
_GRID = np.linspace(-EDGE, EDGE, 1024)
_WEIGHTS = normal_density(_GRID) / normal_density(_GRID).sum()
_HERMITE = hermevander(_GRID, _TERMS)[:, 1:] / np.sqrt(factorial(np.arange(1, _TERMS + 1)))
# Entries that are worked on together, so that they stay in the processor's cache.
_CACHED = 2**15


def mehler_covariance(first: Array, second: Array, correlation: Array) -> Array:
    """Return the covariances of functions of correlated normals: ``sum_k a_k b_k rho**k``.

    Parameters
    ----------
    first, second : ndarray of shape (functions, terms)
        Coefficients on the normalized Hermite polynomials, from degree 1 on.
    correlation : ndarray of shape (first's functions, second's functions)
        Of the normals.

    Returns
    -------
    ndarray
        Of the shape of `correlation`.
    """
    total = np.zeros_like(correlation)
    for term in reversed(range(first.shape[1])):
        total += np.outer(first[:, term], second[:, term])
        total *= correlation
    return total


def value_moments(
    maps: Maps, first_row: int, mean: Array, covariance: Array
) -> tuple[Array, Array]:
    """Return the moments of the values from `first_row` on, from those of their normals.

    Means and variances are integrals. What the series leaves out counts as uncorrelated.
    """
    deviation = np.sqrt(np.diag(covariance))
    values = mean[:, None] + deviation[:, None] * _GRID
    maps.draw(first_row, values)
    centre = values[:, 0] + (values - values[:, :1]) @ _WEIGHTS
    values -= centre[:, None]
    series = (values * _WEIGHTS) @ _HERMITE

    result = np.zeros_like(covariance)
    for rows in chunks(len(mean), _CACHED / len(mean)):
        correlation = covariance[rows] / np.outer(deviation[rows], deviation)
        result[rows] = mehler_covariance(series[rows], series, correlation)
    np.fill_diagonal(result, np.maximum(values**2 @ _WEIGHTS, np.diag(result)))
    return centre, result
