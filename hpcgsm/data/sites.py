"""The sites: their ids, their coordinates on a plane, and their covariates."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull, QhullError
from scipy.spatial.distance import pdist

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError, listing, suggestion
from hpcgsm.data.cleaning.codes import is_plainly_a_code
from hpcgsm.data.readers import headers
from hpcgsm.data.readers.numbers import MISSING

AXES = ("lon", "lat", "x", "y")
WIDE_KM, WIDEST_KM = 5000, 15_000
POLAR_DEGREES = 67
MOST_PAIRED = 2000  # points, in the search for the two furthest apart


def _number(cell: object, place: str) -> float:
    """Gives NaN for a missing number. Degrees can end in a compass letter."""
    text = "" if pd.isna(cell) else str(cell).lower()
    if text in MISSING:
        return np.nan
    if degrees := re.fullmatch(r"([-+]?\d+(?:[.,]\d*)?) *°? *([nsew]?)", text):
        return float(degrees[1].replace(",", ".")) * (-1 if degrees[2] in ("s", "w") else 1)
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{place}: {str(cell)[:40]!r} is not a number.") from None


def _column(table: pd.DataFrame, name: str, source: str) -> Array:
    """Reads a column of numbers. Its name is matched whatever its case, and a coordinate's by any spelling."""
    matches = [i for i, column in enumerate(table.columns) if headers.key(column) == headers.key(name)]
    if len(matches) > 1:
        matches = [i for i in matches if table.columns[i] == name] or matches
    if len(matches) > 1:
        raise InputError(f"{source} has more than one column {name!r}.")
    if not matches and name in AXES and (spelled := headers.find(table.columns, name)) is not None:
        matches = [spelled]
    if not matches:
        raise InputError(f"{source} has no column {name!r}. {suggestion(name, map(str, table.columns))}")
    cells = table.iloc[:, matches[0]]
    numbers = np.array([_number(cell, f"{source}, column {name}, at {row}") for row, cell in cells.items()])
    absent = ~np.isfinite(numbers) | (is_plainly_a_code(numbers) & (name not in ("x", "y")))
    if absent.any():
        raise InputError(f"{source}: {name} is missing at {listing(map(str, table.index[absent]))}.")
    return numbers


def _degrees(table: pd.DataFrame, source: str) -> tuple[Array, Array]:
    lon, lat = _column(table, "lon", source), _column(table, "lat", source)
    if (wrong := (np.abs(lat) > 90) | (np.abs(lon) > 360)).any():
        raise InputError(
            f"{source}: lat must lie within 90 degrees and lon within 360, and do not at "
            f"{listing(table.index[wrong], 3)}. "
            "Are they swapped? Planar coordinates are called x and y."
        )
    return lon, lat


def axis_names(table: pd.DataFrame, source: str) -> tuple[str, str]:
    """Gives whichever pair of coordinates comes first."""
    columns = {name: column for name in AXES if (column := headers.find(table.columns, name)) is not None}
    pairs = [pair for pair in (("lon", "lat"), ("x", "y")) if set(pair) <= columns.keys()]
    if not pairs:
        known = listing(map(str, table.columns)) or "none"
        raise InputError(
            f"{source} needs the columns lon and lat, or x and y. It has {known}. If they go by other names, set "
            "data.lon_column and data.lat_column, or data.x_column and data.y_column."
        )
    return min(pairs, key=lambda pair: columns[pair[0]])


def coordinates_or_nan(table: pd.DataFrame) -> Array:
    """Gives the coordinates (rows, 2) as they are written, with NaN for whatever is not a number."""
    points = np.full((len(table), 2), np.nan)
    with suppress(InputError):
        for axis, name in enumerate(axis_names(table, "")):
            for row, cell in enumerate(table.iloc[:, headers.find(table.columns, name)]):
                with suppress(InputError):
                    points[row, axis] = _number(cell, "")
    return points


def _projection_for(lon: Array, lat: Array) -> str:
    """Gives the azimuthal equidistant projection about the sites' centre on the sphere, so the date line is no edge."""
    lon, lat = np.radians(lon), np.radians(lat)
    x, y, z = np.mean(np.cos(lat) * np.cos(lon)), np.mean(np.cos(lat) * np.sin(lon)), np.mean(np.sin(lat))
    centre_lon, centre_lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return f"+proj=aeqd +lon_0={centre_lon:.4f} +lat_0={centre_lat:.4f} +ellps=WGS84 +units=km"


