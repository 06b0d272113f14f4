"""Whether a record's extremes have a trend or a season. Each test pools the sites, and counts by years."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from hpcgsm.base.arrays import Array, Indices, Mask, evenly_chosen
from hpcgsm.data.blocks import years_and_places
from hpcgsm.data.calendar import months_of, phases_of, row_name
from hpcgsm.data.time_covariates import YEAR, covariate
from hpcgsm.model.change.terms import TimeTerms

FEWEST_YEARS = 8
MOST_SITES = 300
LEVEL, LEVEL_OF_YEARLY_ROWS = 0.95, 0.7  # the quantile whose passes are counted
HARMONICS, SIGN_FLIPS = 6, 999
CLEAR_CHANCE, CLEAR_RATIO = 0.01, 1.3


class Trend(NamedTuple):
    name: str
    p_value: float
    ratio: float
    """This is the extremes' rate in the third of the years with the highest covariate, over the lowest third's."""

    @property
    def is_clear(self) -> bool:
        return self.p_value < CLEAR_CHANCE and not 1 / CLEAR_RATIO < self.ratio < CLEAR_RATIO

    def __str__(self) -> str:
        later, earlier = f"third of the years with the highest {self.name}", "lowest"
        if self.name == YEAR:
            later, earlier = "last third of the years", "first"
        times = f"Extremes are {self.ratio:.2g} times as frequent"
        return f"{times} in the {later} as in the {earlier} (p = {self.p_value:.2g})."


class Season(NamedTuple):
    p_value: float
    variation: float
    """This is the standard deviation over the year of a typical site's rate of extremes, as a share of its mean."""

    def __str__(self) -> str:
        size = f"{self.variation:.0%} of its mean"
        return f"A site's rate of extremes varies through the year by {size} (p = {self.p_value:.2g})."


def _sums(groups: Indices, by_day: Array | Mask) -> Array:
    return pd.DataFrame(by_day).groupby(groups).sum().reindex(range(groups.max() + 1), fill_value=0).to_numpy(float)


class Passes:
    """It marks the values (days, sites) beyond each site's high quantile. Their extremes must be in the upper tail."""

    def __init__(self, values: Array, dates: Sequence[str], level: float | None = None) -> None:
        values, self._dates = values[:, evenly_chosen(values.shape[1], MOST_SITES)], dates
        self._is_yearly = row_name(dates, None) == "year"
        level = level or (LEVEL_OF_YEARLY_ROWS if self._is_yearly else LEVEL)
        self._passes, self._present = values > np.nanquantile(values, level, axis=0), ~np.isnan(values)
        self._years = np.unique(years_and_places(dates)[0], return_inverse=True)[1] if dates else np.zeros(1, np.intp)
        self.has_years = bool(self._years.max() + 1 >= FEWEST_YEARS)
        """With too few, there is no test."""

    def _expected(self, groups: Indices) -> Array:
        """Gives each value's chance of passing, were that the same on all of a site's days in one group."""
        return self._present * (_sums(groups, self._passes) / np.maximum(_sums(groups, self._present), 1))[groups]

    @cached_property
    def _by_year(self) -> tuple[Array, Array]:
        """These are the passes observed and expected. A gap in the stormy months then counts for what it is."""
        expected = self._expected(months_of(self._dates) * (not self._is_yearly))
        return _sums(self._years, self._passes).sum(axis=1), _sums(self._years, expected).sum(axis=1)

    def _yearly(self, by_day: Array) -> Array:
        return np.bincount(self._years, by_day) / np.bincount(self._years)

    def trend(self, name: str, by_day: Array) -> Trend:
        """It regresses the years' rates on the covariate (days,).

        The variance allows for unequal years (MacKinnon and White 1985), and for one year resembling the next.
        """
        is_used = self._by_year[1] > 0.1 * np.median(self._by_year[1])
        observed, expected, x = (own[is_used] for own in (*self._by_year, self._yearly(by_day)))
        if len(x) < FEWEST_YEARS or np.ptp(x) == 0:
            return Trend(name, 1.0, 1.0)
        x = x - np.average(x, weights=expected)
        slope = x @ observed / (spread := expected @ x**2)
        residuals = observed - expected * (observed.sum() / expected.sum() + slope * x)
        leverage = expected * (1 / expected.sum() + x**2 / spread)
        alike = np.clip(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300), 0, 0.9)
        variance = np.sum(np.square(x * residuals / (1 - leverage))) / spread**2 * (1 + alike) / (1 - alike)
        low, _, high = (observed[own].sum() / expected[own].sum() for own in np.array_split(np.argsort(x), 3))
        p_value = 2 * stdtr(len(x) - 2, -abs(slope) / np.sqrt(variance + 1e-300))
        return Trend(name, float(p_value), float(high / max(low, 1e-3)))

    def trend_in_time(self) -> Trend:
        return self.trend(YEAR, covariate(YEAR, {}, self._dates))

    def season(self) -> Season:
        """The statistic is the sum of the squares of the sites' harmonics. Its law comes from changing years' signs."""
        if self._is_yearly or not (terms := TimeTerms({}, phases_of(self._dates), HARMONICS, self._years)).has_season:
            return Season(1.0, 0.0)
        surprise = (self._passes - self._expected(0 * self._years)) / np.maximum(self._passes.sum(axis=0), 1)
        scores = np.hstack([_sums(self._years, surprise * term[:, None]) for term in terms.record.T])
        products = scores @ scores.T / surprise.shape[1]
        signs = np.random.default_rng(0).choice([-1, 1], (SIGN_FLIPS, len(products)))
        p_value = (1 + np.sum(np.vecdot(signs @ products, signs) >= products.sum())) / (1 + SIGN_FLIPS)
        between_years = (products.sum() - np.trace(products)) * len(products) / (len(products) - 1)
        return Season(float(p_value), float(np.sqrt(max(between_years, 0))))

    def by_year(self) -> pd.DataFrame:
        """Gives each year's passes over those expected of a steady climate."""
        observed, expected = self._by_year
        years = np.rint(self._yearly(covariate(YEAR, {}, self._dates)) + 1e-6).astype(int)
        return pd.DataFrame(
            {"year": years, "passes": observed, "relative_rate": observed / np.maximum(expected, 1e-300)}
        )

    def by_month(self) -> pd.DataFrame:
        expected = self._expected(0 * self._years).sum(axis=1)
        return rates(self._passes.sum(axis=1), expected, months_of(self._dates), self._years, "month")


def rates(observed: Array, expected: Array, groups: Indices, years: Indices, name: str) -> pd.DataFrame:
    """Gives the observed over the expected counts (days,) in each group of days, with a 95% interval from its years."""
    by_year = pd.DataFrame({"observed": observed, "expected": expected}).groupby([groups, years]).sum()
    rows = []
    for group, own in by_year.groupby(level=0):
        total, count = own.sum(), len(own)
        rate = total["observed"] / total["expected"] if total["expected"] else np.nan
        variance = np.square(own["observed"] - rate * own["expected"]).sum() * count / max(count - 1, 1)
        reach = stdtrit(count - 1, 0.975) * np.sqrt(variance) / total["expected"] if total["expected"] else np.nan
        rows.append((group, total["observed"], rate, max(rate - reach, 0), rate + reach))
    return pd.DataFrame(rows, columns=[name, "passes", "relative_rate", "relative_rate_lower", "relative_rate_upper"])
