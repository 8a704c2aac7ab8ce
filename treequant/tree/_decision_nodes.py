"""A tree as a solver sees it: scenarios, and the nodes at which they decide."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from treequant.series._paths import Paths
from treequant.tree._dataset import from_dataset, to_dataset
from treequant.tree._levels import ancestors, first_nodes, reach, scenario_values, subtrees


class DecisionNodes:
    """Decisions are taken at the root, and after each stage or block but the last."""

    def __init__(self, tree: xr.Dataset) -> None:
        self._levels, labels = from_dataset(tree)
        mass = reach(self._levels)[-1]
        self.paths = Paths(scenario_values(self._levels)[mass > 0], labels, mass[mass > 0])
        self.seen = labels.decision_stages(len(self._levels))  # the stages known at each decision
        self.count = len(self.seen)
        self._first = np.append(0, first_nodes(self._levels))
        every = np.pad(ancestors(self._levels), ((0, 0), (1, 0)))[mass > 0] + self._first
        self.numbers = every[:, self.seen]  # (scenarios, decision stages)
        self.leaves = every[:, -1]

    def at(self, step: int) -> Iterator[tuple[int, int]]:
        """Yield each node of a decision stage, with a scenario that passes through it."""
        nodes, scenarios = np.unique(self.numbers[:, step], return_index=True)
        return zip(nodes.tolist(), scenarios.tolist())

    def history(self, scenario: int, step: int) -> xr.DataArray:
        """Return what a scenario has shown at a decision stage."""
        return self.paths.beginning(scenario, self.seen[step])

    def below(self, node: int) -> xr.Dataset:
        """Return the tree of the stages that follow a node."""
        stage = int(np.searchsorted(self._first, node, side="right")) - 1
        index = node - self._first[stage]
        levels = subtrees(self._levels[stage:], slice(index, index + 1))
        return to_dataset(levels, self.paths.labels.of_stages(stage, len(self._levels)))
