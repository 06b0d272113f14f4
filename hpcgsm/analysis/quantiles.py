"""Each site's quantiles at one value of the parameters."""

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import ndtr

from hpcgsm.analysis.places import Places
from hpcgsm.base.arrays import Array, Values
from hpcgsm.base.special import box_cox_log
from hpcgsm.model.margins.copula import CopulaMargins
from hpcgsm.model.mixtures.base import Mixture
from hpcgsm.model.mixtures.importance import inflated_latents
from hpcgsm.model.mixtures.inversion import NEAR

DAYS = 4000
STEP, MOST_BINS = 0.025, 1600  # of log R and of log x
BINS_BELOW, BINS_ABOVE = 240, 80  # that x has beyond R's
SITES_AT_ONCE = 200


def _quantiles_of_scales(log_scales: Array, weights: Array, above: Array) -> Array:
    """Of R Z, from weighted draws of log R as (days, sites). Z is integrated out, and R is binned."""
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


def _of_a_blend(mixture: Mixture, values: Values, above: Array, rng: np.random.Generator) -> Array:
    """A site's law depends only on its own weights, so all the sites share their draws, largest weight first."""
    blend = mixture.blend(values)
    slots = np.arange(len(blend.weights)) - blend.pairs.starts[blend.pairs.sites]
    weights = np.zeros((above.shape[1], slots.max() + 1))
    weights[blend.pairs.sites, slots] = blend.weights
    weights = -np.sort(-weights, axis=1)
    shares = np.sqrt(np.mean(weights ** values["gamma"], axis=0)) + 1e-3
    latents, importance = inflated_latents(shares, DAYS, rng)
    effects, found = mixture.scale_effects(latents, values).value, np.empty(above.shape)
    for first in range(0, len(weights), SITES_AT_ONCE):
        some = slice(first, first + SITES_AT_ONCE)
        logs = np.log(effects @ weights[some].T)
        found[:, some] = _quantiles_of_scales(
            box_cox_log(logs, blend.beta)[0] if blend.beta else logs, importance, above[:, some]
        )
    return found


def is_simulated(places: Places) -> bool:
    return places.mixture.has_knots and not isinstance(places.fitted.model.margins, CopulaMargins)


def site_quantiles(places: Places, values: Values, above: Array, rng: np.random.Generator) -> Array:
    """The levels that are passed with these chances, as (chances, sites). `values` are from `draw_margins`."""
    above = np.broadcast_to(above, (len(above), len(places.ids)))
    if isinstance(places.fitted.model.margins, CopulaMargins):
        return places.quantiles(1 - above, above, values)
    if is_simulated(places):
        return places.to_data(_of_a_blend(places.mixture, values, above, rng), values)
    return places.to_data(places.mixture.table(values, NEAR).isf(above, 0.0), values)
