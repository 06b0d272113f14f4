"""New places at which an answer is wanted: a table's, a grid's, or the cells of a raster."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from hpcgsm.analysis.fitted import Fitted
from hpcgsm.base.arrays import Array, Mask
from hpcgsm.base.errors import InputError, listing
from hpcgsm.base.file_names import on_disk
from hpcgsm.data import rasters
from hpcgsm.data.inputs import load_sites
from hpcgsm.data.lattice import DEGREES, Lattice
from hpcgsm.data.rasters import Raster
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.records import MOST_SITES
from hpcgsm.data.sites import AXES, Sites

MASK = "mask"
BARE_GRID = "the grid (--sites can name a raster of covariates for it)"


class Places(NamedTuple):
    table: pd.DataFrame
    """It is written as the sites' own is."""
    source: str
    lattice: Lattice | None = None

    def among(self, kept: Mask) -> "Places":
        if not kept.any():
            raise InputError(f"No cell of {self.source} has a value and lies near the sites. Check its coordinates.")
        lattice = self.lattice and self.lattice._replace(
            columns=self.lattice.columns[kept], rows=self.lattice.rows[kept]
        )
        return Places(self.table[kept].set_axis([f"g{own + 1}" for own in range(kept.sum())]), self.source, lattice)


def beyond_reach(fitted: Fitted, coordinates: Array) -> Mask:
    if not (knots := fitted.problem.knots):
        return np.zeros(len(coordinates), dtype=bool)
    radius = np.min(fitted.problem.model.mixture.basis.radius_in({**fitted.problem.model.fixed, **fitted.parameters}))
    return np.asarray(KDTree(knots.coordinates).query(coordinates)[0] >= radius)


def _whole(x: Array, y: Array, crs: str | None) -> tuple[Lattice, Array]:
    """Gives the lattice with a place in every cell, and those places (cells, 2)."""
    rows, columns = np.divmod(np.arange(len(x) * len(y)), len(x))
    return Lattice(x, y, crs, columns, rows), np.column_stack([x[columns], y[rows]])


def _grid(sites: Sites, spacing: float) -> Places:
    """It covers the sites' bounding box on their own plane."""
    low, high = sites.coordinates.min(axis=0), sites.coordinates.max(axis=0)
    if not 0 < spacing < np.inf or np.prod((high - low) / spacing + 1) > MOST_SITES:
        raise InputError(f"The grid's spacing must be above 0, and give at most {MOST_SITES:,} points.")
    x, y = (np.arange(start, end + spacing / 2, spacing) for start, end in zip(low, high, strict=True))
    lattice, points = _whole(x, y, None)
    if sites.projection:
        lattice = lattice._replace(
            x=1000 * x, y=1000 * y, crs=sites.projection.replace("+units=km", "+units=m").replace("+ellps", "+datum")
        )
    return Places(pd.DataFrame(sites.to_map(points), columns=list(sites.axes)), BARE_GRID, lattice)


def _transformed(points: Array, sites: Sites, raster: Raster, path: Path, inverse: bool) -> Array:
    """Takes points as the sites are written to the raster's coordinates, or back."""
    if not sites.projection:
        if raster.crs == DEGREES:
            raise InputError(f"{path} is in degrees, and the sites have x and y. It must be in their coordinates.")
        return points
    if not raster.crs:
        raise InputError(f"{path} does not say which map projection it has, and the sites have lon and lat.")
    from pyproj import Transformer

    ends = (raster.crs, DEGREES) if inverse else (DEGREES, raster.crs)
    return np.column_stack(Transformer.from_crs(*ends, always_xy=True).transform(*points.T))


def _bands(raster: Raster, covariates: list[str], path: Path) -> dict[str, str]:
    """Gives each covariate's band. A lone band serves a lone covariate, whatever its name."""
    named = {headers.key(own): own for own in raster.names if headers.key(own) != MASK}
    if len(covariates) == len(named) == 1:
        return {covariates[0]: next(iter(named.values()))}
    if lacking := [own for own in covariates if headers.key(own) not in named]:
        raise InputError(
            f"{path} has no {listing(lacking)}, which the fit takes as a covariate. It has {listing(raster.names)}."
        )
    return {own: named[headers.key(own)] for own in covariates}


def _on_raster(fitted: Fitted, path: Path, spacing: float | None) -> Places:
    """A cell is left out where a band has no value, or where the mask is 0."""
    sites, covariates = fitted.problem.dataset.sites, fitted.problem.config.margins.covariates
    with rasters.open_raster(path) as raster:
        if spacing is not None:
            places = _grid(sites, spacing)
            points = _transformed(places.table.to_numpy(), sites, raster, path, inverse=False)
        elif len(raster.x) * len(raster.y) > MOST_SITES:
            raise InputError(f"{path} has over {MOST_SITES:,} cells. Add --grid, to take a coarser grid from it.")
        else:
            lattice, points = _whole(np.sort(raster.x), np.sort(raster.y), raster.crs)
            table = pd.DataFrame(_transformed(points, sites, raster, path, inverse=True), columns=list(sites.axes))
            places = Places(table, "", lattice)
        cells, bands = raster.cells(points), _bands(raster, [own for own in covariates if own not in AXES], path)
        table = places.table.assign(**{name: raster.sample(band, *cells) for name, band in bands.items()})
        kept = np.isfinite(table.to_numpy()).all(axis=1)
        masks = [own for own in raster.names if headers.key(own) == MASK]
        for band in masks or ([] if bands else raster.names[:1]):
            values = raster.sample(band, *cells)
            is_mask = bool(masks) or set(np.unique(values[np.isfinite(values)])) <= {0, 1}
            kept &= np.isfinite(values) & ((values != 0) | (not is_mask))
    return places._replace(table=table, source=str(path)).among(kept)


def new_places(fitted: Fitted, sites: Any, grid: float | None) -> Places | None:
    """Gives None if neither is asked for. Cells end where the knots' reach does."""
    fitted_sites = fitted.problem.dataset.sites
    if isinstance(sites, str | os.PathLike) and Path(sites).suffix.lower() in rasters.ENDINGS:
        places = _on_raster(fitted, on_disk(Path(sites)), grid)
    elif sites is not None and grid is not None:
        raise InputError("Give a table of new sites or a grid, not both. Only a raster can go with a grid.")
    elif sites is not None:
        return Places(*load_sites(sites, fitted.problem.config.data.model_copy(update={"sites_sheet": None})))
    elif grid is None:
        return None
    else:
        places = _grid(fitted_sites, grid)
    coordinates = fitted_sites.to_plane(places.table[list(fitted_sites.axes)].to_numpy())
    is_near = KDTree(fitted_sites.coordinates).query(coordinates)[0] <= fitted_sites.diameter
    return places.among(is_near & ~beyond_reach(fitted, coordinates))
