"""The likelihood of parametric margins that takes all the values to be independent.

Each value's own term is right whatever the dependence, so its maximum is consistent (Chandler and Bate 2007).
"""

import numpy as np
from scipy.special import expit, log_expit

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.data.blocks import Blocks
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.families import Family, Surfaces

BARRIER = 0.05
"""This weight on the density of each site's largest rounded value keeps that value itself inside the support."""


class IndependenceLikelihood:
    """Its terms are one for each site's censored values, and one for each exceedance or each distinct rounded one."""

    def __init__(self, family: Family, observed: Observations, names: list[str]) -> None:
        """`names` are the surfaces in which it has gradients."""
        self._family, self._observed, self._names = family, observed, names
        entries = observed.entries
        self._bounds = bounds = len(entries.sites) - len(entries.days)
        self._values, self._sites = entries.values, entries.sites
        self._term_of_exceedance = bounds + np.arange(len(entries.days))
        if observed.resolution is not None:
            distinct, terms = np.unique(entries.sites[bounds:] + 1j * entries.values[bounds:], return_inverse=True)
            self._values = np.append(entries.values[:bounds], distinct.imag)
            self._sites = np.append(entries.sites[:bounds], distinct.real.astype(np.intp))
            self._term_of_exceedance = bounds + terms
        self._counts = np.bincount(self._term_of_exceedance, minlength=len(self._sites)).astype(float)
        self._counts[:bounds] = observed.censored.sum(axis=0)[self._sites[:bounds]]

    def _of_points(self, values: Array, sites: Indices, bounds: int, surfaces: Surfaces) -> Array:
        """The first `bounds` entries are censored, and the others exact."""
        value, changes = self._family.probabilities(values, sites, surfaces)
        odds = value[0, :bounds]
        rows = [np.append(expit(-odds) * changes[k][0, :bounds], changes[k][1, bounds:]) for k in self._names]
        return np.array([np.append(log_expit(odds), value[1, bounds:]), *rows])

    def _at_edge(self, edges: Array, sites: Indices, beyond: float, surfaces: Surfaces) -> tuple[Array, Array]:
        """Gives the CDF's log-odds, which are `beyond` outside the support, and their derivatives."""
        value, changes = self._family.probabilities(edges, sites, surfaces)
        odds, is_inside = value[0], np.isfinite(value[0])
        slopes = np.reshape([changes[name][0] for name in self._names], (-1, len(odds)))
        return np.where(is_inside, odds, beyond), np.where(is_inside, slopes, 0)

    def _of_intervals(self, values: Array, sites: Indices, surfaces: Surfaces) -> Array:
        lower, upper = self._observed.interval(values, sites)
        (low, d_low), (high, d_high) = (
            self._at_edge(lower, sites, -np.inf, surfaces),
            self._at_edge(upper, sites, np.inf, surfaces),
        )
        log_chance = log_expit(high) + log_expit(-low) + np.log(-np.expm1(low - high))
        of_low, of_high = (np.exp(log_expit(own) + log_expit(-own) - log_chance) for own in (low, high))
        terms = np.vstack([log_chance, of_high * d_high - of_low * d_low])
        last = np.flatnonzero(np.diff(sites, append=-1))
        terms[:, last] += BARRIER * self._of_points(values[last], sites[last], 0, surfaces)
        return terms

    def _terms(self, surfaces: Surfaces) -> Array:
        """Gives each term and then its derivatives, as (1 + surfaces, terms)."""
        values, sites, bounds = self._values, self._sites, self._bounds
        if self._observed.resolution is None:
            return self._of_points(values, sites, bounds, surfaces)
        censored = self._of_points(values[:bounds], sites[:bounds], bounds, surfaces)
        return np.hstack([censored, self._of_intervals(values[bounds:], sites[bounds:], surfaces)])

    def __call__(self, surfaces: Surfaces) -> tuple[float, Array]:
        """Gives the log-likelihood, and its gradient as (surfaces, sites)."""
        terms, count = self._terms(surfaces), len(self._observed.threshold)
        gradients = np.array([np.bincount(self._sites, self._counts * own, count) for own in terms[1:]], float)
        return float(self._counts @ terms[0]), gradients

    def block_scores(self, surfaces: Surfaces, blocks: Blocks) -> Array:
        """Gives each block's part of the gradient, as (surfaces, blocks, sites)."""
        observed, terms, bounded = self._observed, self._terms(surfaces)[1:], self._sites[: self._bounds]
        shape = len(blocks), len(observed.threshold)
        cells = blocks.of_day[observed.entries.days] * shape[1] + self._sites[self._term_of_exceedance]
        sums = [np.bincount(cells, own[self._term_of_exceedance], shape[0] * shape[1]) for own in terms]
        scores = np.array(sums, float).reshape(-1, *shape)
        scores[..., bounded] += blocks.totals(observed.censored)[:, bounded] * terms[:, None, : self._bounds]
        return scores
