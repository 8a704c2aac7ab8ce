"""The linear-Gaussian form, which unlocks the exact formulas."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from treequant._support._checks import Array, check_finite
from treequant.numerics._cholesky import cholesky, triangular_inverse

# Stages times components. A square matrix of this side takes 3 GB.
_LONGEST_PATH = 20_000


def check_values(size: int, what: str) -> None:
    """Refuse paths so long that a matrix of their values by their values cannot be held."""
    if size > _LONGEST_PATH:
        raise ValueError(
            f"{what} hold {size:,} values in a path, beyond the limit of {_LONGEST_PATH:,}. Use "
            "fewer stages or components, or model='empirical'."
        )


def _stage_means(mean: ArrayLike) -> Array:
    array = check_finite(mean, "mean")
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(
            f"mean must have shape (stages,) or (stages, components), not {array.shape}."
        )
    return array.reshape(len(array), -1)


def _square(matrix: ArrayLike, name: str, mean: Array) -> Array:
    array = check_finite(matrix, name)
    if array.shape != (mean.size, mean.size):
        raise ValueError(
            f"With {mean.shape[0]} stages of {mean.shape[1]} components, {name} must have shape "
            f"{(mean.size, mean.size)}, stage by stage, not {array.shape}."
        )
    return array


@dataclass(frozen=True, eq=False)
class GaussianForm:
    """A path, or its logarithm, written as ``mean + factor @ innovations``.

    The innovations are independent standard normals, one for each stage and component.

    Parameters
    ----------
    mean : ndarray of shape (stages, components)
    factor : ndarray of shape (stages * components, stages * components)
        The lower-triangular Cholesky factor, stage by stage. A zero pivot has a zero column.
    log : bool, default=False
        Whether the form describes the logarithm of the process.
    """

    mean: Array
    factor: Array
    log: bool = False

    def __post_init__(self) -> None:
        mean = _stage_means(self.mean)
        factor = _square(self.factor, "factor", mean)
        if np.triu(factor, 1).any() or factor[:, np.diag(factor) == 0].any():
            raise ValueError(
                "factor must be lower triangular, with a zero column under each zero pivot. "
                "GaussianForm.from_covariance makes such a factor."
            )
        for name, array in (("mean", mean), ("factor", factor)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @classmethod
    def from_covariance(cls, mean: ArrayLike, cov: ArrayLike, log: bool = False) -> "GaussianForm":
        """Factor a covariance, which may be singular.

        Parameters
        ----------
        mean : array_like of shape (stages,) or (stages, components)
        cov : array_like of shape (stages * components, stages * components)
        log : bool, default=False

        Returns
        -------
        GaussianForm
        """
        means = _stage_means(mean)
        return cls(means, cholesky(_square(cov, "cov", means)), log)

    @cached_property
    def _inverse(self) -> Array:
        # With a unit pivot in place of a zero, that "innovation" is the residual and has no effect.
        filled = self.factor + np.diag(np.diag(self.factor) == 0)
        return triangular_inverse(filled)

    def _deviations(self, history: Array) -> Array:
        if self.log and (history <= 0).any():
            raise ValueError(
                f"A lognormal process is positive, but this history holds {history.min():.6g}."
            )
        values = np.log(history) if self.log else history
        return (values - self.mean[: history.shape[1]]).reshape(len(history), -1)

    def _regression(self, stage: int, n_stages: int) -> Array:
        """Return the effect of the first `stage` stages on the mean of the next `n_stages`."""
        start, stop = stage * self.mean.shape[1], (stage + n_stages) * self.mean.shape[1]
        return self.factor[start:stop, :start] @ self._inverse[:start, :start]

    def _slope(self, stage: int) -> Array:
        """Return the effect of the value after `stage` on the mean of all later ones."""
        stage_rows = slice(stage * self.mean.shape[1], (stage + 1) * self.mean.shape[1])
        return self.factor[stage_rows.stop :, stage_rows] @ self._inverse[stage_rows, stage_rows]

    def innovations(self, history: Array) -> Array:
        """Return the innovations that produced each history.

        Parameters
        ----------
        history : ndarray of shape (histories, t, components)

        Returns
        -------
        ndarray of shape (histories, t * components)
            Under a zero pivot, the difference from the value that the past determines.
        """
        deviations = self._deviations(history)
        return deviations @ self._inverse[: deviations.shape[1], : deviations.shape[1]].T

    def conditional(self, history: Array, n_stages: int = 1) -> tuple[Array, Array]:
        """Return the law of the next stages (of their logarithm if `log`) after each history.

        Parameters
        ----------
        history : ndarray of shape (histories, t, components)
        n_stages : int, default=1

        Returns
        -------
        mean : ndarray of shape (histories, n_stages * components)
        factor : ndarray
            The Cholesky factor, which does not depend on the history.
        """
        stage, width = history.shape[1:]
        block = slice(stage * width, (stage + n_stages) * width)
        past = slice(block.start)
        shift = np.linalg.multi_dot(
            [self._deviations(history), self._inverse[past, past].T, self.factor[block, past].T]
        )
        return self.mean.ravel()[block] + shift, self.factor[block, block]

    def next_values(self, history: Array, innovations: Array) -> Array:
        """Return the values that follow each history under the given innovations.

        Parameters
        ----------
        history : ndarray of shape (histories, t, components)
        innovations : ndarray of shape (histories, samples, stages * components)

        Returns
        -------
        ndarray
            Of the same shape as `innovations`.
        """
        mean, factor = self.conditional(history, innovations.shape[2] // history.shape[2])
        values = innovations * factor if len(factor) == 1 else innovations @ factor.T
        values += mean[:, None]
        return np.exp(values, out=values) if self.log else values

    def given(self, history: Array) -> "GaussianForm":
        """Return the form of the stages after one history.

        Parameters
        ----------
        history : ndarray of shape (t, components)

        Returns
        -------
        GaussianForm
        """
        remaining = len(self.mean) - len(history)
        mean, factor = self.conditional(history[None], remaining)
        return GaussianForm(mean.reshape(remaining, -1), factor, self.log)
