"""Which sites lie in which region."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.path import Path as Outline

from hpcgsm.arrays import Array, Indices, Mask
from hpcgsm.data.sites import Sites
from hpcgsm.errors import InputError, listing, suggestion, warn
from hpcgsm.text import open_text


def _inside(geometry: dict[str, Any], points: Array) -> Mask:
    polygons = {"Polygon": [geometry["coordinates"]], "MultiPolygon": geometry["coordinates"]}[geometry["type"]]
    inside = np.zeros(len(points), dtype=bool)
    for rings in polygons:  # all but the first are holes
        outer, *holes = (Outline(np.array(ring, dtype=float)[:, :2]).contains_points(points) for ring in rings)
        inside |= outer & ~np.any(holes, axis=0)
    return inside


def _from_geojson(path: Path, sites: Sites) -> dict[str, Mask]:
    points = sites.as_given(sites.table, sites.source)
    turns = [(360.0 * turn, 0) for turn in ((-1, 0, 1) if sites.projection else (0,))]
    regions: dict[str, Mask] = {}
    with open_text(path) as file:
        try:
            content = json.load(file)
            for number, feature in enumerate(content.get("features", [content]), start=1):
                named = {key.lower(): own for key, own in (feature.get("properties") or {}).items()}
                name = str(named.get("name") or named.get("region") or feature.get("id") or f"region {number}")
                inside = np.any([_inside(feature.get("geometry", feature), points + turn) for turn in turns], axis=0)
                regions[name] = regions.get(name, False) | inside
        except (ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
            raise InputError(f"{path} is not GeoJSON of polygons: {type(error).__name__}: {error}.") from None
    return regions


def _from_column(name: str, sites: Sites) -> dict[str, Mask]:
    columns = {str(column).lower(): column for column in sites.table.columns}
    if name.lower() not in columns:
        raise InputError(f"{name!r} is neither a file nor a column of the sites. {suggestion(name, columns)}")
    labels = np.array(["" if pd.isna(cell) else str(cell) for cell in sites.table[columns[name.lower()]]])
    return {str(label): labels == label for label in dict.fromkeys(labels) if label}


def read_regions(source: str | os.PathLike[str], sites: Sites) -> dict[str, Indices]:
    """From a GeoJSON file, or a column of the sites' table."""
    is_file = Path(source).is_file() or Path(source).suffix.lower() in (".json", ".geojson")
    regions = _from_geojson(Path(source), sites) if is_file else _from_column(str(source), sites)
    empty = [name for name, inside in regions.items() if not inside.any()]
    if len(empty) == len(regions):
        raise InputError(f"No site lies in any region of {source}. Its coordinates must be the sites' own.")
    if empty:
        warn(f"No site lies in {listing(empty)}.")
    return {name: np.flatnonzero(inside) for name, inside in regions.items() if inside.any()}
