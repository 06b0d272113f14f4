"""An automatic triangulation for the SPDE field: fine near the sites, ever coarser away from them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from skfem import MeshTri

from hpcgsm.base.arrays import Array, Indices

# Lengths as shares of the domain's diameter.
DEFAULT_EDGE = 0.01
DEFAULT_EXTENSION = 2.0
FINEST_EDGE = 1e-4

GRADING = 0.4  # growth of the edge length with distance from the nearest site
CANDIDATES = 12  # triangles that are tried for a point
CELLS_ACROSS = 6  # at least, in the coarsest grid


@dataclass(frozen=True)
class Mesh:
    triangulation: MeshTri
    edge: float
    """This is the length of the short sides of the triangles that hold the sites."""
    extension: float
    """This is the least distance from a site to the boundary."""

    @property
    def resolved_ranges(self) -> tuple[float, float]:
        """Shorter ranges fall between the vertices, and longer ones feel the boundary."""
        return 4 * self.edge, self.extension / 2

    def barycentric_weights(self, points: Array) -> tuple[Indices, Array]:
        """Gives the vertices of the triangle of each point (points, 2), and their weights. Both are (points, 3).

        scikit-fem's own search would take memory in proportion to the points times the triangles.
        """
        triangles, vertices = self.triangulation.t.T, self.triangulation.p.T
        nearest = KDTree(vertices[triangles].mean(axis=1)).query(points, min(CANDIDATES, len(triangles)))[1]
        spokes = (vertices[triangles[nearest]] - points[:, None, None]) @ [1, 1j]
        areas = (np.roll(spokes, 1, axis=2).conj() * np.roll(spokes, 2, axis=2)).imag
        weights = areas / areas.sum(axis=2, keepdims=True)
        best = np.arange(len(points)), weights.min(axis=2).argmax(axis=1)
        if weights[best].min() < -1e-6:
            raise ValueError("a point lies off the mesh's fine part")
        return triangles[nearest[best]].astype(np.intp), weights[best]


def default_edge(sites: int) -> float:
    """Gives the edge as a share of the diameter. For many sites it is their spacing on a square grid."""
    return min(DEFAULT_EDGE, (2 * sites) ** -0.5)


def build_mesh(sites: Array, edge: float, extension: float) -> Mesh:
    """Refines a square grid towards the sites (sites, 2), by scikit-fem's adaptive refinement.

    Splitting a right isosceles triangle through its hypotenuse gives more of the same,
    so no angle is ever below 45 degrees.
    """
    low, high = sites.min(axis=0), sites.max(axis=0)
    extent = high - low + 2 * extension
    coarsest = edge * 2 ** max(0, np.floor(np.log2(extent.min() / CELLS_ACROSS / edge)))
    cells = np.ceil(extent / coarsest - 1e-9).astype(int)
    axes = [
        centre + coarsest * (np.arange(count + 1) - count / 2)
        for centre, count in zip((low + high) / 2, cells, strict=True)
    ]
    triangulation = MeshTri.init_tensor(*axes)
    tree = KDTree(sites)
    while True:
        corners = triangulation.p.T[triangulation.t]  # (3, triangles, 2)
        side = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=2).min(axis=0)
        # No point of a triangle is further from its centroid than 3/4 of its short side.
        clearance = np.maximum(tree.query(corners.mean(axis=0))[0] - 0.75 * side, 0)
        too_coarse = np.flatnonzero(side > 1.001 * edge + GRADING * clearance)
        if len(too_coarse) == 0:
            return Mesh(triangulation, edge, extension)
        triangulation = triangulation.refined(too_coarse)
