"""Reading paths from a table, in each of their layouts."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array, check_choice
from treequant.reading import _words as words
from treequant.reading._columns import Table
from treequant.reading._dates import month_number, readings, stage_order
from treequant.reading._grid import Grid, Keys
from treequant.reading._history import read_series
from treequant.reading._options import listed, tell
from treequant.reading._roles import Account, label_reasons, named_label, probability_column
from treequant.reading._time_columns import date_columns, find_timeline, read_dates
from treequant.tree._clock import usual_step

CYCLES = ("days", "weeks", "years")
LAYOUTS = ("rows", "columns", "long", *CYCLES)


@dataclass(frozen=True)
class PathReader:
    """A table, its labels, and the columns that the user named."""

    table: Table
    labels: dict[int, str]
    path_column: str | None
    stage_column: str | None
    probability: str | None

    @classmethod
    def of(
        cls, table: Table, path: str | None, stage: str | None, probability: str | None
    ) -> "PathReader":
        """Find the labels, and take out rows of totals."""
        labels = label_reasons(table)
        table = table.without_totals([i for i in range(len(table.names)) if i not in labels])
        labels = label_reasons(table) if table.options.missing == "drop" else labels
        return cls(table, labels, path, stage, probability)

    def _named(self, keys: set[str]) -> int | None:
        return named_label(self.table, self.labels, keys)

    def read(self) -> xr.DataArray:
        """Return the paths in the layout that was named, or in the likeliest."""
        layout = self.table.options.layout
        if layout is not None:
            check_choice(layout, "The layout of paths", LAYOUTS)
        if layout in CYCLES:
            return self._cut(layout)
        if layout in (None, "long") and (keys := self._long_keys(layout == "long")) is not None:
            return self._long(*keys)
        if layout == "rows" or (layout is None and not self._members_in_columns()):
            rows = np.arange(len(self.table.lines))
            probability = probability_column(self.table, self.probability, self.labels, rows)
            return self._rows(probability)
        return self._columns()

    def _long_keys(self, asked: bool) -> tuple[int, int] | None:
        """Return the columns of the path and of the stage, if the table is a long one."""
        table = self.table
        asked |= self.path_column is not None or self.stage_column is not None
        path = self._named(words.PATH) if self.path_column is None else table.find(self.path_column)
        rest = {i: why for i, why in self.labels.items() if i != path}
        stages = (named_label(table, rest, keys) for keys in (words.LEAD, words.STAGE))
        stage = next((i for i in stages if i is not None), None)
        stage = stage if self.stage_column is None else table.find(self.stage_column)
        dated = [i for i in date_columns(table, rest) if readings(table.cells(i)[:50])]
        if path is None and dated and (len(dated) > 1 or self._named(words.LEAD) is not None):
            # Forecasts: the time of issue is the one that changes least.
            path = min(dated, key=lambda i: len(pd.unique(table.cells(i))))
            stage = None if stage == path else stage
        if stage is None:
            stage = next((i for i in dated if i != path), None)
        if (
            path is None
            and stage is not None
            and table.keys[stage] in words.WEEK | words.MONTH | words.QUARTER
        ):
            path = self._whole_years(stage)
        if (
            path is not None
            and stage is not None
            and (asked or pd.Index(table.cells(path)).has_duplicates)
        ):
            return path, stage
        if asked:
            raise ValueError(
                f"A long table also needs --{'path' if path is None else 'stage'}-column."
            )
        return None

    def _whole_years(self, part: int) -> int | None:
        """Return the column of years, if each has a row for each of its parts."""
        if (year := self._named(words.YEAR)) is None or self.table.options.columns is not None:
            return None
        pairs = pd.DataFrame({"year": self.table.cells(year), "part": self.table.cells(part)})
        sizes = pairs["year"].value_counts()
        if len(sizes) < 2 or sizes.min() < pairs["part"].nunique() or pairs.duplicated().any():
            raise ValueError(
                f"{self.table.source} looks like one history, with a row for each time. Give "
                "--horizon (or use read_history), or --layout years to make each year a path. If "
                "each row is a path, give --layout rows."
            )
        return year

    def _members_in_columns(self) -> bool:
        table = self.table
        data = [key for i, key in enumerate(table.keys) if i not in self.labels]
        if sum(bool(words.MEMBER.fullmatch(key)) for key in data) * 2 > len(data):
            return True
        if self._named(words.PATH | words.YEAR) is not None or table.options.columns is not None:
            return False
        stamp_and_lead = not table.named.any() and list(self.labels.values()) == [
            "time",
            "counts the rows",
        ]
        years = table.named.any() and all(re.fullmatch(r"(19|20)\d\d", key) for key in data)
        within_year = self._named(words.MONTH | words.WEEK | words.DAY | words.QUARTER) is not None
        return stamp_and_lead or (years and within_year) or self._named(words.LEAD) is not None

    def _rows(self, probability: int | None) -> xr.DataArray:
        table = self.table
        account = Account.of(
            table, self.labels, {} if probability is None else {probability: "probability"}
        )
        if table.options.columns is None:
            order = stage_order(account.names, table.options.day_first)
            account = replace(account, used=[account.used[i] for i in order])
        rows = np.arange(len(table.lines))
        keys = [i for i, why in self.labels.items() if why != "empty"]
        # Where time alone tells the paths apart, it orders them, and must not repeat.
        timed = (
            keys == [self._named(words.YEAR | words.DATE)] or table.options.time_column is not None
        )
        if timed and (timeline := find_timeline(table, self.labels)):
            rows = timeline.order(table)
        names = next((x for x in map(table.cells, keys) if pd.Index(x).is_unique), None)
        paths = Keys(
            np.argsort(rows), table.lines[rows] if names is None else names[rows], names is not None
        )
        stages = Keys(
            np.arange(len(account.used)), np.array(account.names), bool(table.named.any())
        )
        grid = Grid.of_cells(table, account.used, paths.on_rows(), stages.on_columns())
        result = grid.paths(None if probability is None else self._masses(probability, paths))
        text = f"Stages: {listed(account.names, 24)}.{account.left_out('Not stages')}"
        return _described(result, "", "", text + self._other_readings(account))

    def _other_readings(self, account: Account) -> str:
        """Name the layouts that these rows may have instead, unless the user chose."""
        table = self.table
        if table.options.layout is not None or all(map(month_number, account.names)):
            return ""
        numbered = all(
            re.search(r"\d|^(mon|tue|wed|thu|fri|sat|sun)", table.keys[i]) for i in account.used
        )
        dated = any(readings(table.cells(i)[:50]) for i in date_columns(table, self.labels))
        if dated and not numbered and table.options.columns is None:
            tell(
                "The rows are dated, yet each was read as a path. If they are one history, give "
                "--horizon (or use read_history), or cut it with --layout days, weeks or years."
            )
        return " If each column is a path, give --layout columns."

    def _columns(self) -> xr.DataArray:
        table = self.table
        timeline = find_timeline(table, self.labels)
        account = Account.of(
            table, self.labels, dict.fromkeys(timeline.columns if timeline else [], "time")
        )
        rows = np.arange(len(table.lines)) if timeline is None else timeline.order(table)
        if timeline is not None:
            names = np.array([timeline.label(row) for row in rows.tolist()])
            if len(gaps := timeline.gaps(rows)):
                tell(f"The stages are not evenly spaced: see the step after {names[gaps[0]]}.")
        else:
            names = next(
                (x for x in map(table.cells, self.labels) if pd.Index(x).is_unique), rows + 1
            )
        paths = Keys(np.arange(len(account.used)), np.array(account.names), bool(table.named.any()))
        grid = Grid.of_cells(
            table, account.used, paths.on_columns(), Keys(np.argsort(rows), names).on_rows()
        )
        text = f"Paths: {listed(account.names)}. Stages: {listed(names, 24)}.{account.left_out()}"
        text += " If each row is a path, give --layout rows." * (table.options.layout is None)
        return _described(grid.paths(), " (one a column)", "", text)

    def _long(self, path: int, stage: int) -> xr.DataArray:
        table = self.table
        paths, stages = Keys.of_column(table, path), Keys.of_column(table, stage)
        valid = None
        # Times that differ from one issue to the next are stages only as lead times.
        if len(paths.names) * len(stages.names) > 1.2 * len(table.lines):
            issued, valid = read_dates(table, path), read_dates(table, stage)
            if issued is not None and valid is not None:
                stages = Keys.of_leads(valid.tz_localize(None) - issued.tz_localize(None))
        first_rows = np.unique(paths.codes, return_index=True)[1]
        roles = {path: "the path", stage: "the stage"}
        probability = probability_column(table, self.probability, self.labels | roles, first_rows)
        account = Account.of(
            table,
            self.labels,
            roles | ({} if probability is None else {probability: "probability"}),
        )
        grid = Grid.of_rows(
            table,
            table.numbers(account.used),
            account.names,
            paths,
            stages,
            (path, stage),
            account.used,
        )
        masses = None if probability is None else self._masses(probability, paths)
        result = grid.paths(masses, None if valid is None else valid.tz_localize(None))
        text = f"Stages: {listed(stages.names, 24)}. Components: {listed(account.names, 24)}."
        text += replace(
            account, others={i: why for i, why in account.others.items() if i not in roles}
        ).left_out()
        if table.keys[path] in words.YEAR and self.path_column is None:
            text += " If it is one history, give --horizon."
        return _described(
            result, f" (column {table.names[path]})", f" (column {table.names[stage]})", text
        )

    def _masses(self, column: int, paths: Keys) -> Array:
        values = self.table.values[:, column]
        masses = np.zeros(len(paths.names))
        masses[paths.codes] = values
        if not (sound := (values >= 0) & (masses[paths.codes] == values)).all():
            raise ValueError(
                f"{self.table.place(int(sound.argmin()), column)}: a path's probability must be "
                "one number, not negative, and the same on all its rows."
            )
        return masses

    def _cut(self, cycle: str) -> xr.DataArray:
        """Cut a history where the clock starts a new day, week or year."""
        series = read_series(self.table, None)
        index, table = series.timeline.index, series.table
        if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            return self._numbered_years(cycle)
        series.timeline.order(table)
        wall = (
            index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)
        )
        start = wall.to_period({"days": "D", "weeks": "W", "years": "Y"}[cycle]).to_timestamp()
        hourly = bool((wall != wall.normalize()).any())
        form = {
            "days": "",
            "weeks": "%a ",
            "years": "%m-%d " if isinstance(index, pd.DatetimeIndex) else "%b",
        }[cycle]
        offset = wall - start
        if cycle == "years":  # so that a date has one stage in leap years and others
            offset -= pd.to_timedelta((wall.is_leap_year & (wall.month > 2)).astype(int), "D")
        kept = ~wall.duplicated()
        if cycle == "years" and usual_step(wall.as_unit("s").asi8) == 7 * 86_400:
            # A week belongs to the year of its Thursday.
            wall = wall.normalize() + pd.to_timedelta(3 - wall.day_of_week, "D")
            start = wall.to_period("Y").to_timestamp()
            offset = (wall.day_of_year - 1) // 7
            form, hourly = "week %V", False
            kept &= offset < 52
        elif cycle == "years":
            kept &= (wall.month != 2) | (wall.day != 29)
        if not kept.all():
            tell(f"Left out {(~kept).sum()} row(s) of leap days, 53rd weeks or repeated hours.")
        stages = Keys.of_values(
            offset[kept], wall[kept], (form + "%H:%M" * hourly).strip() or "day"
        )
        paths = Keys.of_values(start[kept], start[kept], "%Y" if cycle == "years" else "%Y-%m-%d")
        column = series.timeline.columns[0]
        grid = Grid.of_rows(
            table.take(kept),
            series.values[kept],
            series.names,
            paths,
            stages,
            (column, column),
            series.columns[kept],
        )
        text = f"Stages: {listed(stages.names, 24)}. {series.account}"
        return _described(grid.without_partial_ends().paths(), f" ({cycle})", "", text)

    def _numbered_years(self, cycle: str) -> xr.DataArray:
        year, week = self._named(words.YEAR), self._named(words.WEEK)
        if cycle != "years" or year is None or week is None:
            raise ValueError(f"{self.table.source} has no dates by which to cut it into {cycle}.")
        return self._long(year, week)


def _described(paths: xr.DataArray, path_note: str, stage_note: str, text: str) -> xr.DataArray:
    size = f"{paths.sizes['path']} paths{path_note} of {paths.sizes['stage']} stages{stage_note}"
    return paths.assign_attrs(description=f"{size}. {text}")
