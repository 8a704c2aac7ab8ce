"""From a text file or workbook to a grid of text, whatever its encoding and separator."""

import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from treequant._support._checks import Array, import_extra
from treequant._support._text import decode
from treequant.reading._numbers import is_number

MAX_BYTES = 200_000_000

# The comma comes late, since it may be a decimal mark beside any of the others.
_SEPARATORS = "\t;|, "
_BLANK = " \t\r\n\xa0\u202f\u200b\ufeff"


@dataclass(frozen=True)
class Cells:
    """The rows that are not empty, padded to one width."""

    text: Array  # (rows, columns) of str
    lines: Array  # each row's number in the file
    separator: str | None  # None for a workbook


def read_cells(
    path: Path,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Cells:
    """Read a file by its content, whatever its name ends in."""
    check_file_size(path, path.stat().st_size)
    with open(path, "rb") as file:
        content = file.read(MAX_BYTES + 1)
    check_file_size(path, len(content))  # a pipe has no size to ask for
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        rows, separator = _workbook_rows(content, path, sheet), None
    else:
        rows, separator = _text_rows(decode(content, path, encoding), path, separator)
    kept = [(line, [x.strip(_BLANK) for x in row]) for line, row in rows]
    kept = [(line, row) for line, row in kept if any(row)]
    if not kept:
        raise ValueError(f"{path} is empty.")
    width = max(len(row) for _, row in kept)
    if width * len(kept) > max(len(content), 10**7) * 20:
        raise ValueError(
            f"{path} has a row of {width:,} cells, far more than the others. Remove it."
        )
    text = np.full((len(kept), width), "", dtype=object)
    for index, (_, row) in enumerate(kept):
        text[index, : len(row)] = row
    return Cells(text[:, (text != "").any(axis=0)], np.array([line for line, _ in kept]), separator)


def check_file_size(path: Path, size: int) -> None:
    """Refuse a file beyond the limit."""
    if size > MAX_BYTES:
        raise ValueError(
            f"{path} holds {size / 1e6:,.0f} MB, beyond the limit of {MAX_BYTES // 10**6} MB. "
            "Keep fewer rows, or load it yourself and pass the array to fit."
        )


def _text_rows(
    text: str, path: Path, separator: str | None
) -> tuple[list[tuple[int, list[str]]], str]:
    if declared := re.match(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', text):  # Excel's hint
        text, separator = text[declared.end() :], separator or declared[1]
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
    lines = list(islice(filter(str.strip, io.StringIO(text[: 2**22], newline=None)), 200))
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


def _workbook_rows(content: bytes, path: Path, sheet: str | None) -> list[tuple[int, list[str]]]:
    openpyxl = import_extra("openpyxl", "excel")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= MAX_BYTES:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception as error:  # a damaged archive can fail in any way
        raise ValueError(
            f"{path} is not a readable .xlsx workbook ({error}). Save it again."
        ) from None
    check_file_size(path, unpacked)
    filled = {}
    for page in book.worksheets:
        if page.title.casefold() == sheet.casefold() if sheet else page.sheet_state == "visible":
            page.reset_dimensions()  # some writers record wrong ones
            rows = [(i, list(map(_text, row))) for i, row in enumerate(page.values, start=1)]
            if rows := [(line, row) for line, row in rows if any(row)]:
                filled[page.title] = rows
    # A sheet with numbers in fewer than two rows holds notes, not data.
    filled = {
        title: rows
        for title, rows in filled.items()
        if sum(any(map(is_number, row)) for _, row in rows[:200]) > 1
    }
    if len(filled) != 1:
        problem = (
            "several sheets with data"
            if filled
            else f"no data on {repr(sheet) if sheet else 'any sheet'}"
        )
        raise ValueError(f"{path} has {problem}. Choose one of {book.sheetnames} (--sheet).")
    return filled.popitem()[1]


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float) and re.fullmatch(r"-?\d{1,3}\.\d{3}", repr(value)):
        return f"{value!r}0"  # a stored number must not look like thousands
    return "" if value is None else str(value)
