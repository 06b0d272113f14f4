"""The figures of a fit."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import rankdata

from hpcgsm.base.arrays import Values, evenly_chosen
from hpcgsm.data.calendar import ALL_YEAR
from hpcgsm.data.sites import Sites
from hpcgsm.problem.build import Problem
from hpcgsm.reporting import style
from hpcgsm.reporting.maps import colour_map, frame_map, map_height
from hpcgsm.reporting.style import BLUE, COLOURS, GREY, RED, SKY, panels, styled, with_units

RANK_BINS = 10
SHOWN_SITES = 12


def _label(name: str, problem: Problem) -> str:
    unit = next((parameter.unit for parameter in problem.model.scalars if parameter.name == name), "")
    return f"{name} ({style.distance_units(problem.dataset.sites) if unit == 'distance' else unit})" if unit else name


@styled
def chains(posterior: xr.Dataset, problem: Problem) -> Figure:
    shown = {str(name): own.values for name, own in posterior.items() if own.ndim == 2}
    shown |= {f"mean {name}": own.values.mean(axis=2) for name, own in posterior.items() if own.dims[2:] == ("site",)}
    figure, axes = panels(max(len(shown), 1), 2, 1.45, width_ratios=(2.2, 1), sharex="col")
    for (name, draws), (trace, ranks) in zip(shown.items(), axes, strict=False):
        shares = (rankdata(draws).reshape(draws.shape) - 0.5) / draws.size
        for chain, own in enumerate(draws):
            colour = COLOURS[chain % len(COLOURS)]
            trace.plot(own, color=colour, linewidth=0.5, alpha=0.8)
            heights, edges = np.histogram(shares[chain], RANK_BINS, (0, 1), density=True)
            ranks.stairs(heights, edges, baseline=None, color=colour, linewidth=1.3, label=f"chain {chain + 1}")
        trace.set_ylabel(_label(name, problem).replace("margin_", "").replace(" (", "\n("))
        ranks.axhline(1, color="black", linewidth=0.7, linestyle=":")
        ranks.set(ylim=(0, max(2, ranks.get_ylim()[1])), ylabel="density")
    axes[-1, 0].set_xlabel("draw")
    axes[-1, 1].set_xlabel("rank among all chains, from 0 to 1")
    figure.legend(*axes[0, 1].get_legend_handles_labels(), loc="outside upper center", ncols=8)
    return figure


@styled
def profiles(table: pd.DataFrame, top: float, problem: Problem) -> Figure:
    groups = table.groupby("parameter", sort=False)
    figure, (axes,) = panels(1, len(groups), 3.2)
    for own, (name, rows) in zip(axes, groups, strict=True):
        own.plot(rows["value"], rows["log_likelihood"] - top, "o-", color=BLUE)
        own.axhline(-1.92, color=GREY, linestyle="--")
        own.set(xlabel=_label(name, problem), ylabel="log-likelihood, less its maximum")
    return figure


@styled
def layout(problem: Problem, estimates: Values) -> Figure:
    """Before there are any `estimates`, the knots have the radius that they start from."""
    sites = problem.dataset.sites
    figure, ((axes,),) = panels(1, 1, map_height(sites, 1))
    if problem.mesh:
        vertices, triangles = problem.mesh.triangulation.p.T, problem.mesh.triangulation.t.T
        is_near = np.linalg.norm(vertices - sites.coordinates.mean(axis=0), axis=1) < 1.2 * sites.diameter
        shown = triangles[is_near[triangles].all(axis=1)]
        points = sites.to_map(np.where(is_near[:, None], vertices, sites.coordinates[0]))
        axes.triplot(*points.T, shown, color="#bbbbbb", linewidth=0.3, label="mesh", zorder=0)
    size = np.clip(3000 / len(sites.ids), 1, 22)
    axes.scatter(*sites.to_map(sites.coordinates).T, s=size, color=BLUE, label="sites", zorder=3)
    if problem.knots:
        radius = {**problem.model.fixed, **estimates}.get(problem.model.mixture.basis.radius.name, problem.knots.radius)
        knots, turn = problem.knots.coordinates, np.linspace(0, 2 * np.pi, 100)
        options = {"marker": "^", "facecolors": "none", "edgecolors": RED, "linewidths": 1.3}
        axes.scatter(*sites.to_map(knots).T, s=5 * size, label="knots", **options)
        circle = sites.to_map(knots[0] + radius * np.column_stack([np.cos(turn), np.sin(turn)]))
        axes.plot(*circle.T, "--", color=RED, linewidth=1, label="reach of the first knot")
    frame_map(axes, sites)
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1))
    return figure


@styled
def tails(table: pd.DataFrame, units: str) -> Figure:
    """Of sites spread from the one that fits best to the one that fits worst."""
    outside = (table["observed"] < table["lower"]) | (table["observed"] > table["upper"])
    order = outside.groupby(table["site"], sort=False).mean().sort_values(kind="mergesort").index
    shown = order[evenly_chosen(len(order), SHOWN_SITES)]
    figure, axes = panels(-(-len(shown) // 4), 4, 2.4)
    for own, site in zip(axes.flat, shown, strict=False):
        rows = table[table["site"] == site]
        own.fill_between(rows["fitted"], rows["lower"], rows["upper"], color=SKY, alpha=0.35, linewidth=0)
        own.plot(rows["fitted"], rows["fitted"], color=BLUE, linewidth=1)
        own.plot(rows["fitted"], rows["observed"], ".", color="black", markersize=4)
        low, high = rows[["fitted", "observed"]].min(axis=None), rows[["fitted", "observed"]].max(axis=None)
        own.set(title=site[:28], ylim=(low - 0.15 * (high - low), high + 0.15 * (high - low) + 1e-12))
    for own in axes.flat[len(shown) :]:
        own.set_visible(False)
    figure.supxlabel(with_units("fitted quantile", units), fontsize=10)
    figure.supylabel(with_units("observed value", units), fontsize=10)
    return figure


@styled
def return_levels(table: pd.DataFrame, sites: Sites, units: str) -> Figure:
    season = "" if table["season"][0] in ("", ALL_YEAR) else f", {table['season'][0]}"
    periods = sorted(table["period"].unique())
    periods = sorted({periods[0], periods[len(periods) // 2], periods[-1]})
    figure, axes = panels(2, len(periods), map_height(sites, len(periods)), sharex=True, sharey=True)
    for (above, below), period in zip(axes.T, periods, strict=True):
        rows = table[table["period"] == period]
        title = with_units(f"{period:g}-year level{season}", units)
        colour_map(above, sites, rows["estimate"].to_numpy(), title)
        colour_map(below, sites, rows["sd"].to_numpy(), with_units("its SD", units), "cividis")
    for own in axes.flat:
        own.label_outer()
    return figure
