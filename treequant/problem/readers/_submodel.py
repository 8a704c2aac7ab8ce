"""One model of the user's, read: that of a scenario, or of a node."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from treequant.problem.programs._program import Program, Solver


class Submodel(ABC):
    """A program with the user's names. It stays as it is if the user then changes the model."""

    program: Program
    groups: list[list[int]]  # the columns of each group of variables that was asked for
    variables: Sequence[int]  # the columns that are the user's variables

    @abstractmethod
    def __init__(self, model: Any, groups: Sequence[Any], solver: Solver) -> None: ...

    @abstractmethod
    def variable_name(self, column: int) -> str:
        """Return the name of one of `variables`, the same in every call of the user's function."""

    @abstractmethod
    def constraint_name(self, row: int) -> str:
        """Return the name of the constraint that a row came from."""

    def named(self, columns: Iterable[int]) -> dict[str, int]:
        """Return columns by their variables' names."""
        return {self.variable_name(column): column for column in columns}


def flattened(group: Any, is_variable: Callable[[Any], bool], package: str) -> Iterator[Any]:
    """Yield the variables in any nesting of lists, dicts and the like."""
    if is_variable(group):
        yield group
    elif isinstance(group, Iterable) and not isinstance(group, str) and not _is_a_sum(group):
        for part in group.values() if isinstance(group, Mapping) else group:
            yield from flattened(part, is_variable, package)
    else:
        raise ValueError(
            f"Decisions and states must hold {package} variables only, not {group}. For an "
            "expression, add a variable that equals it."
        )


def _is_a_sum(group: Any) -> bool:
    """Tell the expressions of PuLP and CVXPY, which can be iterated over, from containers."""
    return package_of(group) in ("pulp", "cvxpy")


def package_of(thing: Any) -> str | None:
    """Return the modelling package that an object belongs to, if it is one that can be read."""
    packages = (kind.__module__.partition(".")[0] for kind in type(thing).__mro__)
    return next((name for name in packages if name in ("pyomo", "pulp", "cvxpy")), None)
