"""Numbers as people write them."""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from treequant._support._checks import Array
from treequant._support._fixes import FixableError, Option, Phrase
from treequant._support._text import each
from treequant._support._warnings import warn

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", ".", "..", "?"})
_SPACES = " \xa0\u202f\u2009'’"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+"
    grouped += rf"|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"  # lakhs and crores
    digits = rf"(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[-+−]?{digits}(?:[eE][-+−]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_CLEAN = {
    mark: str.maketrans({**dict.fromkeys(other + _SPACES), mark: ".", "−": "-"})
    for mark, other in (".,", ",.")
}


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


_CURRENCY = r"[$€£¥₹]|R\$|US\$|EUR|USD|GBP|CHF"
_MARKED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+−]?)(?P<before>{_CURRENCY})?\s?"
    r"(?P<number>[-+−]?[\d.,](?:[\d.,'’\s]*\d)?)\s?"
    rf"(?P<after>{_CURRENCY}|%|°?[^\W\d_]{{1,5}}[²³23]?(?:/[^\W\d_]{{1,4}}[²³23]?)?|°)?(?(open)\))"
)
_NO_UNITS = re.compile(
    r"(?i)jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|[ap]m$|st$|nd$|rd$|th$|[qmw]\d|z$"
)


def _unmarked(cell: str) -> tuple[str, str]:
    """Split a cell like -$1,200 or 2.5 MW into a number and its mark. Brackets make it negative."""
    match = None if is_number(cell) else _MARKED.fullmatch(cell)
    if not match or not is_number(match["number"]) or _NO_UNITS.match(match["after"] or ""):
        return cell, ""
    sign = "-" if match["open"] else match["sign"]
    return sign + match["number"], (match["before"] or "") + (match["after"] or "")


def without_marks(text: Array, sample: Array) -> tuple[Array, list[str]]:
    """Take off the mark that most of a column's sample has. Return the cells, and each one's mark.

    Cells with any other mark stay text, so that kW is never read as MW.
    """
    filled = each(lambda cell: cell.casefold() not in MISSING, sample, bool)
    found = each(lambda cell: _unmarked(cell)[1], sample, object)
    brackets = each(lambda cell: cell[:1] == "(" and _unmarked(cell)[0] != cell, sample, bool)
    marks = [""] * text.shape[1]
    bare = text
    for column in np.flatnonzero(((found != "") | brackets).any(axis=0)):
        column_marks = found[filled[:, column], column]
        mark, count = Counter(column_marks).most_common(1)[0]
        mark = marks[column] = mark if 2 * count > len(column_marks) else ""
        bare = bare.copy() if bare is text else bare
        bare[:, column] = each(partial(_with_only, mark), text[:, column], object)
    return bare, marks


def _with_only(mark: str, cell: str) -> str:
    number, cell_mark = _unmarked(cell)
    if cell_mark == mark:
        return number
    # Among percentages, a bare number other than zero could be either.
    return f"{cell}?" if mark == "%" and cell.strip("0.,") else cell


def plain_numbers(text: Array, decimal: str = ".") -> Array:
    """Return the cells' values, with NaN for anything that is not a finite number."""
    match, clean = _NUMBER[decimal].fullmatch, _CLEAN[decimal]
    values = each(lambda cell: float(cell.translate(clean)) if match(cell) else np.nan, text, float)
    return np.where(np.isfinite(values), values, np.nan)


def read_numbers(
    text: Array, separator: str | None, decimal: str | None, place: Callable[[int, int], str]
) -> Array:
    """Return a table's values, with the decimal mark that its cells as a whole imply."""
    if decimal is not None:
        if decimal not in _NUMBER:
            raise ValueError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
        return plain_numbers(text, decimal)
    point = plain_numbers(text, ".")
    commas = each(lambda cell: "," in cell, text, bool)
    if separator != ";" and not commas.any():
        return point
    comma = plain_numbers(text, ",")
    only_point, only_comma = (
        np.isnan(b) & ~np.isnan(a) for a, b in ((point, comma), (comma, point))
    )
    if only_point.any() or only_comma.any():
        return point if only_point.sum() >= only_comma.sum() else comma
    unclear = ~np.isnan(point) & (point != comma)
    if not unclear.any():
        return point
    # Every mark is followed by exactly three digits.
    row, column = np.argwhere(unclear)[0]
    mark = "," if commas[row, column] else "."
    cell = text[row, column]
    small = (np.abs(point) < 1000) & (point != 0) & ~unclear
    mixed = commas[unclear].any() and not commas[unclear].all()
    if mixed or separator == mark or (small.any(axis=0) & unclear.any(axis=0)).any():
        raise FixableError(
            f"{place(row, column)}: {cell!r} could be {point[row, column]:g} or "
            f"{comma[row, column]:g}.",
            Phrase(
                "Name the decimal mark: {} or {}", Option("decimal", "."), Option("decimal", ",")
            ),
        )
    warn(
        f"The '{mark}' in numbers like {cell} was read as a decimal mark.",
        Phrase(
            "If it separates thousands, give {}", Option("decimal", "." if mark == "," else ",")
        ),
    )
    return comma if mark == "," else point
