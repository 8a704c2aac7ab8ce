"""Finding the stages of a result that later data belong to. Dates are compared as times."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array
from treequant._support._warnings import warn
from treequant.series._frames import as_pandas
from treequant.series._labels import Labels
from treequant.series._paths import CUT_FROM, Paths, as_paths, as_series
from treequant.series._so_far import as_one_history, is_one_history
from treequant.series.seasons._history import History
from treequant.series.time._local import LocalGrid
from treequant.series.time._parsing import as_dates, looks_dated
from treequant.series.time._steps import are_same
from treequant.series.time._times import Times

# The attribute of a tree or lattice that suits only the stages just after its history.
CONDITIONED_ON = "conditioned_on"


@dataclass(frozen=True)
class Origin:
    """Where a result stands in time, as `fit` records it."""

    times: Times | None = None  # of the stages, with the step of their history
    has_horizon: bool = False  # whether rows without dates are taken to go on from the fit
    is_conditional: bool = False  # whether it starts from the end of a history
    season: int | None = None  # if any horizon that starts in the same season is alike


class Placed(NamedTuple):
    """Paths in a result's layout."""

    values: Array
    start: int  # the stage of their first column, from 0
    columns: Array | slice = slice(None)  # the column of each stage that was given


def later_history(data: Any, stages: Times | None, gaps: bool = True) -> tuple[int, History]:
    """Return the stage, from 0, on which a held-out history starts, and its row for each step.

    Without dates on both sides, it starts at once. Without `gaps`, rows count as steps.
    """
    values, labels, times = as_series(data, gaps)
    if stages is None or times is None or not times.is_dated:
        return 0, History.of(values, labels, times, gaps)
    first, times = stages.placed(times)
    if first < 0:
        raise ValueError(
            f"The held-out times, {times}, do not follow the history that was fitted, but a model "
            "with a horizon plans only what does. Split with TimeSeriesSplit, not into folds."
        )
    if len(times) > 2 and times.positions is not None and np.diff(times.positions).min() > 1:
        raise ValueError(
            f"The held-out times, {times}, have another step than the stages, {stages}. Resample "
            "them."
        )
    return first, History.of(values, labels, times, gaps)


def out_of_reach(needed: int, horizon: int) -> ValueError:
    """Return the error for held-out times beyond the last stage."""
    return ValueError(
        f"The held-out times end {needed} steps after the history, but the horizon is {horizon}. "
        f"Give the model horizon={needed} to reach them."
    )


