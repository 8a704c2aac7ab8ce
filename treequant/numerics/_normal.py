"""The standard normal density, and a rule that integrates against it."""

import numpy as np
from scipy.special import ndtri

from treequant._support._checks import Array
from treequant.numerics._sobol import sobol


def normal_density(x: Array) -> Array:
    """Return the standard normal density."""
    return np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi)


def normal_rule(size: int, width: int, scramble: int) -> tuple[Array, Array]:
    """Return points and weights that integrate against the standard normal law.

    The points reach wider than the law, so the weighted integrand vanishes at the faces of
    the cube, where Sobol points otherwise lose their accuracy.
    """
    widening = 1 + 1 / width
    normal = ndtri(sobol(size, width, scramble))
    weights = np.exp((1 - widening**2) * (normal**2).sum(axis=1) / 2)
    return widening * normal, weights / weights.sum()
