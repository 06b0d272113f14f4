"""How every figure looks. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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


def line_of(number: int) -> dict[str, Any]:
    """Gives the look of one of several fits."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": ("-", "--", ":")[number // len(COLOURS) % 3]}


def legend_above(figure: Figure, axes: Axes) -> None:
    """It names the lines itself, since matplotlib would leave out a user's label that starts with an underscore."""
    figure.legend(axes.lines, [f" {own.get_label()}" for own in axes.lines], loc="outside upper center", ncols=3)
