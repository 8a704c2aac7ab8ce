"""From bytes to text, whatever the encoding, and from cells of text to values."""

import codecs
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from treequant._support._checks import Array
from treequant._support._fixes import Option, Phrase
from treequant._support._warnings import warn

# UTF-32's marks come first, because UTF-16's are their beginnings.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode(content: bytes, path: Path, encoding: str | None) -> str:
    """Return the text, by the given encoding, a byte-order mark, or the bytes themselves."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:200].count(0) > len(content[:200]) / 4:
        encoding = (
            "utf-16-be" if content[0:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
        )
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"{path} is not valid {encoding}: {error.reason}. Name its encoding."
            ) from None
        # A few bytes of names cannot tell code pages apart, and digits are the same in all.
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:
            warn(
                f"{path.name} is not UTF-8, so it was read as Windows-1252.",
                Phrase("If names look wrong, give its encoding ({}).", Option("encoding")),
            )
    if "\0" in text.rstrip("\0"):
        raise ValueError(f"{path} is not a table: it holds binary data. Save it as CSV or .xlsx.")
    return text.lstrip("\ufeff").rstrip("\0\x1a")


def each(function: Callable[[Any], object], text: Array, dtype: type) -> Array:
    """Apply a function once to each distinct cell."""
    codes, distinct = pd.factorize(text.ravel())
    return np.array([function(cell) for cell in distinct], dtype=dtype)[codes].reshape(text.shape)


def listed(items: Sequence[object] | Array, most: int = 12) -> str:
    """Join items, cutting a long list short."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
