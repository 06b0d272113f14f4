"""Posterior predictive checks of the sites' tails, and of the dependence by distance.

Each sets a statistic of the data beside the same statistic of records that are simulated from the fit.
"""

from functools import partial

import numpy as np
import pandas as pd

from hpcgsm.analysis.empirical import DistanceGroups, chibar, some_sites, tail_dependence, usable_levels
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.base.arrays import Array
from hpcgsm.parallel.pool import Pool

TAIL_DRAWS, DEPENDENCE_DRAWS = 200, 40
MOST_POINTS = 60  # of one site's tail
MOST_SIMULATED_DAYS = 20_000


def _replicated_tails(prediction_sites: PredictionSites, orders: Array, counts: Array, number: int) -> Array:
    """Draws the order statistics at these ranks from the top (points, sites), for a new record of the same length."""
    rng = np.random.default_rng(number)
    values = prediction_sites.draw_margins(prediction_sites.fitted.spread_draw(number, TAIL_DRAWS), rng)
    return prediction_sites.upper_quantile(rng.beta(orders, counts + 1 - orders), values)


def tail_quantiles(pool: Pool, fitted: Fitted) -> pd.DataFrame:
    """Gives a quantile-quantile table of each site's most extreme values, with the fitted ones and a 95% band."""
    sites = some_sites(fitted.problem.model.field.sites)
    values, exceeds = fitted.problem.steady_values[:, sites], fitted.problem.censored.observed.exceeds[:, sites]
    counts, prediction_sites = (~np.isnan(values)).sum(axis=0), PredictionSites.of_fit(fitted, sites).on(None)
    orders = (
        np.geomspace(1, np.minimum(exceeds.sum(axis=0), np.maximum(counts // 2, 1)), MOST_POINTS).round().astype(int)
    )
    work = partial(_replicated_tails, prediction_sites, orders, counts)
    lower, middle, upper = np.quantile(list(pool.map(work, range(TAIL_DRAWS), "tails")), [0.025, 0.5, 0.975], axis=0)
    columns = {
        "order": orders,
        "observed": -fitted.sign * np.take_along_axis(np.sort(-fitted.sign * values, axis=0), orders - 1, axis=0),
    }
    columns |= {"fitted": middle, "lower": lower, "upper": upper}
    table = pd.DataFrame(
        {"site": np.repeat(prediction_sites.ids, MOST_POINTS)} | {key: own.T.ravel() for key, own in columns.items()}
    )
    return table.drop_duplicates(["site", "order"], ignore_index=True)


def _replicated_chi(
    prediction_sites: PredictionSites, pairs: DistanceGroups, levels: list[float], number: int
) -> Array:
    rng, values = np.random.default_rng(number), prediction_sites.fitted.spread_draw(number, DEPENDENCE_DRAWS)
    gaps = np.isnan(prediction_sites.fitted.problem.dataset.values[:MOST_SIMULATED_DAYS, prediction_sites.own])
    x = prediction_sites.mixture.simulate(prediction_sites.field.simulate(values, len(gaps), rng), values, rng)
    thresholds, members = np.quantile(x, levels, axis=0), pairs.members()
    both, one, days = np.stack([pairs.counts(np.where(gaps, np.nan, x), own) @ members for own in thresholds], axis=1)
    return np.array([both / one, chibar(both, one, days)]).reshape(2, -1)


def dependence(pool: Pool, fitted: Fitted) -> pd.DataFrame:
    """Gives chi(u) and chi-bar(u) by distance, with the mean and a 95% band of the same from simulated records."""
    prediction_sites = PredictionSites.of_fit(fitted, some_sites(fitted.problem.model.field.sites))
    values, pairs = (
        fitted.sign * fitted.problem.steady_values[:, prediction_sites.own],
        DistanceGroups(prediction_sites.coordinates),
    )
    levels = usable_levels(len(values), fitted.problem.config.threshold or 0)
    table = tail_dependence(values, pairs, levels).query("direction == 'all'").reset_index(drop=True)
    found = np.array(
        list(pool.map(partial(_replicated_chi, prediction_sites, pairs, levels), range(DEPENDENCE_DRAWS), "chi"))
    )
    mean, reach = found.mean(axis=0), 2 * found.std(axis=0, ddof=1)
    table = table.assign(fitted=mean[0], fitted_lower=np.maximum(mean - reach, 0)[0], fitted_upper=(mean + reach)[0])
    return table.assign(
        fitted_chibar=mean[1], fitted_chibar_lower=(mean - reach)[1], fitted_chibar_upper=(mean + reach)[1]
    )


def at_three_levels(table: pd.DataFrame) -> pd.DataFrame:
    levels = table["level"].unique()
    return table[table["level"].isin(levels[[0, len(levels) // 2, -1]])]
