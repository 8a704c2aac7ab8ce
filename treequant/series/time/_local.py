"""A history in which every cycle has the same number of steps."""

from dataclasses import dataclass

import numpy as np

from treequant._support._checks import Array
from treequant.series.time._times import Times


@dataclass(frozen=True)
class LocalGrid:
    """One row for each season of each cycle, so that counting rows keeps to the calendar.

    An hour that the clocks skip is interpolated. The second of a repeated hour, a leap day and a
    53rd week are left out, unless the history ends there.
    """

    slots: Array  # the row of each time, from 0

    @classmethod
    def of(cls, times: Times | None, count: int, period: int) -> "LocalGrid":
        """Lay out `count` rows, whose times leave none out."""
        is_even = times is not None and times.positions is not None
        slots = times.slots(times.dates, period) if times and is_even else None
        return cls(np.arange(count) if slots is None else slots - slots.min())

    def sources(self) -> Array:
        """Return the time that fills each row. A skipped row takes the one before."""
        rows, first = np.unique(self.slots, return_index=True)
        sources = first[np.searchsorted(rows, np.arange(self.slots[-1] + 1), "right") - 1]
        sources[-1] = len(self.slots) - 1
        return sources

    def rows(self, values: Array) -> Array:
        """Return values, with time as their first axis, on this grid."""
        sources = self.sources()
        rows = values[sources]
        skipped = np.flatnonzero(np.diff(sources) == 0) + 1
        before = sources[skipped]
        share = (skipped - self.slots[before]) / (self.slots[before + 1] - self.slots[before])
        rows[skipped] += ((values[before + 1] - values[before]).T * share).T
        return rows
