"""The report of a run."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hpcgsm.analysis import checks
from hpcgsm.analysis.climate import trend_by_site
from hpcgsm.analysis.fitted import Fitted, RunSource, as_run, destinations_of
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.record import calibration_in_time
from hpcgsm.analysis.return_levels import DRAWS, PERIODS
from hpcgsm.analysis.seasons.storms import check_storms
from hpcgsm.analysis.site_levels import BELOW, checked_site_levels
from hpcgsm.base.errors import InputError
from hpcgsm.base.formatting import count
from hpcgsm.data.calendar import ALL_YEAR, row_name
from hpcgsm.parallel.pool import Pool, on_every_rank
from hpcgsm.problem.build import Problem
from hpcgsm.reporting import change_figures, fit_figures, storm_figures, verdict
from hpcgsm.reporting.page import Page, write_pdfs
from hpcgsm.store.estimates import read_estimates
from hpcgsm.store.names import FIGURES, REPORT
from hpcgsm.store.ownership import is_figure
from hpcgsm.store.problem import stored_problem
from hpcgsm.store.run import Run

MOST_LISTED_SITES = 1000
CAPTIONS = {
    "chains": ("Chains", "Chains that have converged overlap on the left, and are level, up to noise, on the right."),
    "profiles": ("Profile likelihoods", "The values above the dashed line form a 95% interval."),
    "layout": (
        "Map",
        "The sites, with the mesh of the field and the knots of the random scale, if the model has them.",
    ),
    "tails": (
        "The sites' tails",
        "Each site's most extreme values against the model's, with a 95% band. A good fit follows the line. "
        "The sites are spread from the one that fits best to the one that fits worst.",
    ),
    "dependence": (
        "Dependence by distance",
        "How often two sites pass their u-quantiles on the same day, in the data and in records simulated "
        "from the fit.",
    ),
    "storms": (
        "How long storms last, and how large they are",
        "The record beside simulated records with the same days and gaps. Where a point lies far outside its band, "
        "answers for regions and for several days are flagged.",
    ),
    "trend": ("The trend", "How each site's threshold, or the location of its maxima, changes."),
    "calibration": (
        "Calibration in time",
        "How often the record passes each day's own high quantile, over how often it should, with 95% intervals. "
        "If the trend and the season are right, every point is near 1.",
    ),
    "return_levels": ("Return levels", "The level that a site passes once in that many years, on average."),
}


@dataclass
class Contents:
    answers: dict[str, str]
    notes: list[str]
    figures: dict[str, Figure] = field(default_factory=dict)
    levels: pd.DataFrame | None = None


def _add_return_levels(contents: Contents, pool: Pool, fitted: Fitted) -> None:
    try:
        year = fitted.days_per_year()
    except InputError as error:
        contents.notes.append(f"There are no return levels. {error}")
        return
    periods, dataset = np.array([period for period in PERIODS if period * year > 1.001], float), fitted.problem.dataset
    contents.levels, warnings = checked_site_levels(pool, fitted, periods, year, DRAWS, 1)
    contents.figures["return_levels"] = fit_figures.return_levels(contents.levels, dataset.sites, dataset.units)
    contents.notes += [text for text in warnings if text not in contents.notes]
    worded = PredictionSites.of_fit(fitted).worded
    if flagged := (contents.levels["flag"] == worded(BELOW)).sum():
        contents.notes.append(
            worded(f"{flagged} return levels lie below their thresholds, where the model was not fitted.")
        )


def _add_storms(contents: Contents, pool: Pool, fitted: Fitted) -> None:
    dataset, found = fitted.problem.dataset, check_storms(pool, fitted)
    row = row_name(dataset.dates, fitted.problem.config.data.days_per_year)
    contents.answers["Do simulated storms look like the record's?"] = verdict.storms(found, fitted)
    contents.figures["storms"] = storm_figures.storms(found.table, row, dataset.units, fitted.sign)


def _contents(pool: Pool, run: Run, problem: Problem) -> Contents:
    contents, sites = Contents({"Has it converged?": verdict.convergence(run)}, []), problem.dataset.sites
    contents.notes += [
        text for text in (*problem.warnings, *run.warnings) if not text.startswith("The chains have not")
    ]
    if not run.summary.empty and not run.criteria:
        contents.figures["chains"] = fit_figures.chains(run.posterior, problem)
    if run.criteria and len(table := read_estimates(run.directory).profiles):
        contents.figures["profiles"] = fit_figures.profiles(table, run.criteria["log_likelihood"], problem)
    contents.figures["layout"] = fit_figures.layout(problem, dict(run.summary["estimate"]))
    if run.summary.empty:
        return contents
    fitted = Fitted.of(run, problem)
    tails, chi = checks.tail_quantiles(pool, fitted), checks.dependence(pool, fitted)
    contents.answers["Does it fit?"] = verdict.goodness(tails, chi, fitted.sign)
    contents.answers["Is the tail dependence asymptotic, and how far does it reach?"] = verdict.asymptotics(
        fitted, run.criteria
    )
    contents.figures["tails"] = fit_figures.tails(tails, problem.dataset.units)
    contents.figures["dependence"] = fit_figures.dependence(chi, sites)
    _add_storms(contents, pool, fitted)
    if problem.config.margins.trend:
        contents.figures["trend"] = change_figures.trend(trend_by_site(problem), problem.dataset)
    if problem.change:
        chance, tables = calibration_in_time(fitted)
        label = f"passes over those expected,\nof the level of one row in {1 / chance:,.0f}"
        contents.figures["calibration"] = change_figures.rates(list(tables.values()), label)
    robust, lacks = fitted.made_robust(run, pool.spread)
    contents.notes += lacks
    _add_return_levels(contents, pool, robust)
    return contents


def figures(run: RunSource, *, quiet: bool = False) -> dict[str, Figure]:
    """The report's figures by name. `savefig` saves one, as PDF or in any other of matplotlib's formats."""
    return on_every_rank(lambda pool: _contents(pool, own := as_run(run), stored_problem(own.directory)).figures, quiet)


def _introduction(problem: Problem) -> str:
    config, (days, sites), dates = problem.config, problem.dataset.values.shape, problem.dataset.dates
    span = f" from {min(dates)} to {max(dates)}" if dates else ""
    rows = count(days, row_name(dates, config.data.days_per_year))
    censoring = "with nothing censored"
    if share := config.threshold:
        side, quantile = ("below", share) if config.data.sign > 0 else ("above", 1 - share)
        censoring = f"censored {side} each site's {quantile:g} quantile"
    terms = [*config.margins.trend, *["the season"] * bool(config.margins.season)]
    changing = f" The margins change with {' and '.join(terms)}." * bool(terms)
    return (
        f"The {config.model.name} model, with the {config.field.kind} field and {config.margins_kind} margins, fitted "
        f"by {config.inference.method} to {sites:,} sites and {rows}{span}, {censoring}.{changing}"
    )


def _rounded(estimate: float, lower: float, upper: float) -> list[str]:
    """To the first digit of the interval's width."""
    places = max(0, -int(np.floor(np.log10(max(upper - lower, 1e-4 * abs(estimate), 1e-30) / 3))))
    return [f"{own:.{places}f}" for own in (estimate, lower, upper)]


