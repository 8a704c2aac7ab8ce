"""Reading paths or a history from netCDF data."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array
from treequant._support._fixes import AS_HISTORY, FixableError, Option, Phrase
from treequant._support._text import listed
from treequant._support._warnings import warn
from treequant.reading._errors import DROP, SeemsAHistory
from treequant.reading._options import Options, as_list
from treequant.reading.formats._gridded import read_variables, real_times
from treequant.reading.layouts._cycles import CYCLES
from treequant.reading.layouts._history import fill_short
from treequant.reading.layouts._long import Named
from treequant.reading.layouts._placement import described
from treequant.reading.table._column_names import PROBABILITY
from treequant.reading.table._missing_codes import code_error, suspect_code
from treequant.series._dimensions import PATH_NAMES, STAGE_NAMES, START_NAMES, first_of


def _variables(content: bytes, path: Path, options: Options) -> tuple[xr.DataArray, str]:
    """Return the variables along ``_variable``, and the text on those left out."""
    array, left_out = read_variables(content, path, options)
    used = array["_variable"].values
    columns = array.values.reshape(len(used), -1).T
    if options.missing_values is not None:
        codes = np.array(as_list(options.missing_values), dtype=float)
        array = array.where(~np.isclose(array.values[..., None], codes, rtol=1e-7).any(axis=-1))
    elif (found := suspect_code(columns)) is not None:
        raise code_error(f"{path.name}, variable {used[found[1]]}", columns[found])
    return array, left_out


def _names(array: xr.DataArray, dims: list[str]) -> list[str]:
    """Name each combination of the dimensions' coordinates, leaving out those that do not vary."""
    varying = [dim for dim in dims if array.sizes[dim] > 1] or dims[:1]
    texts = [array.get_index(dim).astype(str).str.removesuffix(".0") for dim in varying]
    return [" ".join(parts) for parts in pd.MultiIndex.from_product(texts)]


def gridded_paths(content: bytes, path: Path, options: Options, named: Named) -> xr.DataArray:
    """Take members, and starts if there are any, as paths. Other dimensions become components."""
    if options.where or options.component_column:
        raise ValueError(
            f"The other dimensions of {path.name} become components. To pick among them, select "
            "with xarray."
        )
    array, left_out = _variables(content, path, options)
    outer, stage = _path_and_stage_dimensions(array, path, named.path, named.stage)
    inner = [str(dim) for dim in array.dims if dim not in (*outer, stage)]
    if stage in array.indexes and array[stage].dtype.kind in "iufMm":
        array = array.sortby(stage)

    paths, stages, components = (_names(array, dims) for dims in (outer, [stage], inner))
    values = array.transpose(*outer, stage, *inner).values.reshape(len(paths), len(stages), -1)
    if options.missing == "interpolate":
        values = fill_short(values.swapaxes(0, 1)).swapaxes(0, 1)
    labels = {"path": np.array(paths), "stage": np.array(stages), "component": np.array(components)}
    result = xr.DataArray(values, labels, tuple(labels))
    if (masses := _masses(array, outer, named.probability, path)) is not None:
        result = result.assign_coords(probability=("path", masses))
    whole = _complete(result, path, options)
    if masses is not None:
        whole["probability"] = whole["probability"] / whole["probability"].sum()

    text = f"Stages: {listed(stages, 24)}. Components: {listed(components, 24)}.{left_out}"
    return described(whole, text, " and ".join(outer), stage)


def _masses(array: xr.DataArray, outer: list[str], given: str | None, path: Path) -> Array | None:
    """Return each path's number in the coordinate of probabilities, if there is one."""
    name = given or next((x for x in array.coords if str(x).casefold() in PROBABILITY), None)
    if name is None:
        return None
    if name not in array.coords or not set(array[name].dims) <= set(outer):
        raise ValueError(f"{path.name} has no coordinate {name!r} along {listed(outer)}.")
    masses = array[name].variable.set_dims({dim: array.sizes[dim] for dim in outer}).values.ravel()
    if not (masses >= 0).all() or not masses.any():
        raise ValueError(f"{path.name}: {name} must be non-negative numbers, not all zero.")
    return masses


def _path_and_stage_dimensions(
    array: xr.DataArray, path: Path, path_dim: str | None, stage_dim: str | None
) -> tuple[list[str], str]:
    dims = [str(dim) for dim in array.dims[1:]]
    stage = stage_dim or first_of([dim for dim in dims if dim != path_dim], STAGE_NAMES)
    rest = [dim for dim in dims if dim != stage]
    members = path_dim or first_of(rest, PATH_NAMES)
    if members is None and stage and len(rest) == 1:
        members = rest[0]
    start = first_of([dim for dim in rest if dim != members], START_NAMES)
    outer = [dim for dim in (start, members) if dim is not None]

    if stage is None or stage not in dims or not outer or not set(outer) <= set(rest):
        cause = f"{path.name} has the dimensions {listed(dims)}, which are no paths and stages."
        if len(dims) < 2:
            raise SeemsAHistory(cause, Phrase("For one history, {}.", AS_HISTORY))
        fix = Phrase(
            "Name two of them with {} and {}.", Option("path_column"), Option("stage_column")
        )
        raise FixableError(cause, fix)
    if start and members and array.sizes[start] > 1:
        warn(
            f"The members of all {array.sizes[start]} starts ({start}) were pooled. "
            "To use one start, select it with xarray."
        )
    return outer, stage


def _complete(paths: xr.DataArray, path: Path, options: Options) -> xr.DataArray:
    """Refuse, or if asked drop, paths that miss a value."""
    missing = ~np.isfinite(paths.values)
    broken = missing.any(axis=(1, 2))
    if not broken.any():
        return paths
    if options.missing == "drop" and not broken.all():
        warn(f"Dropped {broken.sum()} incomplete path(s): {listed(paths['path'].values[broken])}.")
        return paths[~broken]
    first = zip(paths.dims, np.argwhere(missing)[0])
    place = ", ".join(f"{dim} {paths[dim].values[index]}" for dim, index in first)
    cause = f"{path.name} misses the value at {place}."
    if broken.all():
        fix = "Every path misses some value: leave that variable out, or fill it in."
        raise FixableError(cause, fix)
    raise FixableError(cause, Phrase("Fill it in, or use {}.", DROP))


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
        raise FixableError(
            f"{path.name} has the dimensions {listed(dims)}.",
            Phrase("Name that of time with {}.", Option("time_column")),
        )
    inner = ["_variable", *(dim for dim in dims if dim != time)]
    frame = pd.DataFrame(
        array.transpose(time, *inner).values.reshape(array.sizes[time], -1),
        columns=_names(array, inner),
    )
    times = real_times(array.get_index(time), options.layout in CYCLES)
    if options.timezone and isinstance(times, pd.DatetimeIndex):
        times = times.tz_localize("UTC")  # as the CF conventions have it
    frame.insert(0, time, times, allow_duplicates=True)
    return frame, left_out
