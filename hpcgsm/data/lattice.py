"""The rows and the columns of a grid, and the cell of each site in it."""

from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from hpcgsm.base.arrays import Array, Indices

DEGREES = "EPSG:4326"
LEAST_FILL = 0.05  # of a lattice's cells that are sites
UNEVEN = 0.02  # of a cell, by which a centre may lie off an even spacing
EVEN_SHARE, EVEN_SPACING, FEWEST_CELLS = 0.95, 0.05, 4  # points are evenly spaced if so many are so near one spacing


def are_evenly_spaced(points: Array) -> bool:
    """Tells whether points (count, 2) form a grid, which may be turned or slightly bent."""
    if len(points) < FEWEST_CELLS:
        return False
    spacings = KDTree(points).query(points, [2])[0][:, 0]
    typical = np.median(spacings)
    return bool(np.mean(np.abs(spacings - typical) < EVEN_SPACING * typical) >= EVEN_SHARE)


def unwrapped(longitudes: Array) -> Array:
    """Longitudes that span the seam of their own convention are made to run on across it."""
    ordered = np.unique(longitudes)
    gaps = np.diff(ordered)
    if not len(gaps) or gaps.max() <= 1.5 * (ordered[0] + 360 - ordered[-1]):
        return longitudes
    is_east = longitudes <= ordered[gaps.argmax()]
    return longitudes - 360 * ~is_east if ordered[0] >= 0 else longitudes + 360 * is_east


def _axis(centres: Array) -> Array:
    """Fills in any rows that have no site, where the others are evenly spaced."""
    known = np.unique(centres)
    steps = np.append(0, np.cumsum(np.round(np.diff(known) / np.diff(known).min())))
    if (
        steps[-1] > len(known) / LEAST_FILL
        or np.abs(known - np.interp(steps, steps[[0, -1]], known[[0, -1]])).max() > UNEVEN * np.ptp(known) / steps[-1]
    ):
        return known
    return np.interp(np.arange(steps[-1] + 1), steps, known)


class Lattice(NamedTuple):
    x: Array
    y: Array
    """These are the cells' centres, in rising order."""
    crs: str | None
    """It is None where the place of the plane on the globe is unknown."""
    columns: Indices
    rows: Indices
    """These are the sites' cells."""

    @classmethod
    def of_points(cls, points: Array, crs: str | None, whole: Array | None = None) -> Self | None:
        """Gives None unless the points (sites, 2) are cells of one. `whole` has more of them, which hold no site."""
        cells = np.vstack([points, points if whole is None else whole])
        cells = np.column_stack([unwrapped(cells[:, 0]) if crs == DEGREES else cells[:, 0], cells[:, 1]])
        counts, distinct = [len(np.unique(own)) for own in cells.T], len(np.unique(cells, axis=0))
        if min(counts) < 2 or distinct < max(1.5 * max(counts), LEAST_FILL * np.prod(counts)):
            return None
        if len(np.unique(points, axis=0)) < len(points):
            return None
        axes = [_axis(own) for own in cells.T]
        columns, rows = (np.searchsorted(own, place[: len(points)]) for own, place in zip(axes, cells.T, strict=True))
        return cls(axes[0], axes[1], crs, columns, rows)

    @property
    def steps(self) -> tuple[float, float] | None:
        """These are a cell's width and height. They are None where the cells differ, or one of them is unknown."""
        gaps = np.diff(self.x), np.diff(self.y)
        if not all(len(own) and np.abs(np.cumsum(own - own.mean())).max() <= UNEVEN * own.mean() for own in gaps):
            return None
        return float(gaps[0].mean()), float(gaps[1].mean())

    def spread(self, by_site: Array) -> Array:
        """Takes an array (..., sites) to one of (..., rows, columns), with NaN where there is no site."""
        found = np.full((*by_site.shape[:-1], len(self.y), len(self.x)), np.nan)
        found[..., self.rows, self.columns] = by_site
        return found
