"""Handing a tree to mpi-sppy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from treequant._support._checks import Array, import_extra
from treequant.problem.readers._reading import built
from treequant.problem.readers._submodel import package_of
from treequant.series._blocks import Blocks
from treequant.series._labels import stage_coordinates
from treequant.tree._dataset import from_dataset
from treequant.tree._folding import folded
from treequant.tree._levels import Levels, ancestors, first_nodes, possible, reach


def to_mpisppy(
    tree: xr.Dataset, build: Callable[[xr.DataArray], tuple[Any, list[Any]]]
) -> dict[str, Any]:
    """Return the arguments that describe a tree to mpi-sppy. Needs the ``pyomo`` extra.

    Nodes of probability zero, which mpi-sppy would divide by, are left out.

    Parameters
    ----------
    tree : xarray.Dataset
    build : callable
        As in `PathProblem`, with a Pyomo model. Its decisions have one entry for each stage or
        block, and entry 0 is decided at the root.

    Returns
    -------
    dict
        ``all_scenario_names``, ``all_nodenames`` and ``scenario_creator``, to be passed on as in
        ``ExtensiveForm({"solver": "highs"}, **arguments)``. The creator attaches each model's node
        list and probability. One stage or block makes a two-stage problem, as ``LShapedMethod``
        needs. ``scenario_creator.tree_nodes`` is a dict from mpi-sppy's names of nodes, such as
        ``ROOT_0_1``, to their numbers in the tree; of a block, to the node at its last stage.
    """
    import_extra("mpisppy", "pyomo")
    levels, labels = from_dataset(tree)
    numbers = _possible_numbers(levels)
    levels = possible(levels)
    names = [["ROOT"]]
    periods = folded(levels, labels.blocks)
    for level in periods:
        names.append(
            [f"{name}_{i}" for name, count in zip(names[-1], level.counts) for i in range(count)]
        )
    coordinates = stage_coordinates(labels, len(levels), levels[0].value.shape[1])
    ends = [*labels.decision_stages(len(levels)), len(levels)]
    tree_nodes = {
        x: int(n)
        for stage_names, end in zip(names, ends)
        for x, n in zip(stage_names, numbers[end])
    }
    return {
        # Leaves are in depth-first order already, which mpi-sppy relies on.
        "all_scenario_names": [f"scenario{index}" for index in range(len(levels[-1]))],
        # With more than one name, mpi-sppy takes a problem as multistage.
        "all_nodenames": ["ROOT"] if len(periods) == 1 else [x for stage in names for x in stage],
        "scenario_creator": _Creator(
            build,
            periods,
            labels.blocks,
            names,
            ancestors(periods),
            reach(levels)[-1],
            coordinates,
            tree_nodes,
        ),
    }


def _possible_numbers(levels: Levels) -> list[Array]:
    """Return the numbers of the nodes that can be reached, stage by stage from the root."""
    starts = np.append(0, first_nodes(levels))
    return [start + np.flatnonzero(mass) for start, mass in zip(starts, reach(levels))]


@dataclass(frozen=True)
class _Creator:
    build: Callable[[xr.DataArray], tuple[Any, list[Any]]]
    levels: Levels  # one a decision period
    blocks: Blocks | None
    names: list[list[str]]
    nodes: Array
    probability: Array
    coordinates: dict[str, Any]
    tree_nodes: dict[str, int]

    def __call__(self, scenario_name: str) -> Any:
        from mpisppy.scenario_tree import ScenarioNode

        from treequant.problem.readers._pyomo import single_variables

        index = int(scenario_name.removeprefix("scenario"))
        nodes, height = self.nodes[index], len(self.levels)
        values = np.array([level.value[node] for level, node in zip(self.levels, nodes)])
        if self.blocks is not None:
            values = self.blocks.unfold_paths(values[None])[0]
        path = xr.DataArray(values, self.coordinates, ("stage", "component"))
        model, decisions = built(self.build, path, height)
        if package_of(model) != "pyomo":
            raise ValueError(f"mpi-sppy needs a Pyomo model, not a {type(model).__name__}.")
        parent = None
        earlier: set[int] = set()
        model._mpisppy_probability = float(self.probability[index])
        model._mpisppy_node_list = []
        for stage, (node, decided) in enumerate(zip([0, *nodes], decisions)):
            name = self.names[stage][node]
            mass = float(self.levels[stage - 1].probability[node]) if stage else 1.0
            listed = {id(x): x for x in single_variables(decided, sort=True)}
            variables = [x for key, x in listed.items() if key not in earlier]
            earlier.update(listed)
            # Stage costs are for reports only; the model's objective is what is optimized.
            model._mpisppy_node_list.append(
                ScenarioNode(name, mass, stage + 1, 0.0, variables, model, parent_name=parent)
            )
            parent = name
        return model
