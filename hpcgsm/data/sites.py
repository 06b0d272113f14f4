"""The sites: their ids, their coordinates on a plane, and their covariates."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull, QhullError
from scipy.spatial.distance import pdist

from hpcgsm.arrays import Array
from hpcgsm.data.tables import parse_number
from hpcgsm.errors import InputError, listing, suggestion

MOST_PAIRED = 2000  # points, in the search for the two furthest apart


def _column(table: pd.DataFrame, name: str, source: str) -> Array:
    """A column that must be all numbers. Its name is matched whatever its case."""
    matches = [i for i, column in enumerate(table.columns) if str(column).lower() == name.lower()]
    if len(matches) > 1:
        raise InputError(f"{source} has more than one column {name!r}.")
    if not matches:
        raise InputError(f"{source} has no column {name!r}. {suggestion(name, map(str, table.columns))}")
    cells = table.iloc[:, matches[0]]
    numbers = np.array([parse_number(cell, f"{source}, column {name}, at {row}") for row, cell in cells.items()])
    if not np.isfinite(numbers).all():
        raise InputError(f"{source}: {name} is missing at {listing(map(str, table.index[~np.isfinite(numbers)]))}.")
    return numbers


def _degrees(table: pd.DataFrame, source: str) -> tuple[Array, Array]:
    lon, lat = _column(table, "lon", source), _column(table, "lat", source)
    if np.abs(lat).max() > 90 or np.abs(lon).max() > 360:
        raise InputError(f"{source}: lat must lie within 90 degrees and lon within 360. Are they swapped, or planar?")
    return lon, lat


def _axis_names(table: pd.DataFrame, source: str) -> tuple[str, str]:
    """Whichever pair of coordinates comes first."""
    names = [str(column).lower() for column in table.columns]
    pairs = [pair for pair in (("lon", "lat"), ("x", "y")) if set(pair) <= set(names)]
    if not pairs:
        raise InputError(f"{source} needs the columns lon and lat, or x and y. It has {listing(names) or 'none'}.")
    return min(pairs, key=lambda pair: names.index(pair[0]))


def _projection_for(lon: Array, lat: Array) -> str:
    """Azimuthal equidistant about the sites' centre on the sphere, so the date line is no edge."""
    lon, lat = np.radians(lon), np.radians(lat)
    x, y, z = np.mean(np.cos(lat) * np.cos(lon)), np.mean(np.cos(lat) * np.sin(lon)), np.mean(np.sin(lat))
    centre_lon, centre_lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return f"+proj=aeqd +lon_0={centre_lon:.4f} +lat_0={centre_lat:.4f} +ellps=WGS84 +units=km"


@dataclass(frozen=True)
class Sites:
    table: pd.DataFrame
    """As read, indexed by site id."""
    source: str

    @property
    def ids(self) -> list[str]:
        return list(self.table.index)

    @cached_property
    def projection(self) -> str | None:
        """The PROJ string that takes lon and lat to kilometres. None for planar coordinates."""
        if _axis_names(self.table, self.source) == ("x", "y"):
            return None
        return _projection_for(*_degrees(self.table, self.source))

    @cached_property
    def coordinates(self) -> Array:
        return self.locate(self.table, self.source)

    @cached_property
    def diameter(self) -> float:
        points = self.coordinates
        if len(points) > MOST_PAIRED:
            with suppress(QhullError):  # they lie on a line
                points = points[ConvexHull(points).vertices]
        if len(points) > MOST_PAIRED:
            angles = np.linspace(0, 2 * np.pi, MOST_PAIRED, endpoint=False)
            points = points[[np.argmax(points @ [np.cos(angle), np.sin(angle)]) for angle in angles]]
        return float(pdist(points).max())

    def as_given(self, table: pd.DataFrame, source: str) -> Array:
        """The coordinates of points that are written as the sites are."""
        if self.projection is None:
            return np.column_stack([_column(table, "x", source), _column(table, "y", source)])
        return np.column_stack(_degrees(table, source))

    def locate(self, table: pd.DataFrame, source: str) -> Array:
        """The same points on the sites' plane."""
        points = self.as_given(table, source)
        if self.projection is None:
            return points
        from pyproj import Proj

        return np.column_stack(Proj(self.projection)(*points.T))

    def _is_projected_axis(self, name: str) -> bool:
        return name in ("x", "y") and name not in self.table.columns

    def covariates_as_given(self, covariates: Sequence[str]) -> Array:
        return np.array([_column(self.table, n, self.source) for n in covariates if not self._is_projected_axis(n)])

    def design(self, covariates: Sequence[str]) -> Array:
        """A column of ones, then the covariates, centred and scaled. x and y exist for projected sites too."""
        columns = [np.ones(len(self.table))]
        for name in covariates:
            if self._is_projected_axis(name):
                column = self.coordinates[:, "xy".index(name)]
            else:
                column = _column(self.table, name, self.source)
            if np.ptp(column) == 0:
                raise InputError(f"margins.covariates: {name} is the same at every site. Leave it out.")
            if covariates.count(name) > 1:
                raise InputError(f"margins.covariates lists {name} twice.")
            columns.append((column - column.mean()) / column.std())
        return np.column_stack(columns)
