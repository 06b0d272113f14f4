"""Margins by ranks, and the generalised Pareto tail that they get for answers beyond the largest value observed."""

from collections.abc import Collection
from copy import copy

import numpy as np
from scipy.special import expit, logit

from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.copula import CopulaMargins, Probabilities
from hpcgsm.model.margins.families import Gpd
from hpcgsm.model.margins.independent import fit_margins
from hpcgsm.model.margins.interpolation import Interpolation
from hpcgsm.model.margins.parametric import ParametricMargins, Regressors

TAIL_SHARE, FEWEST_EXCEEDANCES = 0.05, 25
MOST_SITE_EFFECTS = 1000


class RankMargins(CopulaMargins):
    """Each site has its empirical law, rank / (count + 1), and ties share their mean rank.

    A fit with these margins maximises or samples the pseudo-likelihood of Genest, Ghoudi and Rivest (1995).
    """

    has_density = False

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
        self._sites = Interpolation.to_fitted(np.arange(len(self._levels)))

    def at(self, sites: Interpolation) -> "RankMargins":
        """A new site has the mean of its neighbours' quantile functions. Only `quantiles` is moved there."""
        moved = copy(self)
        moved._sites = sites
        return moved

    def probabilities(self, y: Array, sites: Indices, values: Values) -> Probabilities:
        """The result for a read-only array is cached, since each tile asks with the same one every time."""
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
        by_neighbour = [self._quantiles_at(below, sites) for sites in self._sites.neighbours.T]
        return np.einsum("kds,sk->ds", by_neighbour, self._sites.weights)

    def _quantiles_at(self, below: Array, sites: Indices) -> Array:
        columns = zip(below.T, sites, strict=True)
        return np.column_stack([np.interp(own, expit(self._odds[site]), self._levels[site]) for own, site in columns])


class TailedRanks(CopulaMargins):
    """These semiparametric margins are empirical in the body, and generalised Pareto in the upper tail.

    The tail has one shape for all the sites, and a scale of each site's own.
    """

    has_density = False

    def __init__(self, ranks: RankMargins, observed: Observations, regressors: Regressors) -> None:
        self.ranks = ranks
        share = min(max(TAIL_SHARE, FEWEST_EXCEEDANCES / len(observed.values)), 0.5)
        start = np.maximum(np.nanquantile(observed.values, 1 - share, axis=0), observed.threshold)
        # Ties at the top can leave nothing above that.
        highest = np.nanmax(observed.values, axis=0)
        start = np.minimum(start, np.nanmax(np.where(observed.values < highest, observed.values, np.nan), axis=0))
        above = Observations(observed.values, start)
        self.family = Gpd(above)
        self.tail = ParametricMargins(
            self.family, regressors, ["shape"], ["scale"] * (len(start) <= MOST_SITE_EFFECTS), {}
        )
        fit_margins(self.tail, above)

    def at(self, sites: Interpolation) -> "TailedRanks":
        moved = copy(self)
        moved.ranks, moved.tail, moved.family = self.ranks.at(sites), self.tail.at(sites), self.family.at(sites)
        return moved

    def with_estimates(self, values: Values) -> Values:
        return self.tail.with_estimates(values)

    def draw_at(
        self, sites: Interpolation, values: Values, sampled: Collection[str], rng: np.random.Generator
    ) -> Values:
        return self.tail.draw_at(sites, values, sampled, rng)

    def probabilities(self, y: Array, sites: Indices, values: Values) -> Probabilities:
        body, tail = (own.probabilities(y, sites, values).value for own in (self.ranks, self.tail))
        return Probabilities(np.where(y > self.family.threshold[sites], tail, body), {})

    def quantiles(self, below: Array, above: Array, values: Values) -> Array:
        body = np.minimum(self.ranks.quantiles(below, above, values), self.family.threshold)
        return np.where(np.log(above) < self.family.log_chance, self.tail.quantiles(below, above, values), body)