@dataclass(frozen=True)
class Aligner:
    """The stages and components of a tree, lattice or process."""

    labels: Labels
    n_stages: int
    n_components: int
    origin: Origin = Origin()

    @property
    def _times(self) -> Times | None:
        """The stages' times. A Dataset holds them too, but not the step of their history."""
        known, recorded = self.labels.times, self.origin.times
        return recorded if known and recorded and are_same(recorded.dates, known.dates) else known

    def following_a_history(self) -> "Aligner":
        """Return these stages as ones that suit their own dates alone."""
        return replace(self, origin=replace(self.origin, is_conditional=True, season=None))

    def is_history(self, data: Any) -> bool:
        """Tell whether data are a history that goes on from the fit, and not paths."""
        data = as_pandas(data)
        if self.origin.has_horizon:
            is_one_column = np.shape(data)[1:] == (1,)
            return is_one_column or is_one_history(data, self.labels, self.n_components)
        is_dated = isinstance(data, pd.Series | pd.DataFrame) and as_dates(data.index) is not None
        is_dated &= self._times is not None
        return is_dated and is_one_history(data, self.labels, self.n_components)

    def held_out(self, data: Any) -> tuple[int, Paths]:
        """Return the first stage that a held-out history covers, and its paths from there on."""
        first, history = later_history(data, self._times)
        horizon, stop = self.n_stages, first + len(history.values)
        if self.origin.season and len(history.values) + min(first, horizon) > horizon:
            return 0, _without_gaps(self._horizons(history, first), history, horizon)
        if first and stop > horizon:
            raise out_of_reach(stop, horizon)
        if stop >= 2 * horizon:
            warn(
                f"The tree plans the next {horizon} observation(s), so only those of the held-out "
                f"history count. To use all, call backtest, or split it with "
                f"TimeSeriesSplit(test_size={horizon})."
            )
        length = stop - first if first else horizon
        return first, _without_gaps(history.values[None, :length], history, length)

    def _horizons(self, history: History, first: int) -> Array:
        """Return the horizons that do not overlap, and fall in the seasons of the stages."""
        season, times = self.origin.season or 1, self._times
        if times and history.times and history.clock:
            theirs, ours = (
                history.times.slots(x.dates[:1], season) for x in (history.times, times)
            )
            first = first if theirs is None or ours is None else (theirs - ours).item()
        rows = history.grid(season).rows(history.values)[-first % season :]
        stride = math.ceil(self.n_stages / season) * season
        begin = np.arange(0, len(rows) - self.n_stages + 1, stride)
        return rows[begin[:, None] + np.arange(self.n_stages)]

    def check_paths(self, data: Any) -> None:
        """Refuse paths that lie at another time than the result."""
        if not self.origin.is_conditional:
            return
        advice = "To fit again before each decision, call backtest."
        if isinstance(data, xr.DataArray) and CUT_FROM in data.attrs and data.sizes["path"] > 1:
            raise ValueError(
                "These paths were cut from different times of a history, but the fit starts from "
                f"the end of its own history, so it suits only the stages just after that. {advice}"
            )
        dates = as_paths(data).labels.times
        if dates and self._times and not self._start_at_once(dates):
            raise ValueError(
                f"The paths are for {dates}, but the fit is for {self._times}. {advice}"
            )

    def _start_at_once(self, given: Times) -> bool:
        """Tell whether times are those of the first stages."""
        assert self._times is not None
        return are_same(given.local, self._times.local[: len(given)]) or self._start(given) == 0

    def _start(self, given: Times) -> int | None:
        """Return the stage at which times begin, if they go on in the stages' steps."""
        assert self._times is not None
        try:
            first, placed = self._times.placed(given)
        except ValueError:
            return None
        return None if placed.has_gaps else first

    def beginning(self, history: Any) -> Array:
        """Return the first stages, which a user says have been seen, as (stages, components)."""
        path = as_one_history(history, self.labels, self.n_components)
        given, count = path.labels, path.values.shape[1]
        known = self.labels.stages or ()
        stages = known[:count]
        if given.times and self._times:
            self._check_dates(given.times)
        elif set(stages) != set(given.stages or stages) <= set(known):
            raise ValueError(
                f"The history is labelled {list(given.stages or ())}, but the first stages are "
                f"{list(stages)}. Give those, or plain values."
            )
        return path.aligned(replace(self.labels, stages=stages), count, self.n_components)[0]

    def _check_dates(self, given: Times) -> None:
        assert self._times is not None
        if self._start_at_once(given):
            return
        first, season = self._start(given), self.origin.season
        if season and first is not None and first > 0 and first % season == 0:
            return
        mismatch = f"The history is dated {given}, but the stages are {self._times}."
        is_later = given.local[0] > self._times.local[-1]
        if is_later and self._times.before is None and not self.origin.is_conditional:
            warn(f"{mismatch} Its rows were taken as the first stages.")
            return
        raise ValueError(
            f"{mismatch} Give the rows from the first stage on, in the same time zone, or fit "
            "again to the history up to now."
        )

    def placed(self, paths: Paths, is_cycle: bool = False) -> Placed:
        """Find the stages that paths belong to. They may start and stop midway."""
        given, seen, known = paths.labels, paths.values.shape[1], self.labels.stages
        if is_cycle and self._times and given.times:
            values = paths.aligned(replace(self.labels, stages=None), seen, self.n_components)
            return _in_cycle(values, given.times, self._times)
        start = self._first_stage(given, is_cycle) if given.stages and known else 0
        if start + seen > self.n_stages and not is_cycle:
            raise ValueError(
                f"The history runs to stage {start + seen}, but there are only {self.n_stages}. "
                "Pass the stages seen since the first, as (paths, stages) or (paths, stages, "
                "components)."
            )
        # The same labels in another order are put right.
        stages = known and tuple(known[x % self.n_stages] for x in range(start, start + seen))
        values = paths.aligned(replace(self.labels, stages=stages), seen, self.n_components)
        return Placed(values, start)

    def _first_stage(self, seen: Labels, is_cycle: bool) -> int:
        """Return the stage of the first label. Labels that are all unknown are taken in order."""
        given, known = seen.stages or (), self.labels.stages or ()
        is_whole = len(given) == len(known) and not is_cycle  # as a later period of that length is
        not_a_run = ValueError(
            f"The history's stages, {given[0]} to {given[-1]}, are not a run of the result's, "
            f"{known[0]} to {known[-1]}. Pass stages that follow each other, or an array without "
            "labels."
        )
        if seen.times and self._times and self._times.positions is not None:
            first, placed = self._times.placed(seen.times)
            if 0 <= first <= len(known) - len(given) and not placed.has_gaps:
                return first
            if not is_whole and -len(given) < first < len(known):
                raise not_a_run
            if self.origin.is_conditional or not is_whole:
                warn(
                    f"The history is dated {seen.times}, but the stages are {self._times}. Its "
                    "rows were taken as the first stages."
                )
            return 0
        if not set(given) & set(known) or len(set(known)) < len(known):
            if is_cycle and self._times and looks_dated(given[0]):
                raise ValueError(
                    f"The history's dates, {given[0]} to {given[-1]}, cannot be placed in the "
                    f"cycle that starts at {known[0]}. Give them as dates, such as a DatetimeIndex."
                )
            return 0
        if not set(given) <= set(known):
            if is_whole:
                return 0
            raise not_a_run
        stages = np.array([known.index(label) for label in given])
        if is_cycle and (np.diff(stages) % len(known) == 1).all():
            return int(stages[0])
        if (np.diff(np.sort(stages)) != 1).any():
            raise not_a_run
        return int(stages.min())


