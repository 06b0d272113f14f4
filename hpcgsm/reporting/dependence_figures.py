"""The figures of how sites' extremes go together, in the record and in one or more fits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcgsm.analysis.pictures import Day, Neighbourhood
from hpcgsm.data.sites import Sites
from hpcgsm.reporting import style
from hpcgsm.reporting.maps import draw_values, map_height
from hpcgsm.reporting.style import ORANGE, RED, panels, styled, with_units

Tables = Mapping[str, pd.DataFrame]
"""It has each fit's table of `checks.dependence`, by its label."""


def _beside_the_record(axes: Axes, rows: Tables, across: str, name: str) -> None:
    """A lone fit is drawn with its band. `name` is "chi" or "chibar"."""
    fitted = "fitted" if name == "chi" else f"fitted_{name}"
    for number, (label, own) in enumerate(rows.items()):
        if len(rows) == 1:
            axes.fill_between(
                own[across], own[f"{fitted}_lower"], own[f"{fitted}_upper"], color=ORANGE, alpha=0.3, linewidth=0
            )
        look = {"color": RED} if len(rows) == 1 else style.line_of(number)
        axes.plot(own[across], own[fitted], marker="_" * (len(own) == 1), label=label, **look)
    axes.vlines(own[across], own[f"{name}_lower"], own[f"{name}_upper"], color="black", linewidth=1)
    axes.plot(own[across], own[name], "o", color="black", markersize=4, label="data, with 95% intervals")


@styled
def by_distance(tables: Tables, sites: Sites) -> Figure:
    levels = next(iter(tables.values()))["level"].unique()
    figure, (axes,) = panels(1, len(levels), 3.7, sharey=True)
    for own, level in zip(axes, levels, strict=True):
        _beside_the_record(
            own, {label: rows[rows["level"] == level] for label, rows in tables.items()}, "distance", "chi"
        )
        own.set(title=f"u = {level:g}", xlabel=f"distance ({style.distance_units(sites)})", ylim=(0, 1), xlim=(0, None))
    axes[0].set_ylabel("χ(u): chance that a site exceeds,\ngiven that another does")
    style.legend_above(figure, axes[0])
    return figure


@styled
def by_level(tables: Tables, sites: Sites) -> Figure:
    """It is of near, middling and far pairs."""
    first = next(iter(tables.values()))
    distances, levels = np.sort(first["distance"].unique()), first["level"].unique()
    distances = np.unique(distances[[0, len(distances) // 2, -1]])
    figure, axes = panels(2, len(distances), 2.7, sharex=True, sharey="row")
    for (above, below), distance in zip(axes.T, distances, strict=True):
        rows = {label: own[np.isclose(own["distance"], distance)] for label, own in tables.items()}
        rows = {label: own.assign(rarity=-np.log1p(-own["level"])) for label, own in rows.items()}
        _beside_the_record(above, rows, "rarity", "chi")
        _beside_the_record(below, rows, "rarity", "chibar")
        above.set(title=f"{float(f'{distance:.3g}'):,g} {style.distance_units(sites)} apart", ylim=(0, 1))
        below.set(xlabel="u, the quantile", ylim=(-0.3, 1))
        below.set_xticks(-np.log1p(-levels), [f"{own:g}" for own in levels])
    axes[0, 0].set_ylabel("χ(u)")
    axes[1, 0].set_ylabel("χ-bar(u)")
    style.legend_above(figure, axes[0, 0])
    return figure


def _maps(
    sites: Sites, shown: Mapping[str, np.ndarray], label: str, limits: tuple[float, float]
) -> tuple[Figure, list[Axes]]:
    rows = -(-len(shown) // 2)
    figure, axes = panels(rows, 2, min(map_height(sites, 2), 9 / rows), sharex=True, sharey=True)
    for own, (title, values) in zip(axes.flat, shown.items(), strict=False):
        drawn = draw_values(own, sites, values, vmin=limits[0], vmax=limits[1])
        own.set_title(title)
        own.label_outer()
    figure.colorbar(drawn, ax=axes, shrink=0.7, label=label)
    return figure, list(axes.flat)


@styled
def about_a_site(found: Neighbourhood, sites: Sites) -> Figure:
    shown = dict(zip(("the record", "the model"), found.chi, strict=True))
    figure, axes = _maps(sites, shown, f"χ({found.level:.2g}) with {sites.ids[found.site][:28]}", (0, 1))
    for own in axes:
        own.plot(*sites.to_map(sites.coordinates[[found.site]]).T, "*", color=RED, markersize=11, zorder=5)
    return figure


@styled
def day(found: Day, sites: Sites, units: str) -> Figure:
    titles = [f"observed on {found.label}", *(f"simulation {own}" for own in range(1, len(found.values)))]
    limits = np.nanmin(found.values[0]), np.nanmax(found.values[0])
    figure, axes = _maps(sites, dict(zip(titles, found.values, strict=True)), with_units("value", units), limits)
    for own in axes[1:]:
        size, (x, y) = np.clip(400 / len(found.given), 1, 14), sites.to_map(sites.coordinates[found.given]).T
        own.scatter(x, y, s=size, color=RED, marker="+", linewidths=0.8, zorder=5)
    return figure
