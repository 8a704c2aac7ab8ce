"""Saving and loading trees and lattices."""

from pathlib import Path

import numpy as np
import xarray as xr

from treequant._support._files import PathLike, replacing
from treequant._support._netcdf import is_netcdf, open_netcdf
from treequant.tree._dataset import format_version, from_dataset
from treequant.tree._lattice import Lattice, check_cuts, is_lattice
from treequant.tree._memory import Memory
from treequant.writing._export import TABLE_SUFFIXES, check_version, read_table


def save(tree: xr.Dataset, path: PathLike) -> None:
    """Write a tree, a lattice or cuts to a netCDF file, which `xarray.open_dataset` also opens.

    The file is replaced only once the new one is whole.

    Parameters
    ----------
    tree : xarray.Dataset
    path : str or path-like
    """
    if Path(path).suffix.lower() in TABLE_SUFFIXES:
        raise ValueError(f"save writes netCDF: end the name in .nc, or use export for {path}.")
    kind = _check(tree)
    stamped = tree.drop_encoding().assign_attrs(format_version=format_version(tree), kind=kind)
    with replacing(path) as scratch:
        try:
            stamped.to_netcdf(scratch, engine="scipy")
        except (TypeError, ValueError, KeyError) as error:
            raise ValueError(
                f"netCDF cannot hold something that was added to this Dataset: {error}. "
                "Turn it into text or numbers, or drop it."
            ) from error


def load(path: PathLike) -> xr.Dataset:
    """Read a tree or lattice that `save`, `export`, `to_sddp` or `to_mspformat` wrote.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    xarray.Dataset
    """
    file = Path(path).expanduser()
    if file.suffix.lower() in TABLE_SUFFIXES:
        return read_table(file)
    with open(file, "rb") as stream:
        if not is_netcdf(stream.read(4)):
            raise ValueError(f"{path} is not a treequant file: those are netCDF, CSV or JSON.")
    with open_netcdf(file.read_bytes(), file) as opened:
        data = opened.load()
    check_version(data.attrs.get("format_version"), path)
    # netCDF 3 has no 64-bit integers and no text type.
    for name, variable in list(data.variables.items()):
        if variable.dtype.kind in "iO":
            wide = variable.values.astype(np.int64 if variable.dtype.kind == "i" else str)
            data[name] = variable.dims, wide, variable.attrs
    data.attrs = {k: v.item() if isinstance(v, np.generic) else v for k, v in data.attrs.items()}
    try:
        _check(data)
    except ValueError as error:
        raise ValueError(f"{path} is damaged or foreign. {error}") from None
    return data.drop_encoding()


def _check(data: xr.Dataset) -> str:
    if is_lattice(data):
        Lattice.from_dataset(data)
        Memory.of(data)
        check_cuts(data)
        return "lattice"
    from_dataset(data)
    return "tree"