def _levels_by_site(levels: pd.DataFrame) -> pd.DataFrame:
    cells = ["{} ({}\u2013{})".format(*_rounded(row.estimate, row.lower, row.upper)) for row in levels.itertuples()]
    periods = [f"{period:g}-year" for period in levels["period"].unique()]
    table = pd.DataFrame(np.reshape(cells, (-1, len(periods))), pd.Index(levels["site"].unique(), name="site"), periods)
    return table.head(MOST_LISTED_SITES).reset_index()


def report(run: RunSource, *, pdf: bool = False, quiet: bool = False) -> Path:
    """Write `report.html` in the run directory, and with `pdf` each figure in its folder `figures`. Gives the page."""

    def job(pool: Pool) -> Path:
        own = as_run(run)
        destinations = destinations_of([own])
        path = destinations.implied(own.directory / REPORT)
        for name in CAPTIONS if pdf else ():
            destinations.implied(own.directory / FIGURES / f"{name}.pdf", is_figure)
        problem = stored_problem(own.directory)
        contents, page = _contents(pool, own, problem), Page(f"Spatial extremes: {own.directory.name}")
        page.answers(contents.answers)
        page.warnings(contents.notes)
        page.text(_introduction(problem))
        if not own.summary.empty:
            page.heading("Estimates")
            scalars = own.summary[~own.summary.index.str.endswith("]")].dropna(axis=1, how="all").reset_index()
            names = {"lower": "2.5%", "upper": "97.5%", "ess_bulk": "bulk ESS", "ess_tail": "tail ESS", "rhat": "R-hat"}
            names |= {"robust_sd": "robust sd", "robust_lower": "robust 2.5%", "robust_upper": "robust 97.5%"}
            page.table(scalars.round({"ess_bulk": 0, "ess_tail": 0}).rename(columns=names))
        for name, figure in contents.figures.items():
            page.figure(*CAPTIONS[name], figure)
        if contents.levels is not None:
            season = contents.levels["season"][0]
            part = "" if season in ("", ALL_YEAR) else f" They are the levels of {season} alone."
            if "climate" in contents.levels:
                part += f" They are for the climate of {contents.levels['climate'][0]}."
            kind = "robust" if contents.levels["intervals"][0] == "robust" else "the model's own"
            page.text(f"In {problem.dataset.units or 'the units of the data'}, with {kind} 95% intervals.{part}")
            page.table(_levels_by_site(contents.levels))
        page.write(path)
        if pdf:
            write_pdfs(own.directory / FIGURES, contents.figures)
        return path

    return on_every_rank(job, quiet)
