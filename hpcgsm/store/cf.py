"""What the CF conventions ask of a NetCDF file."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hpcgsm import __version__

POINTS = {
    "lon": {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"},
    "x": {"long_name": "x, as the sites were given"},
    "y": {"long_name": "y, as the sites were given"},
}
AXES = {"lon": POINTS["lon"] | {"axis": "X"}, "lat": POINTS["lat"] | {"axis": "Y"}}
IN_THE_DATAS_UNITS = {
    "estimate": "estimate",
    "sd": "standard deviation of the estimate",
    "lower": "lower end of the 95% interval",
    "upper": "upper end of the 95% interval",
    "mc_error": "Monte Carlo error of the estimate",
    "interpolation_sd": "standard deviation of the error of interpolation",
}


def described(column: str, units: str) -> dict[str, str]:
    """Gives the attributes of a table's column. `units` are those of its estimates."""
    if column in POINTS:
        return POINTS[column]
    if column == "period":
        return {"long_name": "return period", "units": "common_year"}
    name = column.removeprefix("yearly_")
    if name not in IN_THE_DATAS_UNITS:
        return {"long_name": column.replace("_", " ")}
    of_units = {"units": "1" if units.startswith("probability") else units} if units else {}
    return {"long_name": IN_THE_DATAS_UNITS[name] + ", for the yearly maximum" * (name != column), **of_units}


def flags(meanings: Sequence[str]) -> dict[str, Any]:
    words = " ".join(re.sub(r"\W+", "_", own) or "none" for own in meanings)
    return {
        "long_name": "reason for caution",
        "flag_values": np.arange(len(meanings), dtype=np.int8),
        "flag_meanings": words,
    }


def projected_axis(name: str, crs: str | None) -> dict[str, str]:
    if not crs:
        return {"long_name": f"{name}, as the sites were given", "units": "1"}
    from pyproj import CRS

    (found,) = (own for own in CRS(crs).cs_to_cf() if own["axis"] == name.upper())
    return found | ({"units": "m"} if found["units"] == "metre" else {})


def grid_mapping(crs: str) -> dict[str, Any]:
    from pyproj import CRS

    return CRS(crs).to_cf()


def conforming(content: xr.Dataset, title: str) -> xr.Dataset:
    """CF 1.8 has no integers of 64 bits, and lets no axis have missing values."""
    for name, own in content.variables.items():
        if own.dtype == np.int64:
            own.encoding["dtype"] = "int32"
        if name in content.dims:
            own.encoding["_FillValue"] = None
    origin = f"hpcgsm {__version__}"
    return content.assign_attrs(Conventions="CF-1.8", title=title, source=origin, history=f"Written by {origin}.")
