"""Reading paths or a history from netCDF data."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._netcdf import open_netcdf
from treequant.reading._columns import suspect_code
from treequant.reading._containers import check_file_size
from treequant.reading._history import fill_short
from treequant.reading._options import Options, as_list, listed, tell
from treequant.tree._dimensions import PATH_NAMES, STAGE_NAMES, START_NAMES, first_of


def _variables(content: bytes, path: Path, options: Options) -> tuple[xr.DataArray, str]:
    """Return the variables along ``component``, and the text on those left out."""
    with open_netcdf(content, path) as data:
        numeric = [str(k) for k, v in data.data_vars.items() if v.dtype.kind in "fiu" and v.ndim]
        if options.columns is not None:
            by_key = {name.casefold(): name for name in numeric}
            used = [by_key.get(name.casefold()) for name in as_list(options.columns)]
        else:
            used = [name for name in numeric if not name.endswith(("_bnds", "_bounds"))]
            shapes = [set(data[name].dims) for name in used]
            widest = max(shapes, key=len) if shapes else set()
            used = [name for name in used if set(data[name].dims) == widest]
        if not used or None in used or len({frozenset(data[name].dims) for name in used}) > 1:
            raise ValueError(
                f"Choose variables of one shape from {path.name}. "
                f"It has: {listed(numeric) or 'none'}."
            )
        check_file_size(path, 8 * sum(data[name].size for name in used), "unpacks to")
        others = [
            f"{k} ({'not asked for' if options.columns else 'no numbers of that shape'})"
            for k in data.data_vars
            if k not in used
        ]
        array = data[used].load().to_dataarray("_variable").astype(float)
    if options.missing_values is not None:
        codes = np.array(as_list(options.missing_values), dtype=float)
        array = array.where(~np.isclose(array.values[..., None], codes, rtol=1e-7).any(axis=-1))
    elif (found := suspect_code(columns := array.values.reshape(len(used), -1).T)) is not None:
        raise ValueError(
            f"{path.name}: {columns[found]:g} in {used[found[1]]} seems to stand for a missing "
            f"value. If so give --missing-values={columns[found]:g}, and if not "
            "--missing-values none."
        )
    return array, f" Left out: {listed(others, 200)}." if others else ""


def _names(array: xr.DataArray, dims: list[str]) -> list[str]:
    """Name each combination of the dimensions' coordinates, leaving out those that do not vary."""
    varying = [dim for dim in dims if array.sizes[dim] > 1] or dims[:1]
    texts = [array.get_index(dim).astype(str).str.removesuffix(".0") for dim in varying]
    return [" ".join(parts) for parts in pd.MultiIndex.from_product(texts)]


def gridded_paths(
    content: bytes, path: Path, options: Options, path_dim: str | None, stage_dim: str | None
) -> xr.DataArray:
    """Take members, and starts if there are any, as paths. Other dimensions become components."""
    array, left_out = _variables(content, path, options)
    dims = [str(dim) for dim in array.dims[1:]]
    stage = stage_dim or first_of([dim for dim in dims if dim != path_dim], STAGE_NAMES)
    rest = [dim for dim in dims if dim != stage]
    members = (
        path_dim or first_of(rest, PATH_NAMES) or (rest[0] if len(rest) == 1 and stage else None)
    )
    start = first_of([dim for dim in rest if dim != members], START_NAMES)
    outer = [dim for dim in (start, members) if dim is not None]
    if stage not in dims or not outer or not set(outer) <= set(rest):
        mend = (
            "Name two of them with --path-column and --stage-column"
            if len(dims) > 1
            else "For one history, give --horizon"
        )
        raise ValueError(
            f"{path.name} has the dimensions {listed(dims)}, which are no paths and stages. {mend}."
        )
    if start and members and array.sizes[start] > 1:
        tell(
            f"The members of all {array.sizes[start]} starts ({start}) were pooled. "
            "To use one start, select it with xarray."
        )
    inner = ["_variable", *(dim for dim in rest if dim not in outer)]
    array = (
        array.sortby(stage)
        if stage in array.indexes and array[stage].dtype.kind in "iufMm"
        else array
    )
    names = [_names(array, own) for own in (outer, [stage], inner)]
    values = array.transpose(*outer, stage, *inner).values.reshape(tuple(map(len, names)))
    if options.missing == "interpolate":
        values = fill_short(values.swapaxes(0, 1)).swapaxes(0, 1)
    whole = np.isfinite(values).all(axis=(1, 2))
    if not whole.all():
        where = np.argwhere(~np.isfinite(values))[0]
        place = ", ".join(
            f"{kind} {own[i]}" for kind, own, i in zip(("path", "stage", "component"), names, where)
        )
        if options.missing != "drop" or not whole.any():
            mend = (
                "So does every path: leave that out"
                if options.missing == "drop"
                else "Fill it in, or use --missing drop"
            )
            raise ValueError(f"{path.name} misses the value at {place}. {mend}.")
        tell(f"Dropped {(~whole).sum()} incomplete path(s): {listed(np.array(names[0])[~whole])}.")
    description = (
        f"{whole.sum()} paths ({' and '.join(outer)}) of {len(names[1])} stages ({stage}). "
        f"Stages: {listed(names[1], 24)}. Components: {listed(names[2], 24)}.{left_out}"
    )
    coordinates = dict(zip(("path", "stage", "component"), map(np.array, names)))
    return xr.DataArray(
        values, coordinates, tuple(coordinates), attrs={"description": description}
    )[whole]


def gridded_frame(content: bytes, path: Path, options: Options) -> tuple[pd.DataFrame, str]:
    """Return a row for each time, with the time first, and the text on what was left out."""
    array, left_out = _variables(content, path, options)
    dims = [str(dim) for dim in array.dims[1:]]
    time = (
        as_list(options.time_column)[0]
        if options.time_column
        else first_of(dims, ("time", "date", *STAGE_NAMES))
    )
    if time not in dims:
        raise ValueError(
            f"{path.name} has the dimensions {listed(dims)}. Name that of time with --time-column."
        )
    inner = ["_variable", *(dim for dim in dims if dim != time)]
    frame = pd.DataFrame(
        array.transpose(time, *inner).values.reshape(array.sizes[time], -1),
        columns=_names(array, inner),
    )
    frame.insert(0, time, array.get_index(time), allow_duplicates=True)
    return frame, left_out
