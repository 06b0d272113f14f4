"""Grids and station series with CF's labels: xarray objects, and through them NetCDF files.

Dates and places are chosen from the coordinates, and only then are values read, a few days at a time.
"""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.base.errors import InputError, suggestion
from hpcgsm.base.text import tidy
from hpcgsm.config.schema import DataSection
from hpcgsm.data.dates import without_idle_times, written
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.records import Records, require_size
from hpcgsm.data.readers.selection import chosen_days, in_box

SLAB_VALUES = 2_000_000
STANDARD_NAMES = {"lon": "longitude", "lat": "latitude", "x": "projection_x_coordinate", "y": "projection_y_coordinate"}
CALENDARS = {"365_day": "noleap", "366_day": "all_leap", "gregorian": "standard", "proleptic_gregorian": "standard"}


def _is_time(own: xr.DataArray) -> bool:
    is_date = own.dtype.kind == "M" or (own.dtype.kind == "O" and own.size > 0 and hasattr(own.values.flat[0], "year"))
    return is_date or any(headers.find([own.name], role) == 0 for role in ("date", "year", "day"))


def _time_of(data: xr.Dataset, variable: xr.DataArray) -> xr.DataArray | None:
    along = [data[name] for name in (*variable.dims, *data.coords) if data[name].ndim == 1]
    return next((own for own in along if own.dims[0] in variable.dims and _is_time(own)), None)


def _choose_variable(data: xr.Dataset, wanted: str | None, source: str) -> xr.DataArray:
    bounds = {own.attrs.get("bounds", own.encoding.get("bounds")) for own in data.variables.values()}
    names = [
        str(name)
        for name, own in data.data_vars.items()
        if own.ndim > 1 and own.dtype.kind in "iuf" and name not in bounds and _time_of(data, own) is not None
        if not str(name).endswith(("_bnds", "_bounds"))
    ]
    if not names:
        raise InputError(
            f"{source} has no variable along both time and sites. Its dimension of days must be called time."
        )
    if (wanted := wanted or (names[0] if len(names) == 1 else "")) not in names:
        raise InputError(f"data.variable must name one of the variables of {source}. {suggestion(wanted, names)}")
    return data[wanted]


def dates_of(labels: np.ndarray, name: Hashable = "") -> list[str]:
    """Of datetimes in any calendar, or of years. Empty for anything else."""
    if labels.dtype.kind in "iu" and headers.find([name], "year") == 0:
        return [written([year]) for year in labels.tolist()]
    times = list(pd.DatetimeIndex(labels) if labels.dtype.kind == "M" else labels)
    if not all(hasattr(own, "day") and own is not pd.NaT for own in times):
        return []
    clock = [f" {getattr(own, 'hour', 0):02d}:{getattr(own, 'minute', 0):02d}:00" for own in times]
    return without_idle_times(
        [written((own.year, own.month, own.day), at) for own, at in zip(times, clock, strict=True)]
    )


def axis_of(data: xr.Dataset, space: list[Hashable], role: str) -> xr.DataArray | None:
    along = [
        data[name] for name in data.variables if set(data[name].dims) <= set(space) and data[name].dtype.kind in "iuf"
    ]
    units = {
        "lon": ("degreeseast", "degreeeast", "degreese", "degreee"),
        "lat": ("degreesnorth", "degreenorth", "degreesn", "degreen"),
    }
    for own in along:
        if own.attrs.get("standard_name") == STANDARD_NAMES[role] or headers.key(own.attrs.get("units")) in units.get(
            role, ()
        ):
            return own
    place = headers.find([own.name for own in along], role)
    return None if place is None else along[place]


def _texts(labels: np.ndarray) -> list[str]:
    whole = labels.astype(int) if labels.dtype.kind == "f" and (labels % 1 == 0).all() else labels
    return [tidy(own.decode(errors="replace") if isinstance(own, bytes) else str(own)) for own in whole.tolist()]


def _station_ids(data: xr.Dataset, dimension: Hashable) -> list[str]:
    along = [data[name] for name in data.variables if data[name].dims == (dimension,)]
    ranked = [own for own in along if own.attrs.get("cf_role") == "timeseries_id"]
    ranked += [own for own in along if own.name == dimension and own.dtype.kind in "OSU"]
    if (named := headers.find([own.name if own.name != dimension else "" for own in along], "site")) is not None:
        ranked.append(along[named])
    return _texts([*ranked, data[dimension]][0].values)


