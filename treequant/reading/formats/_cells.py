"""From a text file or workbook to a grid of text, whatever its encoding and separator."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from treequant._support._checks import Array
from treequant._support._text import decode, each
from treequant.reading._numbers import MISSING, plain_numbers
from treequant.reading._options import Options, as_list
from treequant.reading.formats._long_text import plain_columns, read_body
from treequant.reading.formats._workbook import workbook_rows

# Characters at the start of a text that tell its separator.
_SNIFFED = 2**22
# Lines of a long file that are read one by one.
_HEAD = 500
# The comma comes late, since it may be a decimal mark beside any of the others.
_SEPARATORS = "\t;|, "
_BLANK = " \t\r\n\xa0\u202f\u200b\ufeff"


@dataclass(frozen=True)
class Cells:
    """The rows that are not empty, padded to one width."""

    text: Array  # (rows, columns) of str
    lines: Array  # each row's number in the file
    separator: str | None  # None for a workbook or Parquet
    # Columns that were read as numbers already. Their text is that of the first rows only.
    typed: Array
    numbers: Array | None = None
    decimal: str | None = None
    header: bool = False  # whether the first row is known to be one
    zone: str | None = None  # of a column of times that has its own
    epoch: str = "1899-12-30"  # the day before a spreadsheet's first


def read_cells(content: bytes, path: Path, options: Options) -> Cells:
    """Read text or a workbook by its content, whatever its name ends in."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        rows, epoch = workbook_rows(content, path, options.sheet)
        return replace(_padded(rows, None, path, len(content)), epoch=epoch)
    text = decode(content, path, options.encoding)
    if options.header_row is None and (cells := _long_text(text, path, options)) is not None:
        return cells
    return _padded(*_text_rows(text, path, options.separator), path, len(content))


def _padded(
    rows: list[tuple[int, list[str]]], separator: str | None, path: Path, size: int
) -> Cells:
    kept = [(line, [x.strip(_BLANK) for x in row]) for line, row in rows]
    kept = [(line, row) for line, row in kept if any(row)]
    if not kept:
        raise ValueError(f"{path} is empty.")
    width = max(len(row) for _, row in kept)
    if width * len(kept) > max(size, 10**7) * 20:
        raise ValueError(
            f"{path} has a row of {width:,} cells, far more than the others. Remove it."
        )
    text = np.full((len(kept), width), "", dtype=object)
    for index, (_, row) in enumerate(kept):
        text[index, : len(row)] = row
    text = text[:, (text != "").any(axis=0)]
    return Cells(
        text, np.array([line for line, _ in kept]), separator, np.zeros(text.shape[1], dtype=bool)
    )


