"""The law of each site's values below its threshold, as its own record has them."""

from typing import NamedTuple, Self

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.interpolation import Interpolation

# These are shares of the censored values. They lie closer together towards both ends.
SHARES = (1 - np.cos(np.linspace(0, np.pi, 129))) / 2


class Bulk(NamedTuple):
    table: Array
    """It has the quantiles (shares, sites). The last is the threshold."""

    @classmethod
    def of(cls, observed: Observations) -> Self:
        pairs = zip(observed.values.T, observed.threshold, strict=True)
        return cls(np.transpose([np.quantile(np.append(own[own <= top], top), SHARES) for own, top in pairs]))

    def at(self, sites: Interpolation, threshold: Array) -> "Bulk":
        """The neighbours' mean is stretched from its lowest value to meet the new thresholds."""
        table = np.vecdot(sites.weights, self.table[:, sites.neighbours])
        lowest, span = np.minimum(table[0], threshold), table[-1] - table[0]
        return Bulk(lowest + (table - table[0]) * np.divide(threshold - lowest, span, out=0 * span, where=span > 0))

    def quantiles(self, shares: Array) -> Array:
        """Takes shares (..., sites) of the censored values."""
        places = np.arccos(1 - 2 * np.clip(shares, 0, 1)) / np.pi * (len(SHARES) - 1)
        below, sites = np.clip(np.nan_to_num(places).astype(np.intp), 0, len(SHARES) - 2), np.arange(shares.shape[-1])
        along = np.clip((shares - SHARES[below]) / np.diff(SHARES)[below], 0, 1)
        return self.table[below, sites] + along * np.diff(self.table, axis=0)[below, sites]

    def shares(self, y: Array) -> Array:
        """It is the inverse of `quantiles`. A value that many days have gets the share up to the last of them."""
        return np.stack([np.interp(y[..., site], own, SHARES) for site, own in enumerate(self.table.T)], axis=-1)
