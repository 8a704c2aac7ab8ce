"""Names of components and stages, and the weights that put components on one scale."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from treequant._support._checks import Array, check_finite
from treequant.tree._blocks import Blocks
from treequant.tree._levels import Levels, stage_variances

ComponentWeights = ArrayLike | Mapping[str, float] | str | None
Names = tuple[str, ...] | None


@dataclass(frozen=True)
class Labels:
    """The user's names for components and stages, and a tree's blocks; None if there are none."""

    components: Names = None
    stages: Names = None
    blocks: Blocks | None = None

    @classmethod
    def checked(
        cls, components: Any, stages: Any, n_components: int, n_stages: int | None
    ) -> "Labels":
        """Return the labels as text, if they fit the sizes."""
        labels = cls(as_names(components), as_names(stages))
        for names, size, what in (
            (labels.components, n_components, "component names"),
            (labels.stages, n_stages, "stage labels"),
        ):
            if names is not None and size is not None and len(names) != size:
                raise ValueError(f"Expected {size} {what}, but got {len(names)}: {names}.")
        if labels.components and len(set(labels.components)) < n_components:
            raise ValueError(f"Component names must differ, but they are {labels.components}.")
        return labels

    def coordinates(self, n_components: int, n_stages: int) -> tuple[Array, Array]:
        """Return component names (0, 1, ... by default) and stage labels ("1", "2", ...)."""
        stages = self.stages or [str(stage + 1) for stage in range(n_stages)]
        return np.array(self.components or range(n_components)), np.array(stages)


def as_names(labels: Iterable[Any] | None) -> Names:
    """Return labels as text, or None for mere positions 0, 1, ..."""
    if labels is None:
        return None
    index = pd.Index([labels] if isinstance(labels, str) else list(labels), tupleize_cols=False)
    if index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))):
        return None
    return tuple(map(str, index.astype(str) if index.dtype.kind == "M" else index))


def component_order(names: Names, size: int, wanted: Names, wanted_size: int) -> Array:
    """Return the positions that put components in the `wanted` order, by name if both have them."""
    if size != wanted_size:
        raise ValueError(
            f"The numbers of components differ: {size} against {wanted_size}. "
            "Use the same components on both sides."
        )
    if names is None or wanted is None:
        return np.arange(size)
    if set(names) != set(wanted):
        raise ValueError(
            f"The components differ: {list(names)} against {list(wanted)}. If they are the same "
            "quantities, give them the same names."
        )
    return np.array([names.index(name) for name in wanted])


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


def tree_weights(weights: ComponentWeights, levels: Levels, labels: Labels) -> Array:
    """Return one factor a component, standardizing by the tree's own variances."""
    size = levels[0].value.shape[1]
    return resolve_weights(weights, labels.components, size, lambda: stage_variances(levels))
