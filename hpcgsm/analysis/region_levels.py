"""The tables of one region for single days: its mean's return levels, and how much of it is extreme at once."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from hpcgsm.analysis.aggregates import DAYS, MOST_SITES, Aggregates, aggregates
from hpcgsm.analysis.areas import Region
from hpcgsm.analysis.climate import Climate
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.intervals import summarize_halves
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.seasons.extremal_index import extremal_index, yearly_columns
from hpcgsm.analysis.site_levels import BELOW, whole_if_possible
from hpcgsm.base.arrays import Array
from hpcgsm.data.calendar import row_name
from hpcgsm.model.mixtures.importance import LARGEST_WEIGHT
from hpcgsm.parallel.pool import Pool

LEANING = 0.1  # of a region's sites below their thresholds, on the days that set a level
LEANS, NEVER = "leans on values below threshold", "never in the simulation"


class Question(NamedTuple):
    """This is what is asked of every region."""

    fitted: Fitted
    climate: Climate
    periods: Array
    rows_a_year: float
    levels: pd.DataFrame
    """The shares are of sites that pass these. It has the fitted sites as columns, and a level or a period as index."""
    shares: Array
    draws: int
    seed: int

    def labels_of_means(self, name: str) -> pd.DataFrame:
        return pd.DataFrame({"region": name, "period": whole_if_possible(self.periods)})

    def labels_of_shares(self, name: str) -> pd.DataFrame:
        names = ["region", self.levels.index.name, "share"]
        return pd.MultiIndex.from_product([[name], self.levels.index, self.shares], names=names).to_frame(index=False)

    def finished_shares(self, table: pd.DataFrame, sites: PredictionSites, unseen: float) -> pd.DataFrame:
        """`unseen` is the most that a chance could be if the simulation never had the event."""
        table.loc[table["estimate"] == 0, ["upper", "flag"]] = unseen, NEVER
        table[["estimate", "lower", "upper"]] = table[["estimate", "lower", "upper"]].clip(0, 1)
        is_short = (self.fitted.sign * (self.levels[sites.own].to_numpy() - sites.threshold) < 0).any(axis=1)
        table.loc[np.repeat(is_short, len(self.shares)), "flag"] = sites.worded(BELOW)
        return table


def _at_draw(question: Question, sites: PredictionSites, areas: Array, periods: Array, number: int) -> Aggregates:
    rng, levels = np.random.default_rng([question.seed, number, 1]), question.levels[sites.own].to_numpy()
    values = sites.draw_uncertain(number, question.draws, rng)
    return aggregates(sites, areas, values, 1 / (periods * question.rows_a_year), levels, question.shares, rng)


def daily_tables(pool: Pool, question: Question, name: str, region: Region) -> tuple[pd.DataFrame, pd.DataFrame]:
    fitted, periods, count = question.fitted, question.periods, len(question.periods)
    some = region.thinned(fitted.problem.dataset.sites.coordinates, MOST_SITES)
    sites, index = PredictionSites.of_fit(fitted, some.sites).in_climate(question.climate), None
    if fitted.persistence:
        index = extremal_index(pool, fitted, region, question.climate, periods, question.rows_a_year, question.seed)
        periods = np.append(periods, periods * index)
    found = pool.map(partial(_at_draw, question, sites, some.weights, periods), range(question.draws), f"region {name}")
    means, below, chances = map(np.array, zip(*found, strict=True))
    summary = partial(summarize_halves, replicates=fitted.replicates)
    labels, units, leaning = (
        question.labels_of_means(name),
        fitted.problem.dataset.units,
        below.mean(axis=(0, 1))[:count],
    )
    of_mean = summary(means[..., :count], labels, units)
    of_mean = of_mean.assign(sites=len(region.sites), **{sites.worded("share_below_threshold"): leaning})
    of_mean.loc[leaning > LEANING, "flag"] = sites.worded(LEANS)
    if index is not None:
        of_mean = of_mean.assign(**yearly_columns(summary(means[..., count:], labels, units), index))
    row = row_name(fitted.problem.dataset.dates, question.rows_a_year)
    of_shares = summary(chances, question.labels_of_shares(name), f"probability a {row}")
    # With no event in n days, its chance under the simulation's own law is below 3 / n, at 95%.
    return of_mean, question.finished_shares(of_shares, sites, 3 * LARGEST_WEIGHT / (2 * DAYS * question.draws))
