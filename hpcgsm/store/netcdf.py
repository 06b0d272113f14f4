"""The NetCDF files that answers are made from, each with its seal."""

from pathlib import Path

import xarray as xr

from hpcgsm.store.files import replacing
from hpcgsm.store.seals import damaged, read_sealed, seal_of


def write_sealed(path: Path, content: xr.Dataset) -> None:
    image = xr.DataTree(content).to_netcdf(engine="h5netcdf")
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.writelines([image, seal_of(image)])


def read_netcdf(path: Path, needs_seal: bool, group: str | None = None) -> xr.Dataset:
    image = read_sealed(path, needs_seal)
    try:
        return xr.load_dataset(image, engine="h5netcdf", group=group)
    except Exception as error:  # the libraries fail in many ways on a damaged file that has no seal
        raise damaged(path, error) from None
