"""Values on a map: stations as dots and grids as cells, over coastlines and borders.

The outlines are Natural Earth's, at 1:10 million. scripts/outlines.py makes their file.
"""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.spatial import KDTree

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.data.lattice import Lattice, are_evenly_spaced
from hpcgsm.data.sites import Sites
from hpcgsm.reporting.style import WIDTH

LINES = {"provinces": ("#777777", 0.5), "countries": ("#555555", 0.7), "coasts": ("#333333", 0.6)}
WIDEST_WITH_PROVINCES = 65  # degrees
PIXELS, FEWEST_CELLS = 700, 12


@cache
def _outlines() -> dict[str, tuple[Array, Indices]]:
    """Gives each layer's vertices (count, 2), and the first of each line."""
    with files(__package__).joinpath("outlines.npz").open("rb") as file, np.load(file) as stored:
        return {
            name: (np.cumsum(stored[name].T, axis=0) * stored["step"], np.cumsum([0, *stored[f"{name}_lengths"][:-1]]))
            for name in LINES
        }


def _draw_outlines(axes: Axes, low: Array, high: Array) -> None:
    for name, (colour, width) in LINES.items():
        if name == "provinces" and high[0] - low[0] > WIDEST_WITH_PROVINCES:
            continue
        (vertices, firsts), lines = _outlines()[name], []
        least, most, ends = (
            np.minimum.reduceat(vertices, firsts),
            np.maximum.reduceat(vertices, firsts),
            [*firsts[1:], None],
        )
        for turn in np.array([(-360, 0), (0, 0), (360, 0)]):
            seen = np.flatnonzero(((least + turn < high) & (most + turn > low)).all(axis=1))
            lines += [vertices[firsts[own] : ends[own]] + turn for own in seen]
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=width, zorder=2, gid=name), autolim=False)


def map_height(sites: Sites, columns: int) -> float:
    width, height = np.ptp(sites.coordinates, axis=0) + 0.1 * sites.diameter
    return float(np.clip(0.72 * WIDTH / columns * height / width + 0.8, 2.4, 6))


def frame_map(axes: Axes, sites: Sites) -> None:
    """Shows the sites with a margin, undistorted."""
    points = sites.to_map(sites.coordinates)
    stretch = 1 / np.cos(np.radians(min(abs(points[:, 1].mean()), 80))) if sites.projection else 1.0
    margin = 0.06 * np.max(np.ptp(points, axis=0) / [stretch, 1]) * np.array([stretch, 1])
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    labels = ("longitude (°E)", "latitude (°N)") if sites.projection else ("x", "y")
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=labels[0], ylabel=labels[1], aspect=stretch)
    for axis, share in zip("xy", (high - low) / [stretch, 1] / np.max((high - low) / [stretch, 1]), strict=True):
        axes.locator_params(axis, nbins=max(3, round(5 * share)), steps=[1, 2, 5, 10])  # type: ignore[arg-type]
    if sites.projection:
        _draw_outlines(axes, low, high)


def _as_cells(axes: Axes, sites: Sites, coordinates: Array, values: Array, **colouring: Any) -> Any:
    """Gives None unless the places form a grid. A turned or bent one is drawn by each pixel's nearest cell."""
    points = sites.to_map(coordinates)
    if len(points) < FEWEST_CELLS:
        return None
    if lattice := Lattice.of_points(points.round(6), None):
        return axes.pcolormesh(lattice.x, lattice.y, lattice.spread(values), rasterized=True, **colouring)
    if not are_evenly_spaced(coordinates):
        return None
    tree = KDTree(coordinates)
    spacing, rim = np.median(tree.query(coordinates, [2])[0]), np.ptp(points, axis=0) / np.sqrt(len(points))
    x, y = np.linspace(points.min(axis=0) - rim, points.max(axis=0) + rim, PIXELS).T
    distances, nearest = tree.query(sites.to_plane(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)), p=np.inf)
    pixels = np.where(distances < 0.58 * spacing, values[nearest], np.nan).reshape(PIXELS, PIXELS)
    return axes.imshow(pixels, origin="lower", extent=(x[0], x[-1], y[0], y[-1]), interpolation="nearest", **colouring)


def draw_values(axes: Axes, sites: Sites, values: Array, coordinates: Array | None = None, **colouring: Any) -> Any:
    """They are at the sites, or at other `coordinates` on their plane. It gives what a colour bar takes."""
    coordinates = sites.coordinates if coordinates is None else coordinates
    if (drawn := _as_cells(axes, sites, coordinates, values, **colouring)) is None:
        size, edge = np.clip(4500 / len(values), 2, 70), 0.3 * (len(values) < 1000)
        x, y = sites.to_map(coordinates).T
        drawn = axes.scatter(x, y, s=size, c=values, edgecolors="black", linewidths=edge, zorder=3, **colouring)
    frame_map(axes, sites)
    return drawn


def colour_map(
    axes: Axes, sites: Sites, values: Array, title: str, colours: str = "viridis", coordinates: Array | None = None
) -> Any:
    drawn = draw_values(axes, sites, values, coordinates, cmap=colours)
    axes.figure.colorbar(drawn, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
    axes.set_title(title)
    return drawn
