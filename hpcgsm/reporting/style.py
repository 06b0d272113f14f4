"""How every figure looks. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcgsm.base.arrays import Array
from hpcgsm.data.sites import Sites
from hpcgsm.reporting.fonts import make_legible

BLUE, ORANGE, GREEN, RED, PINK, SKY, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#777777"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
MARKERS = "osD^vP"
WIDTH = 10.0  # inches
SETTINGS: Any = {
    "text.parse_math": False,  # a site's name can have dollar signs
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}

Arguments = ParamSpec("Arguments")


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    @wraps(draw)
    def wrapper(*arguments: Arguments.args, **options: Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(SETTINGS):
            figure = draw(*arguments, **options)
            make_legible(figure)
            return figure

    return wrapper


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """The axes are (rows, columns), and `height` is that of a row."""
    figure = Figure(figsize=(WIDTH, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def with_units(label: str, units: str) -> str:
    return f"{label} ({units or 'units of the data'})"


def distance_units(sites: Sites) -> str:
    return "km" if sites.projection else "units of x and y"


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


def colour_map(axes: Axes, sites: Sites, values: Array, title: str, colours: str = "viridis") -> None:
    size, few = np.clip(4500 / len(values), 2, 70), len(values) < 1000
    x, y = sites.to_map(sites.coordinates).T
    dots = axes.scatter(x, y, s=size, c=values, cmap=colours, edgecolors="black", linewidths=0.3 * few)
    frame_map(axes, sites)
    axes.figure.colorbar(dots, cax=axes.inset_axes((1.04, 0, 0.05, 1)))
    axes.set_title(title)
