"""A history in which every cycle has the same number of steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from treequant._support._checks import Array
from treequant.series.time._steps import HOUR, local_clock, microseconds
from treequant.series.time._times import Times


@dataclass(frozen=True)
class LocalGrid:
    """One row for each season of each cycle, so that counting rows keeps to the calendar.

    An hour that daylight saving time skips is interpolated. The second of a repeated hour, a leap
    day and a 53rd week are left out, unless the history ends there.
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


def local_blocks(
    past: Times, blocks: int | Sequence[int], n_stages: int, may_grow: bool
) -> list[int]:
    """Return the lengths of the blocks after `past`, so that each ends at its usual local time.

    Unless the horizon `may_grow` or shrink with them, the last block takes the stages that remain.
    """
    usual = [blocks] * n_stages if isinstance(blocks, int | np.integer) else blocks
    ends = np.unique(np.cumsum(usual).clip(max=n_stages))
    ahead = past.following(2 * n_stages + 2)
    if ahead is not None and not np.ptp(gaps := np.diff(microseconds(ahead.dates))):
        clock = np.maximum.accumulate(local_clock(ahead.dates))
        moved = np.searchsorted(clock - clock[0], ends * gaps[0])
        if may_grow:
            ends = moved
        elif (moved != ends).any():  # no block is made of the odd hour alone
            ends = np.append(moved[:-1][moved[:-1] < n_stages - HOUR // gaps[0]], n_stages)
    return np.diff(np.unique(ends), prepend=0).tolist()
