"""The normal quantile function from a table: several times faster than SciPy's, and within 1e-9."""

from functools import cache

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import ndtri

from treequant._support._checks import Array
from treequant.numerics._jit import kernel
from treequant.numerics._normal import normal_density

# A probability's exponent and first 7 binary digits name its piece, so the tails have many pieces.
_DROPPED_BITS = 52 - 7
_LEAST = 2.0**-64  # nine deviations out
_FIRST_PIECE = int(np.float64(_LEAST).view(np.int64)) >> _DROPPED_BITS
_LAST_PIECE = int(np.float64(0.5).view(np.int64)) >> _DROPPED_BITS


@cache
def _pieces() -> Array:
    """Return the coefficients of each piece's cubic, the highest first."""
    ends = (np.arange(_FIRST_PIECE, _LAST_PIECE + 2) << _DROPPED_BITS).view(np.float64)
    normals = ndtri(ends)
    return CubicHermiteSpline(ends, normals, 1 / normal_density(normals)).c.T.copy()


def normal_quantiles(uniforms: Array) -> Array:
    """Return the standard normals that these uniforms stand for, as a new array in C order."""
    normals = np.array(uniforms, dtype=float, order="C")
    _invert(normals.reshape(-1), _pieces())
    return normals


@kernel
def _invert(levels: Array, pieces: Array) -> None:
    for i in range(len(levels)):
        level = levels[i]
        tail = min(level, 1.0 - level)
        tail = tail if tail > _LEAST else _LEAST
        piece = np.float64(tail).view(np.int64) >> _DROPPED_BITS
        step = tail - np.int64(piece << _DROPPED_BITS).view(np.float64)
        row = np.uint64(piece - _FIRST_PIECE)
        normal = (pieces[row, 0] * step + pieces[row, 1]) * step + pieces[row, 2]
        normal = np.copysign(normal * step + pieces[row, 3], level - 0.5)
        levels[i] = normal if 0.0 <= level <= 1.0 else np.nan
