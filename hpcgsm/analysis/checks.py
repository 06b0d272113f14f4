"""The data beside what the fitted model would have given: the sites' tails, and the dependence by distance."""

from functools import partial

import numpy as np
import pandas as pd

from hpcgsm.analysis.empirical import Pairs, some_sites, tail_dependence, usable_levels
from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.places import PredictionSites
from hpcgsm.base.arrays import Array
from hpcgsm.parallel.pool import Pool

TAIL_DRAWS, DEPENDENCE_DRAWS = 200, 40
MOST_POINTS = 60  # of one site's tail
MOST_SIMULATED_DAYS = 20_000


def _replicated_tails(places: PredictionSites, orders: Array, counts: Array, number: int) -> Array:
    """The values at those places from the top, in a new record of the same length."""
    rng = np.random.default_rng(number)
    values = places.draw_margins(places.fitted.spread_draw(number, TAIL_DRAWS), rng)
    return places.upper_quantile(rng.beta(orders, counts + 1 - orders), values, rng)


def tail_quantiles(pool: Pool, fitted: Fitted) -> pd.DataFrame:
    """Each site's largest values, with the fitted ones and a 95% band."""
    sites = some_sites(fitted.problem.model.field.sites)
    values, exceeds = fitted.problem.dataset.values[:, sites], fitted.problem.censored.observed.exceeds[:, sites]
    counts, places = (~np.isnan(values)).sum(axis=0), PredictionSites.of_fit(fitted, sites)
    orders = (
        np.geomspace(1, np.minimum(exceeds.sum(axis=0), np.maximum(counts // 2, 1)), MOST_POINTS).round().astype(int)
    )
    work = partial(_replicated_tails, places, orders, counts)
    lower, middle, upper = np.quantile(list(pool.map(work, range(TAIL_DRAWS), "tails")), [0.025, 0.5, 0.975], axis=0)
    columns = {"order": orders, "observed": np.take_along_axis(-np.sort(-values, axis=0), orders - 1, axis=0)}
    columns |= {"fitted": middle, "lower": lower, "upper": upper}
    table = pd.DataFrame(
        {"site": np.repeat(places.ids, MOST_POINTS)} | {key: own.T.ravel() for key, own in columns.items()}
    )
    return table.drop_duplicates(["site", "order"], ignore_index=True)


def _replicated_chi(places: PredictionSites, pairs: Pairs, levels: list[float], number: int) -> Array:
    rng, values = np.random.default_rng(number), places.fitted.spread_draw(number, DEPENDENCE_DRAWS)
    gaps = np.isnan(places.fitted.problem.dataset.values[:MOST_SIMULATED_DAYS, places.own])
    x = places.mixture.simulate(places.field.simulate(values, len(gaps), rng), values, rng)
    thresholds, members = np.quantile(x, levels, axis=0), pairs.members()
    both, one, _ = np.stack([pairs.counts(np.where(gaps, np.nan, x), own) @ members for own in thresholds], axis=1)
    return (both / one).ravel()


def dependence(pool: Pool, fitted: Fitted) -> pd.DataFrame:
    """chi(u) by distance, with the same estimate from simulated records: its mean, and a 95% band."""
    places = PredictionSites.of_fit(fitted, some_sites(fitted.problem.model.field.sites))
    values, pairs = fitted.problem.dataset.values[:, places.own], Pairs(places.coordinates)
    levels = usable_levels(len(values), fitted.problem.config.threshold or 0)
    levels = sorted({levels[0], levels[len(levels) // 2], levels[-1]})
    table = tail_dependence(values, pairs, levels).query("direction == 'all'").reset_index(drop=True)
    found = np.array(list(pool.map(partial(_replicated_chi, places, pairs, levels), range(DEPENDENCE_DRAWS), "chi")))
    mean, reach = found.mean(axis=0), 2 * found.std(axis=0, ddof=1)
    return table.assign(fitted=mean, fitted_lower=np.maximum(mean - reach, 0), fitted_upper=mean + reach)
