"""Writes a table of answers at sites as a map: NetCDF on their grid, GeoTIFF or GeoJSON."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, warn
from hpcgsm.base.extras import imported
from hpcgsm.data.lattice import DEGREES, Lattice
from hpcgsm.store import cf
from hpcgsm.store.destinations import TABLE_ENDINGS
from hpcgsm.store.files import replacing
from hpcgsm.store.tables import write_netcdf, write_table

ENDINGS = (*TABLE_ENDINGS, ".tif", ".geojson")
BANDS = ("estimate", "lower", "upper")


class MapFile(NamedTuple):
    """Its tables have the same rows for each site in turn, which differ in the column `key`."""

    path: Path
    key: str
    axes: tuple[str, str]
    lattice: Lattice | None

    def require_possible(self) -> None:
        ending = self.path.suffix.lower()
        if ending == ".tif":
            if self.lattice is None or self.lattice.steps is None or (self.axes[0] == "lon" and not self.lattice.crs):
                raise InputError("A GeoTIFF needs even cells on a known map, and these sites are not such. Add --grid.")
            imported("rasterio", "geotiff", "Writing GeoTIFF")
        if ending == ".geojson" and self.axes[0] != "lon":
            warn(
                "The sites have x and y, which the GeoJSON keeps. Tell your GIS their projection, or it takes degrees."
            )

    def write(self, table: pd.DataFrame) -> None:
        """A map leaves out the rows of regions, which have no coordinates."""
        ending, of_sites = self.path.suffix.lower(), table[table[self.axes[0]].notna()]
        if ending == ".geojson":
            _write_geojson(self, of_sites)
        elif ending == ".tif":
            _write_geotiff(self, of_sites)
        elif ending == ".nc" and self.lattice and len(of_sites) == len(table):
            write_netcdf(self.path, _on_grid(self, table, self.lattice))
        else:
            write_table(self.path, table)


def _parts(file: MapFile, table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for key, rows in table.groupby(file.key, sort=False):
        yield key if isinstance(key, str) else f"{key:g}y", rows


def _shared(file: MapFile, table: pd.DataFrame) -> dict[str, str]:
    """Gives the texts that are the same in every row, such as the units and the climate."""
    texts = table.drop(columns=["site", "flag", file.key]).select_dtypes(exclude="number")
    return {str(name): own.iloc[0] for name, own in texts.items() if own.nunique() == 1 and own.iloc[0]}


def _numbers(file: MapFile, table: pd.DataFrame) -> list[str]:
    return [own for own in table.select_dtypes("number") if own not in (file.key, *file.axes)]


def _json(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    return value if not isinstance(value, float) or np.isfinite(value) else None if np.isnan(value) else str(value)


def _write_geojson(file: MapFile, table: pd.DataFrame) -> None:
    parts, shared = dict(_parts(file, table)), _shared(file, table)
    first, names = next(iter(parts.values())), [*_numbers(file, table), "flag"]
    columns = {f"{name}_{label}": own[name].tolist() for label, own in parts.items() for name in names}
    points = first[list(file.axes)].to_numpy(float, copy=True)
    if file.axes[0] == "lon":
        points[:, 0] -= 360 * np.round(points[:, 0] / 360)
    features = (
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": point},
            "properties": {"site": site, **{name: _json(own[row]) for name, own in columns.items()}, **shared},
        }
        for row, (site, point) in enumerate(zip(first["site"], points.tolist(), strict=True))
    )
    with replacing(file.path) as scratch, scratch.open("w", encoding="utf-8") as text:
        text.write('{"type": "FeatureCollection", "features": [\n')
        text.writelines(",\n" * bool(row) + json.dumps(own, ensure_ascii=False) for row, own in enumerate(features))
        text.write("\n]}\n")


def _write_geotiff(file: MapFile, table: pd.DataFrame) -> None:
    rasterio, lattice = imported("rasterio", "geotiff", "Writing GeoTIFF"), file.lattice
    assert lattice is not None
    assert lattice.steps is not None
    bands = {
        f"{name}_{label}": (own[name], own["units"].iloc[0]) for label, own in _parts(file, table) for name in BANDS
    }
    (width, height), west = lattice.steps, lattice.x[0] - 360 * (lattice.crs == DEGREES and lattice.x[0] > 180)
    place = rasterio.Affine(width, 0, west - width / 2, 0, -height, lattice.y[-1] + height / 2)
    size = {"width": len(lattice.x), "height": len(lattice.y), "count": len(bands), "dtype": "float32"}
    with rasterio.MemoryFile() as memory:
        with memory.open("GTiff", crs=lattice.crs, transform=place, nodata=np.nan, compress="deflate", **size) as image:
            image.write(np.array([lattice.spread(own.to_numpy())[::-1] for own, _ in bands.values()], np.float32))
            image.descriptions, image.units = list(bands), [units for _, units in bands.values()]
            image.update_tags(**_shared(file, table))
        with replacing(file.path) as scratch:
            scratch.write_bytes(memory.read())


def _coordinates(file: MapFile, first: pd.DataFrame, lattice: Lattice) -> tuple[tuple[str, str], dict[str, Any]]:
    """Gives the dimensions of the rows and the columns, with their variables."""
    if lattice.crs == DEGREES:
        return ("lat", "lon"), {
            name: (name, own, cf.AXES[name]) for name, own in (("lat", lattice.y), ("lon", lattice.x))
        }
    found: dict[str, Any] = {
        name: (name, own, cf.projected_axis(name, lattice.crs)) for name, own in (("y", lattice.y), ("x", lattice.x))
    }
    if file.axes[0] == "lon":
        places: list[Array] = [lattice.spread(first[name].to_numpy()) for name in file.axes]
        if lattice.crs:
            from pyproj import Transformer

            transformer = Transformer.from_crs(lattice.crs, DEGREES, always_xy=True)
            places = list(transformer.transform(*np.meshgrid(lattice.x, lattice.y)))
        found |= {name: (("y", "x"), own, cf.POINTS[name]) for name, own in zip(file.axes, places, strict=True)}
    return ("y", "x"), found


def _on_grid(file: MapFile, table: pd.DataFrame, lattice: Lattice) -> xr.Dataset:
    """Periods become a dimension. Quantities have different units, so each gets variables of its own."""
    parts, is_by_period = dict(_parts(file, table)), table[file.key].dtype.kind in "iuf"
    plane, coordinates = _coordinates(file, next(iter(parts.values())), lattice)
    groups = {"": list(parts.values())} if is_by_period else {f"{label}_": [own] for label, own in parts.items()}
    mapping, variables = {"grid_mapping": "crs"} if lattice.crs else {}, {}
    meanings = ["", *sorted({*table["flag"]} - {""})]
    for prefix, own in groups.items():
        dimensions = (file.key, *plane) if is_by_period else plane
        for name in (*_numbers(file, table), "flag"):
            by_site = [rows[name].map(meanings.index) if name == "flag" else rows[name] for rows in own]
            cells = lattice.spread(np.array(by_site, float))[slice(None) if is_by_period else 0]
            about = cf.flags(meanings) if name == "flag" else cf.described(name, own[0]["units"].iloc[0])
            encoding = {"dtype": "int8", "_FillValue": -1} if name == "flag" else {}
            variables[prefix + name] = xr.Variable(dimensions, cells, about | mapping, encoding)
    if is_by_period:
        coordinates[file.key] = file.key, table[file.key].unique().astype(float), cf.described(file.key, "")
    if lattice.crs:
        variables["crs"] = xr.Variable((), np.int32(0), cf.grid_mapping(lattice.crs))
    shared = {name: own for name, own in _shared(file, table).items() if name != "units"}
    return cf.conforming(xr.Dataset(variables, coordinates, shared), "Answers of a fit of spatial extremes")
