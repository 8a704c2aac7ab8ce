"""Reading what a user's `build` returns."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import pyomo.environ as pyo
import xarray as xr
from pyomo.core.base.var import IndexedVar, VarData

Build = Callable[[xr.DataArray], tuple[Any, list[Any]]]


class Scenario(NamedTuple):
    """The Pyomo model of one path."""

    model: Any
    entries: list[dict[str, Any]]  # the variables decided at each turn, by name
    objective: Any

    @classmethod
    def built(cls, build: Build, values: xr.DataArray, n_entries: int | None) -> "Scenario":
        """Call `build`, and check that it gives so many entries."""
        built = build(values)
        if not (isinstance(built, tuple) and len(built) == 2 and _is_list(built[1])):
            raise ValueError(
                "build must return (model, [first_stage]), where first_stage is the variable, or "
                "the list of variables, decided before anything is known. For a policy, add an "
                "entry for each later decision."
            )
        model, entries = built
        if n_entries not in (None, len(entries)):
            raise ValueError(_miscount(len(entries), n_entries))
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise ValueError(f"The model needs one active objective, but has {len(objectives)}.")
        return cls(model, _by_name(entries), objectives[0])

    @property
    def sign(self) -> int:
        """The factor that turns the objective into a cost."""
        return 1 if self.objective.is_minimizing() else -1

    def unlisted(self) -> dict[str, Any]:
        """Return the variables that are chosen with hindsight, since no entry lists them."""
        listed = {id(variable) for entry in self.entries for variable in entry.values()}
        variables = self.model.component_data_objects(pyo.Var)
        return {x.name: x for x in variables if id(x) not in listed and not x.fixed}

    def cloned(self) -> "Scenario":
        """Return a copy that a later call of `build` cannot change."""
        copies: dict[int, Any] = {}
        model = self.model.clone(copies)
        entries = [{name: copies[id(x)] for name, x in entry.items()} for entry in self.entries]
        return Scenario(model, entries, copies[id(self.objective)])


def _is_list(entries: Any) -> bool:
    return isinstance(entries, list | tuple)


def _miscount(given: int, wanted: int) -> str:
    if wanted == 1:
        return (
            f"build returns {given} entries of decisions, but a two-stage problem has one. If x "
            "and y are both decided at the start, return (model, [[x, y]]). If they are decided "
            "one after another, use RollingPolicy."
        )
    return (
        f"build returns {given} list(s) of decisions, but the tree has {wanted} stages or blocks. "
        "Give one for the root, and one for each stage or block but the last; [] where nothing is "
        "decided. To decide less often, give the estimator blocks."
    )


def _by_name(entries: Iterable[Any]) -> list[dict[str, Any]]:
    """Name each entry's variables. One that is listed twice is decided at its first turn."""
    named = []
    earlier: set[str] = set()
    for entry in entries:
        variables = {variable.name: variable for variable in _variables(entry)}
        named.append({name: x for name, x in variables.items() if name not in earlier})
        earlier.update(variables)
    return named


def _variables(entry: Any) -> Iterator[Any]:
    """Yield the single variables in a variable, an indexed one, a slice or a list of those."""
    if isinstance(entry, VarData):
        yield entry
    elif isinstance(entry, IndexedVar):
        yield from entry.values()
    elif isinstance(entry, Iterable) and not isinstance(entry, str):
        for part in entry:
            yield from _variables(part)
    else:
        raise ValueError(f"The decisions must hold Pyomo variables only, not {entry!r}.")
