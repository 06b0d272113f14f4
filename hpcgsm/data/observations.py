"""Values as the model sees them: standardised, and split into exceeding, censored and missing."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array, Indices, Mask


class Entries(NamedTuple):
    """A likelihood reads these numbers (entries,): the thresholds that censor a value, and then the exceedances."""

    values: Array
    sites: Indices
    days: Indices
    """It and `slots` cover the exceedances alone."""
    slots: Indices
    """These are their indices in the flattened `Observations.excess`."""


@dataclass(frozen=True, eq=False)
class Observations:
    values: Array
    """They are (days, sites), with NaN where a value is missing."""
    threshold: Array
    """It is (sites,), and is minus infinity where nothing is censored."""
    resolution: Array | None = None
    """This is the step (sites,) to which the values are rounded. With None they are exact."""
    sign: int = 1
    """It is -1 where the values are the negatives of the user's, whose extremes are minima."""

    @cached_property
    def exceeds(self) -> Mask:
        return self.values > self.threshold

    @cached_property
    def censored(self) -> Mask:
        """A tie with the threshold is censored."""
        return self.values <= self.threshold

    @cached_property
    def exceedances(self) -> Array:
        """This is their number on each day, as (days,)."""
        return self.exceeds.sum(axis=1).astype(float)

    @cached_property
    def base(self) -> Array:
        """This is the threshold (sites,), or 0 where there is none."""
        return np.where(np.isfinite(self.threshold), self.threshold, 0.0)

    @cached_property
    def excess(self) -> Array:
        """This is how far each exceedance lies above its base, as (days, most exceedances).

        A row is in order of site, and is padded with zeros.
        """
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
        return replace(self, values=self.values[days])

    def interval(self, values: Array, sites: Indices) -> tuple[Array, Array]:
        """Gives the ends of the intervals for which these exceedances stand. All are (entries,)."""
        half = 0.0 if self.resolution is None else self.resolution[sites] / 2
        return np.maximum(values - half, self.threshold[sites]), values + half

    def coarseness(self) -> float:
        """Gives the step of the rounding over the mean excess, as the sites' root mean square, or 0."""
        if self.resolution is None:
            return 0.0
        excess = self.values - self.reference_level()
        means = np.sum(excess, axis=0, where=excess > 0) / np.maximum(np.sum(excess > 0, axis=0), 1)
        return float(np.sqrt(np.mean(np.square(self.resolution / np.maximum(means, self.resolution / 2)))))

    def reference_level(self) -> Array:
        """Gives the level (sites,) that the data fix best at each site: its threshold, or else its median."""
        return np.where(np.isfinite(self.threshold), self.threshold, np.nanmedian(self.values, axis=0))
