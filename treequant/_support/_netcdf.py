"""Opening netCDF files of either kind."""

import io
from pathlib import Path

import xarray as xr

from treequant._support._checks import import_extra

_CLASSIC, _CDF5, _HDF = (b"CDF\x01", b"CDF\x02"), b"CDF\x05", b"\x89HDF"


def is_netcdf(content: bytes) -> bool:
    """Tell netCDF by its first bytes."""
    return content[:4] in (*_CLASSIC, _CDF5, _HDF)


def open_netcdf(content: bytes, path: Path, decode_cf: bool = True) -> xr.Dataset:
    """Open a file's bytes. All but the classic kinds need the ``netcdf`` extra, and are lazy."""
    kind = content[:4]
    needed = {_HDF: ("h5py", "h5netcdf"), _CDF5: ("netCDF4",)}.get(kind, ())
    modules = [import_extra(module, "netcdf") for module in needed]
    try:
        if kind == _CDF5:
            store = xr.backends.NetCDF4DataStore(modules[0].Dataset(path.name, memory=content))
            return xr.open_dataset(store, decode_cf=decode_cf)
        engine = "h5netcdf" if kind == _HDF else "scipy"
        data = xr.open_dataset(io.BytesIO(content), engine=engine, decode_cf=decode_cf)
        return data if kind == _HDF else data.load()
    except Exception as error:  # a damaged header can fail in any way
        raise ValueError(
            f"{path} is truncated or damaged. Restore it, or save it again."
        ) from error
