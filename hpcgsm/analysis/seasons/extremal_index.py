"""The extremal index (Leadbetter 1983): the number of separate episodes for each day that passes a level.

It turns a daily return level into the yearly maximum's, whose level of T years is the daily one of T times the index.
It depends on the level, and so on the period.
"""

from functools import partial

import numpy as np
import pandas as pd

from hpcgsm.analysis.areas import Region
from hpcgsm.analysis.climate import Climate
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.seasons.maxima import yearly_chance
from hpcgsm.analysis.seasons.weather import Seasons
from hpcgsm.analysis.seasons.windows import yearly_maxima
from hpcgsm.base.arrays import Array
from hpcgsm.parallel.pool import Pool

MOST_SITES, PIECES, YEARS = 30, 10, 300
LONGEST_PERIOD = 100  # a longer one gets the index of this


def _counts(seasons: Seasons, region: Region | None, periods: Array, seed: int, number: int) -> Array:
    """Gives the episodes and the days (2, periods) that pass the yearly maxima's own levels, in all the columns."""
    sites, rng = seasons.sites, np.random.default_rng([seed, number, 6])
    parts = [sites.fitted.sign * days for _, (days,) in seasons.at(sites.at_estimates(), YEARS, rng)]
    y = np.concatenate([region.mean(own)[:, None] for own in parts] if region else parts)
    maxima = np.sort(yearly_maxima(y, seasons.season.repeated(YEARS)), axis=0)
    passing = np.minimum(
        np.round(YEARS * yearly_chance(np.minimum(periods, LONGEST_PERIOD))).astype(np.intp), YEARS - 1
    )
    # The years' own rates of episodes at their maxima are exponential, and this is the mean of an order statistic.
    episodes = np.cumsum(YEARS / (YEARS - np.arange(YEARS)))[passing - 1]
    return np.array([episodes * y.shape[1], [np.count_nonzero(y >= maxima[-own]) for own in passing]])


def extremal_index(
    pool: Pool,
    fitted: Fitted,
    region: Region | None,
    climate: Climate,
    periods: Array,
    rows_a_year: float,
    seed: int,
) -> Array:
    """Gives it (periods,) for a region's mean, or else pooled over the sites."""
    coordinates = fitted.problem.dataset.sites.coordinates
    some = (region or Region.of(np.arange(len(coordinates)), np.ones(len(coordinates)))).thinned(
        coordinates, MOST_SITES
    )
    seasons = Seasons(PredictionSites.of_fit(fitted, some.sites), [climate], rows_a_year)
    work = partial(_counts, seasons, region and some, periods, seed)
    episodes, days = np.sum(list(pool.map(work, range(PIECES), "extremal index")), axis=0)
    return np.minimum(episodes / days, 1)


def yearly_columns(table: pd.DataFrame, index: Array) -> dict[str, Array]:
    """`table` has the daily levels of the periods times the index."""
    columns = {f"yearly_{name}": table[name].to_numpy() for name in ("estimate", "lower", "upper")}
    return columns | {"extremal_index": np.resize(index, len(table))}
