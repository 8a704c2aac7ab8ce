"""When each row of a table happened, and putting the rows in order."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from treequant._support._checks import Array
from treequant._support._fixes import FixableError, Option, Phrase
from treequant.reading._errors import DROP, IF_STACKED, INTERPOLATE, FaultyFile
from treequant.reading.table._columns import Table
from treequant.series.time._inference import ticks, usual_gap
from treequant.series.time._steps import Monthly, Repeating, time_since_midnight

# In working days.
_LONGEST_HOLIDAY = 5
_IF_CLOCKS_CHANGED = Phrase(
    "If daylight saving time began or ended then, give the zone, as in {}.",
    Option("timezone", "Europe/Berlin"),
)


@dataclass(frozen=True)
class Timeline:
    """The columns that tell the time, and each row's place in it."""

    columns: list[int]
    ticks: Array
    index: pd.Index
    weeks_a_year: int | None = None  # of weeks that are counted on, by no calendar

    @classmethod
    def of_dates(cls, columns: list[int], dates: pd.DatetimeIndex) -> "Timeline":
        """Take months, quarters and years as periods."""
        numbers, step = ticks(dates)
        if isinstance(step, Monthly):
            dates = dates.tz_localize(None).to_period({3: "Q", 12: "Y"}.get(step.months, "M"))
        return cls(columns, numbers, dates)

    @classmethod
    def of_numbers(cls, columns: list[int], numbers: Array) -> "Timeline":
        """Take a counter as it is."""
        return cls(columns, numbers.astype(np.int64), pd.Index(numbers.astype(np.int64)))

    def order(self, table: Table) -> Array:
        """Return the rows in time order, if no time is repeated."""
        if (np.diff(self.ticks) > 0).all():
            return np.arange(len(self.ticks))
        repeated = pd.Index(self.ticks).duplicated()
        if not repeated.any():
            return np.argsort(self.ticks)
        row = int(repeated.argmax())
        earlier = table.lines[np.argmax(self.ticks == self.ticks[row])]
        fix = Phrase("Remove one of the two rows.")
        if self._clocks_may_change(row, table):
            fix = Phrase("{} If not, remove one of the two rows.", _IF_CLOCKS_CHANGED)
        elif repeated.mean() > 0.25:
            fix = IF_STACKED
            if table.options.time_column is None:
                fix = Phrase(
                    "{} If another column tells the hour, name both with {}.",
                    fix,
                    Option("time_column"),
                )
        raise FixableError(
            f"{table.place(row, self.columns[0])}: {self.label(row)} repeats row {earlier}.", fix
        )

    def _clocks_may_change(self, row: int, table: Table) -> bool:
        moment = self.index[row]
        if table.options.timezone or not isinstance(moment, pd.Timestamp):
            return False
        hourly = time_since_midnight(self.index).any()
        weekend_night = moment.day_of_week in (6, 0) and moment.hour < 5
        return bool(hourly and weekend_night and moment.month in (3, 4, 9, 10, 11))

    def label(self, row: int) -> str:
        """Return a row's time as text."""
        if self.weeks_a_year:
            year, week = divmod(self.ticks[row], self.weeks_a_year)
            return f"{year} week {week + 1}"
        return str(self.index[row]).removesuffix(" 00:00:00")

    def gaps(self, rows: Array) -> Array:
        """Return the positions among ordered rows after which the step is unusual."""
        return np.flatnonzero(np.diff(self.ticks[rows]) != usual_gap(self.ticks))

    def are_holidays(self, rows: Array) -> bool:
        """Tell whether these are working days, of which a few short runs are left out."""
        step = ticks(self.index)[1] if isinstance(self.index, pd.DatetimeIndex) else None
        if not isinstance(step, Repeating) or not step.has_closed_times:
            return False
        left_out, rest = np.divmod(np.diff(self.ticks[rows]) - 1, step.cycles().get("day", 1))
        are_few = left_out.sum() <= self.index.tz_localize(None).normalize().nunique() / 10 + 2
        return bool(left_out.max() <= _LONGEST_HOLIDAY and are_few and not rest.any())

    def gap_error(self, table: Table, before: int, after: int) -> ValueError:
        """Return the error for a gap between two rows."""
        cause = (
            f"{table.place(after, self.columns[0])}: time skips from {self.label(before)} to "
            f"{self.label(after)}."
        )
        by_hand = Phrase("Add the rows")
        if self._clocks_may_change(after, table):
            by_hand = Phrase.joined(" ", _IF_CLOCKS_CHANGED, by_hand)
        return FaultyFile(cause, by_hand, [INTERPOLATE, DROP])