def _long_text(text: str, path: Path, options: Options) -> Cells | None:
    """Read the first lines as any text, and the rest in bulk. None if that is not safe."""
    start = re.match(rf"(?:[^\n]*\n){{{_HEAD}}}", text)
    if start is None or len(text) < 4 * start.end() or start[0].count('"') % 2:
        return None
    rows, separator = _text_rows(start[0], path, options.separator)
    head = _padded(rows, separator, path, len(text))
    sample = head.text[len(head.text) // 2 :]
    plain, mark = plain_columns(sample, separator, options.decimal)
    if not plain or separator == " " or len(rows[-1][1]) != sample.shape[1]:
        return None
    if (body := read_body(text[start.end() :], separator, sample, plain, mark)) is None:
        return None
    return _joined(head, body, plain, mark, _HEAD + 1)


def _joined(
    head: Cells, body: pd.DataFrame, plain: list[int], mark: str, line: int
) -> Cells | None:
    count = len(head.text)
    typed = np.isin(np.arange(head.text.shape[1]), plain)
    text = np.full((count + len(body), len(typed)), "", dtype=object, order="F")
    numbers = np.full(text.shape, np.nan, order="F")
    text[:count] = head.text
    numbers[:count, plain] = plain_numbers(head.text[:, plain], mark)
    # Words below the first numbers need the careful reader, which names them.
    words = np.isnan(numbers[:count, plain]) & each(
        lambda x: x.casefold() not in MISSING, head.text[:, plain], bool
    )
    if words[np.isfinite(numbers[:count, plain]).any(axis=1).argmax() + 1 :].any():
        return None
    filled = np.zeros(len(body), dtype=bool)
    for column, is_typed in enumerate(typed):
        cells = body.iloc[:, column]
        if is_typed:
            numbers[count:, column] = cells
            filled |= cells.notna().to_numpy()
        else:
            text[count:, column] = cells.fillna("").str.strip(_BLANK).to_numpy(object)
    rest = np.flatnonzero(~filled)
    empty = count + rest[(text[count + rest] == "").all(axis=1)]
    lines = np.append(head.lines, line + np.arange(len(body)))
    if len(empty):
        text, numbers, lines = (np.delete(x, empty, axis=0) for x in (text, numbers, lines))
    return Cells(text, lines, head.separator, typed, numbers, mark)


def frame_cells(frame: pd.DataFrame) -> Cells:
    """Return the cells of a table that has types, with its names as the first row."""
    frame = frame.reset_index(drop=frame.index.names == [None] and frame.index.dtype.kind == "i")
    zones = [str(kind.tz) for kind in frame.dtypes if isinstance(kind, pd.DatetimeTZDtype)]
    zone = next((name for name in zones if "/" in name), None)
    typed = np.array([kind.kind in "fiu" for kind in frame.dtypes])
    text = np.full((len(frame) + 1, len(typed)), "", dtype=object)
    numbers = np.full(text.shape, np.nan)
    text[0] = [" ".join(map(str, as_list(name))).strip() for name in frame.columns]
    for column, is_typed in enumerate(typed):
        cells = frame.iloc[:, column]
        if is_typed:
            numbers[1:, column] = cells.to_numpy(dtype=float, na_value=np.nan)
            cells = cells[:_HEAD]
        text[1 : len(cells) + 1, column] = cells.astype(str).where(cells.notna(), "")
    if np.isinf(numbers).any():
        row, column = np.argwhere(np.isinf(numbers))[0]
        raise ValueError(
            f"Row {row + 1}, column {text[0, column]} holds infinity. Give a finite number."
        )
    return Cells(
        text, np.arange(1, len(text) + 1), None, typed, numbers, ".", header=True, zone=zone
    )


def _text_rows(
    text: str, path: Path, separator: str | None
) -> tuple[list[tuple[int, list[str]]], str]:
    if declared := re.match(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', text):  # Excel's hint
        text = text[declared.end() :]
        separator = separator or declared[1]
    separator = "\t" if separator in ("tab", "\\t") else separator or _sniff(text)
    if len(separator) != 1:
        raise ValueError(f"The separator must be one character, or 'tab', not {separator!r}.")
    reader = _reader(io.StringIO(text, newline=""), separator)
    rows, line = [], 1
    try:
        for row in reader:
            if len(row) and row[-1].count("\n") > 1 and separator in row[-1]:
                raise csv.Error("a quotation mark is never closed")
            rows.append((line, row))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{path}, row {line}: {error}. Check its quotation marks.") from None
    return rows, separator


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _sniff(text: str) -> str:
    """Return the first separator that splits most rows alike.

    The standard library's sniffer is misled by titles and decimal commas.
    """
    filled = filter(str.strip, io.StringIO(text[:_SNIFFED], newline=None))
    lines = list(islice((line for line in filled if not re.match(r"#\s", line)), 200))
    for separator in _SEPARATORS:
        try:
            rows = list(_reader((line.strip(" \n") for line in lines), separator))
        except csv.Error:
            continue
        widths = [len(row) for row in rows]
        if sum(width > 1 for width in widths) * 2 <= len(rows):
            continue
        # One column of numbers like 2,5 or 1 250 splits too, but its heading does not.
        split = [row for row in rows if len(row) > 1]
        digits = all(
            re.fullmatch(r"[-+]?\d+([, ]\d{3})*([.,]\d+)?", separator.join(row)) for row in split
        )
        if separator in ", " and digits and widths[0] == 1:
            return ";"
        if separator != " " or Counter(widths).most_common(1)[0][1] * 2 > len(rows):
            return separator
    return ","
