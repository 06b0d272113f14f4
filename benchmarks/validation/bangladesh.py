"""The sites, mesh and knots of SHOT's simulation study, rebuilt from the figures that the paper prints.

The sites are the 195 cells of a quarter degree that Bangladesh covers most, by Natural Earth's outline. The elevation
is made up. Run this file to set their diameter, and the limits of the radius, beside the paper's.
"""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist, pdist

from hpcgsm.model.fields.mesh import build_mesh
from hpcgsm.model.mixtures.knots import maximin_knots, radius_limits

CELLS = """
..#
..###
.######
..######
...#####
...#############
.################
.################
.###############
...############
..############
..###########
...##########..##
...###########.##
...###############
....######....####
....######.....###
....######.....####
......#.........###
................###
................##
................#
"""
SPACING = 0.25
MESH = {"mesh_edge": 0.4, "mesh_extension": 2.0}
REACH = 0.05  # of the way from a site to its furthest vertex: the paper's c

PLACES = SPACING * np.array(
    [(x, -y) for y, row in enumerate(CELLS.split()) for x, cell in enumerate(row) if cell == "#"]
)
VERTICES = build_mesh(PLACES, *MESH.values()).triangulation.p.T


def sites() -> pd.DataFrame:
    """With hills in the south-east."""
    x, y = PLACES.T
    return pd.DataFrame({"x": x, "y": y, "elev": np.exp((x - y) / 2)})


def knots(count: int) -> np.ndarray:
    """From the vertices near the sites."""
    distance = cdist(PLACES, VERTICES)
    return maximin_knots(VERTICES[(distance <= REACH * distance.max(axis=1, keepdims=True)).any(axis=0)], count)


if __name__ == "__main__":
    print(f"Diameter: {pdist(PLACES).max():.2f}, against {0.946 / 0.15:.2f}")
    for name, own, printed in [
        ("25 knots", knots(25), "0.76 to 3.26"),
        ("25 knots from every vertex", maximin_knots(VERTICES, 25), "1.46 to 3.26"),
        ("A knot at every vertex", VERTICES, "0.25 to 3.20"),
    ]:
        print("{}: {:.2f} to {:.2f}, against {}".format(name, *radius_limits(PLACES, own), printed))
