"""What a model makes of its parameter ``season``."""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from treequant._support._checks import Array, check_choice, check_count
from treequant._support._fixes import FixableError, ModelOption, Option, Phrase
from treequant._support._warnings import warn
from treequant.process._process import Process
from treequant.series.seasons._calendar import Calendar
from treequant.series.seasons._detection import Season
from treequant.series.seasons._history import History, period_of, windows

AUTO = "auto"


def is_season(value: Any) -> bool:
    """Tell our meaning of ``season`` from a plugin's own, such as "winter"."""
    if isinstance(value, Integral):
        return not isinstance(value, bool) and int(value) > 0
    return (
        value is None or isinstance(value, Calendar) or (isinstance(value, str) and value == AUTO)
    )


def check_season(value: Any) -> None:
    """Refuse what has not our meaning."""
    if isinstance(value, str):
        check_choice(value, "season, if not a number,", [AUTO])
    elif not is_season(value):
        check_count(value, "season")


@dataclass(frozen=True)
class Seasonal:
    """A history on the rows that a model learns from, with the cycles that it is to follow."""

    values: Array
    cycles: dict[str, Season] = field(default_factory=dict)
    calendar: Calendar | None = None

    @classmethod
    def of(cls, history: History, season: Any, horizon: int) -> "Seasonal":
        """Find the cycles, or take the one that is given."""
        if season is None:
            return cls(history.values)
        if isinstance(season, Calendar):  # one model's, for another that it tries
            cycle = Season(season.period, False, False)
            return cls(history.values, {"calendar": cycle}, season.until(len(history.values)))
        if season == AUTO:
            cycles = history.find_cycles()
            calendar = history.calendar(cycles, horizon) if history.clock else None
        else:
            cycles = {history.name_of(season): Season(int(season), False, False)}
            calendar = history.counted_calendar(season, horizon)
        return cls(history.grid(period_of(cycles)).rows(history.values), cycles, calendar)

    def counted(self) -> "Seasonal":
        """Keep only the one cycle that counting the rows can follow."""
        period = period_of(self.cycles)
        kept = {name: x for name, x in self.cycles.items() if period % x.period == 0}
        return Seasonal(self.values, kept)

    @property
    def period(self) -> int | None:
        """The steps in the cycle that stands for them all."""
        return period_of(self.cycles) if self.cycles else None

    @property
    def is_periodic(self) -> bool:
        """Whether the spread changes with the season too."""
        return any(cycle.is_periodic for cycle in self.cycles.values())

    def description(self) -> str:
        """Say which cycles are kept."""
        if not self.cycles:
            return "no cycle found"
        names = [name for name in self.cycles if not name[0].isdigit()]
        if len(names) > 1 or self.calendar is not None:
            listed = " and the ".join(", the ".join(names).rsplit(", the ", 1))
            return f"the level and spread follow the {listed or 'clock'}, on the local calendar"
        spread = "level and spread change" if self.is_periodic else "level changes"
        named = "".join(f" (the {name})" for name in names)
        return f"a cycle of {self.period} steps{named}, with which the {spread}"

    def stretches(self, horizon: int, seen: int) -> Array:
        """Return past stretches like the stages to come, each after `seen` earlier rows."""
        if self.calendar is None:
            return windows(self.values, horizon + seen, self.period or 1, seen)
        return self.calendar.profile(self.values).stretches(np.arange(1 - seen, horizon + 1))

    def continued(self, learn: Callable[[Array], Process], horizon: int) -> Process:
        """Learn from stretches with one more stage, which the last observation then fills."""
        stretches = self.stretches(horizon, seen=1)
        if len(stretches) < 2:
            apart = f", {self.period} apart" if self.period else ""
            raise FixableError(
                f"A history of {len(self.values)} sample(s) holds {len(stretches)} window(s) of "
                f"{horizon + 1} without a gap{apart}, but two or more are needed.",
                Phrase(
                    "Give a longer history or a shorter horizon, or use {}.", Option("model", "var")
                ),
            )
        if np.isnan(self.values[-1]).any():
            raise ValueError(
                "The process starts from the last observation, but that has a gap. Fill it in, or "
                "end the history before it."
            )
        return learn(stretches).given(self.values[-1:])


def warn_if_ignored(
    cycles: dict[str, Season], step: int, fix: Callable[[int], str | Phrase]
) -> None:
    """Warn of a strong cycle, unless it fits into the `step` that is kept apart."""
    for name, cycle in cycles.items():
        if cycle.is_strong and step % cycle.period:
            named = "" if name[0].isdigit() else f" (the {name})"
            warn(
                f"The history has a strong cycle of {cycle.period} steps{named}, which this fit "
                "ignores, so the scenarios will not follow it.",
                fix(cycle.period),
            )
            return


def season_advice(period: int) -> Phrase:
    """Say how a model follows every cycle."""
    return Phrase(
        "Give its model {}, or {} to leave it out.",
        ModelOption("season", AUTO),
        ModelOption("season", 1),
    )
