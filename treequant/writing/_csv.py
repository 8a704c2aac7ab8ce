"""CSV that a spreadsheet opens as text and numbers, and may save again in its own dialect."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from treequant._support._text import decode

# What a spreadsheet would run as a formula, and the apostrophe that prevents it.
_ACTIVE = r"^(?=\s*[=+\-@]|['\t\r\n])"
# A spreadsheet that splits at other marks than commas would find a formula after one of those.
_BREAK, _FORMULA = r"(?<=[;|\t\r\n])", r"""(?=['" ]*[=+\-@])"""


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table whose labels and names no spreadsheet will run."""
    codes, distinct = pd.factorize(frame["stage_label"])
    labels = [re.sub(_BREAK + _FORMULA, "'", re.sub(_ACTIVE, "'", label)) for label in distinct]
    names = [re.sub(_BREAK + _FORMULA, "'", name) for name in frame.columns]
    breaks = re.search(r"[;|\t\r]", "".join([*labels, *names]))
    frame = frame.assign(stage_label=np.array(labels, dtype=object)[codes])
    frame.to_csv(
        path,
        header=names,
        index=False,
        quoting=csv.QUOTE_NONNUMERIC if breaks else csv.QUOTE_MINIMAL,
    )


def _unguarded(text: str) -> str:
    return re.sub(f"{_BREAK}'{_FORMULA}", "", text)


def read_csv(path: Path) -> pd.DataFrame:
    """Undo `write_csv`."""
    text = re.sub(r'^"?sep=.*\n', "", decode(path.read_bytes(), path, None))
    # Our own headings hold no separator, so the first one in the file is the real one.
    separator = re.search(r"[,;\t|]|$", text)
    assert separator is not None
    frame = pd.read_csv(io.StringIO(text), sep=separator[0] or ",", dtype=object, na_filter=False)
    frame = frame[(frame != "").any(axis=1)].rename(columns=_unguarded)
    for name in frame.columns:
        if name == "stage_label":
            frame[name] = frame[name].map(
                {x: _unguarded(x).removeprefix("'") for x in frame[name].unique()}
            )
            continue
        cells = frame[name].str.replace(",", ".")
        # Python's own conversion keeps every digit, which that of pandas does not.
        frame[name] = cells.where(pd.to_numeric(cells, errors="coerce").notna()).astype(float)
    return frame
