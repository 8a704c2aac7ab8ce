"""Finding the rows that name a table's columns, and where its data start."""

import re
from typing import NamedTuple

import numpy as np

from treequant._support._checks import Array
from treequant._support._fixes import FixableError
from treequant._support._text import each, listed
from treequant.reading._errors import give_either
from treequant.reading._numbers import MISSING, is_number, without_marks
from treequant.reading._options import Options, as_list
from treequant.reading.table._column_names import OTHER, PATH, STAGE, YEAR

# What a row of units or of field formats holds.
_UNIT = re.compile(
    r"[(\[].*|-*|\d+[sdn]|[%°$€£].{0,6}|[kmg]?wh?|(eur|usd|gbp)(/\w+)?|\w{1,3}/\w{1,3}", re.I
)


class Header(NamedTuple):
    """Each column's heading, the rows that these came from, and the first row of data."""

    names: list[str]
    rows: list[int]
    start: int


def find_header(text: Array, lines: Array, options: Options) -> Header | None:
    """Read a table's first rows. None if they hold no column of numbers."""
    if options.header_row is not None:
        return _given(text, lines, as_list(options.header_row))
    text = text[:200]
    below = slice(len(text) // 2, None)
    filled = text != ""
    number = each(is_number, without_marks(text, text[below])[0], bool)
    word = ~number & each(lambda cell: cell.casefold() not in MISSING, text, bool)
    numeric = number[below].sum(axis=0) > word[below].sum(axis=0)
    # Alone, a row such as "3 Mo,6 Mo" is a header, and not numbers with their unit.
    is_bare_header = len(text) == 1 and not any(map(is_number, text[0]))
    if not numeric.any() or (is_bare_header and options.header is not False):
        return None
    counts = filled.sum(axis=1)
    width = np.median(counts[below])

    # A heading has words over numbers; a title has few cells; anything else is data.
    heading = word[:, numeric].sum(axis=1) > number[:, numeric].sum(axis=1)
    title = ~number[:, numeric].any(axis=1) & (counts < width) & word.any(axis=1)
    above_headings = np.cumsum(heading & ~title) == 0
    title |= word[:, 0] & (counts * 2 <= width) & above_headings
    # Rows that start with a key, where the data start with a number or have no such colon.
    title |= word[:, 0] & numeric[0] & (counts != width)
    keyed = each(lambda cell: cell.endswith(":"), text[:, 0], bool)
    title |= keyed & ~keyed[below].any()
    comment = each(lambda cell: bool(re.match(r"#[ #]|#$", cell)), text[:, 0], bool)
    title |= comment & (counts != width)
    dashes = each(lambda cell: not cell.strip("-"), text, bool).all(axis=1)
    # A row that is dated as the data are is data, whatever else it holds.
    shape = each(lambda cell: re.sub(r"\d+", "0", cell), text[:, 0], object)
    is_dated = (shape == shape[-1]) & (shape[below] == shape[-1]).all() & ~numeric[0]
    is_dated &= shape[-1].count("0") > 1
    start = int(np.argmin((heading | title | dashes) & ~is_dated))

    blank = [""] * text.shape[1]
    if options.header is False:
        return Header(blank, [], start)
    # pandas leaves the corner above an index blank.
    lacks_corner = ~filled[:, 0] & (counts == width - 1) & (np.arange(len(text)) == start - 1)
    full = heading & (counts >= width - 1) & ((counts * 2 > width) | lacks_corner)
    wide = np.flatnonzero(full[:start]).tolist()
    if wide:
        return _named(text, wide, numeric, start)
    if options.header or _numbers_stages(text[start], text[start + 1 :], numeric):
        return Header(list(text[start]), [start], start + 1)
    return Header(blank, [], start)


def _given(text: Array, lines: Array, wanted: list[int]) -> Header:
    rows = np.flatnonzero(np.isin(lines, wanted)).tolist()
    if len(rows) != len(wanted) or not rows:
        raise ValueError(
            f"The header cannot be in row {listed(wanted)}: that is empty, or past the end."
        )
    start = rows[-1] + 1
    while (
        start < len(text)
        and not any(map(is_number, text[start]))
        and all(map(_UNIT.fullmatch, text[start, 1:]))
        and text[start, 1:].any()
    ):
        start += 1
    return Header(_joined(text[rows]), rows, start)


def _named(text: Array, wide: list[int], numeric: Array, start: int) -> Header:
    """Take the row that tells the columns apart, or else join several."""
    rows = [i for i in wide if not all(map(_UNIT.fullmatch, text[i, numeric]))] or wide
    distinct = [
        i for i in rows if len(set(text[i, numeric]) - {""}) == (text[i, numeric] != "").sum()
    ]
    if distinct:
        # A line about a station may be wider than the header, but has numbers in it.
        best = max(
            distinct, key=lambda i: (sum(map(is_number, text[i])) < 2, (text[i] != "").sum(), i)
        )
        rows = [best]
        names = list(text[best])
    else:
        # A merged cell leaves gaps in its row, which is then no wide one.
        above = rows[0] - 1
        rows = [above, *rows] if len(rows) == 1 and above >= 0 and text[above, 1:].any() else rows
        names = _joined(text[rows])
    # A short last row, such as "YEAR, WEEK", names the columns of labels.
    last = start - 1
    count = int((text[start - 1] != "").sum())
    if (
        last not in wide
        and text[last, 0].casefold() in YEAR | STAGE | PATH
        and all(text[last, :count])
    ):
        rows = [*rows, last]
        names[:count] = text[last, :count]
    return Header(names, rows, start)


def _joined(rows: Array) -> list[str]:
    """Join headings from the top down. In all but the last row, a gap continues the cell before."""
    rows = rows.copy()
    for row in rows[:-1]:
        row[:] = row[np.maximum.accumulate(np.where(row != "", np.arange(len(row)), 0))]
    return [" ".join(dict.fromkeys(filter(None, cells))) for cells in rows.T]


def _numbers_stages(row: Array, rest: Array, numeric: Array) -> bool:
    """Tell whether a row of numbers is a header, as in "year,1,2,3"."""
    cells = [cell for cell in row[numeric] if is_number(cell)]
    if list(row) == ["", "0"]:  # a pandas Series without a name
        return bool((rest[:, 0] != "").all())
    if len(cells) < 2 or not all(cell.isdigit() for cell in cells):
        return False
    steps = np.diff(list(map(int, cells)))
    labelled = len(cells) < len(row) and row[0].casefold() in YEAR | PATH | STAGE | OTHER | {""}
    if labelled and (steps == steps[0]).all() and steps[0] > 0:
        return True
    if (steps != 1).any():
        return False
    if all(cell.isdigit() or not is_number(cell) for cell in rest[:, numeric].ravel()):
        raise FixableError(
            f"The first row, {listed(cells, 4)}, could be a header or data.", give_either("header")
        )
    return True
