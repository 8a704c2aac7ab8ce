"""Placing the stages that a user says have been seen at the start of a process."""

from typing import Any

from treequant._support._checks import Array
from treequant.process.laws._law import Law
from treequant.series._so_far import as_one_history


def seen_values(history: Any, law: Law) -> Array:
    """Return a history as (t, components), in the process's order of both."""
    path = as_one_history(history, law.labels, law.n_components)
    values = path.values[0]
    if len(values) >= law.n_stages:
        raise ValueError(
            f"The history has {len(values)} stages, which leaves none of the {law.n_stages}. "
            "Pass only the stages seen so far."
        )
    rows = _in_order(list(path.labels.stages or ()), list(law.labels.stages or ()))
    return values[rows][:, law.columns(path.labels, values.shape[1])]


def _in_order(names: list[str], stages: list[str]) -> slice | list[int]:
    """Return the rows that hold the first stages. Labels that are not stages count for nothing."""
    first = stages[: len(names)]
    if not names or not set(names) <= set(stages) or names == first:
        return slice(None)
    if sorted(names) != sorted(first):
        raise ValueError(
            f"The history is labelled {names}, but the first stages are {first}. Give those, or "
            "plain values."
        )
    return [names.index(stage) for stage in first]
