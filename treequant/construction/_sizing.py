"""Finding a size for a tolerance or a budget, and saying when a budget does not suit."""

import math
from numbers import Real
from typing import Any

from treequant._support._random import RandomState, Seed
from treequant._support._warnings import warn
from treequant.construction._budget import Budget
from treequant.construction._settings import Settings
from treequant.construction._targets import Target, TreeTarget, process_target
from treequant.process._folded import folded_law
from treequant.process._process import Process, as_law
from treequant.tree._blocks import Blocks, folded_weights
from treequant.tree._labels import ComponentWeights
from treequant.tree._levels import Levels


def meet_tolerance(
    target: Target, tolerance: Any, most: int, least: int
) -> tuple[Levels, list[int]]:
    """Search the budgets, by fourfold steps and then by bisection, for a small one that will do."""
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < math.inf:
        raise ValueError(f"tolerance must be a positive number, not {tolerance!r}.")
    widest = Budget(target.curves, most, least)
    expected = widest.per_stage()[0] ** (1 / target.settings.order)
    # The curves are rough, but not by a factor of two. Those of a tree say little.
    hopeless = expected > 2 * float(tolerance) and not isinstance(target, TreeTarget)
    high = 1 if widest.unbranched else math.prod(widest.least)
    low = high - 1
    leaves = 0
    while not hopeless:
        found = target.within(high, least)
        if (expected := target.final_distance(found[0])) <= float(tolerance):
            break
        if leaves >= len(found[0][-1]) < high / 4:
            raise ValueError(
                f"A tolerance of {tolerance:g} cannot be shown: no more than {leaves:,} leaves are "
                f"of use, and sampling puts them within {expected:.4g}. Raise tolerance, or "
                "declare the process's outcomes_next, which makes the distance exact."
            )
        leaves = len(found[0][-1])
        low, high, hopeless = high, min(4 * high, most), high == most
    if hopeless:
        raise ValueError(
            f"A tolerance of {tolerance:g} is out of reach: {most:,} leaves give a nested distance "
            f"of about {expected:.4g}. Raise tolerance or max_leaves."
        )
    high = max(min(high, len(found[0][-1])), low + 1)
    while high - low > max(1, high // 20):
        trial = target.within(middle := (low + high) // 2, least)
        if target.final_distance(trial[0]) <= float(tolerance):
            found, high = trial, middle
        else:
            low = middle
    return found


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
    own = Blocks.of(blocks, law.n_stages)
    weights = folded_weights(law.weights(component_weights), own)
    settings = Settings(order, weights, Seed.of(random_state), n_jobs, blocks=own)
    if (law := folded_law(law, own)).n_stages == 1:
        return [max_leaves]
    budget = Budget(process_target(law, settings).curves, max_leaves, min_branching)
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
        f"solver sees them in advance: {settings.unit} {named}{more}. It would fit blocks={length} "
        f"(--blocks {length}), or longer ones. Or allow more leaves, or use a lattice."
    )


def warn_unused(leaves: int, max_leaves: int, target: Target) -> None:
    """Say when a tree has far fewer leaves than its budget allows."""
    if 2 * leaves >= max_leaves:
        return
    reason = "no more distinct values were found"
    if target.is_sampled:
        reason += ". An event rarer than about 3 in n_samples draws may have been missed"
    warn(f"Only {leaves:,} of {max_leaves:,} leaves were used: {reason}.")
