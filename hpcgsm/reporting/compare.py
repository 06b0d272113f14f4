"""Ranks fits to the same data, and draws them over one another."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hpcgsm.analysis import checks
from hpcgsm.analysis.climate import climate_of, record_in
from hpcgsm.analysis.compare import comparison, opened_runs
from hpcgsm.analysis.fitted import Fitted, RunSource, destinations_of
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.base.errors import InputError, require_count
from hpcgsm.parallel.pool import Pool, on_every_rank
from hpcgsm.reporting import dependence_figures, style
from hpcgsm.reporting.levels import record_points
from hpcgsm.reporting.page import Page
from hpcgsm.reporting.style import panels, styled, with_units
from hpcgsm.store.destinations import TABLE_ENDINGS
from hpcgsm.store.tables import write_table

PERIODS = np.geomspace(1, 500, 28)
SHOWN = ["run", "model", "score", "difference", "difference_se", "converged", "observed_passes", "expected_passes"]


@styled
def _curves(fits: Mapping[str, Fitted], rows_a_year: float) -> Figure:
    """They are of the sites whose records are the mildest, the middle and the most extreme."""
    first = next(iter(fits.values()))
    ids, record, sign = (
        first.problem.dataset.sites.ids,
        record_in(first.problem, climate_of(first.problem, None)),
        first.sign,
    )
    order, periods = np.argsort(np.nanquantile(sign * record, 0.99, axis=0)), PERIODS[PERIODS * rows_a_year > 1.2]
    shown = list(dict.fromkeys(order[[0, len(ids) // 2, -1]]))
    figure, (axes,) = panels(1, len(shown), 3.7)
    for number, (label, fitted) in enumerate(fits.items()):
        sites = PredictionSites.of_fit(
            fitted, np.array([fitted.problem.dataset.sites.ids.index(ids[own]) for own in shown])
        )
        levels = sites.upper_quantile(1 / (periods * rows_a_year)[:, None], sites.at_estimates())
        for own, curve in zip(axes, levels.T, strict=True):
            own.plot(periods, curve, label=label, **style.line_of(number))
    for own, site in zip(axes, shown, strict=True):
        own.plot(
            *record_points(record[:, site], sign, rows_a_year, periods[0]).T, ".", color="black", label="the record"
        )
        own.set(title=ids[site][:28], xscale="log", xlabel="return period (years)")
        own.xaxis.set_major_formatter("{x:g}")
    axes[0].set_ylabel(with_units("level", first.problem.dataset.units))
    style.legend_above(figure, axes[0])
    return figure


def _write_page(pool: Pool, path: Path, fits: Mapping[str, Fitted], table: pd.DataFrame) -> None:
    page, first = Page("Spatial extremes: a comparison of fits"), next(iter(fits.values()))
    page.text("A higher score is better, and a difference counts once it is twice its standard error.")
    page.table(table[SHOWN])
    try:
        page.figure(
            "Return levels",
            "Three sites' records, and each fit's levels. Fits with the same margins lie on one line.",
            _curves(fits, first.days_per_year()),
        )
    except InputError as error:
        page.warnings([f"There are no return levels. {error}"])
    tables, sites = {label: checks.dependence(pool, own) for label, own in fits.items()}, first.problem.dataset.sites
    few = {label: checks.at_three_levels(own) for label, own in tables.items()}
    caption = "How often two sites pass their u-quantiles on the same day."
    page.figure("Dependence by distance", caption, dependence_figures.by_distance(few, sites))
    caption = "Fits that agree at a mild level can part at a high one, where the large losses are."
    page.figure("Dependence by level", caption, dependence_figures.by_level(tables, sites))
    page.write(path)


def compare(
    *runs: RunSource,
    days: int = 3000,
    output: str | os.PathLike[str] | None = None,
    seed: int = 1,
    quiet: bool = False,
) -> pd.DataFrame:
    """A held-out score, DIC and AIC of runs on the same data and thresholds, with the best score first.

    Beside them is the check of each run's return levels against the record.

    Args:
        runs: Run directories or `Run`s. A folder of run directories stands for them all.
        days: The most days to use, which are spread evenly. Above 1,000 sites it uses at most 3,000,000 values.
        output: A .csv or .nc file for the table, or an .html page that also draws the fits over one another.
        seed: The same seed gives the same result.
        quiet: It hides the progress, but not the warnings.
    """

    def job(pool: Pool) -> pd.DataFrame:
        require_count("days", days, 2)
        require_count("seed", seed, 0)
        require_count("The number of runs", len(runs))
        opened = list(opened_runs(runs))
        path = destinations_of(opened).named(output, (*TABLE_ENDINGS, ".html")) if output else None
        fits = [Fitted.open(run) for run in opened]
        table = comparison(pool, opened, fits, days, seed)
        if path and path.suffix.lower() == ".html":
            _write_page(pool, path, {os.path.relpath(own.directory): own for own in fits}, table)
        elif path:
            write_table(path, table)
        return table

    return on_every_rank(job, quiet)
