"""Tables with a whole path in each row, or in each column."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array
from treequant._support._fixes import AS_HISTORY, Option, Phrase
from treequant._support._text import listed
from treequant._support._warnings import warn
from treequant.reading._stage_order import stage_order
from treequant.reading.layouts._placement import Grid, Keys, described, path_masses
from treequant.reading.table import _column_names as words
from treequant.reading.table._columns import Table
from treequant.reading.table._roles import Account, Reasons, named_label, probability_column
from treequant.reading.time._columns import dated_columns, find_timeline
from treequant.series._dimensions import names_a_stage
from treequant.series.time._written import month_number

_COMPONENT_AND_MEMBER = re.compile(
    r"(?i)(.+)[ _.-]((?:s|sample|member|mem|ens|scenario|scen|run|sim|path|draw)[ _]?\d+)"
)


def has_paths_in_columns(table: Table, labels: Reasons) -> bool:
    """Tell whether the columns are named like members, or the rows like stages."""
    data = [key for i, key in enumerate(table.keys) if i not in labels]
    if sum(bool(words.MEMBER.fullmatch(key)) for key in data) * 2 > len(data):
        return True
    if _members_by_component([table.names[i] for i in range(len(table.names)) if i not in labels]):
        return True

    def has(keys: set[str]) -> bool:
        return named_label(table, labels, keys) is not None

    if has(words.PATH | words.YEAR) or table.options.columns is not None:
        return False
    if not table.named.any():
        return list(labels.values()) == ["time", "counts the rows"]  # a stamp and a lead
    years = all(re.fullmatch(r"(19|20)\d\d", key) for key in data)
    return has(words.LEAD) or (years and has(words.MONTH | words.WEEK | words.DAY | words.QUARTER))


def read_rows(table: Table, labels: Reasons, probability_name: str | None) -> xr.DataArray:
    """Read a path from each row."""
    probability = probability_column(table, probability_name, labels, np.arange(len(table.lines)))
    account = Account.of(table, labels, {} if probability is None else {probability: "probability"})
    if table.options.columns is None:
        order = stage_order(account.names, table.options.day_first)
        account = replace(account, used=[account.used[i] for i in order])

    paths = _row_keys(table, labels)
    grid = Grid.of_cells(table, account.used, paths.on_rows(), _column_keys(account).on_columns())
    result = grid.paths(None if probability is None else path_masses(table, probability, paths))

    text: str | Phrase = f"Stages: {listed(account.names, 24)}.{account.left_out('Not stages')}"
    if table.options.layout is None and not all(map(month_number, account.names)):
        _warn_if_history(labels, account)
        otherwise = Phrase("If each column is a path, give {}.", Option("layout", "columns"))
        text = Phrase.joined(" ", text, otherwise)
    return described(result, text)


def read_columns(table: Table, labels: Reasons) -> xr.DataArray:
    """Read a path from each column."""
    timeline = find_timeline(table, labels)
    account = Account.of(table, labels, dict.fromkeys(timeline.columns if timeline else [], "time"))
    if timeline is None:
        rows = np.arange(len(table.lines))
        names = _distinct_labels(table, labels)
        names = rows + 1 if names is None else names
    else:
        rows = timeline.order(table)
        names = np.array([timeline.label(row) for row in rows.tolist()])
        if len(gaps := timeline.gaps(rows)):
            warn(f"The stages are not evenly spaced: see the step after {names[gaps[0]]}.")

    stages = Keys(np.argsort(rows), names)
    grid = Grid.of_cells(table, account.used, _column_keys(account).on_columns(), stages.on_rows())

    text: str | Phrase = (
        f"Paths: {listed(account.names)}. Stages: {listed(names, 24)}.{account.left_out()}"
    )
    if table.options.layout is None:
        otherwise = Phrase("If each row is a path, give {}.", Option("layout", "rows"))
        text = Phrase.joined(" ", text, otherwise)
    paths = grid.paths()
    if parts := _members_by_component(account.names):
        paths = _with_components(paths, dict(zip(account.names, parts)))
        text = Phrase("{} Components: {}.", text, listed(paths["component"].values))
    return described(paths, text, "one a column" if not parts else "")


def _members_by_component(names: list[str]) -> list[tuple[str, str]]:
    """Split names like load_s0 and price_s0, if several components have the same members."""
    found = [_COMPONENT_AND_MEMBER.fullmatch(name) for name in names]
    parts = [(match[1], match[2]) for match in found if match]
    components, members = (len({part[k] for part in parts}) for k in (0, 1))
    is_grid = len(set(parts)) == len(names) == components * members and min(components, members) > 1
    return parts if is_grid else []


def _with_components(paths: xr.DataArray, parts: dict[str, tuple[str, str]]) -> xr.DataArray:
    """Join the columns of each member. One that has lost a column is left out."""
    kept = {parts[name]: x[:, 0] for name, x in zip(paths["path"].values, paths.values)}
    components, members = (list(dict.fromkeys(x)) for x in zip(*parts.values()))
    members = [x for x in members if all((name, x) in kept for name in components)]
    values = np.array([[kept[name, x] for name in components] for x in members]).swapaxes(1, 2)
    labels = {"path": np.array(members), "stage": paths["stage"], "component": np.array(components)}
    return xr.DataArray(values, labels, paths.dims)


def _column_keys(account: Account) -> Keys:
    named = bool(account.table.named.any())
    return Keys(np.arange(len(account.used)), np.array(account.names), named)


def _row_keys(table: Table, labels: Reasons) -> Keys:
    """Name the rows by a label. Where time alone tells them apart, it also orders them."""
    filled = [i for i, why in labels.items() if why != "empty"]
    only_time = filled == [named_label(table, labels, words.YEAR | words.DATE)]
    timed = only_time or table.options.time_column is not None
    timeline = find_timeline(table, labels) if timed else None
    rows = np.arange(len(table.lines)) if timeline is None else timeline.order(table)
    if (names := _distinct_labels(table, filled)) is None:
        return Keys(np.argsort(rows), table.lines[rows], meaningful=False)
    return Keys(np.argsort(rows), names[rows])


def _distinct_labels(table: Table, columns: Iterable[int]) -> Array | None:
    """Return the cells of the first of these columns that tells all rows apart."""
    return next((cells for cells in map(table.cells, columns) if pd.Index(cells).is_unique), None)


def _warn_if_history(labels: Reasons, account: Account) -> None:
    table = account.table
    if not all(map(names_a_stage, account.names)) and dated_columns(table, labels):
        warn(
            "The rows are dated, yet each was read as a path.",
            Phrase(
                "If they are one history, {}, or cut it into days, weeks or years with {}.",
                AS_HISTORY,
                Option("layout", "days"),
            ),
        )
