"""Lower and upper bounds on the nested distance from any process to a tree.

The upper bound simulates one bicausal coupling. The lower bound lets each path take its best
scenario with hindsight, less penalties whose mean is zero under every such coupling. Both use a
guess of the cost to go, learnt on separate draws, which affects only how tight they are.
"""

from dataclasses import dataclass

import numpy as np

from treequant._support._checks import Array
from treequant._support._random import Seed
from treequant._support._tasks import chunks, run
from treequant.distance._estimate import Estimate
from treequant.distance._guides import Guide, learn_guides
from treequant.numerics._assignment import transport_many
from treequant.numerics._penalties import guessed_costs, penalize
from treequant.numerics._ragged import pick
from treequant.process._forecast import Forecast
from treequant.process._law import Law
from treequant.tree._levels import Levels

# Draws on which each node's penalty is centred.
_INNER = 32


@dataclass(frozen=True)
class Effort:
    """How many paths to simulate, and how many next values to draw at each stage."""

    n_paths: int
    draws: tuple[int, ...]
    paths_per_task: int

    @classmethod
    def suited(
        cls,
        law: Law,
        forecast: Forecast,
        trees: list[Levels],
        n_paths: int | None = None,
        n_samples: int | None = None,
    ) -> "Effort":
        """Choose sizes for a few seconds' work a tree. One choice for all gives common draws."""
        draws, work = [], 0.0  # in rough nanoseconds a path
        for stage in range(law.n_stages):
            k = max(int(levels[stage].counts.max()) for levels in trees)
            nodes = max(len(levels[stage]) for levels in trees)
            width = forecast.width(stage)
            # Transport from m draws costs about 1 / m more; the distance falls as 1 / k^2.
            wanted = 128 if k == 1 else max(32 * k * k, 512) / (2 if law.transforms else 1)
            wanted = n_samples or min(
                wanted, max(2**16 / k, 2 * k), max(2**24 / law.n_stages / width, 8)
            )
            m = max(2 ** int(np.ceil(np.log2(wanted))), _INNER)
            draws.append(m)
            work += m * (100 + 3 * width * (k + 2) + min(k * (8 + k / 2), 300 * k))
            work += nodes * (30 + 12 * width)
        n_paths = n_paths or int(np.clip(2e9 / work, 64 if work < 3e8 else 16, 2048))
        # Long tasks hand the interpreter between threads less often; each holds its paths' nodes.
        batch = min(max(3e8 / work, 16), n_paths / 4, 2**24 / max(len(x[-1]) for x in trees))
        return cls(n_paths, tuple(draws), int(np.clip(batch, 1, 512)))


def bracket(
    levels: Levels,
    law: Law,
    forecast: Forecast,
    order: int,
    effort: Effort,
    seed: Seed,
    n_jobs: int | None,
    lower: bool = True,
) -> tuple[Estimate, Estimate]:
    """Return the two bounds on the distance to the power `order`; zero for a skipped lower one."""
    guides = learn_guides(levels, law, forecast, order, effort.draws, seed.child("train"), n_jobs)
    tasks = [
        (guides, law, forecast, order, effort.draws, part.stop - part.start, seed.child(i), lower)
        for i, part in enumerate(chunks(effort.n_paths, effort.paths_per_task))
    ]
    plain, penalized, upper = np.hstack(run(_simulate, tasks, n_jobs, "scoring"))
    bounds = Estimate.mean(plain), Estimate.mean(penalized)
    return max(bounds, key=lambda bound: bound.value - bound.error), Estimate.mean(upper)


def _simulate(
    guides: list[Guide],
    law: Law,
    forecast: Forecast,
    order: int,
    draws: tuple[int, ...],
    count: int,
    seed: Seed,
    lower: bool,
) -> Array:
    """Return, for each of `count` paths, the path error, the penalized one, and the upper bound."""
    rng, width, paths = seed.rng(), law.n_components, np.arange(count)
    history, node = np.empty((count, law.n_stages, width)), np.zeros(count, dtype=np.int64)
    totals, upper = np.zeros((count, 2, 1)), np.zeros(count)
    for t, (guide, size) in enumerate(zip(guides, draws)):
        level, past = guide.level, history[:, :t]
        values = law.spread(past, size, rng)
        after, prior = forecast.after(past, values), forecast.before(past)
        # The path goes on with one of the draws, chosen blindly, so its law is the process's.
        own, block = rng.integers(size, size=count), rng.integers(size // _INNER, size=count)
        uniforms, history[:, t] = rng.random((count, 1)), values[paths, own]

        following = np.empty_like(node)
        for rows, children in level.families(node):
            targets = level.value[level.target[children]]
            cost = guessed_costs(after[rows], targets, guide.blur, order)
            guess = guide.potential[children] + guide.shifts(prior[rows], node[rows])
            value, plan, _ = transport_many(cost, level.probability[children], guess)
            local = np.arange(len(rows))
            following[rows] = children[local, pick(plan[local, own[rows]], uniforms[rows])[:, 0]]
            upper[rows] += value + (level.probability * level.along(guide.remainder))[children].sum(
                axis=1
            )
        node = level.target[following]
        # Each stage adds the plan's mean of cost and guess, and takes back the guess that came
        # true. That leaves the mean unchanged and removes most of the variance.
        future = after[paths, own, None, width:], level.value[node, None, width:]
        upper -= (
            guessed_costs(*future, guide.blur[guide.lead :], order)[:, 0, 0] + guide.remainder[node]
        )

        if lower:
            chosen = np.hstack([_INNER * block[:, None] + np.arange(_INNER), own[:, None]])
            inner = after[paths[:, None], chosen]
            drift = np.full(size, 1 / size) @ after - inner[:, :-1].mean(axis=1)
            prices = guide.potential + guide.shifts(prior)
            known = prices, guide.remainder, prior
            totals = guide.least(
                penalize(totals, guide.families, *known, inner, drift, guide.spread)
            )
    return np.vstack([totals.min(axis=2).T, upper])
