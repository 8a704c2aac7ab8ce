"""The typed table of a Parquet file, or of a folder of its parts."""

import io
import re
from pathlib import Path
from typing import Any

import pandas as pd

from treequant._support._checks import import_extra
from treequant._support._warnings import warn
from treequant.reading.formats._containers import MAX_BYTES, check_file_size
from treequant.series._dimensions import STAGE_NAMES, first_of


def parquet_frame(content: bytes, path: Path) -> pd.DataFrame:
    """Return a file's table, with the index and column levels that pandas stored."""
    parquet = import_extra("pyarrow.parquet", "parquet")
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        unpacked = _unpacked_size(file.metadata)
        frame = file.read().to_pandas() if unpacked <= MAX_BYTES else pd.DataFrame()
    except Exception as error:  # a damaged file can fail in any way
        raise ValueError(f"{path} is not readable Parquet ({error}). Save it again.") from None
    check_file_size(path, unpacked, "unpacks to")
    return frame


def parts_frame(folder: Path) -> pd.DataFrame:
    """Return the table of a folder of parts. Folders named like ``year=2024`` give a column."""
    parquet = import_extra("pyarrow.parquet", "parquet")
    try:
        parts = parquet.ParquetDataset(folder)
        unpacked = sum(_unpacked_size(part.metadata) for part in parts.fragments)
        frame = _joined(parts) if unpacked <= MAX_BYTES else pd.DataFrame()
    except Exception as error:
        raise ValueError(
            f"{folder} is a folder, but not of Parquet parts alone ({error}). Give one file."
        ) from None
    check_file_size(folder, unpacked, "unpacks to")
    if frame.empty:
        raise ValueError(f"{folder} is a folder without data. Give a file.")
    return frame


def _joined(parts: Any) -> pd.DataFrame:
    """Read the parts in the order of their numbers, with every column that any of them has."""
    import pyarrow

    def by_number(part: Any) -> list[Any]:
        return [int(x) if x.isdecimal() else x for x in re.split(r"(\d+)", part.path)]

    ordered = sorted(parts.fragments, key=by_number)
    schemas = [parts.schema, *(part.physical_schema for part in ordered)]
    schema = pyarrow.unify_schemas(schemas, promote_options="permissive")
    tables = [part.to_table(schema=schema) for part in ordered]
    return pyarrow.concat_tables(tables).to_pandas() if tables else pd.DataFrame()


def _unpacked_size(metadata: object) -> int:
    sizes = metadata.to_dict()  # type: ignore[attr-defined]
    stored = sum(group["total_byte_size"] for group in sizes["row_groups"])
    return max(stored, 8 * sizes["num_rows"] * sizes["num_columns"])


def with_stages_in_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn paths with columns by stage and component into a long table."""
    if frame.columns.nlevels != 2:
        return frame
    if (level := first_of([str(name) for name in frame.columns.names], STAGE_NAMES)) is None:
        warn("The columns' two levels were joined. If one holds the stages, name it 'stage'.")
        return frame
    extra = {}
    if "probability" in frame.columns:
        extra["probability"] = frame["probability"].to_numpy().ravel()
        frame = frame.loc[:, frame.columns.get_level_values(0) != "probability"]
    stages = frame.columns.unique(level)
    paths = frame.index.to_flat_index()
    by_stage = [
        frame.xs(stage, axis=1, level=level).assign(path=paths, stage=stage, **extra)
        for stage in stages
    ]
    return pd.concat(by_stage, ignore_index=True)
