"""Rank margins with a generalised Pareto tail, for answers beyond the largest value observed."""

import numpy as np

from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.copula import CopulaMargins, Probabilities, RankMargins
from hpcgsm.model.margins.families import Gpd
from hpcgsm.model.margins.independent import fit_margins
from hpcgsm.model.margins.parametric import ParametricMargins, Regressors

TAIL_SHARE, FEWEST_EXCEEDANCES = 0.05, 25
MOST_SITE_EFFECTS = 1000


class TailedRanks(CopulaMargins):
    """The tail has one shape for all the sites, and a scale of each site's own."""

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

    def probabilities(self, y: Array, sites: Indices, values: Values) -> Probabilities:
        body, tail = (own.probabilities(y, sites, values).value for own in (self.ranks, self.tail))
        return Probabilities(np.where(y > self.family.threshold[sites], tail, body), {})

    def quantiles(self, below: Array, above: Array, values: Values) -> Array:
        body = np.minimum(self.ranks.quantiles(below, above, values), self.family.threshold)
        return np.where(np.log(above) < self.family.log_chance, self.tail.quantiles(below, above, values), body)
