"""Values as the model sees them: standardised, and split into exceeding, censored and missing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcgsm.arrays import Array, Indices, Mask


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
    def level(self) -> Array:
        """What the likelihood uses: an exceedance, or else the threshold. Finite even where missing."""
        return np.where(self.exceeds, self.values, np.where(np.isfinite(self.threshold), self.threshold, 0.0))

    def on_days(self, days: Indices) -> "Observations":
        return Observations(self.values[days], self.threshold)

    def reference_level(self) -> Array:
        """The level that the data fix best at each site: its threshold, or else its median."""
        return np.where(np.isfinite(self.threshold), self.threshold, np.nanmedian(self.values, axis=0))
