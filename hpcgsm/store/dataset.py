"""`data.nc`: the data as they were read, so that a run directory needs no other file."""

import hashlib
import itertools
import json
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.data.dataset import Dataset, digest
from hpcgsm.data.sites import Sites
from hpcgsm.store.manifest import Manifest
from hpcgsm.store.names import DATA, MANIFEST
from hpcgsm.store.netcdf import read_netcdf, write_sealed
from hpcgsm.store.seals import damaged


def digests_of(dataset: Dataset, covariates: Sequence[str]) -> dict[str, str]:
    """Of all in the data that decides the draws."""
    sites = dataset.sites
    return {
        "site ids or their order": hashlib.sha256(json.dumps(sites.ids).encode()).hexdigest(),
        "values": dataset.digest,
        "coordinates": digest(sites.as_given(sites.table, sites.source)),
        "covariates": digest(sites.covariates_as_given(covariates)),
    }


def write_dataset(directory: Path, dataset: Dataset) -> None:
    table = dataset.sites.table
    cells = np.array([["" if pd.isna(cell) else str(cell) for cell in row] for row in table.to_numpy(object)], object)
    stored = xr.Dataset(
        {"values": (("day", "site"), dataset.values), "sites": (("site", "column"), cells)},
        {"site": dataset.sites.ids, "column": list(map(str, table.columns))},
        {"units": dataset.units, "source": json.dumps(dataset.sites.source)},
    )
    stored.attrs["months_of_maxima"] = json.dumps(dataset.months_of_maxima)
    if dataset.dates:
        stored["date"] = "day", np.array(dataset.dates, object)
    if by_day := dataset.time_covariates:
        stored["time_covariates"] = ("time_covariate", "day"), np.array(list(by_day.values()))
        stored.coords["time_covariate"] = np.array(list(by_day), object)
    if dataset.empty_cells is not None:
        stored["empty_cells"] = ("empty_cell", "axis"), dataset.empty_cells
    write_sealed(directory / DATA, stored)


def _unpacked(stored: xr.Dataset) -> Dataset:
    table = pd.DataFrame(
        stored["sites"].values, stored["site"].values.tolist(), stored["column"].values.tolist(), object
    )
    dates = stored["date"].values.tolist() if "date" in stored else []
    sites = Sites(table, json.loads(stored.attrs["source"]))
    months = json.loads(stored.attrs.get("months_of_maxima", "[]"))
    by_day = {str(own["time_covariate"].item()): own.values for own in stored.get("time_covariates", ())}
    empty = stored["empty_cells"].values if "empty_cells" in stored else None
    return Dataset(stored["values"].values, sites, dates, str(stored.attrs["units"]), [], months, by_day, empty)


def _are_dates(texts: list[str]) -> bool:
    """No digest covers the dates, so in a file with no seal their form and their order are all that can be checked."""
    in_order = all(earlier < later for earlier, later in itertools.pairwise(texts))
    return in_order and all(re.fullmatch(r"\d+(-(0\d|1[0-2])(-[0-3]\d( [\d:.]+)?)?)?", text) for text in texts)


def read_dataset(directory: Path, manifest: Manifest) -> Dataset:
    """They must be the very data that were fitted."""
    path = directory / DATA
    stored = read_netcdf(path, manifest.is_sealed)
    try:
        dataset = _unpacked(stored)
        found = digests_of(dataset, manifest.config["margins"]["covariates"])
    except (KeyError, ValueError, TypeError) as error:
        raise damaged(path, error) from None
    for name, own in found.items():
        if own != manifest.identity["digest"].get(name):
            raise damaged(path, f"the {name} are not those that {MANIFEST} records")
    if not (manifest.is_sealed or _are_dates(dataset.dates)):
        raise damaged(path, "its dates are not dates in order")
    return dataset
