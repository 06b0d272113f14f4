"""What a fit makes of one day of the record, and of the neighbourhood of one site, for the eye to judge."""

from typing import NamedTuple

import numpy as np

from hpcgsm.analysis.fitted import Fitted
from hpcgsm.analysis.predict import Conditional
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.base.arrays import Array, Indices, evenly_chosen, evenly_spread
from hpcgsm.estimators.lagged import exceeding

GIVEN_SHARE, SIMULATIONS, MOST_SITES = 0.25, 3, 2000
DAYS, NUMBERS = 30_000, 10_000_000  # that are simulated for chi, at most


class Day(NamedTuple):
    label: str
    given: Indices
    values: Array
    """They are (1 + simulations, sites), and the first row is the record's."""


def greatest_day(fitted: Fitted) -> Day | None:
    """Simulates the day with the most exceedances again, given a quarter of the sites. None if those are too many."""
    dataset, observed = fitted.problem.dataset, fitted.problem.censored.observed
    if (count := len(dataset.sites.ids)) > MOST_SITES:
        return None
    row = int(exceeding(observed.values, fitted.problem.config.threshold).sum(axis=1).argmax())
    known = np.flatnonzero(~np.isnan(observed.values[row]))
    kept = known[evenly_spread(dataset.sites.coordinates[known], max(round(GIVEN_SHARE * count), 1))]
    given = np.where(np.isin(np.arange(count), kept), observed.values[[row]], np.nan)
    sites = PredictionSites.of_fit(fitted).on_days_of_record(np.array([row]))
    samples = Conditional(sites, given, is_scenario=False, chains=1, seed=0)(np.array([0]))[:, 0]
    label = dataset.dates[row] if dataset.dates else f"row {row + 1}"
    return Day(label, kept, np.vstack([dataset.values[row], samples[evenly_chosen(len(samples), SIMULATIONS)]]))


class Neighbourhood(NamedTuple):
    site: int
    level: float
    chi: Array
    """These are each site's chances (2, sites) of exceeding when that one does, in the record and in the model."""


def neighbourhood(fitted: Fitted) -> Neighbourhood:
    """It is of the most central site."""
    model, values, rng = fitted.problem.model, fitted.problem.censored.observed.values, np.random.default_rng(0)
    coordinates = fitted.problem.dataset.sites.coordinates
    site = int(np.linalg.norm(coordinates - np.median(coordinates, axis=0), axis=1).argmin())
    exceeds, is_present = exceeding(values, fitted.problem.config.threshold), ~np.isnan(values)
    level, days = 1 - exceeds.sum() / is_present.sum(), min(DAYS, NUMBERS // len(coordinates))
    x = model.mixture.simulate(model.field.simulate(fitted.centre, days, rng), fitted.centre, rng)
    simulated = x > np.quantile(x, level, axis=0)
    of_record = exceeds[exceeds[:, site]].sum(axis=0) / is_present[exceeds[:, site]].sum(axis=0)
    return Neighbourhood(site, level, np.array([of_record, simulated[simulated[:, site]].mean(axis=0)]))
