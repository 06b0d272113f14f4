"""The map between a value on its own day and its steady value, which is what it would be in the record's mean climate.

    value = origin + (steady value - pivot) exp(stretch),    origin = pivot + shift,  or  pivot exp(shift) for amounts

The pivot is the steady threshold, or the GEV's location. The shift and the stretch are linear in the day's terms. The
steady values have the same law on every day, so the rest of a fit takes them as it takes any data.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.config.schema import ChangeForm
from hpcgsm.model.change.terms import TimeTerms
from hpcgsm.model.margins.base import EstimateError
from hpcgsm.model.margins.interpolation import Interpolation

CHANGE = "margin_change"
"""A replicate has its own coefficients among its values, under this name."""
AT_ESTIMATE: Values = {}


@dataclass(frozen=True)
class Change:
    terms: TimeTerms
    form: ChangeForm
    is_amount: bool
    tail: int
    """It is the sign of the extremes, or 0 where nothing is censored. Short of the origin, an amount only scales."""
    pivot: Array
    error: EstimateError
    """It is of the coefficients (shift and stretch, 1 + terms, fitted sites), flattened. The first is a constant's."""
    sites: Interpolation | None = None

    def at(self, sites: Interpolation) -> Self:
        return replace(self, pivot=sites.interpolate(self.pivot), sites=sites)

    def shaped(self, flat: Array) -> Array:
        return flat.reshape(*flat.shape[:-1], 2, 1 + self.terms.record.shape[1], -1)

    def _on(self, times: Array, values: Values) -> tuple[Array, Array]:
        """Gives the origin and the factor of the stretch, as (times, sites)."""
        coefficients = self.shaped(values.get(CHANGE, self.error.estimate))
        if self.sites is not None:
            coefficients = np.vecdot(self.sites.weights, coefficients[..., self.sites.neighbours])
        shift, stretch = coefficients[:, :1] + times @ coefficients[:, 1:]
        return self.pivot * np.exp(shift) if self.is_amount else self.pivot + shift, np.exp(stretch)

    def from_steady(self, steady: Array, times: Array, values: Values = AT_ESTIMATE) -> Array:
        """`times` is (times, terms), and the values must broadcast to (..., times, sites)."""
        origin, factor = self._on(times, values)
        stretched = origin + (steady - self.pivot) * factor
        if not self.is_amount:
            return stretched
        return np.where(self.tail * (steady - self.pivot) < 0, steady * origin / self.pivot, stretched)

    def to_steady(self, y: Array, times: Array, values: Values = AT_ESTIMATE) -> Array:
        origin, factor = self._on(times, values)
        stretched = self.pivot + (y - origin) / factor
        if not self.is_amount:
            return stretched
        return np.where(self.tail * (y - origin) < 0, y * self.pivot / origin, stretched)
