"""Opens NetCDF, Zarr and GRIB, each with its own library, and finds the group that holds the values."""

import logging
import mmap
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

from hpcgsm.base.errors import InputError, listing
from hpcgsm.base.extras import imported
from hpcgsm.base.text import File
from hpcgsm.data.readers import containers
from hpcgsm.data.readers.arrays.labelled import OF_AN_INTERVAL, from_labelled, series_in, with_labels_decoded
from hpcgsm.data.readers.records import NoValues, Records
from hpcgsm.data.readers.request import Request

Groups = dict[str, xr.Dataset]
# xarray's open_groups does not heed decode_cf.
AS_STORED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "concat_characters", "decode_coords", "cache"), False
)


def _lacks_a_filter(stream: Any) -> bool:
    """h5py has only some of NetCDF's compression filters."""
    import h5py

    def lacks(_: str, own: Any) -> bool | None:
        filters = own.id.get_create_plist() if isinstance(own, h5py.Dataset) else None
        codes = [filters.get_filter(i)[0] for i in range(filters.get_nfilters())] if filters else []
        return any(code not in (1, 2, 3, h5py.h5z.FILTER_LZF) for code in codes) or None

    with h5py.File(stream) as file:
        return bool(file.visititems(lacks))


def _groups_under(group: Any) -> Iterator[Any]:
    yield group
    for own in group.groups.values():
        yield from _groups_under(own)


def _open_netcdf(file: File, stack: ExitStack) -> Groups:
    """HDF5 takes no lock on a file object or on mapped memory, and there the library also sees where a file is cut."""
    stream = stack.enter_context(file.path.open("rb"))
    start = stream.peek(4)[:4]
    if start in (b"CDF\x01", b"CDF\x02"):
        return {"/": stack.enter_context(xr.open_dataset(file.path, engine="scipy", mmap=True, **AS_STORED))}
    if start == b"CDF\x05" or _lacks_a_filter(stream):
        import netCDF4

        root = stack.enter_context(netCDF4.Dataset("mapped", memory=mmap.mmap(stream.fileno(), 0, prot=mmap.PROT_READ)))
        return {
            own.path: xr.open_dataset(xr.backends.NetCDF4DataStore(own), **AS_STORED) for own in _groups_under(root)
        }
    stream.seek(0)
    groups = xr.open_groups(stream, engine="h5netcdf", phony_dims="access", **AS_STORED)
    return {name: stack.enter_context(own) for name, own in groups.items()}


def _open_zarr(file: File, stack: ExitStack) -> Groups:
    zarr = imported("zarr", "zarr", f"Reading {file}, which is a Zarr store,")
    store = file.path
    if not file.path.is_dir():
        marks = [name for name in containers.names_in_zip(file) if name.endswith(containers.ZARR_MARKS)]
        root = min(marks, key=len).rpartition("/")[0]
        store = zarr.open_group(zipped := zarr.storage.ZipStore(file.path, mode="r"), path=root, mode="r").store_path
        stack.callback(zipped.close)
    return xr.open_groups(store, engine="zarr", chunks=None, consolidated=False, **AS_STORED)


def _with_bounds(data: xr.Dataset) -> xr.Dataset:
    """A total or an extreme covers the hours before its time, back to the last one."""
    times = data["valid_time"].variable
    for own in data.data_vars.values():
        hours = own.attrs.get("GRIB_endStep", 0) - own.attrs.get("GRIB_startStep", 0)
        if own.attrs.get("GRIB_stepType") in OF_AN_INTERVAL and hours > 0 and times.ndim == 1:
            length = np.diff(times.values).min(initial=3600 * hours)
            return data.assign(valid_time_bnds=(("valid_time", "ends"), times.values[:, None] - [length, 0]))
    return data


