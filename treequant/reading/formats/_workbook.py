"""The rows of an xlsx workbook, as text."""

import datetime
import io
import re
import zipfile
from pathlib import Path
from typing import Any

from treequant._support._checks import import_extra
from treequant._support._wording import option
from treequant.reading._numbers import is_number
from treequant.reading.formats._containers import MAX_BYTES, check_file_size


def workbook_rows(content: bytes, path: Path, sheet: str | None) -> list[tuple[int, list[str]]]:
    """Return the filled rows of the one sheet with data, with their numbers."""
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
        raise ValueError(
            f"{path} has {problem}. Choose one of {book.sheetnames} ({option('sheet')})."
        )
    return filled.popitem()[1]


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float) and re.fullmatch(r"-?\d{1,3}\.\d{3}", repr(value)):
        return f"{value!r}0"  # a stored number must not look like thousands
    return "" if value is None else str(value)
