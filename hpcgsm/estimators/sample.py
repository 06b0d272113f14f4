"""The data as the estimators read them: on the scale of X, or as probabilities."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from hpcgsm.base.arrays import Array, Indices, Mask, Values
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.base import Margins
from hpcgsm.model.margins.copula import CopulaMargins
from hpcgsm.model.mixtures.base import Mixture


@dataclass(frozen=True)
class Sample:
    levels: Array
    """It holds x, or for a copula its log-odds, as (days, sites).

    A censored value has its threshold's, and a gap NaN.
    """
    censored: Mask
    is_copula: bool
    _last: dict[tuple[float, ...], tuple[Array, Array]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, observed: Observations, margins: Margins, fixed: Values) -> Self:
        levels = np.maximum(observed.values, observed.threshold)
        if isinstance(margins, CopulaMargins):
            present = ~np.isnan(levels)
            levels[present] = margins.probabilities(levels[present], np.nonzero(present)[1], fixed).value[0]
        return cls(levels, observed.censored, isinstance(margins, CopulaMargins))

    def on_days(self, days: Indices) -> "Sample":
        return Sample(self.levels[days], self.censored[days], self.is_copula)

    @cached_property
    def present(self) -> Mask:
        return ~np.isnan(self.levels)

    @cached_property
    def _distinct(self) -> tuple[Array, Indices]:
        """Ranks repeat from site to site, so there are far fewer quantiles to find than values."""
        return np.unique(self.levels[self.present], return_inverse=True)

    def _transformed(self, mixture: Mixture, values: Values) -> tuple[Array, Array]:
        x, log_density = np.zeros((2, *self.levels.shape))
        if not self.is_copula:
            return np.where(self.present, self.levels, 0), np.zeros(len(x))
        odds, inverse = self._distinct
        x[self.present], log_density[self.present] = (
            mixture.marginal(values).quantile(odds, inverse[:0]).value[:, inverse]
        )
        return x, -np.where(self.censored, 0, log_density).sum(axis=1)

    def on_scale_of_x(self, mixture: Mixture, values: Values) -> tuple[Array, Array]:
        """Gives x (days, sites) with 0 in the gaps, and each day's log-Jacobian."""
        key = tuple(values[parameter.name] for parameter in mixture.parameters if self.is_copula)
        if key not in self._last:
            self._last.clear()
            self._last[key] = self._transformed(mixture, values)
        return self._last[key]
