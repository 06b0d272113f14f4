"""The tables of return levels over several days."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hpcgsm.analysis.areas import Region
from hpcgsm.analysis.climate import record_in
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.intervals import summarize_halves
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.region_levels import Question
from hpcgsm.analysis.seasons.maxima import YearlyMaxima, yearly_chance
from hpcgsm.analysis.seasons.weather import Seasons
from hpcgsm.analysis.seasons.windows import Measures, Window, yearly_maxima
from hpcgsm.analysis.site_levels import site_labels
from hpcgsm.base.arrays import Array
from hpcgsm.parallel.pool import Pool


def _table(
    fitted: Fitted, estimate: Array, error: Array, draws: Array, labels: pd.DataFrame, units: str
) -> pd.DataFrame:
    """The replicates give the interval's reach on each side of the long simulation's estimate."""
    table, estimate = summarize_halves(draws[:, None], labels, units, fitted.replicates), estimate.ravel()
    reach = table[["lower", "upper"]].to_numpy().T - np.median(draws, axis=0).ravel()
    lower, upper = estimate + np.copysign(np.hypot(reach, 2 * error.ravel()), [[-1], [1]])
    return table.assign(estimate=estimate, lower=lower, upper=upper, mc_error=error.ravel())


def _levels(question: Question, maxima: YearlyMaxima, labels: pd.DataFrame) -> pd.DataFrame:
    fitted, chances = question.fitted, yearly_chance(question.periods)[:, None]
    levels = maxima.levels(chances)
    draws = fitted.sign * maxima.to_replicates(levels[None]).mT
    table = _table(fitted, fitted.sign * levels.T, maxima.error(chances).T, draws, labels, fitted.problem.dataset.units)
    return table.assign(lower=table["lower"].clip(lower=0)) if fitted.problem.keeps_amounts_positive else table


def _shares(question: Question, maxima: YearlyMaxima, name: str, region: Region) -> pd.DataFrame:
    passing = np.zeros((1, 1, maxima.ordered.shape[1]))
    chances, draws = maxima.chances(passing), maxima.chances(maxima.from_replicates(passing))
    error, labels = np.sqrt(chances * (1 - chances) / maxima.years), question.labels_of_shares(name)
    table = _table(question.fitted, chances, error, draws, labels, "probability a year")
    sites = PredictionSites.of_fit(question.fitted, region.sites).in_climate(question.climate)
    return question.finished_shares(table, sites, 3 / maxima.years)


def _passes(question: Question, window: Window, levels: Array) -> dict[str, Array]:
    """Counts the record's years that pass levels (periods, sites) in the climate that is asked about."""
    problem, values = question.fitted.problem, record_in(question.fitted.problem, question.climate)
    by_day, sign = window.of(values, problem.timeline), question.fitted.sign
    observed = np.sum(yearly_maxima(sign * by_day, problem.timeline)[:, None] > sign * levels, axis=0)
    known = np.add.reduceat(~np.isnan(by_day), problem.timeline.firsts, axis=0, dtype=float)
    expected = -np.expm1(-known[:, None] / max(known.max(), 1) / question.periods[:, None]).sum(axis=0)
    return {"observed": observed.T.ravel(), "expected": expected.T.ravel()}


def duration_tables(
    pool: Pool, question: Question, window: Window, regions: Mapping[str, Region]
) -> tuple[pd.DataFrame, list[tuple[pd.DataFrame, pd.DataFrame]]]:
    """Gives the sites' table, and each region's two. One simulation at all the sites serves them all."""
    fitted, periods, sites = question.fitted, question.periods, PredictionSites.of_fit(question.fitted)
    scales = np.nanstd(fitted.problem.dataset.values, axis=0)
    measures = Measures(window, fitted.sign, [*regions.values()], question.shares, question.levels.to_numpy(), scales)
    seasons = Seasons(sites, [question.climate], question.rows_a_year)
    (maxima,) = YearlyMaxima.simulated(pool, seasons, measures, periods.max(), question.draws, question.seed)
    of_sites = _levels(question, maxima.on(slice(len(sites.ids))), site_labels(sites, periods))
    passes = _passes(question, window, of_sites["estimate"].to_numpy().reshape(-1, len(periods)).T)
    of_regions = []
    for number, (name, region) in enumerate(regions.items()):
        own = maxima.on(measures.columns_of(number))
        of_mean = _levels(question, own.on(slice(1)), question.labels_of_means(name))
        of_shares = _shares(question, own.on(slice(1, None)), name, region)
        of_regions.append(
            (
                of_mean.assign(sites=len(region.sites), statistic=window.label),
                of_shares.assign(statistic=f"any {window.row} of {window.length}"),
            )
        )
    return of_sites.assign(statistic=window.label, **passes), of_regions
