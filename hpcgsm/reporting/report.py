"""The report of a run. Its first part is for a client, and its second for whoever made the fit."""

import os
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from hpcgsm.analysis.fitted import RunSource, as_run, destinations_of
from hpcgsm.base.formatting import count
from hpcgsm.data.calendar import ALL_YEAR, row_name
from hpcgsm.parallel.pool import Pool, on_every_rank
from hpcgsm.problem.build import Problem
from hpcgsm.reporting import levels
from hpcgsm.reporting.contents import Contents, contents_of
from hpcgsm.reporting.page import Page, write_pdfs
from hpcgsm.store.names import FIGURES, REPORT
from hpcgsm.store.ownership import is_figure
from hpcgsm.store.problem import stored_problem
from hpcgsm.store.run import Run

HEADLINE_PERIOD = 100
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
    "dependence_by_level": (
        "Dependence by level",
        "If χ(u) holds up as u rises, and χ-bar(u) nears 1, even the rarest events strike several sites at once.",
    ),
    "neighbourhood": (
        "Dependence about one site",
        "The chance that each site is extreme on a day when the starred one is.",
    ),
    "day": (
        "One day, observed and simulated",
        "The day on which the most sites were extreme. The simulations know only the sites with a cross. "
        "They should look like the observed day, but not be the same.",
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


def figures(run: RunSource, *, quiet: bool = False) -> dict[str, Figure]:
    """The report's figures by name. `savefig` saves one, as PDF or in any other of matplotlib's formats.

    That of a saved answer such as `map.csv` is called `saved_map`.

    Args:
        run: The run directory, or the `Run` that `fit` gave.
        quiet: It hides the progress, but not the warnings.
    """
    return on_every_rank(
        lambda pool: contents_of(pool, own := as_run(run), stored_problem(own.directory)).figures, quiet
    )


def _summary(problem: Problem) -> str:
    config, (days, sites), dates = problem.config, problem.dataset.values.shape, problem.dataset.dates
    span = f" from {min(dates)} to {max(dates)}" if dates else ""
    side, rows = (
        "highest" if config.data.sign > 0 else "lowest",
        count(days, row_name(dates, config.data.days_per_year)),
    )
    used = (
        f"the {side} {100 * (1 - config.threshold):.3g}% of each site's values"
        if config.threshold
        else "all the values"
    )
    trend = f" The extremes change with {' and '.join(config.margins.trend)}." * bool(config.margins.trend)
    return (
        f"The record has {sites:,} sites and {rows}{span}. A statistical model was fitted to {used}. It describes how "
        f"extreme each site can get, and how often several are extreme together.{trend}"
    )


def _introduction(problem: Problem) -> str:
    config = problem.config
    censoring = "with nothing censored"
    if share := config.threshold:
        side, quantile = ("below", share) if config.data.sign > 0 else ("above", 1 - share)
        censoring = f"censored {side} each site's {quantile:g} quantile"
    terms = [*config.margins.trend, *["the season"] * bool(config.margins.season)]
    changing = f" The margins change with {' and '.join(terms)}." * bool(terms)
    return (
        f"The {config.model.name} model, with the {config.field.kind} field and {config.margins_kind} margins, fitted "
        f"by {config.inference.method}, {censoring}.{changing}"
    )


def _limits(problem: Problem, found: pd.DataFrame) -> list[str]:
    """Gives the caveats that hold even for a sound fit, each with its cure."""
    years, season, texts = len(problem.timeline.firsts), found["season"][0], []
    if problem.dataset.dates and years < HEADLINE_PERIOD:
        texts.append(
            f"The record spans {count(years, 'year')}, so the {HEADLINE_PERIOD}-year levels are extrapolated. "
            "If too mild a level would be costly, plan for the far end of its interval. More years narrow that."
        )
    if season not in ("", ALL_YEAR):
        texts.append(f"Only {season} was fitted. If extremes can come in other months, fit those too.")
    if not problem.config.margins.trend:
        texts.append("The levels are those of the record's own climate. For another, fit a trend by margins.trend.")
    return texts


def _for_the_client(page: Page, problem: Problem, contents: Contents) -> None:
    page.text(_summary(problem))
    if contents.levels is not None:
        page.heading("The headline levels")
        page.text(
            "A site passes its 100-year level once in 100 years on average, and so with a chance of about 1% in any "
            f"year. {levels.conditions(contents.levels)}"
        )
        page.table(levels.headline(contents.levels))
    page.heading("How far to trust them")
    page.answers(contents.answers)
    if caveats := [*contents.notes, *([] if contents.levels is None else _limits(problem, contents.levels))]:
        page.heading("Caveats, and what to do about them")
        page.warnings(caveats)


def _answers(page: Page, problem: Problem, contents: Contents) -> None:
    page.part("The answers")
    page.figure("Where it is worst", "The level at each site, and how uncertain it is.", contents.figures["headline"])
    moved = ", moved to that climate" * bool(problem.config.margins.trend)
    caption = f"The line is the fitted level, with its 95% band. The dots are the site's record{moved}."
    page.curves("One site's return-period curve", caption, contents.curves)
    if "trend" in contents.figures:
        page.figure(*CAPTIONS["trend"], contents.figures["trend"])
    for _, title, caption, figure, table in sorted(contents.saved, key=lambda own: own.table is not None):
        if figure:
            page.figure(title, caption, figure)
        else:
            page.heading(title)
            page.text(caption)
        if table is not None:
            page.table(table)


def _for_the_analyst(page: Page, run: Run, problem: Problem, contents: Contents) -> None:
    page.part("The fit in detail")
    page.text(_introduction(problem))
    if not run.summary.empty:
        page.heading("Estimates")
        scalars = run.summary[~run.summary.index.str.endswith("]")].dropna(axis=1, how="all").reset_index()
        names = {"lower": "2.5%", "upper": "97.5%", "ess_bulk": "bulk ESS", "ess_tail": "tail ESS", "rhat": "R-hat"}
        names |= {"robust_sd": "robust sd", "robust_lower": "robust 2.5%", "robust_upper": "robust 97.5%"}
        page.table(scalars.round({"ess_bulk": 0, "ess_tail": 0}).rename(columns=names))
    for name, figure in contents.figures.items():
        if name in CAPTIONS and (name != "trend" or contents.levels is None):
            page.figure(*CAPTIONS[name], figure)
    if contents.levels is not None:
        page.text(levels.conditions(contents.levels))
        page.table(levels.by_site(contents.levels))


def report(
    run: RunSource, *, output: str | os.PathLike[str] | None = None, pdf: bool = False, quiet: bool = False
) -> Path:
    """Write the report, as one HTML file that works offline. It gives the file's path.

    Args:
        run: The run directory, or the `Run` that `fit` gave.
        output: An .html file. By default it is `report.html` in the run.
        pdf: It also saves each figure as PDF, in the run's folder `figures`.
        quiet: It hides the progress, but not the warnings.
    """

    def job(pool: Pool) -> Path:
        own = as_run(run)
        destinations, folder = destinations_of([own]), own.directory / FIGURES
        path, problem = destinations.named_or(output, own.directory / REPORT, (".html",)), stored_problem(own.directory)
        for name in CAPTIONS if pdf else ():
            destinations.implied(folder / f"{name}.pdf", is_figure)
        contents, page = contents_of(pool, own, problem), Page(f"Spatial extremes: {own.directory.name}")
        for name in contents.figures.keys() - CAPTIONS if pdf else ():
            destinations.implied(folder / f"{name}.pdf", is_figure)
        _for_the_client(page, problem, contents)
        if contents.levels is not None:
            _answers(page, problem, contents)
        _for_the_analyst(page, own, problem, contents)
        page.write(path)
        if pdf:
            write_pdfs(folder, contents.figures)
        return path

    return on_every_rank(job, quiet)
