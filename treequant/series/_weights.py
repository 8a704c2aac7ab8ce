"""The weights that put components on one scale."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from treequant._support._checks import Array, check_finite
from treequant.series._labels import Names

ComponentWeights = ArrayLike | Mapping[str, float] | str | None


def resolve_weights(
    weights: ComponentWeights, names: Names, size: int, variance: Callable[[], Array]
) -> Array:
    """Return one positive factor a component. `variance` gives (stages, components) if needed."""
    if weights is None:
        return np.ones(size)
    if isinstance(weights, str):
        if weights != "standardize":
            raise ValueError(
                "component_weights must be 'standardize', one number a component, or a dict "
                f"by component name, not {weights!r}."
            )
        deviation = np.sqrt(variance().mean(axis=0))
        return 1 / np.where(deviation > 0, deviation, 1.0)
    if isinstance(weights, Mapping | pd.Series):
        known = names or tuple(map(str, range(size)))
        by_name = {str(name): weight for name, weight in weights.items()}
        if unknown := sorted(set(by_name) - set(known)):
            raise ValueError(
                f"component_weights names {unknown}; the components are {list(known)}."
            )
        weights = [by_name.get(name, 1.0) for name in known]
    array = np.atleast_1d(check_finite(weights, "component_weights"))
    if array.shape != (size,) or (array <= 0).any():
        raise ValueError(
            f"component_weights must be {size} positive numbers, one a component, not {weights!r}."
        )
    return array
