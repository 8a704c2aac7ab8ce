"""The minimum of a smooth loss, to the last digits."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, cg

from treequant_plugins._shared import Array

# From the parameters to the loss and its gradient.
Loss = Callable[[Array], tuple[float, Array]]
Limits = Sequence[tuple[float, float]]

_NEWTON_STEPS = 2
_NUDGE = 1e-6


def rough_minimum(loss: Loss, start: Array, limits: Limits) -> tuple[float, Array]:
    """Return the least loss and its parameters, the latter to about four digits."""
    result = minimize(loss, start, jac=True, bounds=limits)
    return float(result.fun), result.x


def refined(loss: Loss, parameters: Array, limits: Limits) -> Array:
    """Take a rough minimum to the root of the gradient, by Newton's method.

    Where a descent stops depends on the processor's rounding, and the root does not.
    """
    low, high = np.transpose(limits)
    is_free = (low < parameters) & (parameters < high)
    gradient = loss(parameters)[1] * is_free
    for _ in range(_NEWTON_STEPS):
        moved = (parameters - _newton_step(loss, parameters, gradient, is_free)).clip(low, high)
        remaining = loss(moved)[1] * is_free
        if not np.linalg.norm(remaining) < np.linalg.norm(gradient):  # the loss is flat here
            break
        parameters, gradient = moved, remaining
    return parameters


def _newton_step(loss: Loss, parameters: Array, gradient: Array, is_free: Array) -> Array:
    def curvature(direction: Array) -> Array:
        nudge = _NUDGE / (np.linalg.norm(direction) or 1.0)
        return (loss(parameters + nudge * direction)[1] * is_free - gradient) / nudge

    hessian = LinearOperator((len(parameters),) * 2, curvature, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(cg(hessian, gradient, rtol=1e-5, maxiter=100)[0])
