"""The CDF of X by interpolation, for long simulations. It is several times as fast as inverting the quantiles."""

import numpy as np
from scipy.special import expit

from hpcgsm.base.arrays import Array
from hpcgsm.model.mixtures.marginal import Marginal

NODES = 400
TAIL = 1e-5  # beyond this probability at either end, the law itself is asked


class InterpolatedProbabilities:
    """Each site's log-odds are linear between nodes that lie evenly in asinh(x / scale)."""

    def __init__(self, marginal: Marginal, sites: int) -> None:
        low, lower, upper, high = marginal.upper_quantile(np.outer([1 - TAIL, 0.75, 0.25, TAIL], np.ones(sites)))
        self._marginal, self._scale = marginal, (upper - lower) / 2
        self._first, last = np.arcsinh(low / self._scale), np.arcsinh(high / self._scale)
        self._spacing = (last - self._first) / (NODES - 1)
        below, above = marginal.probabilities(self._scale * np.sinh(np.linspace(self._first, last, NODES)))
        self._odds = np.log(below / above)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Gives P(X <= x) and P(X > x), for an array (days, sites)."""
        sites, places = x.shape[1], (np.arcsinh(x / self._scale) - self._first) / self._spacing
        nodes = np.clip(places, 0, NODES - 2).astype(np.intp)
        places -= nodes
        entries = nodes * sites + np.arange(sites)
        odds = self._odds.take(entries)
        odds += places * (self._odds.take(entries + sites) - odds)
        above = expit(-odds)
        below = 1 - above
        if len(days := np.flatnonzero(((places < 0) | (places > 1)).any(axis=1))):
            below[days], above[days] = self._marginal.probabilities(x[days])
        return below, above
