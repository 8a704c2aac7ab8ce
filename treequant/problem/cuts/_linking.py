"""The program of one lattice state: its period, joined with what the next one asks beforehand."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant.problem._risk import Risk
from treequant.problem.programs._joining import ExtensiveForm, Link, Scenarios
from treequant.problem.programs._program import Entries, Program
from treequant.problem.stages._model import PeriodModel, check_same_here_and_now


def entry_columns(model: PeriodModel, names: Sequence[str]) -> list[int]:
    """Return the columns that a period is handed: its states, and these here-and-now variables."""
    return [*model.incoming, *(model.here_and_now[name] for name in names)]


class Entrance(NamedTuple):
    """The bounds and rows of a period that hold only what it is handed, for its parent to meet."""

    program: Program  # with a column for each entry column, and no cost
    key: bytes  # the same for equal entrances

    @classmethod
    def of(cls, model: PeriodModel, first: PeriodModel) -> "Entrance":
        """Take them from one state's model. The stage's `first` gives the columns' order."""
        check_same_here_and_now(first.here_and_now, model)
        whole, columns = model.program, entry_columns(model, list(first.here_and_now))
        place = np.full(len(whole.low), -1)
        place[columns] = np.arange(len(columns))
        row, column, value = whole.entries
        count = len(whole.row_low)
        is_kept = (np.bincount(row, place[column] < 0, count) == 0) & (
            np.bincount(row, None, count) > 0
        )
        chosen = is_kept[row]
        entries = Entries((is_kept.cumsum() - 1)[row[chosen]], place[column[chosen]], value[chosen])
        domains = whole.low[columns], whole.high[columns], whole.is_integer[columns]
        rows = whole.row_low[is_kept], whole.row_high[is_kept]
        program = Program(*domains, np.zeros(len(columns)), 0.0, entries.summed(), *rows)
        return cls(program, b"".join(x.tobytes() for x in (*domains, *entries, *rows)))


class Linked(NamedTuple):
    """A period's program, with columns for the next period's here-and-now variables."""

    program: Program
    own: Array  # where the period's columns went
    exit: Array  # the columns that the next period is handed

    @classmethod
    def of(cls, program: Program, outgoing: list[int], entrances: Sequence[Entrance]) -> "Linked":
        """Join a program with the entrances of the states that can follow it."""
        distinct = list({entrance.key: entrance.program for entrance in entrances}.values())
        if not distinct:
            return cls(program, np.arange(len(program.low)), np.array(outgoing, dtype=np.int64))
        handed = range(len(distinct[0].low))
        links = [Link(0, outgoing, 1, handed[: len(outgoing)])]
        links += [Link(1, handed, part + 1, handed) for part in range(1, len(distinct))]
        once = Scenarios(np.zeros((1, 1), dtype=np.int64), np.ones(1), np.ones(1))
        form = ExtensiveForm.of([program, *distinct], links, once, Risk())
        return cls(form.program, form.columns[0], form.columns[1])


def boxed(program: Program, columns: Array, size: float) -> Program:
    """Give some columns bounds where they have none, since a few cuts bound no program."""
    low, high = program.low.copy(), program.high.copy()
    low[columns] = np.where(np.isinf(low[columns]), -size, low[columns])
    high[columns] = np.where(np.isinf(high[columns]), size, high[columns])
    return replace(program, low=low, high=high)
