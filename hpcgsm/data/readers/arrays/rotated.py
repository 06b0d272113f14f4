"""Grids on a sphere whose pole has been moved, as regional climate models have them."""

from collections.abc import Hashable

import xarray as xr

from hpcgsm.base.errors import InputError

NAMES = {"rlon": "lon", "grid_longitude": "lon", "rlat": "lat", "grid_latitude": "lat"}
POLE = "rotated_latitude_longitude"


def _is_true(own: xr.DataArray | None) -> bool:
    return own is not None and (own.ndim > 1 or own.attrs.get("standard_name") in ("longitude", "latitude"))


def rotated_role(own: xr.DataArray) -> str | None:
    """Gives "lon" or "lat" if it says that it is a rotated coordinate, whatever its units say."""
    if role := NAMES.get(str(own.name)) or NAMES.get(str(own.attrs.get("standard_name"))):
        return role
    text = str(own.attrs.get("long_name")).lower()
    return None if _is_true(own) or "rotated" not in text else "lon" if "lon" in text else "lat"


def unrotated(
    data: xr.Dataset, variable: xr.DataArray, space: list[Hashable], plain: list[xr.DataArray | None], source: str
) -> xr.Dataset:
    """Adds the true coordinates of a rotated grid that has none. `plain` are what pass for longitude and latitude."""
    if all(_is_true(own) or (own is not None and len(space) < 2) for own in plain):
        return data
    along = [data[name] for name in data.variables if data[name].ndim == 1 and data[name].dims[0] in space]
    poles = {name: own.attrs for name, own in data.variables.items() if own.attrs.get("grid_mapping_name") == POLE}
    unmarked = plain if (variable.encoding | variable.attrs).get("grid_mapping") in poles else [None, None]
    east, north = (
        next((own for own in along if rotated_role(own) == role), other)
        for role, other in zip(("lon", "lat"), unmarked, strict=True)
    )
    if east is None or north is None:
        return data
    if not poles:
        raise InputError(
            f"{source} is on a rotated grid, and has neither its pole nor the true longitudes and latitudes. "
            "Add the grid mapping, or name its axes in data.x_column and data.y_column to take them for a plane."
        )
    from pyproj import CRS, Transformer

    grid, (x, y) = CRS.from_cf(dict(next(iter(poles.values())))), xr.broadcast(east.astype(float), north.astype(float))
    lon, lat = Transformer.from_crs(grid, grid.source_crs, always_xy=True).transform(x.values, y.values)
    axes = {"rlon": (east.dims, east.values), "rlat": (north.dims, north.values)}
    true = {"longitude": (x.dims, lon.round(6)), "latitude": (x.dims, lat.round(6))}
    return data.drop_vars([east.name, north.name]).assign(axes | true)
