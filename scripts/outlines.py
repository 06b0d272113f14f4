"""Writes hpcgsm/reporting/outlines.npz from Natural Earth's 1:10m shapefiles, which are in the public domain.

Give it the folder that holds them, as conda-forge's cartopy_offlinedata has. It needs pyshp and shapely.
"""

import sys
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import shapefile
import shapely

STEP = 0.002  # degrees, to which the vertices are rounded
LAYERS = {  # each file, and the degrees by which its lines may be straightened
    "coasts": ("ne_10m_coastline", 0.006),
    "countries": ("ne_10m_admin_0_boundary_lines_land", 0.01),
    "provinces": ("ne_10m_admin_1_states_provinces_lakes", 0.02),
}


def lines_in(path: Path) -> list[list[tuple[float, float]]]:
    shapes = shapefile.Reader(str(path)).iterShapes()
    return [own.points[first:end] for own in shapes if own.points for first, end in pairwise([*own.parts, None])]


def shared_edges(rings: list[list[tuple[float, float]]]) -> list[shapely.LineString]:
    """An edge that two provinces have is a border, and the others are coast."""
    counts = Counter(tuple(sorted(map(tuple, edge))) for ring in rings for edge in pairwise(ring))
    edges = [edge for edge, count in counts.items() if count > 1 and edge[0] != edge[1]]
    return list(shapely.get_parts(shapely.line_merge(shapely.MultiLineString(edges))))


def main(folder: Path) -> None:
    arrays = {"step": np.array(STEP)}
    for name, (stem, tolerance) in LAYERS.items():
        found = lines_in(next(folder.rglob(f"{stem}.shp")))
        lines = shared_edges(found) if name == "provinces" else [shapely.LineString(own) for own in found]
        parts = [
            np.round(shapely.get_coordinates(own) / STEP).astype(np.int32) for own in shapely.simplify(lines, tolerance)
        ]
        arrays[name] = np.diff(np.vstack(parts), axis=0, prepend=np.zeros((1, 2), np.int32)).T.copy()
        arrays[f"{name}_lengths"] = np.array([len(own) for own in parts], np.int32)
    np.savez_compressed(Path(__file__).parents[1] / "hpcgsm" / "reporting" / "outlines.npz", **arrays)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
