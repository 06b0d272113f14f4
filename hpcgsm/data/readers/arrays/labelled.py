"""Grids and station series with CF's labels, as xarray holds them.

Dates and places are chosen from the coordinates, and only then are values read, a few days at a time.
"""

import warnings
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.base.errors import InputError, suggestion
from hpcgsm.base.text import File
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import clocks_in
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.arrays.packing import with_numeric_attributes
from hpcgsm.data.readers.arrays.places import Places, axis_of, choose_places
from hpcgsm.data.readers.arrays.ragged import Samples, samples_of
from hpcgsm.data.readers.arrays.stations import STATION, as_one_station, with_fixed_coordinates
from hpcgsm.data.readers.arrays.times import Stamps, has_dates, stamps_of, time_of
from hpcgsm.data.readers.arrays.values import VERSION, Values, ancillary_of, is_flag
from hpcgsm.data.readers.flags import Verdict
from hpcgsm.data.readers.gathering import gathered
from hpcgsm.data.readers.records import NoValues, Records, require_size
from hpcgsm.data.readers.request import Request
from hpcgsm.data.readers.selection import possible_days

GRID = "a grid"
SLAB_VALUES = 2_000_000
OF_AN_INTERVAL = ("accum", "avg", "max", "min")  # GRIB's kinds of step that end at their time


def with_labels_decoded(raw: xr.Dataset) -> xr.Dataset:
    """Joins characters into text, and unpacks lazily. Times stay as they are stored."""
    plain = xr.Dataset({name: with_numeric_attributes(own) for name, own in raw.variables.items()}, attrs=raw.attrs)
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        return xr.decode_cf(plain, decode_times=False, decode_timedelta=False, decode_coords=False)


def series_in(data: xr.Dataset) -> list[str]:
    """Names the variables that could be the values."""
    idle = {(own.encoding | own.attrs).get("bounds") for own in data.variables.values()}
    idle |= {axis.name for role in ("lon", "lat") if (axis := axis_of(data, list(data.dims), role)) is not None}
    return [
        str(name)
        for name, own in data.data_vars.items()
        if own.ndim and own.dtype.kind in "iuf" and name not in idle and not str(name).endswith(("_bnds", "_bounds"))
        if "instance_dimension" not in own.attrs and not has_dates(own)
        if (time := time_of(data, own)) is not None and own.ndim > 1 - time.ndim
    ]


def _choose_variable(data: xr.Dataset, wanted: str | None, source: str) -> str:
    if not (names := series_in(data)):
        raise NoValues(
            f"{source} has no variable along both time and sites. Its dimension of days must be called time."
        )
    ancillary = {name for own in data.data_vars.values() for name in ancillary_of(own)}
    likely = [name for name in names if name not in ancillary and not is_flag(data[name])] or names
    likely = [name for name in likely if not headers.has_role(name, "site", "year", "month", "day", "hour")] or likely
    likely = [name for name in likely if data[name].ndim > 1] or likely
    if wanted in names or (not wanted and len(likely) == 1):
        return wanted or likely[0]
    text = f"data.variable must name one of the variables of {source}. {suggestion(wanted or '', likely)}"
    raise (NoValues if wanted else InputError)(text)


class _Table(NamedTuple):
    values: Array
    dates: list[str]
    places: Places
    layout: str


