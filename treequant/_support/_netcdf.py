"""Opening netCDF files of either kind."""

import io
from pathlib import Path

import xarray as xr

from treequant._support._checks import import_extra

_CLASSIC, _HDF = (b"CDF\x01", b"CDF\x02"), b"\x89HDF"


def is_netcdf(content: bytes) -> bool:
    """Tell netCDF by its first bytes."""
    return content[:4] in (*_CLASSIC, _HDF)


def open_netcdf(content: bytes, path: Path) -> xr.Dataset:
    """Open a file's bytes. netCDF 4 needs the ``netcdf`` extra, and is read lazily."""
    classic = content[:4] in _CLASSIC
    for module in () if classic else ("h5py", "h5netcdf"):
        import_extra(module, "netcdf")
    try:
        data = xr.open_dataset(io.BytesIO(content), engine="scipy" if classic else "h5netcdf")
        return data.load() if classic else data
    except Exception as error:  # a damaged header can fail in any way
        raise ValueError(
            f"{path} is truncated or damaged. Restore it, or save it again."
        ) from error
