"""Handing a lattice to SDDP.jl and MSPPy, and reading those files back."""

import json
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._files import PathLike, replacing
from treequant._support._warnings import warn
from treequant.series._labels import Labels, as_names, as_stage_names
from treequant.tree._lattice import Lattice
from treequant.tree._memory import Memory, weights_of, with_weights

_IS_A_STAGE = "known_start"


def to_sddp(lattice: xr.Dataset, path: PathLike | None = None) -> dict[str, Any]:
    """Return a lattice in the form that SDDP.jl's ``MarkovianGraph`` takes.

    Parameters
    ----------
    lattice : xarray.Dataset
    path : str or path-like, optional
        Also write the result there as JSON.

    Returns
    -------
    dict
        ``transition_matrices[t][i][j]`` is the probability of moving from state i of the stage
        before to state j; the first matrix has one row, the root's. ``states[t][j]`` lists that
        state's components. ``components`` and ``stage_labels`` name them. A cycle also has
        ``wrap[i][j]``, from the last stage's states to the first's. If a state is not simply
        that of the nearest value, ``rule`` holds what `locate` finds it by: ``mean[t][c]``,
        ``slope[t][lag][c][k]`` and ``place[t][j][k]``. The manual has the lines that apply it.
    """
    parts = Lattice.from_dataset(lattice)
    components, stages = parts.labels.coordinates(parts.states[0].shape[1], len(parts.states))
    document = {
        "transition_matrices": [matrix.tolist() for matrix in parts.transitions],
        "states": [values.tolist() for values in parts.states],
        "components": components.tolist(),
        "stage_labels": stages.tolist(),
    }
    if parts.wrap is not None:
        document["wrap"] = parts.wrap.tolist()
    memory, weights = Memory.of(lattice), weights_of(lattice)
    if memory is None and weights is not None:
        document["component_weights"] = weights.tolist()
        memory = Memory.of_nearest(
            lattice["value"].transpose("stage", "state", ...).values, weights
        )
    if memory is not None:
        places = [
            place[: len(states)].tolist() for place, states in zip(memory.place, parts.states)
        ]
        document["rule"] = {
            "mean": memory.mean.tolist(),
            "slope": memory.slope.tolist(),
            "place": places,
        }
    return _written(document, path)


def warn_if_rule_is_dropped(lattice: xr.Dataset, form: str) -> None:
    """Say that a format cannot hold what finds a lattice's state."""
    has_rule = Memory.of(lattice) is not None or weights_of(lattice) is not None
    if has_rule and lattice["n_states"].max() > 1:
        warn(
            f"{form} does not hold the rule that finds a history's state, and the nearest value is "
            "often another state. To run a policy, also save the lattice as .nc, and use locate."
        )


def to_mspformat(
    lattice: xr.Dataset, path: PathLike | None = None, *, known_start: bool = False
) -> dict[str, Any]:
    """Return a lattice in MSPFormat, the lattice file of MSPLib that SDDP.jl also reads.

    Parameters
    ----------
    lattice : xarray.Dataset
    path : str or path-like, optional
        Also write the result there as JSON. By custom its name ends in ``.lattice.json``.
    known_start : bool, default=False
        Let the first stage, which must have a single state, be the root. The problem file then has
        as many stages as the lattice.

    Returns
    -------
    dict
        For each node's number, its ``stage``, its ``state`` by component name, and the probability
        of each of its ``successors``. The format starts from one known node, at stage 0. That is
        the root, and holds the first stage's mean for want of a value. So the
        problem file needs one stage more than the lattice. It has no stage labels.
    """
    parts = Lattice.from_dataset(lattice)
    parts.refuse_cycle("MSPFormat")
    names = parts.labels.coordinates(parts.states[0].shape[1], len(parts.states))[0].astype(str)
    if parts.labels.components is None:
        warn(
            "The components have no names, so the file calls them 0, 1 and so on. SDDP.jl reads a "
            "name that it does not find as zero: use these in the problem file, or name them."
        )
    values = [parts.transitions[0] @ parts.states[0], *parts.states]
    onward = [*parts.transitions, np.zeros((len(values[-1]), 0))]
    if known_start:
        if len(parts.states[0]) > 1:
            raise ValueError(
                f"The first stage has {len(parts.states[0])} states, so it is not known and cannot "
                "be the root. Give it one, as with states=[1, 30, 30]."
            )
        values, onward = values[1:], onward[1:]
    warn_if_rule_is_dropped(lattice, "MSPFormat")
    document: dict[str, Any] = {}
    for stage, (states, matrix) in enumerate(zip(values, onward)):
        following = len(document) + len(states)
        for state, row in zip(states.tolist(), matrix.tolist()):
            document[str(len(document))] = {
                "stage": stage,
                "state": dict(zip(names.tolist(), state)),
                "successors": {str(following + j): mass for j, mass in enumerate(row) if mass},
            }
    if known_start:  # for `load`, which would otherwise drop the root
        document["0"][_IS_A_STAGE] = True
    return _written(document, path)


def _written(document: dict[str, Any], path: PathLike | None) -> dict[str, Any]:
    if path is not None:
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(document), "utf-8")
    return document


def lattice_of(document: dict[str, Any]) -> xr.Dataset | None:
    """Return the lattice that one of the two functions above wrote; None for another document."""
    if "transition_matrices" in document:
        states, matrices = (
            [np.array(x, dtype=float) for x in document[key]]
            for key in ("states", "transition_matrices")
        )
        labels = Labels(as_names(document["components"]), as_stage_names(document["stage_labels"]))
    elif document and all(isinstance(x, dict) and "successors" in x for x in document.values()):
        states, matrices, labels = _from_nodes(document)
    else:
        return None
    wrap = np.array(document["wrap"], dtype=float) if "wrap" in document else None
    lattice = Lattice.from_dataset(
        Lattice(states, matrices, labels, wrap).to_dataset()
    ).to_dataset()
    if "component_weights" in document:
        return with_weights(lattice, np.array(document["component_weights"]))
    if "rule" not in document:
        return lattice
    rule, most = document["rule"], lattice.sizes["state"]
    places = [
        np.pad(x, ((0, most - len(x)), (0, 0)), constant_values=np.nan) for x in rule["place"]
    ]
    return Memory(np.array(rule["mean"]), np.array(rule["slope"]), np.array(places)).added_to(
        lattice
    )


def _from_nodes(nodes: dict[str, Any]) -> tuple[list[Any], list[Any], Labels]:
    names = list(next(iter(nodes.values()))["state"])
    stages: dict[int, list[str]] = {}
    for key, node in nodes.items():
        stages.setdefault(node["stage"], []).append(key)
    ordered = [stages[stage] for stage in sorted(stages)]
    states = [
        np.array([[nodes[key]["state"][x] for x in names] for key in stage_keys])
        for stage_keys in ordered
    ]
    matrices = [
        np.array([[nodes[i]["successors"].get(j, 0.0) for j in stage_keys] for i in before])
        for before, stage_keys in pairwise(ordered)
    ]
    # One first node is a root. Several, as in MSPLib, are a stage of equally likely states.
    if (count := len(ordered[0])) == 1 and not nodes[ordered[0][0]].get(_IS_A_STAGE):
        states = states[1:]
    else:
        matrices.insert(0, np.full((1, count), 1 / count))
    unnamed = names == list(map(str, range(len(names))))
    return states, matrices, Labels(None if unnamed else tuple(names))
