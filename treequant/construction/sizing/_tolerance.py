"""Finding a small tree within a tolerance."""

import math
from numbers import Real
from typing import Any, NamedTuple

from treequant._support._fixes import BareOption, FixableError, Phrase
from treequant.construction.sizing._budget import Budget
from treequant.construction.sizing._builders import Builder, ReductionBuilder
from treequant.tree._levels import Levels

# Sampling noise falls with the fourth root of the draws, so more of them at best halve it.
_WITHIN_REACH = 2
# The search ends when it could save no more than this share of the leaves.
_CLOSE = 0.05


class _NoiseError(Exception):
    """More leaves are of no use, so what is left of the distance comes from sampling."""


class _Trial(NamedTuple):
    """A budget of leaves, and the distance of its tree."""

    budget: int
    distance: float


def meet_tolerance(
    builder: Builder, tolerance: Any, most: int, least: int
) -> tuple[Levels, list[int]]:
    """Search the budgets, by fourfold steps and then between two, for a small one that will do."""
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < math.inf:
        raise ValueError(f"tolerance must be a positive number, not {tolerance!r}.")
    tolerance = float(tolerance)
    while True:
        try:
            found, failed, passed = _grow_until(builder, tolerance, most, least)
            break
        except _NoiseError as error:
            if (thorough := builder.more_thorough()) is None:
                raise ValueError(str(error)) from None
            builder = thorough
    passed = passed._replace(budget=max(min(passed.budget, len(found[0][-1])), failed.budget + 1))
    choose = _interpolated if builder.is_sampled else _halfway
    while (budget := choose(failed, passed, tolerance)) is not None:
        tree = builder.within(budget, least)
        trial = _Trial(budget, builder.final_distance(tree[0], tolerance))
        if trial.distance <= tolerance:
            found, passed = tree, trial
        else:
            failed = trial
    return found


def _halfway(failed: _Trial, passed: _Trial, tolerance: float) -> int | None:
    """Return the next budget to try, or None once there is little left to save."""
    is_close = passed.budget - failed.budget <= max(1, _CLOSE * passed.budget)
    return None if is_close else (failed.budget + passed.budget) // 2


def _interpolated(failed: _Trial, passed: _Trial, tolerance: float) -> int | None:
    """Do the same where trials are costly, taking the distance to be a power of the budget."""
    halfway = _halfway(failed, passed, tolerance)
    if halfway is None or not passed.distance or math.isinf(failed.distance):
        return halfway
    share = math.log(failed.distance / tolerance) / math.log(failed.distance / passed.distance)
    # Where the distance is flat, ever smaller steps would never get past.
    needed = failed.budget * (passed.budget / failed.budget) ** max(share, 0.2)
    if needed >= (1 - _CLOSE) * passed.budget:
        return None
    # A little more than seems needed, so that the trial is likely to be the last.
    return min(math.ceil(needed * (1 + _CLOSE / 2)), passed.budget - 1)


def _grow_until(
    builder: Builder, tolerance: float, most: int, least: int
) -> tuple[tuple[Levels, list[int]], _Trial, _Trial]:
    """Return the first result within the tolerance, the last trial that failed, and its own."""
    widest = Budget(builder.curves, most, least)
    expected = widest.per_stage()[0] ** (1 / builder.settings.order)
    # The curves are rough, but not by a factor of two. Those of a tree say little.
    if expected > 2 * tolerance and not isinstance(builder, ReductionBuilder):
        raise _out_of_reach(tolerance, most, expected)

    budget = 1 if widest.unbranched else math.prod(widest.least)
    failed = _Trial(budget - 1, math.inf)
    leaves_before = 0
    while True:
        found = builder.within(budget, least)
        distance = builder.final_distance(found[0], tolerance)
        if distance <= tolerance:
            return found, failed, _Trial(budget, distance)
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
        leaves_before, failed = leaves, _Trial(budget, distance)
        budget = min(4 * budget, most)


def _out_of_reach(tolerance: float, most: int, distance: float) -> ValueError:
    return FixableError(
        f"A tolerance of {tolerance:g} is out of reach: {most:,} leaves give a nested distance "
        f"of about {distance:.4g}.",
        Phrase("Raise {} or {}.", BareOption("tolerance"), BareOption("max_leaves")),
    )
