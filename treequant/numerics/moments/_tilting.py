"""The joint law nearest to a given one that has its marginals and another cross-covariance."""

import numpy as np

from treequant._support._checks import Array

# Keeps the tilt finite where no joint law on these cells has the covariance.
_RIDGE = 2e-3


def tilt(joint: Array, a: Array, b: Array, target: Array) -> Array:
    """Return ``joint[i, j] * exp(u[i] + v[j] + a[i] @ M @ b[j])``, with the same marginals.

    The points `a` and `b` are standardized, and `target` is the wanted mean of ``outer(a, b)``.
    """
    return _solved(joint, joint.sum(axis=1), joint.sum(axis=0), a, b, target)


def with_marginals(joint: Array, rows: Array, columns: Array) -> Array:
    """Return ``joint[i, j] * exp(u[i] + v[j])``, with these marginals."""
    joint = joint * (rows / joint.sum(axis=1))[:, None]
    joint *= columns / joint.sum(axis=0)
    a, b = np.zeros((len(rows), 1)), np.zeros((len(columns), 1))
    return _solved(joint, rows, columns, a, b, np.zeros((1, 1)))


def _solved(joint: Array, rows: Array, columns: Array, a: Array, b: Array, target: Array) -> Array:
    """Apply Newton's method to the dual."""
    wanted = np.concatenate([rows, columns, target.ravel()])
    ridge = np.concatenate([np.zeros(len(a) + len(b)), np.full(target.size, _RIDGE)])

    def tilted(x: Array) -> Array:
        u, v, matrix = np.split(x, [len(a), len(a) + len(b)])
        exponent = u[:, None] + v + a @ matrix.reshape(target.shape) @ b.T
        return joint * np.exp(exponent.clip(max=300))

    def dual(x: Array) -> float:
        return float(tilted(x).sum() - wanted @ x + ridge @ x**2 / 2)

    x = np.zeros(len(wanted))
    for _ in range(100):
        moments, hessian = _derivatives(tilted(x), a, b)
        slope = moments - wanted + ridge * x
        step = np.linalg.solve(hessian + np.diag(ridge + 1e-10 * np.diag(hessian)), slope)
        if step @ slope < 1e-20:
            break
        # Close to the optimum, rounding hides the descent, and full steps are safe.
        while step @ slope > 1e-12 and dual(x - step) > dual(x) - 0.25 * step @ slope:
            step /= 2
        x -= step
    return tilted(x)


def _derivatives(joint: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Return the first and second moments of (row indicators, column indicators, outer(a, b))."""
    rows, columns = joint.sum(axis=1), joint.sum(axis=0)
    by_row = (a[:, :, None] * (joint @ b)[:, None]).reshape(len(a), -1)
    by_column = ((joint.T @ a)[:, :, None] * b[:, None]).reshape(len(b), -1)
    squares_a, squares_b = ((x[:, :, None] * x[:, None]).reshape(len(x), -1) for x in (a, b))
    fourth = (squares_a.T @ joint @ squares_b).reshape(a.shape[1], a.shape[1], b.shape[1], -1)
    fourth = fourth.transpose(0, 2, 1, 3).reshape(by_row.shape[1], -1)
    hessian = np.block(
        [
            [np.diag(rows), joint, by_row],
            [joint.T, np.diag(columns), by_column],
            [by_row.T, by_column.T, fourth],
        ]
    )
    return np.concatenate([rows, columns, by_row.sum(axis=0)]), hessian