def _slabs(values: Values, along: Hashable, space: list[Hashable], days: Indices, places: Places) -> Array:
    table = np.empty((len(days), len(places.table)))
    if not table.size:
        return table
    window = {name: slice(own.min(), own.max() + 1) for name, own in zip(space, places.chosen, strict=False)}
    inside = tuple(own - own.min() for own in places.chosen) if space else (None,)
    length = max(1, SLAB_VALUES // int(np.prod([own.stop - own.start for own in window.values()])))
    for run in np.split(np.arange(len(days)), np.flatnonzero(np.diff(days) > 1) + 1):
        for first in range(0, len(run), length):
            rows = run[first : first + length]
            slab = window | {along: slice(days[rows[0]], days[rows[-1]] + 1)}
            table[rows] = values.read(slab, [along, *space], (slice(None), *inside))
    return table


def _on_shared_times(
    values: Values, data: xr.Dataset, time: xr.DataArray, stamps: Stamps, file: File, request: Request
) -> _Table:
    (along,), settings = time.dims, request.settings
    space = [name for name in values.variable.dims if name not in (along, VERSION)]
    if "" in stamps.texts:
        raise InputError(f"{file}: time {stamps.texts.index('') + 1} of {time.name} is missing.")
    if not space or (len(space) == 1 == data.sizes[space[0]] and request.site_in_name(file)):
        layout, dimensions, labels = "one station", [STATION], as_one_station(data, along, file, request)
    else:
        layout, dimensions = GRID if len(space) > 1 else "stations", space
        labels = with_fixed_coordinates(data, along, space, str(file))
    places = choose_places(labels, values.variable, dimensions, settings, str(file))
    days = np.flatnonzero(possible_days(stamps.texts, time.size, settings))
    require_size(len(days), len(places.table), str(file))
    table = _slabs(values, along, space, days, places)
    if stamps.spans_days is not None and settings.flags != []:
        values.leave_out(table, np.broadcast_to(stamps.spans_days[days, None], table.shape), Verdict.ACCUMULATED)
    return _Table(table, [stamps.texts[day] for day in days if stamps.texts], places, layout)


def _on_own_times(values: Values, samples: Samples, stamps: Stamps, source: str, settings: DataSection) -> _Table:
    variable = values.variable
    places = choose_places(samples.stations, variable, [samples.dimension], settings, source)
    stamp, texts = pd.factorize(np.array(stamps.texts, object))
    column = np.full(samples.stations.sizes[samples.dimension] + 1, -1)
    column[places.chosen[0]] = np.arange(len(places.table))
    is_possible = possible_days(list(texts), len(texts), settings) & (texts != "")
    is_wanted = (is_possible[stamp] & (column[samples.station] >= 0)).reshape(variable.shape)
    length, found = max(1, SLAB_VALUES * len(is_wanted) // max(is_wanted.size, 1)), [np.empty(0)]
    for first in range(0, len(is_wanted), length):
        if (inside := is_wanted[first : first + length]).any():
            found.append(values.read({variable.dims[0]: slice(first, first + length)}, variable.dims, (inside,)))
    numbers, entries = np.concatenate(found), is_wanted.ravel()
    if stamps.spans_days is not None and settings.flags != []:
        values.leave_out(numbers, stamps.spans_days[entries], Verdict.ACCUMULATED)
    cells = (np.cumsum(is_possible) - 1)[stamp[entries]], column[samples.station[entries]]
    table, dates = gathered(
        list(texts[is_possible]), list(places.table.index), cells, numbers, settings, lambda _: source
    )
    return _Table(table, dates, places, samples.layout)


def from_labelled(raw: xr.Dataset, file: File, kind: str, request: Request) -> Records:
    """Takes a dataset as it is stored, or as xarray has decoded it. `kind` names its format."""
    settings, source, data = request.settings, str(file), with_labels_decoded(raw)
    name = _choose_variable(data, settings.variable, source)
    time = time_of(data, data[name])
    assert time is not None
    if time.ndim == 0:  # a file holds one day
        raw, data = (
            own.assign({name: own[name].variable.set_dims({"day": 1, **own[name].sizes})}) for own in (raw, data)
        )
        time = time.expand_dims("day")
    others = [own for own in data[name].dims if own not in (*time.dims, VERSION)]
    lone = dict.fromkeys([own for own in others if data.sizes[own] == 1][: len(others) - 1], 0)
    raw, data = raw.isel(lone), data.isel(lone)
    stored = raw.assign({own: data[own].variable for own in raw.variables if raw[own].dtype.kind == "S"})
    variable, values = stored[name], Values(stored, stored[name], settings)
    stamps = stamps_of(data, time.transpose(*variable.dims) if time.ndim == 2 else time, source, request)
    if stamps.texts and (samples := samples_of(data, variable, time, settings, source)):
        table, dates, places, layout = _on_own_times(values, samples, stamps, source, settings)
    else:
        table, dates, places, layout = _on_shared_times(values, data, time, stamps, file, request)
    request.notes.extend(values.warnings(source))
    return Records(
        source,
        values.packing.with_exact_zeros(table),
        list(places.table.index),
        dates,
        places.table if {"lon", "x"} & set(places.table.columns) else None,
        str(variable.attrs.get("units", "")),
        stamps.calendar,
        is_grid=layout == GRID,
        is_selected=places.is_selected,
        layout=f"{layout} in {kind}" + ", dated by the bounds of its times" * stamps.has_bounds,
        variable=name,
        has_ids=places.has_ids,
        clocks=clocks_in(stamps.texts),
        is_in_utc=stamps.is_in_utc,
        is_stamped_at_end=variable.attrs.get("GRIB_stepType") in OF_AN_INTERVAL and not stamps.has_bounds,
        packing_step=values.packing.step,
        packed_codes=values.packing.usual_codes(),
        flagged=values.flagged,
    )
