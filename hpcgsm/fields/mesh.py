"""An automatic triangulation for the SPDE field: fine near the sites, ever coarser away from them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from skfem import MeshTri

from hpcgsm.arrays import Array

# Lengths as shares of the domain's diameter.
DEFAULT_EDGE = 0.01
DEFAULT_EXTENSION = 2.0
FINEST_EDGE = 1e-4

GRADING = 0.4  # growth of the edge length with distance from the nearest site
CELLS_ACROSS = 6  # at least, in the coarsest grid


@dataclass(frozen=True)
class Mesh:
    triangulation: MeshTri
    edge: float
    """Length of the short sides of the triangles that hold the sites."""
    extension: float
    """Least distance from a site to the boundary."""

    @property
    def resolved_ranges(self) -> tuple[float, float]:
        """Shorter ranges fall between the vertices, and longer ones feel the boundary."""
        return 4 * self.edge, self.extension / 2


def build_mesh(sites: Array, edge: float, extension: float) -> Mesh:
    """Refine a square grid towards the sites.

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
