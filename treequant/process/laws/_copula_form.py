"""A Gaussian process behind increasing functions."""

import copy
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from treequant._support._checks import Array, check_count, check_finite
from treequant.numerics.copulas._chain import joined
from treequant.numerics.copulas._maps import Maps
from treequant.numerics.copulas._moments import value_moments
from treequant.numerics.copulas._normal_quantiles import normal_quantiles
from treequant.process.laws._gaussian_form import GaussianForm, check_values


class CopulaForm:
    """A path in which each value is an increasing function of one of some correlated normals.

    A process that declares one is drawn in compiled code, evenly, and with one factor for all
    histories. Its expected paths come from the form, and need no regression on draws.

    Parameters
    ----------
    correlation : array_like of shape (stages * components, stages * components)
        Of the standard normals, stage by stage. It must be positive definite.
    margins : sequence of (normals, values)
        One function for each stage and component, in the same order, as a table of its knots.
        Neither column may fall. The function is linear between the knots, and flat beyond them.
        A flat part gives a value that repeats, such as a dry day's zero. That value hides its
        normal, so what follows it is an approximation.
    n_components : int, default=1

    Examples
    --------
    >>> import numpy as np
    >>> import treequant as tq
    >>> rain = ([0, 6], [0, 60])  # dry half the time
    >>> form = tq.CopulaForm([[1, 0.5], [0.5, 1]], [rain, rain])
    >>> wet_day = np.full((1, 1, 1), 20.0)
    >>> form.next_values(wet_day, np.zeros((1, 1, 1))).round().item()  # the next day's median
    10.0
    """

    def __init__(
        self,
        correlation: ArrayLike,
        margins: Sequence[tuple[ArrayLike, ArrayLike]],
        n_components: int = 1,
    ) -> None:
        width = check_count(n_components, "n_components")
        if not len(margins) or len(margins) % width:
            raise ValueError(
                f"There are {len(margins)} margins, which do not fill stages of {width} "
                "component(s). Give one for each stage and component."
            )
        check_values(len(margins), "These margins")
        maps = Maps([_knots(margin, index) for index, margin in enumerate(margins)])
        try:
            self._chain = joined(maps, _correlation(correlation, len(margins)), width)
        except np.linalg.LinAlgError:
            raise ValueError(
                "correlation must be positive definite. Move it a little towards the identity."
            ) from None
        self._past = np.empty((0, 1))  # the values that `given` fixed, as a column

    @property
    def _shape(self) -> tuple[int, int]:
        """The stages that are left, and the components."""
        return (
            len(self._chain.correlation) - len(self._past)
        ) // self._chain.width, self._chain.width

    def next_values(self, history: Array, innovations: Array) -> Array:
        """Return the values that follow each history under the given innovations.

        Parameters
        ----------
        history : ndarray of shape (histories, t, components)
        innovations : ndarray of shape (histories, samples, stages * components)
            Independent standard normals, for one or more stages.

        Returns
        -------
        ndarray
            Of the same shape as `innovations`.
        """
        return self._values(history, innovations, partial(np.array, dtype=float, order="C"))

    def _transform(self, history: Array, uniforms: Array) -> Array:
        """Turn uniforms, (histories, samples, ...), into values of the same shape."""
        flat = uniforms.reshape(*uniforms.shape[:2], -1)
        return self._values(history, flat, normal_quantiles).reshape(uniforms.shape)

    def _values(self, history: Array, draws: Array, innovations: Callable[[Array], Array]) -> Array:
        stages, width = self._shape
        count, seen, components = np.shape(history)
        ahead, rest = divmod(draws.shape[2], width)
        if components != width or rest or seen + ahead > stages or len(draws) != count:
            raise ValueError(
                f"Histories of shape {np.shape(history)} and draws of shape {draws.shape} do not "
                f"fit in {stages} stages of {width} component(s)."
            )
        columns = check_finite(history, "history").reshape(count, seen * width).T
        whole = np.concatenate([self._past.repeat(count, axis=1), columns])
        return self._chain.values(whole, draws, innovations)

    def _given(self, history: Array) -> "CopulaForm":
        """Return the form of the stages after one history."""
        rest = copy.copy(self)
        rest._past = np.concatenate([self._past, history.reshape(-1, 1)])
        return rest

    def _matched_gaussian(self) -> GaussianForm | None:
        """Return the Gaussian form of the same mean and covariance, unless atoms hide those."""
        if self._chain.maps.hidden[: -self._chain.width].any():
            return None
        normal_law = self._chain.normal_law(self._past)
        mean, covariance = value_moments(self._chain.maps, len(self._past), *normal_law)
        return GaussianForm.from_covariance(mean.reshape(self._shape), covariance)


def _knots(margin: tuple[ArrayLike, ArrayLike], index: int) -> tuple[Array, Array]:
    columns = [check_finite(column, f"margins[{index}]") for column in margin]
    is_table = len(columns) == 2 and columns[0].shape == columns[1].shape == (columns[0].size,)
    if not is_table or not columns[0].size or (np.diff(columns) < 0).any():
        raise ValueError(
            f"margins[{index}] must be a pair (normals, values) of equally long lists, in neither "
            "of which the numbers fall."
        )
    return columns[0], columns[1]


def _correlation(given: ArrayLike, size: int) -> Array:
    matrix = check_finite(given, "correlation")
    is_square = matrix.shape == (size, size)
    if not (is_square and np.allclose(np.diag(matrix), 1) and np.allclose(matrix, matrix.T)):
        raise ValueError(
            f"correlation must be symmetric, with a row for each of the {size} margins and ones on "
            "its diagonal."
        )
    return (matrix + matrix.T) / 2
