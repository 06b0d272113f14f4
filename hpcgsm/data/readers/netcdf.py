"""NetCDF 3 and 4. Each file's packing and fill values are decoded by its own attributes."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers.labelled import from_labelled
from hpcgsm.data.readers.records import Records

DEFAULT_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647}  # of cells that were never written


def decoded(slab: xr.DataArray) -> Array:
    """xarray leaves out the default fill, and CF's valid range, which is in packed units if its type is theirs."""
    stored, attributes = slab.values, slab.attrs
    values = xr.decode_cf(xr.Dataset({"values": slab.variable}), decode_times=False)["values"].values.astype(float)
    limits = attributes.get("valid_range", (attributes.get("valid_min"), attributes.get("valid_max")))
    for limit, is_beyond in zip(limits, (np.less, np.greater), strict=True):
        if limit is not None and not isinstance(limit, str):
            is_packed = np.asarray(limit).dtype.kind in "iu" or stored.dtype.kind == "f"
            values[is_beyond(stored if is_packed and "_Unsigned" not in attributes else values, limit)] = np.nan
    if "_FillValue" not in attributes and stored.dtype.name in DEFAULT_FILLS:
        values[stored == DEFAULT_FILLS[stored.dtype.name]] = np.nan
    return values


def _with_coordinates_decoded(raw: xr.Dataset, path: Path) -> xr.Dataset:
    times = [name for name, own in raw.variables.items() if own.ndim == 1 and " since " in str(own.attrs.get("units"))]
    along = {raw[name].dims[0] for name in times}
    series = [
        name
        for name, own in raw.data_vars.items()
        if own.ndim > 1 and along & set(own.dims) and own.dtype.kind in "iuf"
    ]
    try:
        labelled = xr.decode_cf(raw.drop_vars(series), decode_timedelta=False).set_coords(times)
    except (ValueError, OverflowError):
        units = raw[times[0]].attrs if times else {}
        raise InputError(
            f"{path}: times in {units.get('units')!r}, in the calendar {units.get('calendar', 'standard')!r}, "
            "are not dates that can be read."
        ) from None
    return labelled.assign({name: raw[name].variable for name in series})


def read_netcdf(path: Path, start: bytes, settings: DataSection) -> Records:
    """`start` is the file's first bytes."""
    if start == b"CDF\x05":
        raise InputError(f"{path} is in NetCDF's CDF-5 format. Convert it with: nccopy -k nc4 {path.name} new.nc")
    try:
        # HDF5 takes no lock on a file object, and SciPy maps a file into memory only by its name.
        with path.open("rb") as file, warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            options: Any = {"engine": "scipy", "mmap": True} if start.startswith(b"CDF") else {"engine": "h5netcdf"}
            with xr.open_dataset(path if "mmap" in options else file, decode_cf=False, cache=False, **options) as raw:
                return from_labelled(_with_coordinates_decoded(raw, path), settings, str(path), decoded)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, IndexError, KeyError) as error:
        raise InputError(f"Cannot read {path} as NetCDF: {error}.") from None
