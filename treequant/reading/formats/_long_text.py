"""Reading the body of a long text table through pandas, where its beginning shows that is safe."""

import io
import re
import warnings

import numpy as np
import pandas as pd

from treequant._support._checks import Array
from treequant.reading._numbers import MISSING

_GAPS = sorted(
    {spelling for word in MISSING for spelling in (word, word.upper(), word.title())} | {"NaN"}
)
_TIME = re.compile(r"\d:\d\d|\d[-/.]\d+[-/.]\d")


def plain_columns(sample: Array, separator: str, decimal: str | None) -> tuple[list[int], str]:
    """Return the sample's columns that hold nothing but plain numbers, and their decimal mark."""
    cells = "\n".join(sample.ravel())
    # Only a mark that is not followed by exactly three digits proves itself decimal.
    proven = [x for x in ".," if re.search(rf"(?m)^-?\d*[{x}](\d\d?|\d{{4,}})$", cells)]
    if decimal is None and len(proven) != 1 and (proven or separator == ";" or "," in cells):
        return [], "."
    mark = decimal or (proven or ["."])[0]
    plain = re.compile(rf"[-+]?(0|[1-9]\d*)([{mark}]\d*)?([eE][-+]?\d+)?").fullmatch
    columns = [
        i
        for i, column_cells in enumerate(sample.T)
        if all(plain(x) or x in _GAPS for x in column_cells)
    ]
    return [i for i in columns if any(map(plain, sample[:, i]))], mark


def read_body(
    body: str, separator: str, sample: Array, plain: list[int], mark: str
) -> pd.DataFrame | None:
    """Return the rows, with numbers in the plain columns; None if they are irregular after all."""
    width = sample.shape[1]
    # The quick conversion is exact up to 15 digits.
    long = re.search(r"[\d.,]{17}|\d[eE]", "\n".join(sample[:, plain].ravel()))
    # Pandas is several times faster when left to find that times are text.
    times = [i for i in range(width) if all(map(_TIME.search, sample[:, i]))]
    kinds = {i: float if i in plain else object for i in range(width) if i not in times}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            frame = pd.read_csv(
                io.BytesIO(body.encode()),
                sep=separator,
                names=range(width),
                index_col=False,
                dtype=kinds,
                decimal=mark,
                na_values=dict.fromkeys(plain, _GAPS),
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                float_precision="round_trip" if long else None,
            )
    except (ValueError, Warning):
        return None
    if any(frame[i].dtype.kind != "O" for i in times):
        return None
    one_line_each = len(frame) == body.count("\n") + (not body.endswith("\n"))
    return frame if one_line_each and not any(np.isinf(frame[i]).any() for i in plain) else None
