"""The statistics of a record in time that decide the persistence. They depend on each site's ranks alone.

At each lag there are two. The chance that a site exceeds again is about the extremes. The correlation of the region's
mean normal score is about the weather as a whole, and so about the totals of several days.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hpcgsm.base.arrays import Array, Mask
from hpcgsm.data.blocks import Blocks
from hpcgsm.data.timeline import Timeline

LAGS = (1, 2, 3, 5, 10, 20)
FEWEST_PAIRS = 30  # of rows, for a lag to be used
USUAL_CHANCE = 0.05  # of exceeding, where nothing is censored
FEWEST_EXCEEDANCES, LARGEST_CHANCE = 10, 0.25  # at a site of a short record, which gets a milder level


def exceeding(values: Array, censored_share: float | None) -> Mask:
    """Tells which values (days, sites) lie above their site's own high quantile."""
    chance = 1 - censored_share if censored_share else USUAL_CHANCE
    chance = min(max(chance, FEWEST_EXCEEDANCES / len(values)), LARGEST_CHANCE)
    return values > pd.DataFrame(values).quantile(1 - chance).to_numpy()


class Ranked(NamedTuple):
    """Each is (days, sites)."""

    exceeds: Mask
    is_present: Mask
    scores: Array
    """They are normal scores, and are 0 where a value is missing. Tied lowest values, as of dry days, share one."""

    @classmethod
    def of(cls, values: Array, censored_share: float | None) -> "Ranked":
        table, is_present = pd.DataFrame(values), ~np.isnan(values)
        ranks = np.where(values == np.nanmin(values, axis=0), table.rank(method="max"), table.rank())
        scores = np.nan_to_num(ndtri(ranks / (is_present.sum(axis=0) + 1)))
        return cls(exceeding(values, censored_share), is_present, scores)

    @property
    def chances(self) -> Array:
        return self.exceeds.sum(axis=0) / self.is_present.sum(axis=0)

    @property
    def floors(self) -> Array:
        return np.min(self.scores, axis=0, where=self.is_present, initial=np.inf)

    @property
    def regional(self) -> Array:
        """This is the day's mean anomaly of the scores, which is 0 where no site has a value."""
        anomalies = (self.scores - self.scores.sum(axis=0) / self.is_present.sum(axis=0)) * self.is_present
        return anomalies.sum(axis=1) / np.maximum(self.is_present.sum(axis=1), 1)


class Lagged(NamedTuple):
    lags: list[int]
    statistics: Array
    """It has the chances at all the lags, and then the correlations."""
    influence: Array
    """Each block of days moves them by this much, to first order, as (blocks, statistics)."""
    least_sd: Array
    """These are their standard errors, were the days independent and the sites too."""


def usable_lags(timeline: Timeline) -> list[int]:
    return [lag for lag in LAGS if len(timeline.pairs(lag)[0]) >= FEWEST_PAIRS]


def lagged_statistics(record: Ranked, timeline: Timeline, blocks: Blocks) -> Lagged:
    """Only rows that truly lie a lag apart are paired, so gaps and the breaks between seasons do no harm."""
    exceeds, is_present, _ = record
    lags, regional, is_known = usable_lags(timeline), record.regional, is_present.sum(axis=1) > 0
    exceeding, present = blocks.totals(np.column_stack([exceeds.sum(axis=1), is_present.sum(axis=1)])).T
    chance, of_chances, of_correlations = exceeding.sum() / present.sum(), [], []
    for earlier, later in map(timeline.pairs, lags):
        terms = np.zeros((len(timeline), 4))
        terms[earlier, 0] = (exceeds[earlier] & exceeds[later]).sum(axis=1)
        terms[earlier, 1] = (exceeds[earlier] & is_present[later]).sum(axis=1)
        terms[earlier, 2] = regional[earlier] * regional[later]
        terms[earlier, 3] = (regional[earlier] ** 2 + regional[later] ** 2) / 2 * is_known[earlier] * is_known[later]
        both, one, product, square = blocks.totals(terms).T
        again, count = both.sum() / max(one.sum(), 1), max(one.sum(), 1)
        # A block with many exceedances also raises the quantile. The chance falls with it, about as this power.
        power = np.log(max(again, chance)) / np.log(chance)
        of_level = power * again * (exceeding / exceeding.sum() - present / present.sum())
        of_chances.append((again, (both - again * one) / count - of_level, np.sqrt(max(again, chance) / count)))
        correlation = product.sum() / (total := max(square.sum(), 1e-300))
        least = (1 - correlation**2) / np.sqrt(len(earlier))
        of_correlations.append((correlation, (product - correlation * square) / total, least))
    statistics, influence, least_sd = (np.array(own) for own in zip(*of_chances, *of_correlations, strict=True))
    return Lagged(lags, statistics, influence.T, least_sd)


def of_unbroken_days(exceeds: Mask, regional: Array, lags: list[int]) -> Array:
    """Gives the same statistics of a long simulation, which has no gaps."""
    regional = regional - regional.mean()
    again = [np.count_nonzero(exceeds[:-lag] & exceeds[lag:]) / np.count_nonzero(exceeds[:-lag]) for lag in lags]
    return np.array([*again, *(np.mean(regional[:-lag] * regional[lag:]) / regional.var() for lag in lags)])
