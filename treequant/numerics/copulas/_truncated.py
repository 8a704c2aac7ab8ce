"""The mean and deviation of a normal that is known to lie in an interval."""

from functools import cache

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import erfcx

from treequant._support._checks import Array
from treequant.numerics._jit import inner, kernel

# Mills' ratio is tabulated between these deviations, with this many pieces to each.
_LOWEST, _HIGHEST, _PIECES = -40.0, 8.0, 128
# An interval that lies further out is moved in to here, where the normal is as good as on its end.
_FURTHEST = -20.0


@cache
def _mills_pieces() -> Array:
    """Return the cubics of the normal's mass below a point, over its density there."""
    ends = np.arange(_LOWEST * _PIECES, _HIGHEST * _PIECES + 2) / _PIECES
    ratio = np.sqrt(np.pi / 2) * erfcx(-ends / np.sqrt(2))
    return CubicHermiteSpline(ends, ratio, 1 + ends * ratio).c.T.copy()


def truncated_moments(mean: Array, deviation: Array, low: Array, high: Array) -> Array:
    """Return the means and the deviations, (2, normals), of normals cut to intervals."""
    moments = np.empty((2, len(mean)))
    _truncate(mean, deviation, low, high, _mills_pieces(), moments)
    return moments


@inner
def _mills(point: float, pieces: Array) -> float:
    row = np.uint32((point - _LOWEST) * _PIECES)
    step = point - _LOWEST - row / _PIECES
    return ((pieces[row, 0] * step + pieces[row, 1]) * step + pieces[row, 2]) * step + pieces[
        row, 3
    ]


@kernel
def _truncate(
    mean: Array, deviation: Array, low: Array, high: Array, pieces: Array, moments: Array
) -> None:
    for i in range(len(mean)):
        start = (low[i] - mean[i]) / deviation[i]
        end = (high[i] - mean[i]) / deviation[i]
        # Mirrored, so that the start lies in the lower tail and has the lower density.
        sign = -1.0 if start + end > 0 else 1.0
        start, end = min(sign * start, sign * end), max(sign * start, sign * end)
        back = min(end - _FURTHEST, 0.0)
        start = start - back if start - back > _LOWEST else _LOWEST
        end = end - back if end - back < _HIGHEST else _HIGHEST
        fall = np.exp((end * end - start * start) / 2)
        at_end = 1 / (_mills(end, pieces) - fall * _mills(start, pieces))  # the cut density
        at_start = fall * at_end
        shift = at_start - at_end
        variance = 1 + start * at_start - end * at_end - shift * shift
        moments[0, i] = min(max(mean[i] + deviation[i] * sign * (shift + back), low[i]), high[i])
        moments[1, i] = deviation[i] * np.sqrt(min(max(variance, 0.0), 1.0))