@dataclass(frozen=True)
class Sites:
    table: pd.DataFrame
    """It is as read, and is indexed by site id."""
    source: str

    @property
    def ids(self) -> list[str]:
        return list(self.table.index)

    @cached_property
    def axes(self) -> tuple[str, str]:
        return axis_names(self.table, self.source)

    @cached_property
    def projection(self) -> str | None:
        """This PROJ string takes lon and lat to kilometres. It is None for planar coordinates."""
        if self.axes == ("x", "y"):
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
        """Gives the coordinates (points, 2) of points that are written as the sites are."""
        if self.projection is None:
            return np.column_stack([_column(table, "x", source), _column(table, "y", source)])
        return np.column_stack(_degrees(table, source))

    def locate(self, table: pd.DataFrame, source: str) -> Array:
        """Gives the same points (points, 2) on the sites' plane."""
        return self.to_plane(self.as_given(table, source))

    def to_plane(self, points: Array) -> Array:
        if self.projection is None:
            return points
        from pyproj import Proj

        return np.column_stack(Proj(self.projection)(*points.T))

    def to_map(self, points: Array) -> Array:
        """Takes points from the sites' plane back to their own coordinates. Longitudes do not jump at the date line."""
        if self.projection is None:
            return points
        from pyproj import Proj

        projection = Proj(self.projection)
        (lon, lat), (centre, _) = projection(points[:, 0], points[:, 1], inverse=True), projection(0, 0, inverse=True)
        return np.column_stack([centre + (lon - centre + 180) % 360 - 180, lat])

    @cached_property
    def is_collinear(self) -> bool:
        given = self.coordinates, self.as_given(self.table, self.source)
        spreads = [np.linalg.svd(own - own.mean(axis=0), compute_uv=False) for own in given]
        return any(own[-1] < 1e-3 * own[0] for own in spreads)

    def doubts(self) -> list[str]:
        """Gives any warnings about the layout. It refuses one that no fit could use."""
        if self.diameter == 0:
            raise InputError(f"{self.source}: all the sites are at one place.")
        if self.projection and self.diameter > WIDEST_KM:
            raise InputError(
                f"{self.source}: the sites span too much of the globe for one map. Choose fewer with data.box."
            )
        doubts = []
        if self.projection and self.diameter > WIDE_KM:
            doubts.append(f"The sites span {self.diameter:.0f} km, so one map projection distorts their distances.")
        lon, lat = np.abs(self.as_given(self.table, self.source)).T
        if self.projection and lat.min() > POLAR_DEGREES > lon.max():
            doubts.append(
                f"{self.source} puts every site in a polar region. If that is wrong, lon and lat are swapped."
            )
        if (shared := pd.DataFrame(self.coordinates).duplicated(keep=False).to_numpy()).any():
            doubts.append(
                f"Some sites are at the same place, and differ only by the nugget: {listing(self.table.index[shared])}."
            )
        if self.is_collinear and len(lon) > 2:
            doubts.append("The sites are collinear, so the fit says nothing of dependence across their line.")
        return doubts

    def _is_projected_axis(self, name: str) -> bool:
        return name in ("x", "y") and headers.find(self.table.columns, name) is None

    def covariates_as_given(self, covariates: Sequence[str]) -> Array:
        return np.array([_column(self.table, n, self.source) for n in covariates if not self._is_projected_axis(n)])

    def _covariate(self, name: str, table: pd.DataFrame, source: str) -> Array:
        if self._is_projected_axis(name):
            return self.locate(table, source)[:, "xy".index(name)]
        return _column(table, name, source)

    def design(self, covariates: Sequence[str], table: pd.DataFrame | None = None, source: str = "") -> Array:
        """Gives a column of ones and then the covariates, centred and scaled. x and y exist for projected sites too.

        Given a table of other places, it is theirs, on the sites' scale.
        """
        columns = [np.ones(len(self.table if table is None else table))]
        for name in covariates:
            own = self._covariate(name, self.table, self.source)
            if np.ptp(own) == 0:
                raise InputError(f"margins.covariates: {name} is the same at every site. Leave it out.")
            if covariates.count(name) > 1:
                raise InputError(f"margins.covariates lists {name} twice.")
            columns.append(((own if table is None else self._covariate(name, table, source)) - own.mean()) / own.std())
        return np.column_stack(columns)
