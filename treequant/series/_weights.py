"""The weights that put components on one scale."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from treequant._support._checks import Array, check_finite
from treequant._support._fixes import Option, Refit
from treequant._support._warnings import warn
from treequant.series._labels import Names

ComponentWeights = ArrayLike | Mapping[str, float] | str | None
# A component drowns the others if its deviation is this many times theirs together, or any one's.
# Zones or rivers of different sizes stay below these.
_ALL_OTHERS, _ANY_OTHER = 8, 300
# What a matrix leaves out keeps this share of a weight, so that values can be weighted and back.
_FAINT = 1e-5


def resolve_weights(
    weights: ComponentWeights, names: Names, size: int, variance: Callable[[], Array]
) -> Array:
    """Return one positive factor a component, or an invertible matrix that gives the same lengths.

    `variance` gives (stages, components) if needed.
    """
    if weights is None:
        return np.ones(size)
    if isinstance(weights, str):
        if weights == "sum":
            return _square(np.ones((1, size)), size, variance)
        if weights != "standardize":
            raise ValueError(
                "component_weights must be 'standardize', 'sum', one number a component, a dict "
                f"by component name, or a matrix, not {weights!r}."
            )
        deviation = np.sqrt(variance().mean(axis=0))
        return 1 / np.where(deviation > 0, deviation, 1.0)
    if isinstance(weights, Mapping | pd.Series | pd.DataFrame):
        known = names or tuple(map(str, range(size)))
        by_name = {str(name): weight for name, weight in weights.items()}
        if unknown := sorted(set(by_name) - set(known)):
            raise ValueError(
                f"component_weights names {unknown}; the components are {list(known)}."
            )
        if isinstance(weights, pd.DataFrame):
            absent = np.zeros(len(weights))
            weights = np.transpose([by_name.get(name, absent) for name in known])
        else:
            weights = [by_name.get(name, 1.0) for name in known]
    array = np.atleast_1d(check_finite(weights, "component_weights"))
    if array.ndim == 2:
        return _square(array, size, variance)
    if array.shape != (size,) or (array <= 0).any():
        raise ValueError(
            f"component_weights must be {size} positive numbers, one a component, not {weights!r}."
        )
    return array


def _square(rows: Array, size: int, variance: Callable[[], Array]) -> Array:
    """Complete the combinations that count with a faint weight on every component."""
    if rows.shape[1] != size or not rows.any():
        raise ValueError(
            f"A matrix of component_weights needs a row for each combination that counts, with "
            f"{size} numbers that are not all zero. This one has the shape {rows.shape}."
        )
    lengths = np.linalg.norm(rows, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(rows / lengths) < size:
        deviation = np.sqrt(variance().mean(axis=0))
        deviation[deviation == 0] = deviation.max() or 1.0
        faint = _FAINT * np.linalg.norm(rows * deviation) / deviation
        rows = np.vstack([rows, np.diag(faint)])
    return rows if len(rows) == size else np.asarray(np.linalg.qr(rows, mode="r"))


def drowned(variances: Array) -> tuple[int, int] | None:
    """Return a component and one whose numbers it drowns, if any, from (stages, components)."""
    variance = variances.mean(axis=0)
    varying = np.flatnonzero(variance > 0)
    if len(varying) < 2:
        return None
    ranked = varying[np.argsort(variance[varying])]
    smallest, largest = ranked[0], ranked[-1]
    alone = variance[largest] > _ALL_OTHERS**2 * variance[ranked[:-1]].sum()
    if alone or variance[largest] > _ANY_OTHER**2 * variance[smallest]:
        return int(largest), int(smallest)
    return None


def warn_if_drowned(names: Names, variances: Array) -> None:
    """Say that a distance in the data's own units all but ignores some component."""
    if (pair := drowned(variances)) is None:
        return
    large, small = (repr(names[index]) if names else index for index in pair)
    ratio = np.sqrt(variances[:, pair[0]].mean() / variances[:, pair[1]].mean())
    warn(
        f"Component {large} varies {ratio:.3g} times as much as {small}, so the fit all but "
        "ignores the smaller.",
        Refit(
            "To treat them alike, pass {}. If they are in the same units, weights of 1 say so.",
            Option("component_weights", "standardize"),
        ),
    )
