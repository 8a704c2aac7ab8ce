"""From a file to its bytes, unpacked and within the size limit."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

MAX_BYTES = 200_000_000

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, b"\xfd7zXZ": lzma}


def check_file_size(path: Path, size: int, verb: str = "holds") -> None:
    """Refuse a file beyond the limit."""
    if size > MAX_BYTES:
        raise ValueError(
            f"{path} {verb} {size / 1e6:,.0f} MB, beyond the limit of {MAX_BYTES // 10**6} MB. "
            "Keep fewer rows, or load it yourself and pass the array to fit."
        )


def content_of(path: Path) -> bytes:
    """Return what a file holds, whatever its name ends in. The name - is standard input."""
    if str(path) == "-":
        content = _limited(sys.stdin.buffer, path, "holds over")
    else:
        check_file_size(path, path.stat().st_size)
        with open(path, "rb") as file:
            content = _limited(file, path, "holds over")  # a pipe has no size to ask for
    try:
        for mark, module in _COMPRESSED.items():
            if re.match(mark, content):
                return _limited(module.open(io.BytesIO(content)), path, "unpacks to over")
        return _unzipped(content, path) if content.startswith(b"PK\x03\x04") else content
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise ValueError(
            f"{path} is a damaged or encrypted archive or workbook: {error}."
        ) from None


def _limited(stream: IO[bytes], path: Path, verb: str) -> bytes:
    content = stream.read(MAX_BYTES + 1)
    check_file_size(path, len(content), verb)
    return content


def _unzipped(content: bytes, path: Path) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [x for x in archive.namelist() if not x.endswith("/") and "__MACOSX" not in x]
        if "[Content_Types].xml" in names:  # a workbook
            return content
        tables = [x for x in names if x.lower().endswith((".csv", ".tsv", ".xlsx", ".parquet"))]
        if len(tables or names) != 1:
            raise ValueError(
                f"{path} is a zip archive of {len(names)} files: {', '.join(names[:8])}. "
                "Unpack it, and give the one to read."
            )
        with archive.open((tables or names)[0]) as member:
            return _limited(member, path, "unpacks to over")
