"""Tables with a row for each path and stage."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._fixes import AS_HISTORY, FixableError, Option, Phrase
from treequant._support._text import listed
from treequant.reading._errors import SeemsAHistory
from treequant.reading.layouts._placement import Grid, Keys, described, path_masses
from treequant.reading.table import _column_names as words
from treequant.reading.table._columns import Table
from treequant.reading.table._roles import Account, Reasons, named_label, probability_column
from treequant.reading.time._columns import dated_columns, read_dates


class Named(NamedTuple):
    """The columns that the user named."""

    path: str | None
    stage: str | None
    probability: str | None


def long_keys(table: Table, labels: Reasons, named: Named) -> tuple[int, int] | None:
    """Return the columns of the path and of the stage, if the table is a long one."""
    path, stage = _likely_keys(table, labels, named)
    asked = table.options.layout == "long" or named.path is not None or named.stage is not None
    if path is not None and stage is not None:
        return (path, stage) if asked or pd.Index(table.cells(path)).has_duplicates else None
    if asked:
        lacking = "path_column" if path is None else "stage_column"
        raise FixableError(
            "The columns that identify a row were not found.",
            Phrase("A long table also needs {}.", Option(lacking)),
        )
    return None


def _likely_keys(table: Table, labels: Reasons, named: Named) -> tuple[int | None, int | None]:
    path = named_label(table, labels, words.PATH) if named.path is None else table.find(named.path)
    rest = {i: why for i, why in labels.items() if i != path}
    lead = named_label(table, rest, words.LEAD)
    stage = named_label(table, rest, words.STAGE) if lead is None else lead
    if named.stage is not None:
        stage = table.find(named.stage)

    dated = dated_columns(table, rest)
    if path is None and dated and (len(dated) > 1 or lead is not None):
        # Forecasts: the time of issue is the one that changes least.
        path = min(dated, key=lambda i: len(pd.unique(table.cells(i))))
        stage = None if stage == path else stage
    if stage is None:
        stage = next((i for i in dated if i != path), None)

    if path is None and stage in dated and table.options.columns is None:
        path = _numbers_members(table, stage)

    parts_of_a_year = words.WEEK | words.MONTH | words.QUARTER
    if path is None and stage is not None and table.keys[stage] in parts_of_a_year:
        path = _whole_years(table, labels, stage)
    return path, stage


def _numbers_members(table: Table, dates: int) -> int | None:
    """Return a column of whole numbers of which each comes once with every date."""
    date, days = pd.factorize(table.cells(dates))
    for column in np.flatnonzero(table.is_whole) if len(days) < len(date) else ():
        member, members = pd.factorize(table.values[:, column], use_na_sentinel=False)
        is_grid = len(days) * len(members) == len(date) and len(days) > 1
        is_time = table.keys[column] in words.STAGE | words.PERIOD | words.MINUTE
        if is_grid and not is_time and pd.Index(date * len(members) + member).is_unique:
            return int(column)
    return None


def _whole_years(table: Table, labels: Reasons, part: int) -> int | None:
    """Return the column of years, if each has a row for each of its parts."""
    year = named_label(table, labels, words.YEAR)
    if year is None or table.options.columns is not None:
        return None
    pairs = pd.DataFrame({"year": table.cells(year), "part": table.cells(part)})
    sizes = pairs["year"].value_counts()
    if len(sizes) < 2 or sizes.min() < pairs["part"].nunique() or pairs.duplicated().any():
        raise SeemsAHistory(
            f"{table.source} looks like one history, with a row for each time.",
            Phrase(
                "If so, {}, or {} to make each year a path. If each row is a path, give {}.",
                AS_HISTORY,
                Option("layout", "years"),
                Option("layout", "rows"),
            ),
        )
    return year


def read_long(table: Table, labels: Reasons, named: Named, path: int, stage: int) -> xr.DataArray:
    """Read the paths that these two columns lay out."""
    paths = Keys.of_column(table, path)
    stages, times = _stage_keys(table, path, stage, len(paths.names))

    keys = {path: "the path", stage: "the stage"}
    first_rows = np.unique(paths.codes, return_index=True)[1]
    probability = probability_column(table, named.probability, {**labels, **keys}, first_rows)
    roles = keys if probability is None else keys | {probability: "probability"}
    account = Account.of(table, labels, roles)

    values = table.numbers(account.used)
    grid = Grid.of_rows(table, values, account.names, paths, stages, (path, stage), account.used)
    masses = None if probability is None else path_masses(table, probability, paths)

    others = {i: why for i, why in account.others.items() if i not in keys}
    names = f"Stages: {listed(stages.names, 24)}. Components: {listed(account.names, 24)}."
    text: str | Phrase = names + replace(account, others=others).left_out()
    if table.keys[path] in words.YEAR and named.path is None:
        text = Phrase("{} If it is one history, {}.", text, AS_HISTORY)
    notes = (f"column {table.names[column]}" for column in (path, stage))
    return described(grid.paths(masses, times), text, *notes)


def _stage_keys(
    table: Table, path: int, stage: int, n_paths: int
) -> tuple[Keys, pd.DatetimeIndex | None]:
    """Return the stages and, if they are times that the paths do not share, those times."""
    stages = Keys.of_column(table, stage)
    if n_paths * len(stages.names) <= 1.2 * len(table.lines):
        return stages, None
    issued, valid = read_dates(table, path), read_dates(table, stage)
    if valid is None:
        return stages, None
    valid = valid.tz_localize(None)
    # Times that differ from one issue to the next are stages only as lead times.
    return stages if issued is None else Keys.of_leads(valid - issued.tz_localize(None)), valid
