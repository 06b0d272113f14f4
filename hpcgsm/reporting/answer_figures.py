"""The maps of answers, at the fitted sites or at new places."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hpcgsm.analysis.attribution_table import INTENSITY, RATIO
from hpcgsm.data.dataset import Dataset
from hpcgsm.data.sites import Sites
from hpcgsm.reporting.maps import colour_map, map_height
from hpcgsm.reporting.style import panels, styled, with_units

MOST_DOTS, LARGEST_RATIO = 500, 100


@styled
def levels(table: pd.DataFrame, sites: Sites, shows_sites: bool = False) -> Figure:
    """It is of the longest period up to 100 years, or else of the shortest."""
    periods = table["period"].unique()
    period = periods[periods <= 100].max(initial=periods.min())
    rows, units = table[table["period"] == period], table["units"].iloc[0]
    figure, (axes,) = panels(1, 2, map_height(sites, 2), sharex=True, sharey=True)
    coordinates = sites.to_plane(rows[list(sites.axes)].to_numpy(float))
    shown = {
        f"{period:g}-year level": rows["estimate"],
        "half the width of its 95% interval": (rows["upper"] - rows["lower"]) / 2,
    }
    for own, (title, values), colours in zip(axes, shown.items(), ("viridis", "cividis"), strict=True):
        colour_map(own, sites, values.to_numpy(), with_units(title, units), colours, coordinates)
        if shows_sites and len(sites.ids) <= MOST_DOTS:
            own.scatter(
                *sites.to_map(sites.coordinates).T, s=7, c="white", edgecolors="black", linewidths=0.4, zorder=4
            )
        own.label_outer()
    return figure


@styled
def attribution(table: pd.DataFrame, dataset: Dataset) -> Figure:
    sites, ratios, changes = dataset.sites, *(table[table["quantity"] == own] for own in (RATIO, INTENSITY))
    figure, ((left, right),) = panels(1, 2, map_height(sites, 2), sharex=True, sharey=True)
    coordinates = sites.to_plane(ratios[list(sites.axes)].to_numpy(float))
    ratio, change = ratios["estimate"].clip(1 / LARGEST_RATIO, LARGEST_RATIO).to_numpy(), changes["estimate"].to_numpy()
    most, furthest = (
        np.exp(np.fmax.reduce(np.abs(np.log(ratio)), initial=0.5)),
        np.fmax.reduce(np.abs(change), initial=1e-12),
    )
    drawn = colour_map(left, sites, ratio, f"times as likely (up to {LARGEST_RATIO})", "RdBu_r", coordinates)
    drawn.set_norm(LogNorm(1 / most, most))
    drawn.colorbar.set_ticks(
        ticks := [own for own in (0.01, 0.1, 0.5, 1, 2, 10, 100) if own * most * 1.001 >= 1 and own <= most * 1.001],
        labels=[f"{own:g}" for own in ticks],
    )
    drawn.colorbar.minorticks_off()
    colour_map(right, sites, change, with_units("change in intensity", dataset.units), "RdBu_r", coordinates).set_clim(
        -furthest, furthest
    )
    right.label_outer()
    return figure