def _without_gaps(paths: Array, history: History, length: int) -> Paths:
    paths = paths[np.isfinite(paths).all(axis=(1, 2))]
    if not len(paths) or paths.shape[1] < length:
        raise ValueError(
            f"The held-out history does not begin with {length} observation(s) without a gap. "
            "Hold out more, or fill the gaps."
        )
    return Paths(paths, history.labels)


def _in_cycle(values: Array, given: Times, known: Times) -> Placed:
    """Place dated stages in a dated cycle by the calendar, however many rounds later they are."""
    first, placed = known.placed(given)
    if placed.has_gaps:
        raise ValueError(
            f"The history's dates, {given}, do not go on in the lattice's steps. Give one row for "
            "each step, with none left out."
        )
    period, dates, start = len(known), placed.dates, known.dates[:1]
    # Labels keep only the offset of a zone, so the history's own zone then tells the local time.
    if known.zone is not None and given.zone is not None and known.zone.utcoffset(None):
        dates, start = given.dates, start.tz_convert(given.zone)
    slots, origin = known.slots(dates, period), known.slots(start, period)
    steps = first + np.arange(len(given)) if slots is None or origin is None else slots - origin[0]
    grid = LocalGrid(steps - steps.min())
    rows = grid.rows(values.swapaxes(0, 1)).swapaxes(0, 1)
    return Placed(rows, int(steps.min() % period), grid.slots.clip(max=rows.shape[1] - 1))
