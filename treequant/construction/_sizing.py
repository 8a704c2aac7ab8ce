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
    found, too_few, enough = _grow_until(target, float(tolerance), most, least)
    enough = max(min(enough, len(found[0][-1])), too_few + 1)
    while enough - too_few > max(1, enough // 20):
        middle = (too_few + enough) // 2
        trial = target.within(middle, least)
        if target.final_distance(trial[0]) <= float(tolerance):
            found, enough = trial, middle
        else:
            too_few = middle
    return found


def _grow_until(
    target: Target, tolerance: float, most: int, least: int
) -> tuple[tuple[Levels, list[int]], int, int]:
    """Return the first result within the tolerance, the last budget that failed, and its own."""
    widest = Budget(target.curves, most, least)
    expected = widest.per_stage()[0] ** (1 / target.settings.order)
    # The curves are rough, but not by a factor of two. Those of a tree say little.
    if expected > 2 * tolerance and not isinstance(target, TreeTarget):
        raise _out_of_reach(tolerance, most, expected)

    budget = 1 if widest.unbranched else math.prod(widest.least)
    too_few = budget - 1
    leaves_before = 0
    while True:
        found = target.within(budget, least)
        distance = target.final_distance(found[0])
        if distance <= tolerance:
            return found, too_few, budget
        leaves = len(found[0][-1])
        if leaves <= leaves_before and leaves < budget / 4:
            raise ValueError(
                f"A tolerance of {tolerance:g} cannot be shown: no more than {leaves_before:,} "
                f"leaves are of use, and sampling puts them within {distance:.4g}. Raise "
                "tolerance, or declare the process's outcomes_next, which makes the distance exact."
            )
        if budget == most:
            raise _out_of_reach(tolerance, most, distance)
        leaves_before, too_few = leaves, budget
        budget = min(4 * budget, most)


def _out_of_reach(tolerance: float, most: int, distance: float) -> ValueError:
    return ValueError(
        f"A tolerance of {tolerance:g} is out of reach: {most:,} leaves give a nested distance "
        f"of about {distance:.4g}. Raise tolerance or max_leaves."
    )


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
