"""Putting a table's cells on a grid of paths and stages, and dealing with those it lacks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array
from treequant._support._fixes import FixableError, Phrase
from treequant._support._text import listed
from treequant._support._warnings import warn
from treequant.reading._errors import DROP, IF_STACKED, INTERPOLATE, FaultyFile
from treequant.reading._stage_order import stage_order
from treequant.reading.layouts._history import SHORT, fill_short, filled_columns
from treequant.reading.table._columns import Table


@dataclass(frozen=True)
class Keys:
    """The path or stage of each row or column, and their names in order."""

    codes: Array
    names: Array
    meaningful: bool = True  # whether the names are the user's

    @classmethod
    def of_column(cls, table: Table, column: int) -> "Keys":
        """Read a column of labels, and order them by number or date."""
        codes, names = table.factorized(column)
        order = stage_order(list(names), table.options.day_first)
        if (form := table.options.date_format) is not None:
            dates = pd.to_datetime(names, format=form, errors="coerce", utc=True)
            order = order if dates.hasnans else dates.argsort()
        return cls(np.argsort(order)[codes], names[order].astype(str))

    @classmethod
    def of_values(cls, values: pd.Index, moments: pd.DatetimeIndex, form: str) -> "Keys":
        """Order by value, and name each by the first moment that has it."""
        _, first, codes = np.unique(values, return_index=True, return_inverse=True)
        return cls(codes, moments[first].strftime(form).to_numpy(dtype=str))

    @classmethod
    def of_leads(cls, leads: pd.TimedeltaIndex) -> "Keys":
        """Name lead times like +36h."""
        hours = np.asarray(leads / pd.Timedelta(hours=1))
        days = np.rint(hours / 24)
        if (np.abs(hours - 24 * days) <= 1).all() and len(np.unique(days)) > 1:
            # Months are of unequal length, so there the day of the lead does not repeat.
            monthly = (
                np.diff(np.unique(days)).max() >= 28
                and (np.abs(days - 30.44 * np.rint(days / 30.44)) < 4).all()
            )
            unit, leads = ("m", np.rint(days / 30.44)) if monthly else ("d", days)
        else:
            unit, leads = "h", hours
        distinct, codes = np.unique(leads, return_inverse=True)
        return cls(codes, np.array([f"{x:+g}{unit}" for x in distinct]))

    def on_rows(self) -> "Keys":
        """Let the codes run down a table."""
        return replace(self, codes=self.codes[:, None])

    def on_columns(self) -> "Keys":
        """Let the codes run across a table."""
        return replace(self, codes=self.codes[None])


@dataclass(frozen=True)
class Grid:
    """Values (paths, stages, components) with NaN for what is missing, and where each came from."""

    table: Table
    values: Array
    row: Array  # (paths, stages); -1 where the table has no such row
    column: Array  # like the values
    path_names: Keys
    stage_names: Keys
    components: list[str] | None = None

    @classmethod
    def of_cells(cls, table: Table, used: list[int], paths: Keys, stages: Keys) -> "Grid":
        """Place a table that has one component, with a value in each cell."""
        shape = len(paths.names), len(stages.names)
        values, (row, column) = np.empty(shape), np.empty((2, *shape), dtype=np.int64)
        place = paths.codes, stages.codes
        values[place] = table.numbers(used)
        row[place] = np.arange(len(table.lines))[:, None]
        column[place] = used
        return cls(table, values[..., None], row, column[..., None], paths, stages)

    @classmethod
    def of_rows(
        cls,
        table: Table,
        data: Array,
        components: list[str],
        paths: Keys,
        stages: Keys,
        keys: tuple[int, int],
        used: Any,
    ) -> "Grid":
        """Place a table that has a row for each path and stage. `keys` are the columns of those."""
        shape = len(paths.names), len(stages.names)
        cell = paths.codes * shape[1] + stages.codes
        if (repeated := pd.Index(cell).duplicated()).any():
            at = int(repeated.argmax())
            earlier = table.lines[np.argmax(cell == cell[at])]
            raise FixableError(
                f"{table.place(at, keys[1])}: path {paths.names[paths.codes[at]]}, stage "
                f"{stages.names[stages.codes[at]]} repeats row {earlier}.",
                Phrase("Remove one. {}", IF_STACKED),
            )
        if shape[0] * shape[1] > 20 * len(cell) + 1000:
            raise ValueError(
                f"{table.source}: the paths in column {table.names[keys[0]]} hardly share the "
                f"stages in column {table.names[keys[1]]}. Count stages from each path's start."
            )
        values, row = np.full((*shape, data.shape[1]), np.nan), np.full(shape, -1)
        column = np.full(values.shape, keys[0])
        place = paths.codes, stages.codes
        values[place] = data
        row[place] = np.arange(len(cell))
        column[place] = used
        return cls(table, values, row, column, paths, stages, components)

    def without_partial_ends(self) -> "Grid":
        """Leave out a first and a last path that the data do not cover."""
        kept = np.ones(len(self.row), dtype=bool)
        kept[0] &= self.row[0, 0] >= 0
        kept[-1] &= self.row[-1, -1] >= 0
        if not kept.any():
            raise ValueError(f"{self.table.source} is too short to hold one whole path.")
        if not kept.all():
            warn(
                f"Left out the partial path(s) at the ends: {listed(self.path_names.names[~kept])}."
            )
        names = replace(self.path_names, names=self.path_names.names[kept])
        return replace(
            self,
            values=self.values[kept],
            row=self.row[kept],
            column=self.column[kept],
            path_names=names,
        )

    def paths(
        self, masses: Array | None = None, times: pd.DatetimeIndex | None = None
    ) -> xr.DataArray:
        """Return the complete paths. `times` holds the time that each row of the table is about."""
        values, missing = self.values, self.table.options.missing
        if missing == "interpolate" and (count := int(np.isnan(values).sum())):
            values = fill_short(values.swapaxes(0, 1)).swapaxes(0, 1)
            if not np.isnan(values).any():
                warn(f"Interpolated {count} value(s) between stages.")
        whole = ~np.isnan(values).any(axis=(1, 2))
        if not whole.all() and (missing != "drop" or not whole.any()):
            raise self._incomplete(values)
        if not whole.all():
            kind = "path(s)" if self.path_names.meaningful else "row(s)"
            warn(
                f"Dropped {(~whole).sum()} incomplete {kind}: "
                f"{listed(self.path_names.names[~whole])}."
            )
        coordinates: dict[str, Any] = {}
        if self.path_names.meaningful:
            coordinates["path"] = self.path_names.names[whole].astype(str)
        if self.stage_names.meaningful:
            coordinates["stage"] = self.stage_names.names.astype(str)
        if self.components:
            coordinates["component"] = np.array(self.components)
        if masses is not None:
            coordinates["probability"] = "path", masses[whole] / (masses[whole].sum() or 1.0)
        if times is not None:
            known = np.where(self.row >= 0, times.to_numpy()[self.row], np.datetime64("NaT"))
            coordinates["time"] = ("path", "stage"), known[whole]
        return xr.DataArray(values[whole], coordinates, ("path", "stage", "component"))

    def _incomplete(self, values: Array) -> ValueError:
        path, stage, component = np.argwhere(np.isnan(values))[0]
        row, problem = self.row[path, stage], "the value is missing"
        if row < 0:
            row = self.row[path].max()
            problem = (
                f"path {self.path_names.names[path]} has no stage {self.stage_names.names[stage]}"
            )
        cause = f"{self.table.place(row, self.column[path, stage, component])}: {problem}."
        cause += {
            "error": "",
            "drop": " Every path lacks something, so none is left.",
            "interpolate": f" That gap is at an end, or over {SHORT} stages.",
        }[self.table.options.missing]
        return FaultyFile(cause, "Fill it in", [DROP, INTERPOLATE, *filled_columns(self.table)])


def path_masses(table: Table, column: int, paths: Keys) -> Array:
    """Return each path's number in a column of probabilities."""
    values = table.values[:, column]
    masses = np.zeros(len(paths.names))
    masses[paths.codes] = values
    if not (sound := (values >= 0) & (masses[paths.codes] == values)).all():
        raise ValueError(
            f"{table.place(int(sound.argmin()), column)}: a path's probability must be "
            "one number, not negative, and the same on all its rows."
        )
    return masses


def described(
    paths: xr.DataArray, text: str | Phrase, path_note: str = "", stage_note: str = ""
) -> xr.DataArray:
    """Give paths their description: their size, with a note on each side, and then the text."""
    path_note, stage_note = (f" ({note})" if note else "" for note in (path_note, stage_note))
    size = f"{paths.sizes['path']} paths{path_note} of {paths.sizes['stage']} stages{stage_note}"
    return paths.assign_attrs(description=Phrase("{}. {}", size, text))
