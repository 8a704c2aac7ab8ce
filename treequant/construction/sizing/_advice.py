"""The branching that suits a budget, and what to say when a budget does not suit."""

import math
from typing import Any

from treequant._support._fixes import Option, Refit
from treequant._support._random import RandomState, Seed
from treequant._support._warnings import warn
from treequant.construction._settings import Settings
from treequant.construction._sources import ProcessSource
from treequant.construction.sizing._budget import Budget
from treequant.construction.sizing._builders import Builder, process_builder
from treequant.process._process import Process
from treequant.process.laws._choice import as_law
from treequant.process.laws._folded import folded_law
from treequant.series._blocks import Blocks, folded_weights
from treequant.series._weights import ComponentWeights


def branching_within(
    process: Process,
    max_leaves: int,
    min_branching: int,
    order: int,
    component_weights: ComponentWeights,
    random_state: RandomState,
    n_jobs: int | None,
    blocks: Any,
) -> list[int]:
    """Return the best number of children for each stage under a budget, for any estimator."""
    law = as_law(process)
    periods = Blocks.of(blocks, law.n_stages)
    weights = folded_weights(law.weights(component_weights), periods)
    settings = Settings(order, weights, Seed.of(random_state), n_jobs, blocks=periods)
    if (law := folded_law(law, periods)).n_stages == 1:
        return [max_leaves]
    budget = Budget(
        process_builder(ProcessSource(settings, None, law)).curves, max_leaves, min_branching
    )
    warn_unbranched(budget.unbranched, law.n_stages, max_leaves, min_branching, settings)
    return budget.per_stage()[1]


def fitting_length(n_stages: int, max_leaves: int, min_branching: int) -> int:
    """Return the shortest blocks that can all branch under a budget."""
    affordable = math.log(max_leaves + 0.5) / math.log(max(min_branching, 2))
    return math.ceil(n_stages / max(int(affordable), 1))


def warn_unbranched(
    stages: list[int], n_stages: int, max_leaves: int, min_branching: int, settings: Settings
) -> None:
    """Say which stages, from 0, a budget left unbranched, and which blocks would fit it."""
    if not stages:
        return
    whole = n_stages if settings.blocks is None else sum(settings.blocks.lengths)
    length = fitting_length(whole, max_leaves, min_branching)
    named = ", ".join(str(stage + 1) for stage in stages[:12])
    more = f" and {len(stages) - 12} more" if len(stages) > 12 else ""
    warn(
        f"The budget is too small to branch at every {settings.unit}. Left unbranched, so that a "
        f"solver sees them in advance: {settings.unit} {named}{more}.",
        Refit(
            "Allow more leaves, or use a lattice. If you decide less often, say so with blocks: "
            "it would fit {}, or longer ones.",
            Option("blocks", length),
        ),
    )


def warn_unused(leaves: int, max_leaves: int, builder: Builder) -> None:
    """Say when a tree has far fewer leaves than its budget allows."""
    if 2 * leaves >= max_leaves:
        return
    reason = "no more distinct values were found"
    if builder.is_sampled:
        reason += ". An event rarer than about 3 in n_samples draws may have been missed"
    warn(f"Only {leaves:,} of {max_leaves:,} leaves were used: {reason}.")
