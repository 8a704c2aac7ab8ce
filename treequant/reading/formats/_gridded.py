"""The numbers of a netCDF file, with what it marks as missing masked and its times read."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from treequant._support._checks import Array, import_extra
from treequant._support._fixes import FixableError, Option, Phrase
from treequant._support._netcdf import open_netcdf
from treequant._support._text import listed
from treequant.reading._options import Options, as_list
from treequant.reading.formats._containers import check_file_size

# What the netCDF library leaves in a cell that was never written, unless the variable says.
_UNWRITTEN = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": np.float32(9.969209968386869e36),
    "f8": 9.969209968386869e36,
}
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def read_variables(content: bytes, path: Path, options: Options) -> tuple[xr.DataArray, str]:
    """Return the variables along ``_variable``, and the text on those left out."""
    with open_netcdf(content, path, decode_cf=False) as raw:
        data = xr.decode_cf(raw, decode_times=False, decode_timedelta=False)
        if "probability" in data.data_vars and data["probability"].ndim == 1 < len(data.dims):
            data = data.set_coords("probability")
        used = _chosen(data, path, options)
        check_file_size(path, 8 * sum(data[name].size for name in used), "unpacks to")
        why = "not asked for" if options.columns else "no numbers of that shape"
        reasons = dict.fromkeys(_describing(data), "bounds or flags")
        others = [
            f"{name} ({reasons.get(str(name), why)})" for name in data.data_vars if name not in used
        ]
        masked = data[used].assign(
            {x: data[x].where(_is_valid(raw[x], path, options)) for x in used}
        )
        array = masked.load().to_dataarray("_variable").astype(float)
        stamps = {
            dim: array[dim] if options.period_ending else _at_period_starts(data, dim)
            for dim in array.dims[1:]
            if dim in array.coords
        }
    times = {dim: _times(numbers, path) for dim, numbers in stamps.items()}
    return array.assign_coords(times), f" Left out: {listed(others, 200)}." if others else ""


def _chosen(data: xr.Dataset, path: Path, options: Options) -> list[str]:
    """Return the variables that were asked for, or else the numbers with the most dimensions."""
    numeric = {
        str(name): frozenset(variable.dims)
        for name, variable in data.data_vars.items()
        if variable.dtype.kind in "fiu"
        and variable.ndim
        and " since " not in str(variable.attrs.get("units"))
    }
    if options.columns is not None:
        by_key = {name.casefold(): name for name in numeric}
        used = [by_key.get(name.casefold(), name) for name in as_list(options.columns)]
    else:
        describing = _describing(data)
        used = [x for x in numeric if x not in describing and not x.endswith(("_bnds", "_bounds"))]
        widest = max((numeric[name] for name in used), key=len, default=None)
        used = [name for name in used if numeric[name] == widest]
    if not set(used) <= set(numeric) or len({numeric[name] for name in used}) != 1:
        raise ValueError(
            f"Choose variables of one shape from {path.name}. "
            f"It has: {listed(list(numeric)) or 'none'}."
        )
    return used


def _describing(data: xr.Dataset) -> set[str]:
    """Name the variables that by the CF conventions are bounds or flags, and not data."""
    names = set()
    for name, variable in data.variables.items():
        for key in ("bounds", "climatology", "ancillary_variables"):
            names |= set(str(variable.attrs.get(key, "")).split())
        if "flag_meanings" in variable.attrs:
            names.add(str(name))
    return names


def _at_period_starts(data: xr.Dataset, dimension: Any) -> xr.DataArray:
    """Return a coordinate, moved to the start of each period if its bounds show it at the end."""
    stamps = data[dimension]
    bounds = data.variables.get(stamps.attrs.get("bounds"))
    is_time = " since " in str(stamps.attrs.get("units"))
    if not is_time or bounds is None or bounds.ndim != 2 or dimension not in bounds.dims:
        return stamps
    ends = np.sort(bounds.transpose(dimension, ...).values, axis=1)
    return stamps.copy(data=ends[:, 0]) if (stamps.values == ends[:, -1]).all() else stamps


def _is_valid(stored: xr.DataArray, path: Path, options: Options) -> xr.Variable:
    """Tell which cells were written, and lie in the valid range."""
    valid = np.ones(stored.shape, dtype=bool)
    if "_FillValue" not in stored.attrs and (unwritten := _UNWRITTEN.get(stored.dtype.str[1:])):
        valid = stored.values != unwritten
    if not options.valid_range:
        return xr.Variable(stored.dims, valid)
    low, values, high = _with_its_range(stored)
    written = valid & ~np.isnan(values) & (stored.values != stored.attrs.get("_FillValue", np.nan))
    valid &= (values >= low) & (values <= high)
    if written.any() and not (valid & written).any():
        raise FixableError(
            f"{path.name}: every value of {stored.name}, from {values[written].min():g} to "
            f"{values[written].max():g}, is outside its valid_range of {low:g} to {high:g}.",
            Phrase("If that range is wrong, give {}.", Option("valid_range", False)),
        )
    return xr.Variable(stored.dims, valid)


def _with_its_range(stored: xr.DataArray) -> tuple[Any, Array, Any]:
    """Return the least valid value, the values and the greatest, in the same units."""
    marks, values = stored.attrs, stored.values
    limits = marks.get("valid_min", -np.inf), marks.get("valid_max", np.inf)
    low, high = marks["valid_range"] if np.size(marks.get("valid_range", ())) == 2 else limits
    if values.dtype.kind == "i" and str(marks.get("_Unsigned")).lower() == "true":
        # The range is stored with a sign too, as the values are.
        wrap = 2.0 ** (8 * values.dtype.itemsize)
        values = np.mod(values.astype(float), wrap)
        low, high = (
            int(x) % int(wrap) if np.asarray(x).dtype.kind == "i" else x for x in (low, high)
        )
    # A packed variable may state its range in unpacked units, which its type then shows.
    is_unpacked = any(np.isfinite(x) and np.asarray(x).dtype.kind == "f" for x in (low, high))
    if stored.dtype.kind in "iu" and "scale_factor" in marks and is_unpacked:
        values = values * marks["scale_factor"] + marks.get("add_offset", 0)
    return low, values, high


def _times(numbers: xr.DataArray, path: Path) -> xr.Variable:
    """Return a coordinate as dates or time spans, if its units say that it is."""
    units = str(numbers.attrs.get("units", ""))
    if counted := re.fullmatch(r"(month|year)s? since (\d+)-?(\d*).*", units):
        months = np.floor(numbers.values * (12 if counted[1] == "year" else 1) + 1e-6)
        months += 12 * (int(counted[2]) - 1970) + int(counted[3] or 1) - 1
        return xr.Variable(numbers.dims, months.astype(np.int64).astype("M8[M]").astype("M8[s]"))
    if str(numbers.attrs.get("calendar", "standard")).lower() not in _CALENDARS:
        import_extra("cftime", "netcdf")
    numbers = numbers.copy()
    numbers.attrs.pop("bounds", None)
    try:
        alone = xr.Dataset({"times": numbers.variable.to_base_variable()})
        return xr.decode_cf(alone, decode_timedelta=True)["times"].variable.load()
    except (ValueError, OverflowError):
        raise ValueError(
            f"{path.name} gives {numbers.name} in the unknown units {units!r}. Make them like "
            "'days since 2000-01-01'."
        ) from None


def real_times(index: pd.Index, is_cut: bool) -> pd.Index:
    """Return a model calendar's times as dates, or as a count where dates would have gaps.

    Cutting into years leaves leap days out anyway, so there dates serve wherever they exist.
    """
    if not isinstance(index, xr.CFTimeIndex):
        return index
    months = 12 * (index.year - 1970) + index.month - 1
    if len(np.unique(months)) == len(index):
        return pd.Index(months.astype(np.int64).astype("M8[M]").astype("M8[s]"))
    if is_cut and index.calendar not in ("360_day", "all_leap"):
        return pd.DatetimeIndex(index.strftime("%Y-%m-%d %H:%M:%S"))
    seconds = index.asi8 // 10**6
    return pd.Index((seconds - seconds[0]) // np.gcd.reduce(np.diff(seconds)))
