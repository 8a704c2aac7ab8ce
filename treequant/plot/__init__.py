"""Pictures of trees, lattices, diagnoses, comparisons and policies. Needs the ``plot`` extra."""

from treequant.plot._diagnosis import diagnosis
from treequant.plot._results import comparison, policy
from treequant.plot._trees import components, lattice, tree

__all__ = ["comparison", "components", "diagnosis", "lattice", "policy", "tree"]
