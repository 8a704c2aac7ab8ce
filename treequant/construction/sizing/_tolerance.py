"""Finding a small tree within a tolerance."""

import math
from numbers import Real
from typing import Any

from treequant._support._wording import worded
from treequant.construction.sizing._budget import Budget
from treequant.construction.sizing._builders import Builder, ReductionBuilder
from treequant.tree._levels import Levels

# Sampling noise falls with the fourth root of the draws, so more of them at best halve it.
_WITHIN_REACH = 2


class _NoiseError(Exception):
    """More leaves are of no use, so what is left of the distance comes from sampling."""


def meet_tolerance(
    builder: Builder, tolerance: Any, most: int, least: int
) -> tuple[Levels, list[int]]:
    """Search the budgets, by fourfold steps and then by bisection, for a small one that will do."""
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < math.inf:
        raise ValueError(f"tolerance must be a positive number, not {tolerance!r}.")
    while True:
        try:
            found, too_few, enough = _grow_until(builder, float(tolerance), most, least)
            break
        except _NoiseError as error:
            if (thorough := builder.more_thorough()) is None:
                raise ValueError(str(error)) from None
            builder = thorough
    enough = max(min(enough, len(found[0][-1])), too_few + 1)
    while enough - too_few > max(1, enough // 20):
        middle = (too_few + enough) // 2
        trial = builder.within(middle, least)
        if builder.final_distance(trial[0]) <= float(tolerance):
            found, enough = trial, middle
        else:
            too_few = middle
    return found


def _grow_until(
    builder: Builder, tolerance: float, most: int, least: int
) -> tuple[tuple[Levels, list[int]], int, int]:
    """Return the first result within the tolerance, the last budget that failed, and its own."""
    widest = Budget(builder.curves, most, least)
    expected = widest.per_stage()[0] ** (1 / builder.settings.order)
    # The curves are rough, but not by a factor of two. Those of a tree say little.
    if expected > 2 * tolerance and not isinstance(builder, ReductionBuilder):
        raise _out_of_reach(tolerance, most, expected)

    budget = 1 if widest.unbranched else math.prod(widest.least)
    too_few = budget - 1
    leaves_before = 0
    while True:
        found = builder.within(budget, least)
        distance = builder.final_distance(found[0])
        if distance <= tolerance:
            return found, too_few, budget
        leaves = len(found[0][-1])
        if leaves <= leaves_before and leaves < budget / 4:
            kind = _NoiseError if distance < _WITHIN_REACH * tolerance else ValueError
            raise kind(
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
        f"of about {distance:.4g}. Raise "
        f"{worded('tolerance or max_leaves', '--tolerance or --max-leaves')}."
    )
