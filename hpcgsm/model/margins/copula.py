"""Margins by the probability integral transform, which leave only the copula of X (Sklar 1959).

A value y and its x have the same probability of not being exceeded.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from hpcgsm.base.arrays import Array, Gradients, Indices, Singles, Values
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.base import Levels, Margins, pool
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.interpolated import InterpolatedProbabilities


class Probabilities(NamedTuple):
    """Each array is (2, entries). Its rows are of the log-odds of P(Y <= y), and of Y's log-density."""

    value: Array
    jacobian: dict[str, Array]
    """These are the derivatives in each surface, at the entry's own site."""


class CopulaMargins(Margins):
    reads_marginal = True

    @abstractmethod
    def probabilities(self, y: Array, sites: Indices, values: Values) -> Probabilities:
        """Gives the law of Y at these values and their sites, which are both (entries,)."""

    @abstractmethod
    def quantiles(self, below: Array, above: Array, values: Values) -> Array:
        """Gives Y's quantiles (days, sites), from probabilities of that shape and their complements."""

    def from_sites(self, gradients: Gradients) -> Gradients:
        """Gives the gradient in the parameters, from gradients (..., sites) in the surfaces."""
        return {}

    def to_data(self, x: Array, mixture: Mixture, values: Values) -> Array:
        return self.quantiles(*mixture.marginal(values).probabilities(x), values)

    def for_many_days(self, mixture: Mixture, values: Values, sites: int) -> Callable[[Array, Values], Array]:
        probabilities = InterpolatedProbabilities(mixture.marginal(values), sites)
        return lambda x, own: self.quantiles(*probabilities(x), own)

    def upper_quantile(self, above: Array, mixture: Mixture, values: Values) -> Array:
        return self.quantiles(1 - above, above, values)

    def to_x(self, y: Array, mixture: Mixture, values: Values) -> Array:
        x, known = np.full(y.shape, np.nan), np.isfinite(y)
        sites = np.nonzero(known)[1]
        x[known] = (
            mixture.marginal(values).quantile(self.probabilities(y[known], sites, values).value[0], sites).value[0]
        )
        return x

    def to_levels(self, observed: Observations, mixture: Mixture, values: Values) -> Levels:
        of_data = self.probabilities(observed.entries.values, observed.entries.sites, values)
        return self._levels_from(of_data, observed, mixture, values)

    def held_levels(self, observed: Observations, values: Values) -> Callable[[Observations, Mixture, Values], Levels]:
        of_data = self.probabilities(observed.entries.values, observed.entries.sites, values)
        return partial(self._levels_from, of_data._replace(jacobian={}))

    def _levels_from(self, of_data: Probabilities, observed: Observations, mixture: Mixture, values: Values) -> Levels:
        """The entries are the thresholds that censor, and then the exceedances."""
        days, count = observed.values.shape
        entries = observed.entries
        bounds = len(entries.sites) - len(entries.days)
        bounded, sites = entries.sites[:bounds], entries.sites[bounds:]
        of_x = mixture.marginal(values).quantile(of_data.value[0], entries.sites)
        base, excess = np.zeros(count), np.zeros(observed.excess.shape)
        base[bounded] = of_x.value[0, :bounds]
        excess.ravel()[entries.slots] = of_x.value[0, bounds:] - base[sites]
        log_jacobian = np.bincount(entries.days, (of_data.value[1] - of_x.value[1])[bounds:], days).astype(float)

        def pullback(d_base: Singles, d_excess: Array, by_day: bool, with_jacobian: bool) -> Gradients:
            d_bounds = pool(np.where(observed.censored, d_base, 0), by_day)[..., bounded] if bounds else 0.0
            d_x = d_excess.ravel()[entries.slots]

            def by_site(change: Array, of_density: Array | float = 0.0) -> Array:
                """Gives the gradient by site, from the derivatives of x and of the two log-densities."""
                terms = d_x * change[0, bounds:] + with_jacobian * (of_density - change[1, bounds:])
                if by_day:
                    result: Array = np.zeros((days, count))
                    result[entries.days, sites] = terms
                else:
                    result = np.bincount(sites, terms, count).astype(float)
                result[..., bounded] += d_bounds * change[0, :bounds]
                return result

            of_law = {name: by_site(change) for name, change in of_x.jacobian.items()}
            surfaces = {name: by_site(of_x.slope * own[0], own[1, bounds:]) for name, own in of_data.jacobian.items()}
            return mixture.from_sites(of_law, values) | (self.from_sites(surfaces) if surfaces else {})

        def in_odds(d_base: Singles, d_excess: Array) -> tuple[Array, Array]:
            d_bounds = np.sum(d_base, axis=0, where=observed.censored, dtype=float)[bounded]
            gradient = np.append(d_bounds, d_excess.ravel()[entries.slots]) * of_x.slope[0]
            gradient[bounds:] -= of_x.slope[1, bounds:]
            return of_data.value[0], gradient

        slope = 1.0 if observed.resolution is None else np.exp(of_data.value[1] - of_x.value[1])[bounds:]
        return Levels(base, excess, log_jacobian, pullback, slope, in_odds)


class UniformMargins(CopulaMargins):
    """The data are probabilities already."""

    def probabilities(self, y: Array, sites: Indices, values: Values) -> Probabilities:
        return Probabilities(np.array([logit(y), np.zeros(len(y))]), {})

    def quantiles(self, below: Array, above: Array, values: Values) -> Array:
        return below
