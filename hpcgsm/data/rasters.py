"""Maps of covariates, such as elevation, in GeoTIFF or NetCDF."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.base.errors import InputError
from hpcgsm.base.extras import imported
from hpcgsm.data.lattice import DEGREES
from hpcgsm.data.readers.arrays.packing import decoded
from hpcgsm.data.readers.arrays.places import axis_of

ENDINGS = (".tif", ".tiff", ".nc")
STRIP_CELLS = 10_000_000  # that are read at once


class Raster(NamedTuple):
    x: Array
    y: Array
    """These are the cells' centres, in the file's own order."""
    crs: str | None
    names: list[str]
    read: Callable[[str, slice, slice], Array]
    """Gives some rows and columns of a band, with NaN where it has no value."""

    def cells(self, points: Array) -> tuple[Indices, Indices]:
        """Gives the columns and the rows of points (count, 2), which are -1 outside it."""
        east = points[:, 0]
        if self.crs == DEGREES:
            west = self.x.min() - abs(self.x[1] - self.x[0]) / 2
            east = west + (east - west) % 360
        return _cells(self.x, east), _cells(self.y, points[:, 1])

    def sample(self, name: str, columns: Indices, rows: Indices) -> Array:
        """It reads only the strips that it needs, so the file may be far larger than memory."""
        found, is_inside = np.full(len(rows), np.nan), (columns >= 0) & (rows >= 0)
        height = max(STRIP_CELLS // len(self.x), 1)
        for strip in np.unique(rows[is_inside] // height):
            own = is_inside & (rows // height == strip)
            window = [slice(int(part[own].min()), int(part[own].max()) + 1) for part in (rows, columns)]
            found[own] = self.read(name, *window)[rows[own] - window[0].start, columns[own] - window[1].start]
        return found


def _cells(centres: Array, places: Array) -> Indices:
    order = np.argsort(centres)
    rising = centres[order]
    edges = np.convolve(np.pad(rising, 1, "reflect", reflect_type="odd"), [0.5, 0.5], "valid")
    return np.concatenate([[-1], order, [-1]])[np.searchsorted(edges, places)]


@contextmanager
def _geotiff(path: Path) -> Iterator[Raster]:
    with imported("rasterio", "geotiff", f"Reading {path}").open(path.absolute(), driver="GTiff") as file:
        place = file.transform
        if place.b or place.d or place.is_identity:
            raise InputError(f"{path} is turned, or does not say where it lies. Put it on a map with gdalwarp.")
        names = [own or (path.stem if file.count == 1 else f"band {n}") for n, own in enumerate(file.descriptions, 1)]

        def read(name: str, rows: slice, columns: slice) -> Array:
            band = names.index(name)
            stored = file.read(band + 1, window=tuple((own.start, own.stop) for own in (rows, columns)), masked=True)
            return stored.astype(float).filled(np.nan) * file.scales[band] + file.offsets[band]

        crs = file.crs and (DEGREES if file.crs.to_epsg() == 4326 else file.crs.to_wkt())
        x, y = place.c + place.a * (np.arange(file.width) + 0.5), place.f + place.e * (np.arange(file.height) + 0.5)
        yield Raster(x, y, crs or None, names, read)


def _mapping(data: xr.Dataset, band: xr.DataArray) -> str | None:
    from pyproj import CRS

    name = band.attrs.get("grid_mapping")
    return CRS.from_cf(data[name].attrs).to_wkt() if name in data else None


@contextmanager
def _netcdf(path: Path) -> Iterator[Raster]:
    with path.open("rb") as file:
        engine: Any = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
        file.seek(0)
        with xr.open_dataset(file, engine=engine, decode_cf=False, cache=False) as opened:
            data = opened.squeeze()
            for roles in (("lon", "lat"), ("x", "y")):
                x, y = (axis_of(data, list(data.dims), role) for role in roles)
                if x is not None and y is not None and x.ndim == y.ndim == 1 and x.dims != y.dims:
                    break
            else:
                raise InputError(f"{path} is no grid with axes of longitude and latitude, or of x and y.")
            plane = (y.dims[0], x.dims[0])
            names = [
                str(name)
                for name, own in data.data_vars.items()
                if {*own.dims} == {*plane} and name not in ("lon", "lat")
            ]
            if not names:
                raise InputError(f"{path} has no variable along {plane[0]} and {plane[1]} alone.")
            crs = DEGREES if roles[0] == "lon" else _mapping(data, data[names[0]])
            unit = 1000.0 if crs and x.attrs.get("units") == "km" else 1.0

            def read(name: str, rows: slice, columns: slice) -> Array:
                return decoded(data[name].transpose(*plane)[rows, columns].load())

            yield Raster(unit * decoded(x), unit * decoded(y), crs, names, read)


@contextmanager
def open_raster(path: Path) -> Iterator[Raster]:
    if not path.is_file():
        raise InputError(f"Cannot read {path}: there is no such file.")
    try:
        with (_netcdf if path.suffix.lower() == ".nc" else _geotiff)(path) as raster:
            if min(len(raster.x), len(raster.y)) < 2:
                raise InputError(f"{path} has only one row or column of cells.")
            yield raster
    except InputError:
        raise
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"Cannot read {path} as a map: {error}") from None
