"""Holding a program's columns at decisions that have been taken."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from treequant._support._checks import Array
from treequant.problem._risk import Risk
from treequant.problem.programs._program import Program

Decision = Mapping[str, float]

# With a tail, a decision holds the cost at which that tail begins, under this name.
VALUE_AT_RISK = "value at risk"
# Once that is fixed, the mean keeps a little weight. Otherwise any cost below it would do.
_MOST_LATER_TAIL_WEIGHT = 0.999
# How far, for its size, a decision may pass a bound: solvers allow about as much.
_SLACK = 1e-7
# How far it may miss a constraint. Some solvers report only eight digits.
_ROW_SLACK = 1e-6


def with_fixed_threshold(risk: Risk) -> Risk:
    """Return the measure for a solve whose value at risk is given."""
    return replace(risk, weight=min(risk.weight, _MOST_LATER_TAIL_WEIGHT))


def plain(program: Program, columns: Mapping[str, int], values: Array) -> dict[str, float]:
    """Return named columns' values as Python's own numbers."""
    is_integer = program.is_integer
    return {
        name: round(values[column]) if is_integer[column] else float(values[column]) + 0.0
        for name, column in columns.items()
    }


def held(program: Program, columns: Any, values: Any) -> Program:
    """Fix columns, and drop each row that they settle if it holds but for rounding."""
    program = program.fixed(columns, values)
    row, column, slope = program.entries
    count, is_fixed = len(program.row_low), program.low == program.high
    is_settled = np.bincount(row, ~is_fixed[column], count) == 0
    if not is_settled.any():
        return program
    terms = slope * np.where(is_fixed, program.low, 0.0)[column]
    total, slack = np.bincount(row, terms, count), _ROW_SLACK * np.bincount(row, abs(terms), count)
    holds = is_settled & (program.row_low - slack <= total) & (total <= program.row_high + slack)
    low, high = np.where(holds, -np.inf, program.row_low), np.where(holds, np.inf, program.row_high)
    return replace(program, row_low=low, row_high=high)


def check_numbers(decision: Any) -> None:
    """Refuse what is not a dict of finite numbers."""
    is_plain = isinstance(decision, Mapping) and all(
        isinstance(value, Real) and abs(float(value)) < np.inf for value in decision.values()
    )
    if not is_plain:
        raise ValueError(
            f"A decision must be a dict of numbers by variable name, not {decision!r}."
        )


def broken_domain(program: Program, column: int, value: float) -> str | None:
    """Say how a value lies outside what its column allows, if it does."""
    low, high, slack = program.low[column], program.high[column], _SLACK * max(abs(value), 1)
    if not low - slack <= value <= high + slack:
        return f"{value:.10g}, outside its bounds of {low:.10g} to {high:.10g}"
    if program.is_integer[column] and abs(value - round(value)) > 1e-6:
        return f"{value:.10g}, but it must be a whole number"
    return None
