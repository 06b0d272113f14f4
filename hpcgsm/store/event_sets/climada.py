"""An event set as the HDF5 file that CLIMADA's `Hazard.from_hdf5` reads."""

from pathlib import Path

import h5py
import numpy as np
import xarray as xr
from scipy import sparse

from hpcgsm.base.errors import InputError
from hpcgsm.store.destinations import Destinations, Output
from hpcgsm.store.event_sets.base import EventSet
from hpcgsm.store.hdf5 import append_rows, replacing_hdf5
from hpcgsm.store.names import HAZARD

HAZARD_TYPE = "EX"  # CLIMADA matches impact functions to a hazard by this code


def destination(destinations: Destinations, output: Output, directory: Path, outline: xr.Dataset) -> Path:
    if "lon" not in outline:
        raise InputError("CLIMADA needs the sites' lon and lat, and these have x and y. Choose another format.")
    return destinations.named_or(output, directory / HAZARD, (".hdf5", ".h5"))


def _texts(group: h5py.Group, **texts: list[str]) -> None:
    for name, own in texts.items():
        group.create_dataset(name, data=own, dtype=h5py.string_dtype())


def _intensity(group: h5py.Group, events: EventSet) -> None:
    group.attrs["shape"], counts = events.footprints.shape, [np.zeros(1, np.int64)]
    for _, footprints in events.parts():
        matrix = sparse.csr_array(footprints)
        append_rows(group, {"data": matrix.data, "indices": matrix.indices.astype(np.int32)})
        counts.append(np.diff(matrix.indptr))
    group["indptr"] = np.cumsum(np.concatenate(counts))


def write(path: Path, events: EventSet) -> None:
    table, outline = events.table, events.outline
    with replacing_hdf5(path) as sink, h5py.File(sink, "w") as file:
        file.attrs["rule"] = events.rule
        _texts(file, haz_type=[HAZARD_TYPE], units=[outline.attrs.get("units", "")], frequency_unit=["1/year"])
        _texts(file, event_name=[f"{start} to {end}" for start, end in zip(table["start"], table["end"], strict=True)])
        file["event_id"], file["frequency"] = table["event_id"].to_numpy(), table["frequency"].to_numpy()
        file["date"], file["orig"] = [own.toordinal() for own in events.gregorian("start")], np.zeros(len(table), bool)
        _intensity(file.create_group("intensity"), events)
        centroids = file.create_group("centroids")
        centroids["lon"], centroids["lat"] = (outline["lon"].values + 180) % 360 - 180, outline["lat"].values
        _texts(centroids, crs=["EPSG:4326"])
