"""How a fit does on later years that it has not seen, and what it says of the whole region."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcgsm.analysis.aggregates import MOST_SITES, Aggregates, aggregates
from hpcgsm.analysis.compare import most_days, scoring_tasks
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.scores import Scorer
from hpcgsm.analysis.seasons.storms import REPORTED, Record, check_storms, whole_region
from hpcgsm.base.arrays import Array, Indices, evenly_chosen
from hpcgsm.data.calendar import phases_of
from hpcgsm.data.dataset import Dataset
from hpcgsm.data.time_covariates import covariate
from hpcgsm.data.timeline import Timeline
from hpcgsm.parallel.pool import Pool

MOST_DAYS, DRAWS = 3000, 10
MEAN_PERIOD, SHARE, SHARE_PERIOD = 100, 0.3, 10


class Judgement(NamedTuple):
    scores: Array
    """They are by held-out day."""
    failed_checks: list[str]
    regional_level: float
    """This is the level of the region's mean for `MEAN_PERIOD` years."""
    years_between_storms: float
    """On one day in so many years, `SHARE` of the sites pass their own levels of `SHARE_PERIOD` years."""


def _record(fitted: Fitted, whole: Dataset) -> Record:
    """Gives all the years at the fit's sites, with its own trend and season carried on to the later ones."""
    problem, columns = fitted.problem, {site: number for number, site in enumerate(whole.sites.ids)}
    values = whole.values[:, [columns[site] for site in problem.dataset.sites.ids]]
    timeline = Timeline.of_record(whole.dates, len(values), None)
    if not (change := problem.change):
        return Record(values, values, timeline, None)
    covariates = {name: covariate(name, whole.time_covariates, whole.dates) for name in change.terms.names}
    times = change.terms.on(covariates, phases_of(whole.dates))
    return Record(values, change.to_steady(values, times), timeline, times)


def _held_out(scorer: Scorer, task: tuple[int, Indices]) -> Array:
    return scorer.held_out(*task)


def _scores(pool: Pool, fitted: Fitted, record: Record, rows: Indices, label: str) -> Array:
    censored = fitted.problem.censored
    observed = replace(censored.observed, values=(record.steady - censored.centre) / censored.spread)
    of_all_years = replace(fitted, problem=replace(fitted.problem, censored=replace(censored, observed=observed)))
    tasks = scoring_tasks(rows[evenly_chosen(len(rows), min(MOST_DAYS, most_days(record.values.shape[1])))])
    found = np.concatenate(list(pool.map(partial(_held_out, Scorer(of_all_years, 1)), tasks, label)))
    return found[np.argsort(np.concatenate([days for _, days in tasks]))]


def _at_draw(sites: PredictionSites, areas: Array, rows_a_year: float, number: int) -> Aggregates:
    values = sites.at_estimates(sites.fitted.spread_draw(number, DRAWS))
    levels = sites.upper_quantile(np.array([[1 / (SHARE_PERIOD * rows_a_year)]]), values)
    chances, rng = np.array([1 / (MEAN_PERIOD * rows_a_year)]), np.random.default_rng(number)
    return aggregates(sites, areas, values, chances, levels, np.array([SHARE]), rng)


def judge(pool: Pool, fitted: Fitted, whole: Dataset, rows: Indices, label: str) -> Judgement:
    """`rows` are those of the `whole` data that were held out."""
    record, year = _record(fitted, whole), fitted.days_per_year()
    sites, areas = whole_region(fitted).thinned(fitted.problem.dataset.sites.coordinates, MOST_SITES)
    work = partial(_at_draw, PredictionSites.of_fit(fitted, sites), areas, year)
    means, _, chances = map(np.mean, zip(*pool.map(work, range(DRAWS), label), strict=True))
    checks = check_storms(pool, fitted, record=record.on_rows(rows))
    failed = [own for own in REPORTED if checks.fails(own)]
    return Judgement(_scores(pool, fitted, record, rows, label), failed, float(means), float(1 / (chances * year)))
