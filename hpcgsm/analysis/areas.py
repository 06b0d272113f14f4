"""The area that each site of a region stands for."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, KDTree

from hpcgsm.base.arrays import Array, Indices, Mask, nearby_order
from hpcgsm.data.lattice import are_evenly_spaced
from hpcgsm.data.sites import Sites

POINTS_PER_SITE, POINTS = 100, (40_000, 1_000_000)  # at which the map is sampled, and the fewest and the most
RIM = 0.3  # of the sites' typical spacing, by which their map reaches beyond the outermost


class Region(NamedTuple):
    sites: Indices
    weights: Array
    """These are the sites' shares of its area, which sum to 1."""

    @classmethod
    def of(cls, sites: Indices, areas: Array) -> "Region":
        return cls(sites, areas / areas.sum())

    def among(self, kept: Mask) -> "Region":
        return Region.of(self.sites[kept], self.weights[kept])

    def thinned(self, coordinates: Array, most: int) -> "Region":
        """If its sites are too many, one at random stands for each of that many small patches of equal count."""
        if len(self.sites) <= most:
            return self
        path, ends = nearby_order(coordinates[self.sites]), np.arange(most + 1) * len(self.sites) // most
        chosen = path[np.random.default_rng(0).integers(ends[:-1], ends[1:])]
        order = np.argsort(chosen)
        return Region(self.sites[chosen[order]], np.add.reduceat(self.weights[path], ends[:-1])[order])

    def mean(self, y: Array) -> Array:
        """Takes values (days, its sites), and leaves out those that are missing."""
        if not (is_missing := np.isnan(y)).any():
            return y @ self.weights
        return np.where(is_missing, 0, y) @ self.weights / (~is_missing @ self.weights)


def _cell_areas(sites: Sites) -> Array | None:
    """Gives None unless the sites form a grid, in degrees or on the plane."""
    given = sites.as_given(sites.table, sites.source)
    if sites.projection and are_evenly_spaced(given):
        return np.maximum(np.cos(np.radians(given[:, 1])), 1e-6)
    return np.ones(len(given)) if are_evenly_spaced(sites.coordinates) else None


def _lattice(corners: Array, sites: int) -> Array:
    low, high, side = corners.min(axis=0), corners.max(axis=0), int(np.sqrt(np.clip(POINTS_PER_SITE * sites, *POINTS)))
    return np.stack(np.meshgrid(*(low + np.outer(np.arange(side) + 0.5, high - low) / side).T), axis=-1).reshape(-1, 2)


def _thiessen(places: Array, points: Array, areas: Array | None = None) -> Array:
    """Counts the points that are nearest to each place. Sites at one place share them, and each gets a little."""
    distinct, of_site, sharing = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    counts = np.bincount(KDTree(distinct).query(points)[1], areas, len(distinct))
    return (np.maximum(counts, 0.1) / sharing)[of_site.ravel()]


class Areas:
    """A cell of a grid stands for itself. A station stands for the ground that is nearest to it (Thiessen 1911)."""

    def __init__(self, sites: Sites) -> None:
        self._sites, self._cells = sites, _cell_areas(sites)
        self._on_the_map = self._cells

    def of_sites(self, members: Indices) -> Region:
        """With no outline, the ground is that inside the convex hull of all the sites and a narrow rim."""
        if self._on_the_map is None:
            places, angles = self._sites.coordinates, np.arange(8) * np.pi / 4
            ring = RIM * self._sites.diameter / np.sqrt(len(places)) * np.column_stack([np.cos(angles), np.sin(angles)])
            points = _lattice(outline := (places[:, None] + ring).reshape(-1, 2), len(places))
            hull = Delaunay(outline[ConvexHull(outline).vertices])
            self._on_the_map = _thiessen(places, points[hull.find_simplex(points) >= 0])
        return Region.of(members, self._on_the_map[members])

    def of_outline(self, members: Indices, vertices: Array, contains: Callable[[Array], Mask]) -> Region:
        """The outline's vertices, and the points that `contains` takes, are written as the sites are."""
        if self._cells is not None:
            return self.of_sites(members)
        points = _lattice(vertices, len(members))
        points = points[contains(points)]
        of_points = np.cos(np.radians(points[:, 1])) if self._sites.projection else np.ones(len(points))
        return Region.of(members, _thiessen(self._sites.coordinates[members], self._sites.to_plane(points), of_points))
