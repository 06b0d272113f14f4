"""Values as the model sees them: standardised, and split into exceeding, censored and missing."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array, Indices, Mask


class Entries(NamedTuple):
    """The numbers that a likelihood reads: the thresholds that censor a value, and then the exceedances."""

    values: Array
    sites: Indices
    days: Indices
    """Of the exceedances alone, as is the next."""
    slots: Indices
    """Their places in the flattened `Observations.excess`."""


@dataclass(frozen=True)
class Observations:
    values: Array
    """(days, sites), NaN where missing."""
    threshold: Array
    """(sites,), minus infinity where nothing is censored."""

    @cached_property
    def exceeds(self) -> Mask:
        return self.values > self.threshold

    @cached_property
    def censored(self) -> Mask:
        """A tie with the threshold is censored."""
        return self.values <= self.threshold

    @cached_property
    def exceedances(self) -> Array:
        """How many on each day."""
        return self.exceeds.sum(axis=1).astype(float)

    @cached_property
    def base(self) -> Array:
        """The threshold, or 0 where there is none."""
        return np.where(np.isfinite(self.threshold), self.threshold, 0.0)

    @cached_property
    def excess(self) -> Array:
        """(days, most exceedances): how far each exceedance lies above its base, in order of site, then zeros."""
        excess = np.zeros((len(self.values), int(self.exceedances.max())))
        excess[np.arange(excess.shape[1]) < self.exceedances[:, None]] = (self.values - self.base)[self.exceeds]
        return excess

    @cached_property
    def entries(self) -> Entries:
        bounded = np.flatnonzero(self.censored.any(axis=0))
        days, sites = np.nonzero(self.exceeds)
        slots = np.flatnonzero(np.arange(self.excess.shape[1]) < self.exceedances[:, None])
        values = np.append(self.threshold[bounded], self.values[days, sites])
        values.flags.writeable = False
        return Entries(values, np.append(bounded, sites), days, slots)

    def on_days(self, days: Indices) -> "Observations":
        return Observations(self.values[days], self.threshold)

    def reference_level(self) -> Array:
        """The level that the data fix best at each site: its threshold, or else its median."""
        return np.where(np.isfinite(self.threshold), self.threshold, np.nanmedian(self.values, axis=0))
