"""Margins that leave only the copula of X: a value and its x have the same probability."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from hpcgsm.base.arrays import Array, Indices, Scores, Singles, Values
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.base import Levels, Margins, pool
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.copula import match
from hpcgsm.model.mixtures.inversion import NEAR


class Probabilities(NamedTuple):
    """Each array has two rows: the log-odds of P(Y <= y), and the logarithm of Y's density."""

    value: Array
    sensitivities: dict[str, Array]
    """In each surface, at the entry's own site."""


class CopulaMargins(Margins):
    @abstractmethod
    def probabilities(self, y: Array, sites: Indices, values: Values) -> Probabilities: ...

    @abstractmethod
    def quantiles(self, below: Array, above: Array, values: Values) -> Array:
        """Of an array (days, sites) of probabilities, and of their complements."""

    def from_sites(self, scores: Scores) -> Scores:
        """Derivatives in the parameters, from those in the surfaces at each site, on the last axis."""
        return {}

    def to_data(self, x: Array, mixture: Mixture, values: Values) -> Array:
        table = mixture.table(values, NEAR)
        shape = np.broadcast_to(mixture.table_shape(values, np.arange(x.shape[1])), x.shape)
        return self.quantiles(table.cdf(x, shape), table.sf(x, shape), values)

    def to_x(self, y: Array, mixture: Mixture, values: Values) -> Array:
        x, known = np.full(y.shape, np.nan), np.isfinite(y)
        sites = np.nonzero(known)[1]
        x[known] = match(mixture, values, self.probabilities(y[known], sites, values).value[0], sites).value[0]
        return x

    def from_data(self, observed: Observations, mixture: Mixture, values: Values) -> Levels:
        """The entries are the thresholds that censor, and then the exceedances."""
        days, count = observed.values.shape
        entries = observed.entries
        bounds = len(entries.sites) - len(entries.days)
        bounded, sites = entries.sites[:bounds], entries.sites[bounds:]
        of_data = self.probabilities(entries.values, entries.sites, values)
        of_x = match(mixture, values, of_data.value[0], entries.sites)
        base, excess = np.zeros(count), np.zeros(observed.excess.shape)
        base[bounded] = of_x.value[0, :bounds]
        excess.ravel()[entries.slots] = of_x.value[0, bounds:] - base[sites]
        log_jacobian = np.bincount(entries.days, (of_data.value[1] - of_x.value[1])[bounds:], days).astype(float)

        def pullback(d_base: Singles, d_excess: Array, by_day: bool, with_jacobian: bool) -> Scores:
            d_bounds = pool(np.where(observed.censored, d_base, 0), by_day)[..., bounded] if bounds else 0.0
            d_x = d_excess.ravel()[entries.slots]

            def by_site(change: Array, of_density: Array | float = 0.0) -> Array:
                """From the change in x and in the logarithms of the two densities."""
                terms = d_x * change[0, bounds:] + with_jacobian * (of_density - change[1, bounds:])
                if by_day:
                    result: Array = np.zeros((days, count))
                    result[entries.days, sites] = terms
                else:
                    result = np.bincount(sites, terms, count).astype(float)
                result[..., bounded] += d_bounds * change[0, :bounds]
                return result

            of_law = {name: by_site(change) for name, change in of_x.sensitivities.items()}
            surfaces = {
                name: by_site(of_x.slope * own[0], own[1, bounds:]) for name, own in of_data.sensitivities.items()
            }
            return mixture.from_sites(of_law, values) | self.from_sites(surfaces)

        return Levels(base, excess, log_jacobian, pullback)


class UniformMargins(CopulaMargins):
    """The data are probabilities already."""

    def probabilities(self, y: Array, sites: Indices, values: Values) -> Probabilities:
        return Probabilities(np.array([logit(y), np.zeros(len(y))]), {})

    def quantiles(self, below: Array, above: Array, values: Values) -> Array:
        return below


class RankMargins(CopulaMargins):
    """Each site's empirical law: rank / (count + 1) among its observed values. Ties share their mean rank."""

    def __init__(self, observed: Observations) -> None:
        self._levels, self._odds, self._threshold_odds = [], [], np.zeros(len(observed.threshold))
        self._threshold = observed.threshold
        for site, column in enumerate(observed.values.T):
            levels, ties = np.unique(column[~np.isnan(column)], return_counts=True)
            self._levels.append(levels)
            self._odds.append(logit((np.cumsum(ties) - (ties - 1) / 2) / (ties.sum() + 1)))
            # The share censored, as in HOT, however many tie there.
            count = max(ties.sum(), 1)
            self._threshold_odds[site] = logit(np.clip(observed.censored[:, site].sum(), 0.5, count - 0.5) / count)
        self._known: dict[int, tuple[Array, Probabilities]] = {}

    def probabilities(self, y: Array, sites: Indices, values: Values) -> Probabilities:
        """Each tile asks with the same array every time, which is read-only."""
        if id(y) not in self._known or self._known[id(y)][0] is not y:
            odds = self._threshold_odds[sites]
            above = np.flatnonzero(y > self._threshold[sites])
            above = above[np.argsort(sites[above], kind="stable")]
            for site, own in enumerate(np.split(above, np.searchsorted(sites[above], np.arange(1, len(self._levels))))):
                if len(own):
                    odds[own] = np.interp(y[own], self._levels[site], self._odds[site])
            found = Probabilities(np.array([odds, np.zeros(len(y))]), {})
            if y.flags.writeable:
                return found
            self._known[id(y)] = y, found
        return self._known[id(y)][1]

    def quantiles(self, below: Array, above: Array, values: Values) -> Array:
        """They cannot pass the smallest and the largest value observed."""
        return self.quantiles_at(below, np.arange(below.shape[1]))

    def quantiles_at(self, below: Array, sites: Indices) -> Array:
        columns = zip(below.T, sites, strict=True)
        return np.column_stack([np.interp(own, expit(self._odds[site]), self._levels[site]) for own, site in columns])
