"""The rows of an xlsx workbook, as text."""

import datetime
import io
import re
import zipfile
from pathlib import Path
from typing import Any

from treequant._support._checks import import_extra
from treequant._support._fixes import FixableError, Option, Phrase
from treequant._support._warnings import warn
from treequant.reading._numbers import is_number
from treequant.reading.formats._containers import MAX_BYTES, check_file_size

Rows = list[tuple[int, list[str]]]

# A formula that some program wrote, and no spreadsheet has worked out.
_UNCOMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>'
)
_DOWN = re.compile(rb'<mergeCell ref="([A-Z]+)(\d+):\1(\d+)"')


def workbook_rows(content: bytes, path: Path, sheet: str | None) -> tuple[Rows, str]:
    """Return the numbered rows of the one sheet with data, and the day that serials count from."""
    openpyxl = import_extra("openpyxl", "excel")
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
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
            # openpyxl's quick mode tells neither of merged cells nor of missing results.
            rows = _rows(page, archive.read(page._worksheet_path))
            # A sheet with numbers in fewer than two rows holds notes, not data.
            if sum(any(map(is_number, row)) for _, row in rows[:200]) > 1:
                filled[page.title] = rows
    if len(filled) != 1:
        problem = (
            "several sheets with data"
            if filled
            else f"no data on {repr(sheet) if sheet else 'any sheet'}"
        )
        raise FixableError(
            f"{path} has {problem}.",
            Phrase("Choose one of {} ({}).", book.sheetnames, Option("sheet")),
        )
    return filled.popitem()[1], book.epoch.date().isoformat()


def _rows(page: Any, markup: bytes) -> Rows:
    if uncomputed := _UNCOMPUTED.search(markup):
        warn(
            f"Sheet {page.title} has formulas with no stored value, first in "
            f"{uncomputed[1].decode()}, which read as empty. Open and save it in a spreadsheet."
        )
    page.reset_dimensions()  # some writers record wrong ones
    cells = [list(map(_text, row)) for row in page.values]
    number_of = import_extra("openpyxl.utils", "excel").column_index_from_string
    # A label that is merged down a column holds for each of its rows.
    for letters, first, last in _DOWN.findall(markup):
        column = number_of(letters.decode()) - 1
        rows = [row for row in cells[int(first) - 1 : int(last)] if len(row) > column]
        for row in rows[1:]:
            row[column] = rows[0][column] if any(map(is_number, row)) else ""
    return [(line, row) for line, row in enumerate(cells, start=1) if any(row)]


def _text(value: Any) -> str:
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.datetime):
        # Times that were filled down by adding 1/24 drift by milliseconds.
        value = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        if value != datetime.datetime(1900, 1, 1):
            return value.isoformat(" ").removesuffix(" 00:00:00")
        value = datetime.timedelta(days=1)  # as which a spreadsheet stores 24:00
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and re.fullmatch(r"-?\d{1,3}\.\d{3}", repr(value)):
        return f"{value!r}0"  # a stored number must not look like thousands
    return "" if value is None else str(value)
