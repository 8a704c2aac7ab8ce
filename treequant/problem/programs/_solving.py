"""From a solver's runs to an answer that can be acted on."""

import numpy as np

from treequant._support._checks import Array
from treequant._support._warnings import warn
from treequant.problem.programs._program import Bounds, Ending, Outcome, Program

# A value this far from a whole number could, times a large coefficient, hide a real amount.
_NOT_WHOLE = 1e-13
# Costs that differ by this share are the same.
_SAME_COST = 1e-6
_STRICT_HIGHS = {"mip_feasibility_tolerance": 1e-10}


def solved(program: Program, bounds: Bounds) -> Outcome | None:
    """Return a solution whose integers are exactly whole, or None if none is feasible."""
    if (bounds.low > bounds.high).any():
        return None
    outcome = program.minimize(bounds, program.solver.options)
    if outcome.ending is Ending.INFEASIBLE:
        return None
    if outcome.ending is Ending.INFEASIBLE_OR_UNBOUNDED and not program.is_feasible(bounds):
        return None
    if outcome.ending in (Ending.UNBOUNDED, Ending.INFEASIBLE_OR_UNBOUNDED):
        raise ValueError(
            "The model is unbounded: its cost has no lower limit. Give its variables bounds."
        )
    whole = _rounded(program, bounds, outcome)
    if _costs_more(whole, outcome) and program.solver.is_highs:
        strict = program.minimize(bounds, _STRICT_HIGHS | dict(program.solver.options))
        if strict.ending is Ending.INFEASIBLE and np.isinf(whole.cost):
            return None
        if np.isfinite(strict.cost) and not _costs_more(_rounded(program, bounds, strict), whole):
            outcome, whole = strict, _rounded(program, bounds, strict)
    _warn_unless_optimal(program, outcome, whole)
    return whole


def _rounded(program: Program, bounds: Bounds, outcome: Outcome) -> Outcome:
    """Fix the integers at whole values, and solve again for the rest.

    A solver takes 5e-7 for 0, so under ``x <= 1e7 * y`` it may use x = 5 without paying for y.
    """
    integers = program.integers()
    values = outcome.values[integers]
    nearest = values.round()
    off = np.where(np.abs(values - nearest) > _NOT_WHOLE, np.sign(values - nearest), 0.0)
    if not off.any():
        return outcome

    def solved_at(whole: Array) -> Outcome:
        found = program.minimize(bounds.fixed(integers, whole), program.solver.options)
        return outcome._replace(cost=found.cost, values=found.values)

    down = solved_at(nearest)
    if not _costs_more(down, outcome):
        return down
    other_way = (nearest + off).clip(bounds.low[integers], bounds.high[integers])
    return min(down, solved_at(other_way), key=lambda found: found.cost)


def _costs_more(one: Outcome, other: Outcome) -> bool:
    return one.cost > other.cost + _SAME_COST * max(abs(other.cost), 1.0)


def _warn_unless_optimal(program: Program, claimed: Outcome, whole: Outcome) -> None:
    large_coefficient = (
        "relies on integers that are only nearly whole, as happens with a large coefficient, in "
        "x <= 1e9 * y. Use the smallest that is safe."
    )
    if np.isinf(whole.cost):
        raise ValueError(f"{program.solver.name}'s solution {large_coefficient}")
    if _costs_more(whole, claimed):
        warn(f"{program.solver.name}'s optimum {large_coefficient} {_gap_text(whole)}")
    elif claimed.ending is Ending.LIMIT:
        warn(f"{program.solver.name} stopped at a limit. {_gap_text(whole)}")


def _gap_text(outcome: Outcome) -> str:
    if np.isinf(outcome.bound):
        return "The solution that is kept may be any amount above the optimum."
    gap = outcome.cost - outcome.bound
    share = f" ({gap / abs(outcome.cost):.2%})" if outcome.cost else ""
    return f"The solution that is kept may cost up to {gap:.3g}{share} more than the optimum."