def _open_grib(file: File, stack: ExitStack) -> Groups:
    """Each variable is a group, since their times and levels can differ. No index is written beside the file."""
    cfgrib = imported("cfgrib", "grib", f"Reading {file}, which is in GRIB,")
    logging.getLogger("cfgrib").setLevel(logging.ERROR)
    options: dict[str, Any] = AS_STORED | {"indexpath": "", "errors": "raise"}
    options |= {"time_dims": ("valid_time",), "read_keys": ["startStep", "endStep"]}
    try:
        kinds = {own["paramId"] for _, own in cfgrib.FileStream(str(file.path), errors="raise").items()}
        found = [
            xr.open_dataset(file.path, engine="cfgrib", filter_by_keys={"paramId": own}, **options)
            for own in sorted(kinds)
        ]
    except cfgrib.messages.eccodes.GribInternalError as error:
        raise ValueError(error) from None
    return {f"/{number}": _with_bounds(stack.enter_context(own)) for number, own in enumerate(found)}


def _with_inherited(groups: Groups, path: str) -> xr.Dataset:
    """A group can use the coordinates of those above it, or of one beside it that has no values of its own."""
    data, above = groups[path], [str(own) for own in PurePosixPath(path).parents]
    for other in [own for own in above if own in groups] + [own for own in groups if own not in (path, *above)]:
        for name, own in groups[other].variables.items():
            fits = all(data.sizes.get(dimension, size) == size for dimension, size in own.sizes.items())
            is_label = other in above or (own.ndim > 0 and str(name).lower().startswith(("lon", "lat", "time")))
            if name not in data.variables and fits and is_label and (own.ndim < 3 or own.dtype.kind == "S"):
                data = data.assign({name: own})
    return data


def _from_groups(groups: Groups, file: File, kind: str, request: Request) -> list[Records]:
    if len(groups) == 1:
        return [from_labelled(next(iter(groups.values())), file, kind, request)]
    group, _, wanted = (request.settings.variable or "").rpartition("/")
    whole = {path: _with_inherited(groups, path) for path, own in groups.items() if own.data_vars}
    series = {
        path: [it for it in series_in(with_labels_decoded(own)) if it in groups[path]] for path, own in whole.items()
    }
    found = [path for path, names in series.items() if (wanted in names if wanted else names)]
    found = [path for path in found if not group or path.strip("/") == group.strip("/")]
    found = ["/"] if "/" in found else found
    are_stations = bool(found) and all(whole[path][wanted or series[path][0]].ndim == 1 for path in found)
    if len(found) != 1 and not are_stations:
        prefix = {path: "" if kind == "GRIB" else path.strip("/") + "/" * (path != "/") for path in series}
        choices = listing(prefix[path] + name for path, names in series.items() for name in names)
        text = f"data.variable must name one of the variables of {file}{', with its group' * (kind != 'GRIB')}: "
        raise (InputError if found else NoValues)(text + (choices or "none runs along both time and sites") + ".")
    request = replace(request, settings=request.settings.model_copy(update={"variable": wanted or None}))
    return [
        from_labelled(whole[path], file._replace(label=f"{file}{path}") if len(found) > 1 else file, kind, request)
        for path in found
    ]


def _read(file: File, request: Request, kind: str, open_groups: Callable[[File, ExitStack], Groups]) -> list[Records]:
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        plain = file if file.path.is_dir() else stack.enter_context(containers.uncompressed(file))
        try:
            return _from_groups(open_groups(plain, stack), file, kind, request)
        except InputError:
            raise
        except (OSError, EOFError, RuntimeError, ValueError, TypeError, LookupError, OverflowError) as error:
            cause = "it ends too soon" if "Operation not permitted" in str(error) else error  # of mapped memory
            raise InputError(f"Cannot read {file} as {kind}: {cause}.") from None


def read_netcdf(file: File, request: Request) -> list[Records]:
    return _read(file, request, "NetCDF", _open_netcdf)


def read_zarr(file: File, request: Request) -> list[Records]:
    return _read(file, request, "Zarr", _open_zarr)


def read_grib(file: File, request: Request) -> list[Records]:
    return _read(file, request, "GRIB", _open_grib)
