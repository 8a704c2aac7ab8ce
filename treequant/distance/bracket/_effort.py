"""How much the bracket simulates."""

from dataclasses import dataclass

import numpy as np

from treequant._support._checks import check_draws
from treequant._support._sizes import BRACKET_PAIRS
from treequant.distance.bracket._penalties import INNER
from treequant.process.forecasting._regression_forecast import RegressionForecast
from treequant.process.laws._law import Law
from treequant.tree._levels import Level, Levels, Merging

# Values that the bracket holds for its paths, and for one stage's draws of them all.
_BRACKET_PATH_VALUES = 2**24
_BRACKET_DRAW_VALUES = 2**26


@dataclass(frozen=True)
class Effort:
    """How many paths to simulate, and how many next values to draw at each stage."""

    n_paths: int
    draws: tuple[int, ...]
    paths_per_task: int
    may_grow: bool

    @classmethod
    def suited(
        cls,
        law: Law,
        forecast: RegressionForecast,
        trees: list[Levels],
        n_paths: int | None = None,
        n_samples: int | None = None,
    ) -> "Effort":
        """Choose sizes for a few seconds' work a tree. One choice for all gives common draws."""
        draws = []
        work = 0.0  # in rough nanoseconds a path
        for stage, levels in enumerate(zip(*trees)):
            width = forecast.width(stage)
            k = max(int(level.counts.max()) for level in levels)
            wanted = n_samples or _wanted_draws(law, levels, k, width)
            draws.append(max(2 ** int(np.ceil(np.log2(wanted))), INNER))
            work += draws[-1] * (100 + 3 * width * (k + 2) + min(k * (8 + k / 2), 300 * k))
            work += max(map(len, levels)) * (30 + 12 * width)
        check_draws(max(draws), 8 * forecast.width(0), "n_samples")

        may_grow = n_paths is None
        n_paths = n_paths or int(np.clip(2e9 / work, 64 if work < 3e8 else 16, 2048))
        batch = min(
            max(3e8 / work, 16),  # long tasks hand the interpreter between threads less often
            n_paths / 4,
            _BRACKET_PATH_VALUES
            / max(len(tree[-1]) for tree in trees),  # each path holds a cost for each node
            _BRACKET_DRAW_VALUES / max(draws) / forecast.width(0),
        )
        return cls(n_paths, tuple(draws), int(np.clip(batch, 1, 512)), may_grow)

    def with_care(self) -> "Effort":
        """Return the sizes for careful penalties: more draws, and fewer paths if it may choose."""
        n_paths = max(self.n_paths // 4, 16) if self.may_grow else self.n_paths
        draws = tuple(2 * size for size in self.draws)
        return Effort(n_paths, draws, max(self.paths_per_task // 4, 1), self.may_grow)

    def for_choosing(self, n_batches: int) -> "Effort":
        """Return the sizes of one batch of a choice. Few draws bias both trees much alike."""
        n_paths = max(self.n_paths // n_batches, 16)
        draws = tuple(max(size // 4, INNER) for size in self.draws)
        return Effort(n_paths, draws, min(self.paths_per_task, n_paths // 2), False)


def _wanted_draws(law: Law, levels: tuple[Level, ...], k: int, width: int) -> float:
    """Return the draws for one stage of the trees, whose largest family has `k` children."""
    # Transport from m draws costs about 1 / m more; the distance falls as 1 / k^2.
    wanted = 128 if k == 1 else max(32 * k * k, 512) / (2 if law.transforms else 1)
    # A rare child's share of the draws must be near its probability.
    wanted = max(wanted, 16 / min(map(_rarest, levels)))
    affordable = max(BRACKET_PAIRS / k, 2 * k)
    if any(isinstance(level, Merging) for level in levels):
        # Many stages of many branches: the paths' noise outweighs the bias of fewer draws.
        affordable = min(affordable, max(16 * k, 512))
    storable = max(_BRACKET_PATH_VALUES / law.n_stages / width, 8)
    return min(wanted, affordable, storable)


def _rarest(level: Level) -> float:
    """Return the probability of a typical family's rarest child."""
    return float(np.median(np.minimum.reduceat(level.probability, level.first[:-1])))
