"""The Cholesky factor of a covariance that may be singular."""

import numpy as np
from scipy.linalg import solve_triangular

from treequant._support._checks import Array
from treequant._support._tasks import chunks, on_matrix

# A coordinate whose conditional deviation is below this share of its own counts as known.
_KNOWN = 1e-6
_BAND = 256


def cholesky(covariance: Array) -> Array:
    """Return lower-triangular L with ``L L' = covariance``; a zero pivot gives a zero column."""
    variance = np.diag(covariance)
    if (variance < 0).any():
        raise ValueError(
            f"cov is not positive semi-definite: variance {int(variance.argmin())} is negative."
        )
    deviation = np.sqrt(variance)
    unit = np.where(deviation > 0, deviation, deviation.max() or 1.0)
    correlation = covariance / unit / unit[:, None]
    skew = np.abs(correlation - correlation.T)
    if skew.max() > 1e-8:
        i, j = divmod(int(skew.argmax()), len(skew))
        raise ValueError(
            f"cov is not symmetric: entry [{i}, {j}] is {covariance[i, j]:.10g} "
            f"but [{j}, {i}] is {covariance[j, i]:.10g}. Make them equal."
        )
    try:
        # A constant coordinate gets a unit pivot here, and a zero column from its deviation.
        constant = ~correlation.any(axis=0)
        factor = on_matrix(np.linalg.cholesky, correlation + np.diag(constant))
        if np.diag(factor).min() > 1e-4:
            return deviation[:, None] * factor
    except np.linalg.LinAlgError:
        pass
    eigenvalues, vectors = on_matrix(np.linalg.eigh, correlation)
    if eigenvalues[0] < -1e-9 * max(eigenvalues[-1], 1.0):
        raise ValueError(
            "cov is not positive semi-definite: its correlation matrix has the eigenvalue "
            f"{eigenvalues[0]:.3g}. Check the entries, or set negative eigenvalues to zero."
        )
    # Orthogonalize the rows of a square root, which is stable where elimination is not.
    kept = eigenvalues > 4e-16 * max(len(eigenvalues), 8) * eigenvalues[-1]
    rows = vectors[:, kept] * np.sqrt(eigenvalues[kept])
    basis = np.zeros_like(rows)
    for i, row in enumerate(rows):
        rest = row - basis[:i] @ row @ basis[:i]
        rest -= basis[:i] @ rest @ basis[:i]
        length = np.linalg.norm(rest)
        if length > _KNOWN:
            basis[i] = rest / length
    return deviation[:, None] * np.tril(rows @ basis.T)


def triangular_inverse(factor: Array) -> Array:
    """Return the inverse of a lower-triangular matrix that has no zero pivot."""
    inverse = np.zeros(factor.shape)
    # A band of rows at a time, since Ctrl-C is not heard inside LAPACK.
    for rows in chunks(len(factor), _BAND):
        block_inverse = solve_triangular(
            factor[rows, rows], np.eye(rows.stop - rows.start), lower=True
        )
        inverse[rows, rows] = block_inverse
        for columns in chunks(rows.start, _BAND):
            between = slice(columns.start, rows.start)
            inverse[rows, columns] = -block_inverse @ (
                factor[rows, between] @ inverse[between, columns]
            )
    return inverse
