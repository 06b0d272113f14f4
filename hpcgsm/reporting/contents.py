"""What the report of a run shows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hpcgsm.analysis import checks, pictures
from hpcgsm.analysis.climate import trend_by_site
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.record import calibration_in_time
from hpcgsm.analysis.return_levels import DRAWS, PERIODS
from hpcgsm.analysis.seasons.storms import check_storms
from hpcgsm.analysis.site_levels import BELOW, checked_site_levels
from hpcgsm.base.errors import InputError
from hpcgsm.data.calendar import row_name
from hpcgsm.parallel.pool import Pool
from hpcgsm.problem.build import Problem
from hpcgsm.reporting import (
    answer_figures,
    change_figures,
    dependence_figures,
    fit_figures,
    levels,
    storm_figures,
    verdict,
)
from hpcgsm.reporting.explore import warnings_of_data
from hpcgsm.reporting.levels import CURVE_PERIODS
from hpcgsm.reporting.saved import Saved, saved_answers
from hpcgsm.store.estimates import read_estimates
from hpcgsm.store.run import Run


@dataclass
class Contents:
    answers: dict[str, str]
    notes: list[str]
    figures: dict[str, Figure] = field(default_factory=dict)
    levels: pd.DataFrame | None = None
    curves: dict[str, Any] = field(default_factory=dict)
    saved: list[Saved] = field(default_factory=list)


def _add_return_levels(contents: Contents, pool: Pool, fitted: Fitted) -> None:
    try:
        year = fitted.days_per_year()
    except InputError as error:
        contents.notes.append(f"There are no return levels. {error}")
        return
    periods, dataset = (
        np.array([period for period in CURVE_PERIODS if period * year > 1.001], float),
        fitted.problem.dataset,
    )
    contents.levels, warnings = checked_site_levels(pool, fitted, periods, year, DRAWS, 1)
    listed = contents.levels[contents.levels["period"].isin(PERIODS)].reset_index(drop=True)
    contents.figures["return_levels"] = fit_figures.return_levels(listed, dataset.sites, dataset.units)
    contents.figures["headline"], contents.curves = (
        answer_figures.levels(listed, dataset.sites),
        levels.curves(fitted, contents.levels),
    )
    contents.notes += [text for text in warnings if text not in contents.notes]
    worded = PredictionSites.of_fit(fitted).worded
    if flagged := (listed["flag"] == worded(BELOW)).sum():
        below = worded(f"{flagged} return levels lie below their thresholds, where the model was not fitted.")
        contents.notes.append(f"{below} If you need them, fit more of the values by data.threshold.")


def _add_dependence(contents: Contents, fitted: Fitted, chi: pd.DataFrame) -> None:
    sites, figures, label = fitted.problem.dataset.sites, contents.figures, "model, with a 95% band"
    figures["dependence"] = dependence_figures.by_distance({label: checks.at_three_levels(chi)}, sites)
    figures["dependence_by_level"] = dependence_figures.by_level({label: chi}, sites)
    figures["neighbourhood"] = dependence_figures.about_a_site(pictures.neighbourhood(fitted), sites)
    if day := pictures.greatest_day(fitted):
        figures["day"] = dependence_figures.day(day, sites, fitted.problem.dataset.units)


def _add_storms(contents: Contents, pool: Pool, fitted: Fitted) -> None:
    dataset, found = fitted.problem.dataset, check_storms(pool, fitted)
    row = row_name(dataset.dates, fitted.problem.config.data.days_per_year)
    contents.answers["Do simulated storms look like the record's?"] = verdict.storms(found, fitted)
    contents.figures["storms"] = storm_figures.storms(found.table, row, dataset.units, fitted.sign)


def contents_of(pool: Pool, run: Run, problem: Problem) -> Contents:
    contents = Contents({"Has it converged?": verdict.convergence(run)}, [])
    notes = [*problem.warnings, *run.warnings, *warnings_of_data(problem.config, problem.dataset)]
    contents.notes += [text for text in dict.fromkeys(notes) if not text.startswith("The chains have not")]
    if not run.summary.empty and not run.criteria:
        contents.figures["chains"] = fit_figures.chains(run.posterior, problem)
    if run.criteria and len(table := read_estimates(run.directory).profiles):
        contents.figures["profiles"] = fit_figures.profiles(table, run.criteria["log_likelihood"], problem)
    contents.figures["layout"] = fit_figures.layout(problem, dict(run.summary["estimate"]))
    if run.summary.empty:
        return contents
    fitted = Fitted.of(run, problem)
    tails, chi = checks.tail_quantiles(pool, fitted), checks.dependence(pool, fitted)
    contents.answers["Does it fit?"] = verdict.goodness(tails, checks.at_three_levels(chi), fitted.sign)
    question = "Is the tail dependence asymptotic, and how far does it reach?"
    contents.answers[question] = verdict.asymptotics(fitted, run.criteria)
    contents.figures["tails"] = fit_figures.tails(tails, problem.dataset.units)
    _add_dependence(contents, fitted, chi)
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
    contents.saved += saved_answers(run.directory, problem.dataset, contents.notes)
    contents.figures |= {f"saved_{own.path.stem}": own.figure for own in contents.saved if own.figure}
    return contents
