"""The figures of a trend and a season."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hpcgsm.data.calendar import MONTHS
from hpcgsm.data.dataset import Dataset
from hpcgsm.reporting import style
from hpcgsm.reporting.maps import colour_map, map_height
from hpcgsm.reporting.style import BLUE, GREY, panels, styled


def _rates(axes: Axes, table: pd.DataFrame, label: str) -> None:
    """The table's first column is the year, the decade or the month."""
    name = table.columns[0]
    places = table[name] if name == "year" else np.arange(len(table))
    if name == "year":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        axes.vlines(places, table["relative_rate_lower"], table["relative_rate_upper"], color=BLUE)
        axes.set_xticks(places, [MONTHS[own - 1] if name == "month" else f"{own}s" for own in table[name]])
    axes.plot(places, table["relative_rate"], "o", color=BLUE, markersize=4)
    axes.axhline(1, color=GREY, linestyle="--")
    axes.set(
        xlabel=name, ylabel=label, ylim=(0, min(axes.get_ylim()[1], 1.6 * max(table["relative_rate"].max(), 1.25)))
    )


@styled
def rates(tables: list[pd.DataFrame], label: str) -> Figure:
    figure, (axes,) = panels(1, len(tables), 3.2)
    for own, table in zip(axes, tables, strict=True):
        _rates(own, table, label)
    return figure


@styled
def trend(slopes: xr.Dataset, dataset: Dataset) -> Figure:
    names, sites, is_share = slopes["time_covariate"].values, dataset.sites, slopes["trend"].attrs["of"] == "logarithm"
    figure, axes = panels(len(names), 2, map_height(sites, 2), sharex=True, sharey=True)
    for (left, right), name, slope, sd in zip(
        axes, names, slopes["trend"].values, slopes["trend_sd"].values, strict=True
    ):
        step, per = (10, "a decade") if name == "year" else (1, f"for each unit of {name}")
        slope, sd = (100 * np.expm1(step * slope), 100 * step * sd) if is_share else (step * slope, step * sd)
        units = "%" if is_share else dataset.units
        drawn = colour_map(left, sites, slope, style.with_units(f"change {per}", units), "RdBu_r")
        drawn.set_clim(-np.abs(slope).max(), np.abs(slope).max())
        colour_map(right, sites, sd, style.with_units("its SD", units), "cividis")
    for own in axes.flat:
        own.label_outer()
    return figure
