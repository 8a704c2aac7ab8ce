"""From a solver's runs to an answer that can be acted on."""

from dataclasses import replace

import numpy as np

from treequant._support._checks import Array
from treequant._support._warnings import warn
from treequant.problem.programs import _highs
from treequant.problem.programs._program import Entries, Outcome, Program, Solver, Status
from treequant.problem.programs._scaling import Scaling

HIGHS = Solver("highs", {})
UNBOUNDED = "The model is unbounded: its cost has no lower limit. Give its variables bounds."
# A value this far from a whole number could, times a large coefficient, hide a real amount.
_NOT_WHOLE = 1e-13
# Costs that differ by this share are the same.
_SAME_COST = 1e-6
_STRICT_HIGHS = {"mip_feasibility_tolerance": 1e-10}
# Options that hold a cost, such as mip_abs_gap, which must stay in the user's units.
_HOLDS_A_COST = "abs|cutoff|obj|allow|stop"


def solved(program: Program, solver: Solver) -> Outcome | None:
    """Return a solution whose integers are exactly whole, or None if none is feasible."""
    if (program.low > program.high).any():
        return None
    if program.natives:
        return _solved(program, solver, Scaling(np.ones(0), np.ones(1)))
    keeps_costs = solver.has_option_like(_HOLDS_A_COST)
    scaling = Scaling.of_quantities(program) if keeps_costs else Scaling.of(program)
    return _solved(scaling.applied(program), solver, scaling)


def _minimize(program: Program, solver: Solver) -> Outcome:
    """Run a solver once."""
    if program.natives:
        return program.natives[0].minimize(program, solver)
    if not len(program.low):
        holds = (program.row_low <= 0).all() and (program.row_high >= 0).all()
        constant = Outcome(Status.OPTIMAL, program.constant, program.constant)
        return constant if holds else Outcome(Status.INFEASIBLE)
    if solver.is_highs:
        return _highs.minimize(program, solver)
    from treequant.problem.programs._through_pyomo import PyomoModel

    return PyomoModel.minimize(program, solver)


def _solved(program: Program, solver: Solver, scaling: Scaling) -> Outcome | None:
    """Solve a scaled program, and return the outcome in the user's units."""
    outcome = _minimize(program, solver)
    if outcome.status is Status.INFEASIBLE:
        return None
    is_unsure = outcome.status is Status.INFEASIBLE_OR_UNBOUNDED
    if is_unsure and np.isinf(_minimize(program.without_cost(), solver).cost):
        return None
    if is_unsure or outcome.status is Status.UNBOUNDED:
        raise ValueError(UNBOUNDED)
    whole = _rounded(program, solver, outcome)
    if _costs_more(whole, outcome) and solver.is_highs:
        strict = _minimize(program, replace(solver, options=_STRICT_HIGHS | dict(solver.options)))
        if strict.status is Status.INFEASIBLE and np.isinf(whole.cost):
            return None
        if np.isfinite(strict.cost):
            strict_whole = _rounded(program, solver, strict)
            if not _costs_more(strict_whole, whole):
                outcome, whole = strict, strict_whole
    large_coefficient = (
        "relies on integers that are only nearly whole, as happens with a large coefficient, in "
        "x <= 1e9 * y. Use the smallest that is safe."
    )
    if np.isinf(whole.cost):
        raise ValueError(f"{solver.name}'s solution {large_coefficient}")
    answer = scaling.undone(whole)
    if _costs_more(whole, outcome):
        warn(f"{solver.name}'s optimum {large_coefficient} {_gap_text(answer)}")
    elif outcome.status is Status.LIMIT:
        warn(f"{solver.name} stopped at a limit. {_gap_text(answer)}")
    return answer


def _rounded(program: Program, solver: Solver, outcome: Outcome) -> Outcome:
    """Fix the integers at whole values, and solve again for the rest.

    A solver takes 5e-7 for 0, so under ``x <= 1e7 * y`` it may use x = 5 without paying for y.
    """
    integers = program.is_integer
    if not integers.any():
        return outcome
    values = outcome.values[integers]
    nearest = values.round()
    off = np.where(np.abs(values - nearest) > _NOT_WHOLE, np.sign(values - nearest), 0.0)
    if not off.any():
        return outcome

    def solved_at(whole: Array) -> Outcome:
        found = _minimize(program.fixed(integers, whole), solver)
        return outcome._replace(cost=found.cost, values=found.values)

    at_nearest = solved_at(nearest)
    if not _costs_more(at_nearest, outcome):
        return at_nearest
    other_way = (nearest + off).clip(program.low[integers], program.high[integers])
    return min(at_nearest, solved_at(other_way), key=lambda found: found.cost)


def _costs_more(one: Outcome, other: Outcome) -> bool:
    return one.cost > other.cost + _SAME_COST * max(abs(other.cost), 1.0)


def _gap_text(outcome: Outcome) -> str:
    if np.isinf(outcome.bound):
        return "The solution that is kept may be any amount above the optimum."
    gap = outcome.cost - outcome.bound
    share = f" ({gap / abs(outcome.cost):.2%})" if outcome.cost else ""
    return f"The solution that is kept may cost up to {gap:.3g}{share} more than the optimum."


def elastic(program: Program, prices: Array) -> Program:
    """Return the program that minimizes by how much the rows are missed, at a price for each.

    Its last columns are each row's shortfall, and then each row's excess.
    """
    count, width = len(program.row_low), len(program.low)
    rows = np.tile(np.arange(count), 2)
    slack = rows, width + np.arange(2 * count), np.repeat([1.0, -1.0], count)
    return replace(
        program,
        low=np.append(program.low, np.zeros(2 * count)),
        high=np.append(program.high, np.full(2 * count, np.inf)),
        is_integer=np.pad(program.is_integer, (0, 2 * count)),
        cost=np.append(np.zeros(width), prices[rows]),
        constant=0.0,
        entries=Entries(*map(np.append, program.entries, slack)).summed(),
    )


def most_missed_row(program: Program) -> tuple[int, float] | None:
    """Return the row that an infeasible linear program comes least near to, and by how much."""
    if program.natives:
        return None
    units = Scaling.of_quantities(program).rows
    if (outcome := solved(elastic(program, 1 / units), HIGHS)) is None:
        return None
    missed = outcome.values[len(program.low) :].reshape(2, -1).sum(axis=0)
    if not missed.any():
        return None
    row = int((missed / units).argmax())
    return row, float(missed[row])
