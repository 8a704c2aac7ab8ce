"""The linear form that best describes simulated paths."""

import numpy as np
from scipy.linalg import solve_triangular

from treequant._support._checks import Array
from treequant._support._tasks import on_matrix
from treequant.numerics._cholesky import cholesky, triangular_inverse
from treequant.numerics.moments._procrustes import gram, matrix_root
from treequant.process.laws._gaussian_form import GaussianForm, check_values

# Past values that a stage is regressed on at most, beyond the last stage's.
_REACH = 256


def linear_form(paths: Array) -> GaussianForm:
    """Regress each stage on as many before it as the Bayesian information criterion allows.

    Regressing on all of a long history would fill the forecasts with noise.
    """
    count, stages, width = paths.shape
    check_values(stages * width, "Regressed on their past, these stages")
    mean = paths[0] + (paths - paths[0]).mean(axis=0)
    covariance = on_matrix(gram, (paths - mean).reshape(count, -1)) / count
    deviation = np.sqrt(np.diag(covariance))
    unit = np.where(deviation > 0, deviation, 1.0)
    correlation = covariance / unit / unit[:, None]
    slopes, shocks = np.zeros_like(correlation), np.zeros_like(correlation)
    for stage in range(stages):
        stage_columns = np.arange(stage * width, (stage + 1) * width)
        lags = min(stage, max(_REACH // width, 1))
        past = np.arange(
            stage_columns[0] - 1, stage_columns[0] - 1 - lags * width, -1
        )  # the latest first
        slope, residual = _regress(correlation, stage_columns, past, count)
        slopes[np.ix_(stage_columns, past[: len(slope)])] = slope.T
        shocks[np.ix_(stage_columns, stage_columns)] = cholesky(residual)
    factor = triangular_inverse(np.eye(len(slopes)) - slopes)
    for start in range(0, len(factor), width):
        stage_rows = slice(start, start + width)
        factor[start:, stage_rows] = factor[start:, stage_rows] @ shocks[stage_rows, stage_rows]
    return GaussianForm(mean, deviation[:, None] * factor * (np.diag(shocks) > 0))


def _regress(
    correlation: Array, stage_columns: Array, past: Array, count: int
) -> tuple[Array, Array]:
    """Return the slopes on the beginning of `past` that is worth using, and what is left."""
    width, variance = len(stage_columns), correlation[np.ix_(stage_columns, stage_columns)]
    if not len(past):
        return np.empty((0, width)), variance
    ridge = 1e-10 + (0.01 * width / count if width > 64 else 0.0)
    root = np.linalg.cholesky(correlation[np.ix_(past, past)] + ridge * np.eye(len(past)))
    # Row j is what predictor j adds to those before it, so one solve gives all the regressions.
    steps = solve_triangular(root, correlation[np.ix_(past, stage_columns)], lower=True)
    noise = matrix_root(variance - gram(steps), least=1e-8)
    gain = count * (np.linalg.solve(noise, steps.T) ** 2).sum(axis=0).reshape(-1, width).sum(axis=1)
    used = width * (1 + int(np.cumsum(gain - width**2 * np.log(count)).argmax()))
    slope = solve_triangular(root[:used, :used].T, steps[:used])
    residual = gram(matrix_root(variance - gram(steps[:used])))
    # What the ridge alone leaves is no innovation.
    known = np.diag(residual) < 1e-8
    return slope, residual * np.outer(~known, ~known)
