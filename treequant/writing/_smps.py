"""The stochastic file of the SMPS format."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._files import PathLike, replacing
from treequant._support._warnings import warn
from treequant.tree._dataset import from_dataset
from treequant.tree._levels import ancestors, possible, reach


def write_smps(
    tree: xr.Dataset,
    path: PathLike,
    entries: Mapping[tuple[int, Any], tuple[str, ...] | Sequence[tuple[str, ...]]],
    periods: Sequence[str],
    name: str = "TREE",
) -> None:
    """Write a tree as an SMPS stochastic file, ``SCENARIOS DISCRETE``.

    Each scenario branches from the root or the one before it, and lists the rest. Fields are
    separated by spaces and numbers keep all their digits, so a reader must accept free format.
    Scenarios of probability zero are left out. With more than two periods, read the file with
    COIN-OR Smi: SCIP ignores the scenarios without an error.

    Parameters
    ----------
    tree : xarray.Dataset
    path : str or path-like
    entries : dict
        From (stage, component) to the core file's (column, row) that the value replaces, such as
        ``("RHS", "DEMAND1")``, or to a list of those. A bound is (kind, set, column), such as
        ``("UP", "BND", "WIND1")``, of the kind UP, LO or FX. Stages count from 1, and each stage
        or block needs one.
    periods : sequence of str
        The time file's T + 1 period names; the first is the root's. With blocks, the root's and
        then one a block.
    name : str, default="TREE"
        The problem's name in the core file.
    """
    levels, labels = from_dataset(tree)
    levels = possible(levels)
    blocks = labels.blocks
    word = "block" if labels.blocks else "stage"
    period = np.arange(1, len(levels) + 1) if blocks is None else blocks.index
    if isinstance(periods, str) or not len(periods) == len(set(periods)) == period[-1] + 1:
        raise ValueError(
            f"periods must be {period[-1] + 1} distinct names: the root's, then one a {word}."
        )
    components = labels.coordinates(levels[0].value.shape[1], len(levels))[0].tolist()
    places = _places(entries, components, len(levels))
    if empty := set(period.tolist()) - {
        period[t] for t, scenario_name in enumerate(places) if scenario_name
    }:
        raise ValueError(f"entries has nothing for {word} {min(empty)}. Map each {word}.")
    _check_names(name, *periods)
    nodes = ancestors(levels)
    branches = np.append(0, (nodes[1:] != nodes[:-1]).argmax(axis=1))
    with replacing(path) as scratch, open(scratch, "w", encoding="ascii", newline="\n") as file:
        file.write(f"STOCH         {name}\nSCENARIOS     DISCRETE\n")
        for index, (start, probability) in enumerate(zip(branches, reach(levels)[-1].tolist())):
            parent = f"S{index}" if start else "ROOT"
            scenario_name = f"S{index + 1}"
            when = periods[period[start]]
            file.write(f" SC {scenario_name:8}  {parent:8}  {probability!r:12}   {when}\n")
            for stage in range(start, len(levels)):
                value = levels[stage].value[nodes[index, stage]].tolist()
                file.writelines(f"{fields}  {value[d]!r}\n" for d, fields in places[stage])
        file.write("ENDATA\n")


def _places(
    entries: Mapping[Any, Any], components: list[Any], n_stages: int
) -> list[list[tuple[int, str]]]:
    places: list[list[tuple[int, str]]] = [[] for _ in range(n_stages)]
    seen = set()
    for key, targets in entries.items():
        if not (
            isinstance(key, tuple)
            and len(key) == 2
            and key[0] in range(1, n_stages + 1)
            and key[1] in components
        ):
            raise ValueError(
                f"The key {key!r} of entries must be (stage, component), with a stage from 1 to "
                f"{n_stages} and a component among {components}."
            )
        for target in [targets] if not targets or isinstance(targets[0], str) else targets:
            if isinstance(target, str) or len(target) not in (2, 3) or tuple(target) in seen:
                raise ValueError(
                    f"entries[{key!r}] must be a (column, row) or a bound's (kind, set, column) "
                    "that no other entry has."
                )
            seen.add(tuple(target))
            places[key[0] - 1].append((components.index(key[1]), _fields(target)))
    if any(len(target) == 3 for target in seen):
        warn(
            "None of Smi, SCIP and mpi-sppy reads a random bound. Unless your solver does, write "
            "the bound as a row, with a random right-hand side."
        )
    return places


def _fields(target: Sequence[str]) -> str:
    """Return an entry's line up to its value."""
    _check_names(*target)
    kind, first, second = ("", *target)[-3:]
    if kind not in ("", "UP", "LO", "FX"):
        raise ValueError(f"A bound's kind is UP, LO or FX, not {kind!r}.")
    if first == "SC":
        raise ValueError("Readers take a column named SC for the start of a scenario. Rename it.")
    return f" {kind:2} {first:8}  {second:8}"


def _check_names(*names: Any) -> None:
    for name in names:
        if not (
            isinstance(name, str)
            and name.isascii()
            and name.isprintable()
            and name.split() == [name]
        ):
            raise ValueError(f"An SMPS name is ASCII text without spaces, which {name!r} is not.")
