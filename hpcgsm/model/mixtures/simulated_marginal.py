"""The quantiles of X where its scale is a blend of several effects, by importance sampling of those."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import ndtr

from hpcgsm.base.arrays import Array
from hpcgsm.base.special import box_cox_log
from hpcgsm.model.mixtures.base import Blend
from hpcgsm.model.mixtures.importance import inflated_latents
from hpcgsm.model.mixtures.marginal import Marginal
from hpcgsm.model.mixtures.variables import Variable

DAYS = 4000
STEP, MOST_BINS = 0.025, 1600  # of log R and of log x
BINS_BELOW, BINS_ABOVE = 240, 80  # that x has beyond R's
SITES_AT_ONCE = 200


def _quantiles_of_scales(log_scales: Array, weights: Array, above: Array) -> Array:
    """Gives the quantiles of R Z that are exceeded with the probabilities `above`, as (levels, sites).

    The draws of log R are (days, sites), and their weights are (days,). They are binned linearly, and Z is integrated
    out exactly, which is conditional Monte Carlo.
    """
    low, sites = log_scales.min(), log_scales.shape[1]
    steps = np.minimum((log_scales - low) / STEP, MOST_BINS)
    bins, cells = int(steps.max()) + 2, steps.astype(int)
    rests = steps - cells
    cells = (cells + bins * np.arange(sites)).ravel()
    shares = [(weights[:, None] * part).ravel() / weights.sum() for part in (1 - rests, rests)]
    masses = np.bincount(cells, shares[0], bins * sites) + np.bincount(cells + 1, shares[1], bins * sites)
    log_x = STEP * np.arange(-BINS_BELOW, bins + BINS_ABOVE)
    kernel = toeplitz(ndtr(-np.exp(log_x[0] - STEP * np.arange(bins))), ndtr(-np.exp(log_x)))
    survival = masses.reshape(sites, bins) @ kernel
    wanted = -np.log(np.minimum(above, 1 - above))
    sizes = [np.interp(own, -np.log(curve + 1e-300), log_x) for own, curve in zip(wanted.T, survival, strict=True)]
    return np.sign(0.5 - above) * np.exp(low + np.transpose(sizes))


class SimulatedMarginal(Marginal):
    """This is the marginal of the SHOT model, which has no closed form. Its draws come from `inflated_latents`."""

    is_simulated = True

    def __init__(self, blend: Blend, effects: Callable[[Array], Variable], tail_index: float) -> None:
        """`effects` takes latents to scale effects. An effect's share of the tail is its weight to the `tail_index`."""
        self._blend, self._effects, self._tail_index = blend, effects, tail_index

    def upper_quantile(self, above: Array, rng: np.random.Generator) -> Array:
        """A site's law depends only on its own weights, so all the sites share their draws, largest weight first."""
        blend = self._blend
        slots = np.arange(len(blend.weights)) - blend.pairs.starts[blend.pairs.sites]
        weights = np.zeros((above.shape[1], slots.max() + 1))
        weights[blend.pairs.sites, slots] = blend.weights
        weights = -np.sort(-weights, axis=1)
        latents, importance = inflated_latents(np.sqrt(np.mean(weights**self._tail_index, axis=0)) + 1e-3, DAYS, rng)
        effects, found = self._effects(latents).value, np.empty(above.shape)
        for first in range(0, len(weights), SITES_AT_ONCE):
            some = slice(first, first + SITES_AT_ONCE)
            logs = np.log(effects @ weights[some].T)
            log_scales = box_cox_log(logs, blend.beta)[0] if blend.beta else logs
            found[:, some] = _quantiles_of_scales(log_scales, importance, above[:, some])
        return found