def _choose_places(
    data: xr.Dataset, space: list[Hashable], settings: DataSection, source: str
) -> tuple[tuple[Indices, ...], pd.DataFrame]:
    """Their indices along each dimension, and their table. A grid's cells run from the south-west, however stored."""
    template = xr.Variable(space, np.broadcast_to(False, [data.sizes[name] for name in space]))

    def spread(own: xr.DataArray) -> np.ndarray:
        return own.variable.set_dims(dict(template.sizes)).transpose(*space).values

    axes = {role: own for role in ("lon", "lat", "x", "y") if (own := axis_of(data, space, role)) is not None}
    roles: tuple[str, ...] = next((pair for pair in (("lon", "lat"), ("x", "y")) if set(pair) <= axes.keys()), ())
    if not roles and (len(space) > 1 or settings.box):
        raise InputError(f"{source} has no coordinates: neither longitude and latitude, nor x and y.")
    if extra := [name for name in space if len(space) > 1 and not any(name in axes[role].dims for role in roles)]:
        raise InputError(f"{source}: the variable also runs along {extra[0]}. Save one level or member of it.")
    where = [spread(axes[role]) for role in roles]
    chosen = np.nonzero(in_box(where[0], where[1], roles[0] == "lon", settings.box) if roles else ~template.values)
    if len(chosen[0]) == 0:
        raise InputError(f"No site of {source} lies in data.box.")
    ranked = dict(zip(space, chosen, strict=True))
    for role, places in zip(roles, where, strict=True):
        if len(space) > 1 and axes[role].ndim == 1:  # so that the stride starts in the south-west
            west = settings.box[0] if settings.box else -180
            ranked[axes[role].dims[0]] = (places[chosen] - west) % 360 if role == "lon" else places[chosen]
    steps = np.array([np.unique(own, return_inverse=True)[1] for own in ranked.values()])
    chosen = tuple(own[(steps % settings.stride == 0).all(axis=0)] for own in chosen)
    require_size(1, len(chosen[0]), source)
    columns = {
        role: np.array([float(str(number)) for number in own[chosen]]) for role, own in zip(roles, where, strict=True)
    }
    used = {axes[role].name for role in roles}
    for name in data.variables:
        if data[name].ndim and set(data[name].dims) <= set(space) and name not in used and str(name) not in axes:
            cells = spread(data[name])[chosen]
            columns[str(name)] = cells if cells.dtype.kind in "iuf" else np.array(_texts(cells), object)
    table = pd.DataFrame(columns, pd.RangeIndex(len(chosen[0])))
    if len(space) == 1:
        return chosen, table.set_axis(np.array(_station_ids(data, space[0]), object)[chosen[0]])
    east, north = (table[role].to_numpy() for role in roles)
    east = (east + 180) % 360 - 180 if roles[0] == "lon" else east
    table.index = [
        f"{roles[0]}{round(x, 4):.10g}_{roles[1]}{round(y, 4):.10g}" for x, y in zip(east, north, strict=True)
    ]
    order = np.lexsort((east, north))
    return tuple(own[order] for own in chosen), table.iloc[order]


def from_labelled(
    data: xr.Dataset, settings: DataSection, source: str, decode: Callable[[xr.DataArray], Array] = np.asarray
) -> Records:
    """`decode` turns a slab as it is stored into numbers."""
    variable = _choose_variable(data, settings.variable, source)
    time = _time_of(data, variable)
    assert time is not None
    (along,) = time.dims
    lone = [name for name in variable.dims if name != along and variable.sizes[name] == 1]
    data = data.isel(dict.fromkeys(lone[: variable.ndim - 2], 0))
    variable = data[variable.name]
    space = [name for name in variable.dims if name != along]
    dates = dates_of(time.values, time.name)
    days = np.flatnonzero(chosen_days(dates, time.size, settings, source))
    chosen, table = _choose_places(data, space, settings, source)
    require_size(len(days), len(table), source)

    window = {name: slice(own.min(), own.max() + 1) for name, own in zip(space, chosen, strict=True)}
    inside = tuple(own - own.min() for own in chosen)
    length = max(1, SLAB_VALUES // int(np.prod([own.max() + 1 for own in inside])))
    values = np.empty((len(days), len(table)))
    for run in np.split(np.arange(len(days)), np.flatnonzero(np.diff(days) > 1) + 1):
        for first in range(0, len(run), length):
            rows = run[first : first + length]
            slab = variable.isel(window | {along: slice(days[rows[0]], days[rows[-1]] + 1)}).load()
            values[rows] = decode(slab.transpose(along, *space))[(slice(None), *inside)]
    calendar = str(time.encoding.get("calendar", "")).lower()
    has_axes = {"lon", "x"} & set(table.columns)
    return Records(
        source,
        values,
        list(table.index),
        [dates[day] for day in days] if dates else [],
        table if has_axes else None,
        str(variable.attrs.get("units", "")),
        CALENDARS.get(calendar, calendar),
        is_grid=len(space) > 1,
        is_selected=True,
    )
