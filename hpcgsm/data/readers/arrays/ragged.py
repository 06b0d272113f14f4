"""Stations that each have their own times: CF's ragged arrays, and flat lists of observations."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.base.arrays import Indices
from hpcgsm.base.errors import InputError
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.arrays.places import axis_of, id_variable
from hpcgsm.data.readers.coordinates import PAIRS
from hpcgsm.data.readers.records import place_name


class Samples(NamedTuple):
    stations: xr.Dataset
    dimension: Hashable
    """It is that of the stations."""
    station: Indices
    """It gives the station of each entry of the flattened variable, or -1."""
    layout: str


def _of_flat_list(data: xr.Dataset, along: Hashable, settings: DataSection) -> Samples | None:
    for pair in PAIRS:
        east, north = (axis_of(data, [along], role) for role in pair)
        if east is not None and north is not None and east.ndim == north.ndim == 1:
            break
    else:
        return None
    named = id_variable(data, along, settings)
    keys = pd.MultiIndex.from_arrays([own.values for own in ([east, north] if named is None else [named])])
    station, _ = keys.factorize()
    firsts = np.unique(station, return_index=True)[1]
    kept = [east, north, *(data[name] for name in data.variables if headers.key(name) in headers.DESCRIPTIVE)]
    stations = xr.Dataset(
        {own.name: ("station", own.values[firsts], own.attrs) for own in kept if own.dims == (along,)}
    )
    places = (
        place_name(pair, float(x), float(y)) for x, y in zip(east.values[firsts], north.values[firsts], strict=True)
    )
    ids = list(places) if named is None else named.values[firsts]
    return Samples(stations.assign(site=("station", ids)), "station", station, "a list of observations")


def samples_of(
    data: xr.Dataset, variable: xr.DataArray, time: xr.DataArray, settings: DataSection, source: str
) -> Samples | None:
    """Gives None where all the places share one axis of time."""
    if time.ndim == 2:
        ids = [own.dims[0] for own in data.variables.values() if own.ndim == 1 and "cf_role" in own.attrs]
        ids += [name for name in variable.dims if any(axis_of(data, [name], pair[0]) is not None for pair in PAIRS)]
        dimension = next((name for name in ids if name in variable.dims), variable.dims[0])
        counts = xr.Variable(dimension, np.arange(data.sizes[dimension])).set_dims(dict(variable.sizes))
        station = counts.transpose(*variable.dims).values.ravel()
        return Samples(data, dimension, station, "stations with times of their own")
    if variable.ndim != 1:
        return None
    (along,) = variable.dims
    for name, own in data.variables.items():
        if own.ndim == 1 and own.attrs.get("sample_dimension") == along:
            sizes = np.nan_to_num(own.values).astype(int)
            if sizes.min(initial=0) < 0 or sizes.sum() > variable.size:
                raise InputError(f"{source}: {name} counts more values than its ragged array has.")
            station = np.repeat([*range(len(sizes)), -1], [*sizes, variable.size - sizes.sum()])
            return Samples(data, own.dims[0], station, "a contiguous ragged array")
        if own.dims == (along,) and (dimension := own.attrs.get("instance_dimension")) in data.dims:
            station = np.nan_to_num(own.values, nan=-1).astype(int)
            if station.max(initial=0) >= data.sizes[dimension]:
                raise InputError(f"{source}: {name} points beyond the last station. CF counts them from 0.")
            return Samples(data, dimension, np.maximum(station, -1), "an indexed ragged array")
    return _of_flat_list(data, along, settings)
