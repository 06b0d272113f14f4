"""Margins by ranks, and the generalised Pareto tail that they get for answers beyond the largest value observed."""

import weakref
from collections.abc import Collection
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.data.blocks import Blocks
from hpcgsm.data.observations import Observations
from hpcgsm.data.rounding import on_an_edge
from hpcgsm.model.margins.base import FirstStage
from hpcgsm.model.margins.copula import CopulaMargins, Probabilities
from hpcgsm.model.margins.families import Gpd
from hpcgsm.model.margins.first_fit import fit_margins
from hpcgsm.model.margins.interpolation import Interpolation
from hpcgsm.model.margins.parametric import ParametricMargins, Regressors
from hpcgsm.parallel.spread import Spread, in_turn

TAIL_SHARE, FEWEST_EXCEEDANCES = 0.05, 25


def _edges(levels: Array, ties: Indices, step: float) -> tuple[Array, Array]:
    """Gives both ends of each level's interval in order, and the CDF there. Intervals that overlap meet halfway."""
    middles, below = (levels[1:] + levels[:-1]) / 2, np.cumsum(ties)
    lower = np.maximum(levels - step / 2, np.append(-np.inf, middles))
    upper = np.minimum(levels + step / 2, np.append(middles, np.inf))
    return np.column_stack([lower, upper]).ravel(), (np.column_stack([below - ties, below]).ravel() + 0.5) / (
        ties.sum() + 1
    )


class RankMargins(CopulaMargins):
    """Each site has its empirical law, rank / (count + 1), and ties share their mean rank.

    A fit with these margins maximises or samples the pseudo-likelihood of Genest, Ghoudi and Rivest (1995). Rounded
    values spread their ranks evenly over their interval.
    """

    has_density = False

    def __init__(self, observed: Observations) -> None:
        self._levels, self._odds, self._threshold_odds = [], [], np.zeros(len(observed.threshold))
        self._threshold = observed.threshold
        self._edges: list[tuple[Array, Array]] = []
        for site, column in enumerate(observed.values.T):
            levels, ties = np.unique(column[~np.isnan(column)], return_counts=True)
            self._levels.append(levels)
            self._odds.append(logit((np.cumsum(ties) - (ties - 1) / 2) / (ties.sum() + 1)))
            # The share censored, as in HOT, however many tie there.
            count = max(ties.sum(), 1)
            self._threshold_odds[site] = logit(np.clip(observed.censored[:, site].sum(), 0.5, count - 0.5) / count)
            if observed.resolution is not None:
                self._edges.append(_edges(levels, ties, observed.resolution[site]))
                self._threshold_odds[site] = logit((observed.censored[:, site].sum() + 0.5) / (count + 1))
        self._known: dict[int, Probabilities] = {}
        self._sites = Interpolation.to_fitted(np.arange(len(self._levels)))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_known": {}}

    def at(self, sites: Interpolation) -> "RankMargins":
        """A new site has the mean of its neighbours' quantile functions. Only `quantiles` is moved there."""
        moved = copy(self)
        moved._sites = sites
        return moved

    def _at_site(self, y: Array, site: int) -> tuple[Array, Array | float]:
        """Gives the log-odds, and the log-density of rounded values."""
        if not self._edges:
            return np.interp(y, self._levels[site], self._odds[site]), 0.0
        edges, cdf = self._edges[site]
        level = np.searchsorted(edges[1:-1:2], y)
        return logit(np.interp(y, edges, cdf)), np.log(np.diff(cdf)[::2] / np.diff(edges)[::2])[level]

    def probabilities(self, y: Array, sites: Indices, values: Values) -> Probabilities:
        """The result for a read-only array is kept while that lasts, since a tile asks with it again and again."""
        if id(y) in self._known:
            return self._known[id(y)]
        found = Probabilities(np.array([self._threshold_odds[sites], np.zeros(len(y))]), {})
        above = np.flatnonzero(y > self._threshold[sites])
        above = above[np.argsort(sites[above], kind="stable")]
        for site, own in enumerate(np.split(above, np.searchsorted(sites[above], np.arange(1, len(self._levels))))):
            if len(own):
                found.value[0, own], found.value[1, own] = self._at_site(y[own], site)
        if not y.flags.writeable:
            self._known[id(y)] = found
            weakref.finalize(y, self._known.pop, id(y))
        return found

    def odds_influence(self, observed: Observations, blocks: Blocks, stage: FirstStage, odds: Array) -> Array:
        """A block raises the empirical CDF at a level by its surplus of the values below that."""
        present = blocks.totals(~np.isnan(observed.values))
        levels = self.quantiles(np.outer(expit(odds), np.ones(present.shape[1])), np.empty(0), {})
        columns = []
        for level in np.maximum(levels, observed.threshold):
            below = blocks.totals(observed.values <= level)
            share = below.sum(axis=0) / present.sum(axis=0)
            columns.append((below - share * present).sum(axis=1) / max(share * (1 - share) @ present.sum(axis=0), 1))
        return np.transpose(columns)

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
        if observed.resolution is not None:
            start = on_an_edge(start, observed.values, observed.resolution)
        above = replace(observed, threshold=start)
        self.family = Gpd(above)
        self.tail = ParametricMargins(self.family, regressors, ["shape"], ["scale"], {})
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

    def first_stage(
        self, observed: Observations, blocks: Blocks, sampled: Collection[str], spread: Spread = in_turn
    ) -> FirstStage:
        return self.tail.first_stage(replace(observed, threshold=self.family.threshold), blocks, sampled, spread)

    def probabilities(self, y: Array, sites: Indices, values: Values) -> Probabilities:
        body, tail = (own.probabilities(y, sites, values).value for own in (self.ranks, self.tail))
        return Probabilities(np.where(y > self.family.threshold[sites], tail, body), {})

    def quantiles(self, below: Array, above: Array, values: Values) -> Array:
        body = np.minimum(self.ranks.quantiles(below, above, values), self.family.threshold)
        return np.where(np.log(above) < self.family.log_chance, self.tail.quantiles(below, above, values), body)
