"""Puts coordinates along the dimensions of space, where a file has them elsewhere."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from hpcgsm.base.errors import InputError
from hpcgsm.base.text import File
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.arrays.places import axis_of, id_variable
from hpcgsm.data.readers.request import Request, stem_of

STATION: Hashable = "station"


def as_one_station(data: xr.Dataset, along: Hashable, file: File, request: Request) -> xr.Dataset:
    """Gives a dimension to a single series. Its id and its place can be scalars, attributes or in the file's name."""
    labels = {name: own.set_dims({STATION: 1}) for name, own in data.variables.items() if own.ndim == 0}
    labels |= {name: own for name, own in data.variables.items() if own.shape == (1,) and along not in own.dims}
    stations = xr.Dataset({name: (STATION, own.values, own.attrs) for name, own in labels.items() if name != STATION})
    given = list(data.attrs)
    for role in ("lon", "lat"):
        if axis_of(stations, [STATION], role) is None and (found := headers.find(given, role)) is not None:
            stations[role] = STATION, np.array([data.attrs[given[found]]], float).ravel()
    if STATION in labels:
        stations[STATION] = labels[STATION].values.astype(str)
    if id_variable(stations, STATION, request.settings) is None:
        stated = [data.attrs[name] for name in given if headers.names_sites(name) and name not in ("id", "name")]
        stations[STATION] = [request.site_in_name(file) or str(next(iter(stated), stem_of(file)))]
    return stations


def with_fixed_coordinates(data: xr.Dataset, along: Hashable, space: list[Hashable], source: str) -> xr.Dataset:
    """WRF writes its coordinates again at every time."""
    for role in ("lon", "lat"):
        if (
            axis_of(data, space, role) is None
            and (own := axis_of(data, [along, *space], role)) is not None
            and own.size
        ):
            first, last = (own.variable.isel({along: i}) for i in (0, -1))
            if not np.allclose(first, last, equal_nan=True):
                raise InputError(f"{source}: the places move with time, as {own.name} shows.")
            data = data.drop_vars([own.name]).assign({own.name: first})
    return data
