"""Which sites lie in which region."""

import json
import os
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.path import Path as Outline

from hpcgsm.analysis.areas import Areas, Region
from hpcgsm.base.arrays import Array, Mask
from hpcgsm.base.errors import InputError, listing, suggestion, warn
from hpcgsm.base.file_names import on_disk
from hpcgsm.base.text import open_text, tidy
from hpcgsm.data.sites import Sites

Polygon = list[Array]
"""It lists the outer ring and then the holes, each as (vertices, 2)."""

WITHOUT_AREA = ("Point", "MultiPoint", "LineString", "MultiLineString")
SPREADSHEET_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!")


def _ring(positions: Any) -> Array:
    """Gives the ring closed, and without heights."""
    try:
        ring = np.array([position[:2] for position in positions], dtype=float)
    except (TypeError, ValueError, KeyError, OverflowError):
        ring = np.empty(0)
    if ring.shape[1:] != (2,) or len(ring) < 3 or not np.isfinite(ring).all():
        raise ValueError("a ring must list three or more positions, each a pair of numbers")
    return np.vstack([ring, ring[:1]])


def _parts(geometry: Any) -> Iterator[Polygon | str]:
    """Yields each polygon, and a description of each part that has no area."""
    if geometry is None:
        yield "no geometry"
        return
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind in WITHOUT_AREA:
        yield f"a {kind}"
        return
    if kind not in ("Polygon", "MultiPolygon", "GeometryCollection"):
        raise ValueError(f"{kind!r} is not a type of geometry" if kind else "a geometry must be an object with a type")
    key = "geometries" if kind == "GeometryCollection" else "coordinates"
    members = geometry.get(key)
    if not isinstance(members, list):
        raise ValueError(f"a {kind} must have a list of {key}")
    if not members:
        yield f"an empty {kind}"
    elif kind == "GeometryCollection":
        for member in members:
            yield from _parts(member)
    elif kind == "MultiPolygon":
        for member in members:
            yield from _parts({"type": "Polygon", "coordinates": member})
    else:
        yield [_ring(ring) for ring in members if ring != []] if members[0] != [] else "an empty Polygon"


def _inside(polygon: Polygon, points: Array) -> Mask:
    outer, *holes = (Outline(ring).contains_points(points) for ring in polygon)
    return outer & ~np.any(holes, axis=0)


def _features(content: Any) -> Iterator[dict[str, Any]]:
    """A bare geometry is a feature with no name."""
    if isinstance(content, dict) and "features" in content:
        if not isinstance(content["features"], list):
            raise ValueError("its features must be a list")
        for member in content["features"]:
            yield from _features(member)
    elif isinstance(content, dict) and ("geometry" in content or content.get("type") == "Feature"):
        yield content
    else:
        yield {"geometry": content} | (content if isinstance(content, dict) else {})


def _name(feature: dict[str, Any]) -> str:
    """Gives an empty name if the feature has none. A number is a name, and so is 0."""
    properties = feature.get("properties")
    named = {tidy(key).lower(): own for key, own in properties.items()} if isinstance(properties, dict) else {}
    names = (named.get("name"), named.get("region"), feature.get("id"))
    return next((text for name in names if name is not None and (text := tidy(str(name)))), "")


def _named_parts(path: Path) -> list[tuple[str, Polygon | str]]:
    with open_text(path) as file:
        text = file.read()
    parts: list[tuple[str, Polygon | str]] = []
    place = ""
    try:
        features = list(_features(json.loads(text)))
        names = list(map(_name, features))
        taken = set(names)
        for number, (name, feature) in enumerate(zip(names, features, strict=True), start=1):
            name = name or f"region {number}" + " (unnamed)" * (f"region {number}" in taken)
            place = f"in {name!r}, "
            parts += [(name, part) for part in _parts(feature.get("geometry"))]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not GeoJSON of polygons: {place}{error}.") from None
    return parts


def _contains(polygons: list[Polygon], turns: Sequence[float], points: Array) -> Mask:
    return np.any([_inside(own, points + np.array([turn, 0])) for own in polygons for turn in turns], axis=0)


def _from_geojson(path: Path, sites: Sites) -> dict[str, Region | None]:
    outlines: dict[str, list[Polygon]] = {}
    skipped: dict[str, None] = {}
    for name, part in _named_parts(path):
        if isinstance(part, str):
            skipped[f"{part} in {name!r}"] = None
        else:
            outlines.setdefault(name, []).append(part)
    if not outlines:
        raise InputError(f"{path} is not GeoJSON of polygons: it has {listing(skipped) or 'no features'}.")
    if skipped:
        warn(f"{path}: only polygons can hold sites, so these are skipped: {listing(skipped)}.")
    points, areas, regions = sites.as_given(sites.table, sites.source), Areas(sites), dict.fromkeys(outlines)
    for name, polygons in outlines.items():
        if len(inside := np.flatnonzero(_contains(polygons, (-360, 0, 360) if sites.projection else (0,), points))):
            vertices = np.vstack([own[0] for own in polygons])
            regions[name] = areas.of_outline(inside, vertices, partial(_contains, polygons, (0,)))
    return regions


def _from_column(name: str, sites: Sites) -> dict[str, Region | None]:
    columns = {tidy(str(column)).lower(): column for column in sites.table.columns}
    if (key := tidy(name).lower()) not in columns:
        raise InputError(f"{name!r} is neither a file nor a column of the sites. {suggestion(name, columns)}")
    labels = np.array(["" if pd.isna(cell) else str(cell) for cell in sites.table[columns[key]]])
    if (lost := np.isin(labels, SPREADSHEET_ERRORS)).any():
        warn(f"{name} is a spreadsheet's error at {listing(sites.table.index[lost])}. Those sites are in no region.")
    areas = Areas(sites)
    return {str(own): areas.of_sites(np.flatnonzero(labels == own)) for own in dict.fromkeys(labels[~lost]) if own}


def _warn_of_like_names(names: list[str]) -> None:
    keys = [unicodedata.normalize("NFKC", name).casefold().rstrip(". ") for name in names]
    counts = Counter(keys)
    if alike := [repr(name) for key, name in sorted(zip(keys, names, strict=True)) if counts[key] > 1]:
        warn(f"The names {listing(alike)} look alike, but each is a region of its own. To join them, write them alike.")


def read_regions(source: str | os.PathLike[str], sites: Sites) -> dict[str, Region]:
    """Reads each region's sites and their areas from a GeoJSON file, or from a column of the sites' table."""
    path = on_disk(Path(source))
    is_file = path.is_file() or path.suffix.lower() in (".json", ".geojson")
    regions = _from_geojson(path, sites) if is_file else _from_column(str(source), sites)
    empty = [name for name, own in regions.items() if own is None]
    if len(empty) == len(regions):
        raise InputError(f"No site lies in any region of {source}. Its coordinates must be the sites' own.")
    if empty:
        warn(f"No site lies in {listing(empty)}.")
    _warn_of_like_names(list(regions))
    return {name: own for name, own in regions.items() if own is not None}
