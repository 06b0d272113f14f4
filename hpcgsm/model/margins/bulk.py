"""The law of each site's values below its threshold, as its own record has them."""

from typing import NamedTuple, Self

import numpy as np

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.interpolation import Interpolation

MONTH = "month_of_row"
"""Among the values, this gives the month (rows, 1) of each row. Without it, the rows are of no particular month."""

# These are shares of the censored values that are not the lowest. They lie closer together towards both ends.
SHARES = (1 - np.cos(np.linspace(0, np.pi, 129))) / 2
FEWEST_VALUES = 20  # for a month to have a law of its own


def _law(censored: Array, threshold: float) -> Array:
    """Gives the share of the values that are the lowest, as dry days are, and then the quantiles of the others."""
    ordered = np.append(np.sort(censored), threshold)
    lowest = max(np.sum(censored == ordered[0]) - 1, 0)
    return np.append(lowest / max(len(censored), 1), np.quantile(ordered[lowest:], SHARES))


class Bulk(NamedTuple):
    """The first axis has the whole record, and then each month if the margins follow the season."""

    at_floor: Array
    """This is the share (laws, sites) of the censored values that are the lowest."""
    table: Array
    """It has the quantiles (laws, shares, sites) of the others. The last is the threshold."""

    @classmethod
    def of(cls, observed: Observations, months: Indices | None = None) -> Self:
        laws = []
        for own, threshold in zip(observed.values.T, observed.threshold, strict=True):
            whole = _law(own[own <= threshold], threshold)
            parts = [] if months is None else [own[(own <= threshold) & (months == month)] for month in range(1, 13)]
            laws.append([whole, *(_law(part, threshold) if len(part) >= FEWEST_VALUES else whole for part in parts)])
        found = np.moveaxis(np.array(laws), 0, -1)
        return cls(found[:, 0], found[:, 1:].copy())

    def at(self, sites: Interpolation, threshold: Array) -> "Bulk":
        """The neighbours' mean is stretched from its lowest value to meet the new thresholds."""
        at_floor, table = (np.vecdot(sites.weights, own[..., sites.neighbours]) for own in self)
        first = table[:, :1]
        lowest, span = np.minimum(first, threshold), table[:, -1:] - first
        return Bulk(
            at_floor, lowest + (table - first) * np.divide(threshold - lowest, span, out=0 * span, where=span > 0)
        )

    def quantiles(self, shares: Array, months: Indices | int = 0) -> Array:
        """Takes shares (rows, sites) of the censored values."""
        count, at_floor = shares.shape[-1], self.at_floor[np.ravel(months)]
        shares = np.clip(np.nan_to_num((shares - at_floor) / (1 - at_floor)), 0, 1)
        below = np.minimum((np.arccos(1 - 2 * shares) * ((len(SHARES) - 1) / np.pi)).astype(np.intp), len(SHARES) - 2)
        places = (months * len(SHARES) + below) * count + np.arange(count)
        low, high = self.table.take(places), self.table.take(places + count)
        return low + (high - low) * np.clip((shares - SHARES[below]) / np.diff(SHARES)[below], 0, 1)

    def shares(self, y: Array, months: Indices | int = 0) -> Array:
        """It is the inverse of `quantiles`. A value that many days have gets the share up to the last of them."""
        found, of_row = np.empty(y.shape), np.broadcast_to(np.ravel(months), len(y))
        for month in np.unique(of_row):
            rows, at_floor = of_row == month, self.at_floor[month]
            for site, own in enumerate(self.table[month].T):
                found[rows, site] = np.interp(
                    y[rows, site], own, at_floor[site] + (1 - at_floor[site]) * SHARES, left=0
                )
        return found
