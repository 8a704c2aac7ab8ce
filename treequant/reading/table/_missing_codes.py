"""Numbers that stand for a missing value."""

import numpy as np

from treequant._support._checks import Array
from treequant._support._fixes import FixableError, Option, Phrase

_LOW = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32768)
_HIGH = (99.99, 999.9, 9999, 9999.9, 99999, 1e20, 9.96921e36)


def suspect_code(values: Array) -> tuple[int, int] | None:
    """Return the first cell that holds a usual code for missing values, far from its column."""
    for extreme in (np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)):
        usual = np.isclose(extreme[:, None], _LOW + _HIGH, rtol=1e-7).any(axis=1)
        for column in np.flatnonzero(usual).tolist():
            if _stands_apart(extreme[column], values, column):
                return int((values[:, column] == extreme[column]).argmax()), column
    return None


def _stands_apart(code: float, values: Array, column: int) -> bool:
    column_values = values[:, column]
    rest = column_values[np.isfinite(column_values) & (column_values != code)]
    if not len(rest):  # a column of nothing else is held against the whole table
        rest = values[np.isfinite(values) & (values != code)]
    # One mild value alone may well be data.
    if not len(rest) or ((values == code).sum() == 1 and -999 < code <= 1e19):
        return False
    far = np.abs(rest - code).min() > np.ptp(rest) * (1 if code < 0 else 3)
    return bool(far or code < 0 <= rest.min())


def code_error(place: str, code: float) -> ValueError:
    """Return the error that asks what a code is."""
    return FixableError(
        f"{place}: {code:g} seems to stand for a missing value.",
        Phrase(
            "If so give {}, and if not {}.",
            Option("missing_values", f"{code:g}"),
            Option("missing_values", []),
        ),
    )
