"""What each site's regression in time maximises. The values (days, sites) have their extremes in the upper tail."""

from collections.abc import Callable

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.base.special import box_cox_log
from hpcgsm.model.change.sitewise import Terms

EXCESS_SHAPE = 0.1  # any shape gives the change of scale without bias, and this one is steady under heavy tails too
NUDGE = 1e-5


def of_quantile(values: Array, chance: Array | float, width: Array, predictors: Array) -> Terms:
    """This is quantile regression (Koenker and Bassett 1978), smoothed by a logistic kernel (He et al. 2023).

    The level is exceeded with that chance. The kernel's scale `width` is (sites,).
    """
    is_present = ~np.isnan(values)
    gap = np.where(is_present, values - predictors[0], 0) / width
    tail = np.exp(-np.minimum(np.abs(gap), 40))
    lesser = tail / (1 + tail)
    total = np.sum(chance * gap - np.maximum(gap, 0) - np.log1p(tail), axis=0, where=is_present)
    slopes = is_present * (np.where(gap > 0, 1 - lesser, lesser) - chance) / width
    return Terms(total, slopes[None], (is_present * lesser * (1 - lesser) / width**2)[None, None])


def of_excesses(excesses: Array, predictors: Array) -> Terms:
    """This is the generalised Pareto likelihood of the positive ones, whose log scale is the predictor."""
    days, sites = np.nonzero(excesses > 0)
    log_scale = predictors[0, days, sites]
    scaled = EXCESS_SHAPE * excesses[days, sites] * np.exp(-log_scale)
    power, slopes, curvatures = 1 + 1 / EXCESS_SHAPE, np.zeros(excesses.shape), np.zeros(excesses.shape)
    slopes[days, sites] = power * scaled / (1 + scaled) - 1
    curvatures[days, sites] = power * scaled / (1 + scaled) ** 2
    total = np.bincount(sites, -log_scale - power * np.log1p(scaled), excesses.shape[1]).astype(float)
    return Terms(total, slopes[None], curvatures[None, None])


def _gev(values: Array, link: Callable[[Array], tuple[Array, Array | float]], predictors: Array) -> Array:
    """Gives the log-density, and then its derivative in each predictor."""
    (location, in_first), log_scale, shape = link(predictors[0]), predictors[1], predictors[2]
    z = (values - location) * np.exp(-log_scale)
    t, t_in_shape = box_cox_log(z, shape)
    in_t = np.exp(-t) - 1 - shape
    in_z = in_t / (1 + shape * z)
    slopes = -in_z * np.exp(-log_scale) * in_first, -z * in_z - 1, t_in_shape * in_t - t
    return np.where(np.isnan(values), 0, [-log_scale - (1 + shape) * t - np.exp(-t), *slopes])


def of_maxima(values: Array, link: Callable[[Array], tuple[Array, Array | float]], predictors: Array) -> Terms:
    """This is the GEV likelihood. The predictors give its location through `link`, its log scale and its shape.

    `link` also gives its derivative.
    """
    here = _gev(values, link, predictors)
    nudged = [_gev(values, link, predictors + NUDGE * unit[:, None, None]) for unit in np.eye(3)]
    curvatures = np.nan_to_num((here[1:] - np.array(nudged)[:, 1:]) / NUDGE)
    return Terms(np.where(predictors[2, 0] > -0.9, here[0].sum(axis=0), np.nan), np.nan_to_num(here[1:]), curvatures)
