"""`setup.nc`, `posterior.nc` and `summary.csv`."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm import __version__
from hpcgsm.store.draws import Draws
from hpcgsm.store.files import replacing
from hpcgsm.store.manifest import FORMAT_VERSION

STATISTIC = "sample_stats."
"""Marks what is stored with the draws but is not a parameter."""

VECTOR_DIMENSIONS = {"coefficients": "covariate", "margin_coefficients": "term", "phi_logit": "phi_knot"}
"""Every other vector is by site."""


def _write_netcdf(path: Path, tree: xr.DataTree) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(tree.to_netcdf(engine="h5netcdf"))


def write_setup(directory: Path, setup: xr.Dataset) -> None:
    _write_netcdf(directory / "setup.nc", xr.DataTree(setup))


def read_setup(directory: Path) -> xr.Dataset:
    with (directory / "setup.nc").open("rb") as file:
        return xr.load_dataset(file, engine="h5netcdf")


def label_draws(draws: Draws, setup: xr.Dataset) -> xr.DataTree:
    """ArviZ's groups."""
    groups: dict[str, dict[str, xr.DataArray]] = {"posterior": {}, "sample_stats": {}}
    for name, array in draws.items():
        coordinates = {"chain": np.arange(array.shape[0]), "draw": np.arange(array.shape[1])}
        if array.ndim == 3:
            dimension = VECTOR_DIMENSIONS.get(name, "site")
            coordinates[dimension] = setup[dimension].values
        group = groups["sample_stats" if name.startswith(STATISTIC) else "posterior"]
        group[name.removeprefix(STATISTIC)] = xr.DataArray(array, coordinates, list(coordinates))
    attributes = {"inference_library": "hpcgsm", "inference_library_version": __version__}
    datasets = {name: xr.Dataset(group, attrs=attributes) for name, group in groups.items()}
    return xr.DataTree.from_dict(
        {"/": xr.Dataset(attrs={"format_version": FORMAT_VERSION}), **datasets, "constant_data": setup}
    )


def write_results(directory: Path, tree: xr.DataTree, summary: pd.DataFrame) -> None:
    _write_netcdf(directory / "posterior.nc", tree)
    with replacing(directory / "summary.csv") as scratch:
        summary.to_csv(scratch)
