"""The stations or the cells of an array: their coordinates, ids and other variables."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.base.arrays import Indices
from hpcgsm.base.errors import InputError, suggestion
from hpcgsm.config.schema import DataSection
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.arrays.rotated import rotated_role, unrotated
from hpcgsm.data.readers.arrays.times import texts_of
from hpcgsm.data.readers.coordinates import PAIRS
from hpcgsm.data.readers.records import place_name, require_size
from hpcgsm.data.readers.selection import in_box

STANDARD_NAMES = {"lon": "longitude", "lat": "latitude", "x": "projection_x_coordinate", "y": "projection_y_coordinate"}
WRF = {"lon": "XLONG", "lat": "XLAT"}


def _in_degrees(*compass: str) -> set[str]:
    return {degrees + way for degrees in ("degree", "degrees", "deg") for way in compass}


FORWARD = {"lon": _in_degrees("east", "e"), "lat": _in_degrees("north", "n")}
BACKWARD = {"lon": _in_degrees("west", "w"), "lat": _in_degrees("south", "s")}


class Places(NamedTuple):
    chosen: tuple[Indices, ...]
    """These are their indices along each dimension."""
    table: pd.DataFrame
    has_ids: bool
    is_selected: bool


def axis_of(data: xr.Dataset, space: list[Hashable], role: str) -> xr.DataArray | None:
    along = [data[name] for name in data.variables if set(data[name].dims) <= set(space)]
    along = [own for own in along if own.dtype.kind in "iuf" and rotated_role(own) is None]
    along.sort(key=lambda own: own.ndim == 0)
    units = FORWARD.get(role, set()) | BACKWARD.get(role, set())
    for own in along:
        is_marked = own.attrs.get("standard_name") == STANDARD_NAMES[role] or own.name == WRF.get(role)
        if is_marked or headers.key(own.attrs.get("units")) in units:
            return own
    place = headers.find([own.name for own in along], role)
    return None if place is None else along[place]


def _is_backward(own: xr.DataArray, role: str) -> bool:
    """Tells whether it counts degrees west or south, and is not signed already."""
    if role not in BACKWARD or (units := headers.key(own.attrs.get("units"))) in FORWARD[role]:
        return False
    compass = {"east", "west", "north", "south", "negative"} & {*headers.words_of(own.attrs.get("long_name"))}
    return (units in BACKWARD[role] or compass == {"west" if role == "lon" else "south"}) and bool((own > 0).any())


def _axes(data: xr.Dataset, space: list[Hashable], settings: DataSection, source: str) -> dict[str, xr.DataArray]:
    named = {role: name for role in STANDARD_NAMES if (name := getattr(settings, f"{role}_column"))}
    if settings.sites is not None:  # then they name its columns
        named = {role: name for role, name in named.items() if name in data.variables}
    for role, name in named.items():
        if name not in data.variables or not set(data[name].dims) <= set(space):
            choices = [str(own) for own in data.variables if set(data[own].dims) <= set(space)]
            raise InputError(f"data.{role}_column: {source} has no such coordinate. {suggestion(name, choices)}")
    roles = [role for pair in PAIRS if not named or named.keys() & pair for role in pair]
    found = {role: data[named[role]] if role in named else axis_of(data, space, role) for role in roles}
    return {role: -own if _is_backward(own, role) else own for role, own in found.items() if own is not None}


def id_variable(data: xr.Dataset, dimension: Hashable, settings: DataSection) -> xr.DataArray | None:
    along = [data[name] for name in data.variables if data[name].dims == (dimension,)]
    ranked = [own for own in along if own.name == settings.site_column]
    ranked += [own for own in along if own.attrs.get("cf_role") == "timeseries_id"]
    ranked += [own for own in along if own.name == dimension and own.dtype.kind in "OSUT"]
    if (named := headers.find([own.name if own.name != dimension else "" for own in along], "site")) is not None:
        ranked.append(along[named])
    return next(iter(ranked), None)


def _stations(data: xr.Dataset, dimension: Hashable, settings: DataSection) -> tuple[list[str], bool]:
    """Gives the ids, and whether they do more than count or place the stations."""
    named = id_variable(data, dimension, settings)
    labels = (data[dimension] if named is None else named).values
    if labels.dtype.kind not in "iuf":
        return texts_of(labels), True
    is_count = len(labels) > 0 and labels[0] in (0, 1) and (np.diff(labels) == 1).all()
    return texts_of(labels), not is_count and (named is not None or labels.dtype.kind != "f")


def choose_places(
    data: xr.Dataset, variable: xr.DataArray, space: list[Hashable], settings: DataSection, source: str
) -> Places:
    """A grid's cells run from the south-west, however they are stored."""
    template = xr.Variable(space, np.broadcast_to(False, [data.sizes[name] for name in space]))

    def spread(own: xr.DataArray) -> np.ndarray:
        return own.variable.set_dims(dict(template.sizes)).transpose(*space).values

    if not (settings.x_column or settings.lon_column):
        data = unrotated(data, variable, space, [axis_of(data, space, role) for role in PAIRS[0]], source)
    axes = _axes(data, space, settings, source)
    roles: tuple[str, ...] = next((pair for pair in PAIRS if set(pair) <= axes.keys()), ())
    if not roles and len(space) > 1:
        raise InputError(
            f"{source} has no coordinates: neither longitude and latitude, nor x and y. If they have other names, "
            "set data.lon_column and data.lat_column, or data.x_column and data.y_column."
        )
    if extra := [name for name in space if len(space) > 1 and not any(name in axes[role].dims for role in roles)]:
        raise InputError(f"{source}: the variable also runs along {extra[0]}. Save one level or member of it.")
    is_selected = template.size > 1 and bool(roles or not settings.box)
    where = [spread(axes[role]) for role in roles]
    chosen = np.nonzero(in_box(where[0], where[1], roles[0] == "lon", settings.box) if roles else ~template.values)
    ranked = dict(zip(space, chosen, strict=True))
    for role, places in zip(roles, where, strict=True):
        if len(space) > 1 and axes[role].ndim == 1:  # so that the stride starts in the south-west
            west = settings.box[0] - 1e-3 if settings.box else -180
            ranked[axes[role].dims[0]] = (places[chosen] - west) % 360 if role == "lon" else places[chosen]
    steps = np.array([np.unique(own, return_inverse=True)[1] for own in ranked.values()])
    chosen = tuple(own[(steps % (settings.stride if is_selected else 1) == 0).all(axis=0)] for own in chosen)
    require_size(1, len(chosen[0]), source)
    columns = {
        role: np.array([float(str(number)) for number in own[chosen]]) for role, own in zip(roles, where, strict=True)
    }
    used = {axes[role].name for role in roles}
    for name in data.variables:
        if data[name].ndim and set(data[name].dims) <= set(space) and name not in used and str(name) not in axes:
            cells = spread(data[name])[chosen]
            columns[str(name)] = cells if cells.dtype.kind in "iuf" else np.array(texts_of(cells), object)
    table = pd.DataFrame(columns, pd.RangeIndex(len(chosen[0])))
    if len(space) == 1:
        ids, has_ids = _stations(data, space[0], settings)
        return Places(chosen, table.set_axis(np.array(ids, object)[chosen[0]]), has_ids, is_selected)
    east, north = (table[role].to_numpy() for role in roles)
    table.index = [place_name(roles, x, y) for x, y in zip(east, north, strict=True)]
    order = np.lexsort(((east + 180) % 360 - 180 if roles[0] == "lon" else east, north))
    return Places(tuple(own[order] for own in chosen), table.iloc[order], True, True)
