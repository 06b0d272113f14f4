"""The figures of the data alone."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hpcgsm.base.arrays import evenly_chosen
from hpcgsm.data.dataset import Dataset
from hpcgsm.data.sites import Sites
from hpcgsm.reporting import style
from hpcgsm.reporting.maps import colour_map, map_height
from hpcgsm.reporting.style import BLUE, COLOURS, GREY, MARKERS, panels, styled, with_units

MOST_CELLS = 1000, 300  # of the picture of the gaps


@styled
def sites(table: pd.DataFrame, dataset: Dataset, level: float) -> Figure:
    figure, ((left, right),) = panels(1, 2, map_height(dataset.sites, 2))
    title = with_units(f"{level:g} quantile", dataset.units)
    colour_map(left, dataset.sites, table["threshold"].to_numpy(), title)
    colour_map(right, dataset.sites, 100 * table["missing_share"].to_numpy(), "missing (% of days)", "cividis")
    return figure


@styled
def gaps(dataset: Dataset) -> Figure:
    shares, days = 100.0 * np.isnan(dataset.values), len(dataset.values)
    for axis, most in enumerate(MOST_CELLS):
        parts = np.array_split(shares, min(most, shares.shape[axis]), axis)
        shares = np.stack([part.mean(axis=axis) for part in parts], axis=axis)
    figure, ((axes,),) = panels(1, 1, 3.6)
    extent = 0.5, days + 0.5, len(dataset.sites.ids) + 0.5, 0.5
    image = axes.imshow(shares.T, "Greys", aspect="auto", interpolation="nearest", vmin=0, vmax=100, extent=extent)
    figure.colorbar(image, label="% missing")
    axes.set(xlabel="date" if dataset.dates else "row", ylabel="site, in the data's order")
    if dataset.dates:
        rows = evenly_chosen(days, 6)
        axes.set_xticks(rows + 1, [dataset.dates[row][:10] for row in rows])
    return figure


@styled
def stability(table: pd.DataFrame, units: str) -> Figure:
    figure, ((left, right),) = panels(1, 2, 3.3)
    places = -np.log(1 - table["level"])
    left.vlines(places, table["shape_lower"], table["shape_upper"], color=BLUE)
    left.plot(places, table["shape"], "o-", color=BLUE)
    left.set_xticks(places, [f"{level:g}" for level in table["level"]])
    left.set(xlabel="quantile of the threshold", ylabel="generalised Pareto shape")
    right.plot(table["threshold"], table["mean_excess"], "o-", color=BLUE)
    right.set(xlabel=with_units("median threshold", units), ylabel=with_units("mean excess", units))
    return figure


@styled
def dependence(table: pd.DataFrame, places: Sites, level: float) -> Figure:
    figure, axes = panels(2, 2, 3.2, sharex=True, sharey="row")
    nearest = table["level"][(table["level"] - level).abs().idxmin()]
    by_level = table[table["direction"] == "all"].groupby("level")
    by_direction = table[(table["direction"] != "all") & (table["level"] == nearest)].groupby("direction", sort=False)
    for column, groups, prefix in ((0, by_level, "u = "), (1, by_direction, "")):
        for (key, rows), colour, marker in zip(groups, COLOURS, MARKERS, strict=False):
            for own, name in zip(axes[:, column], ("chi", "chibar"), strict=True):
                own.fill_between(
                    rows["distance"],
                    rows[f"{name}_lower"],
                    rows[f"{name}_upper"],
                    color=colour,
                    alpha=0.12,
                    linewidth=0,
                )
                own.plot(
                    rows["distance"], rows[name], marker=marker, markersize=4, color=colour, label=f"{prefix}{key}"
                )
        axes[0, column].legend(ncols=2)
        axes[1, column].set(xlabel=f"distance ({style.distance_units(places)})", xlim=(0, None))
    axes[0, 0].set(title="by level", ylabel="χ(u)", ylim=(0, 1))
    axes[0, 1].set_title(f"by direction, at u = {nearest:g}")
    axes[1, 0].set(ylabel="χ-bar(u)", ylim=(max(min(axes[1, 0].get_ylim()[0], 0), -0.5), 1))
    return figure


@styled
def clustering(table: pd.DataFrame) -> Figure:
    figure, ((axes,),) = panels(1, 1, 3.0)
    axes.vlines(table["lag"], table["chance_lower"], table["chance_upper"], color=BLUE)
    axes.plot(table["lag"], table["chance"], "o", color=BLUE, label="data, with 95% intervals")
    axes.axhline(table["if_independent"][0], color=GREY, linestyle="--", label="if the days were independent")
    axes.set(xlabel="days after an exceedance", ylabel="chance of another", ylim=(0, None), xticks=table["lag"])
    axes.legend()
    return figure
