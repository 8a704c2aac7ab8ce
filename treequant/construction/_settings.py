"""What every step of a fit needs to know."""

from dataclasses import dataclass

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed


@dataclass(frozen=True)
class Settings:
    """What every step of a fit needs to know."""

    order: int
    weights: Array
    seed: Seed
    n_jobs: int | None
    n_samples: int | None = None
    match_moments: bool = False

    def sample_size(self, n_nodes: int, n_children: int) -> int:
        """Return the draws for each of a stage's nodes: more where few nodes share the weight."""
        wanted = self.n_samples or 2 ** int(np.clip(np.log2(2**17 / n_nodes), 12, 16))
        return max(wanted, (1 if self.n_samples else 64) * n_children)
