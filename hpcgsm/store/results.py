"""`setup.nc`, `posterior.nc` and `summary.csv`."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm import __version__
from hpcgsm.store.draws import Draws, count_draws
from hpcgsm.store.files import replacing
from hpcgsm.store.formats import FORMAT_VERSION
from hpcgsm.store.hdf5 import HDF5_ERRORS, replacing_hdf5
from hpcgsm.store.manifest import Manifest
from hpcgsm.store.names import POSTERIOR, SETUP, STATISTIC, SUMMARY
from hpcgsm.store.netcdf import read_netcdf, write_sealed
from hpcgsm.store.seals import damaged, has_seal

VECTOR_DIMENSIONS = {"coefficients": "covariate", "margin_coefficients": "term", "phi_logit": "phi_knot"}
"""Every other vector is by site, or else has a dimension of its own."""


def write_setup(directory: Path, setup: xr.Dataset) -> None:
    write_sealed(directory / SETUP, setup)


def _differs_from_its_copy(directory: Path, setup: xr.Dataset) -> bool:
    """The only check that format 1 allows is against the copy that a finished run has."""
    with suppress(*HDF5_ERRORS), (directory / POSTERIOR).open("rb") as file:
        return not setup.equals(xr.load_dataset(file, engine="h5netcdf", group="constant_data"))
    return False


def read_setup(directory: Path, manifest: Manifest) -> xr.Dataset:
    setup = read_netcdf(directory / SETUP, manifest.is_sealed)
    if not (manifest.is_sealed or has_seal(directory / SETUP)) and _differs_from_its_copy(directory, setup):
        raise damaged(directory / SETUP, f"it differs from its copy in {POSTERIOR}")
    return setup


def _place(name: str) -> tuple[str, str]:
    return "sample_stats" if name.startswith(STATISTIC) else "posterior", name.removeprefix(STATISTIC)


def label_draws(draws: Draws, setup: xr.Dataset) -> dict[str, xr.Dataset]:
    """ArviZ's groups."""
    groups: dict[str, dict[str, xr.DataArray]] = {"posterior": {}, "sample_stats": {}}
    for name, array in draws.items():
        coordinates = {"chain": np.arange(array.shape[0]), "draw": np.arange(array.shape[1])}
        if array.ndim == 3:
            dimension = VECTOR_DIMENSIONS.get(name, "site")
            if array.shape[2] != setup.sizes[dimension]:
                dimension = f"{name}_entry"
            coordinates[dimension] = setup[dimension].values if dimension in setup else np.arange(array.shape[2])
        group, own = _place(name)
        groups[group][own] = xr.DataArray(array, coordinates, list(coordinates))
    attributes = {"inference_library": "hpcgsm", "inference_library_version": __version__}
    return {name: xr.Dataset(group, attrs=attributes) for name, group in groups.items()}


def write_posterior(directory: Path, outline: dict[str, xr.Dataset], setup: xr.Dataset, draws: Iterable[Draws]) -> None:
    """`outline` has the labels and shapes. The values come one stretch at a time, so they need not fit in memory."""
    empty = {name: group.drop_vars(list(group)) for name, group in outline.items()}
    root = xr.Dataset(attrs={"format_version": FORMAT_VERSION})
    with replacing_hdf5(directory / POSTERIOR) as sink:
        sink.write(xr.DataTree.from_dict({"/": root, **empty, "constant_data": setup}).to_netcdf(engine="h5netcdf"))
        sink.seek(0)
        with h5netcdf.File(sink, "a") as file:
            for group, variables in outline.items():
                for name, variable in variables.items():
                    file[group].create_variable(name, variable.dims, variable.dtype)
            first = 0
            for stretch in draws:
                for name, array in stretch.items():
                    file["/".join(_place(name))][:, first : first + array.shape[1]] = array
                first += count_draws(stretch)


def write_summary(directory: Path, summary: pd.DataFrame) -> None:
    with replacing(directory / SUMMARY) as scratch:
        summary.to_csv(scratch)
