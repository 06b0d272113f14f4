"""`data.nc`: the data as they were read, so that a run directory needs no other file."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.data.dataset import Dataset
from hpcgsm.data.sites import Sites
from hpcgsm.errors import HpcgsmError
from hpcgsm.store.files import replacing

NAME = "data.nc"


def write_dataset(directory: Path, dataset: Dataset) -> None:
    table = dataset.sites.table
    cells = np.array([["" if pd.isna(cell) else str(cell) for cell in row] for row in table.to_numpy(object)], object)
    stored = xr.Dataset(
        {"values": (("day", "site"), dataset.values), "sites": (("site", "column"), cells)},
        {"site": dataset.sites.ids, "column": list(map(str, table.columns))},
        {"units": dataset.units, "source": json.dumps(dataset.sites.source)},
    )
    if dataset.dates:
        stored["date"] = "day", np.array(dataset.dates, object)
    with replacing(directory / NAME) as scratch:
        scratch.write_bytes(xr.DataTree(stored).to_netcdf(engine="h5netcdf"))


def read_dataset(directory: Path) -> Dataset:
    try:
        with (directory / NAME).open("rb") as file:
            stored = xr.load_dataset(file, engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise HpcgsmError(f"Cannot read {directory / NAME}: {error}. Running fit again rewrites it.") from None
    table = pd.DataFrame(
        stored["sites"].values, stored["site"].values.tolist(), stored["column"].values.tolist(), object
    )
    dates = stored["date"].values.tolist() if "date" in stored else []
    sites = Sites(table, json.loads(stored.attrs["source"]))
    return Dataset(stored["values"].values, sites, dates, str(stored.attrs["units"]))
