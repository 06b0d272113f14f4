"""Chooses how the latents follow the parameters, and learns that map."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.data.observations import Observations
from hpcgsm.mcmc.latent_maps.base import LatentMap
from hpcgsm.mcmc.latent_maps.shear import ShearMap
from hpcgsm.mcmc.latent_maps.stretch import TERMS, StretchMap
from hpcgsm.model.model import Model

MapKind = Literal["none", "shear", "stretch"]


@dataclass(frozen=True)
class LatentMapOptions:
    few_latents: int = 2
    """Up to this many latents a day cost so little that they are always sheared."""
    pinning_share: float = 0.3
    """Where more than this share of the values are uncensored, many latents are worth shearing too."""
    most_sensitivities: float = 1e8
    """One chain's shear of many latents may hold at most this many numbers."""
    iterations_per_shear: int = 2
    nudge: float = 0.05
    """This is the step of the shear's finite differences, in a latent's posterior standard deviations."""
    least_precision: float = 0.5
    pivot: float = 0.75
    half_firm: float = 2.0
    """A knot that has this many exceedances to explain has a firmness of one half."""
    learns_days: bool = False
    """If so, warm-up learns the firmness from the curvature, and gives each day of a stretch its own shifts."""
    half_firm_curvature: float = 2.5
    least_gain: float = 0.005
    """A knot's own shift is learned in proportion to this plus its firmness."""
    least_rate: float = 0.25
    """It is learned at this rate, or at the stage's if that is higher."""
    mean_share: float = 0.3
    """The running mean of a day's gradient is learned at this share of the rate."""
    ridge: float = 0.002
    ridge_days: float = 2.0
    """The ridge of the stretch's regression grows by this over the number of days."""


def choose_map(model: Model, observed: Observations, options: LatentMapOptions) -> MapKind:
    latents = model.mixture.latents
    if latents == 0:
        return "none"
    is_pinned = observed.exceeds.sum() > options.pinning_share * (observed.exceeds | observed.censored).sum()
    is_affordable = len(observed.values) * latents * model.dimension <= options.most_sensitivities
    return "shear" if latents <= options.few_latents or (is_pinned and is_affordable) else "stretch"


def initial_map(kind: MapKind, model: Model, observed: Observations, options: LatentMapOptions) -> LatentMap:
    """Gives one tile's map, which moves nothing until it has been learned."""
    if kind == "none":
        return LatentMap(model.dimension)
    if kind == "shear":
        return ShearMap.initial(len(observed.values), model.mixture.latents, model.dimension)
    counts = observed.exceeds @ model.mixture.influence(model.fixed)
    firmness = np.ascontiguousarray(counts / (options.half_firm + counts))
    (days, knots), scalars = firmness.shape, len(model.scalars) * options.learns_days
    of_days = np.zeros((days, scalars, knots)), np.zeros((days, scalars))
    return StretchMap(firmness, np.zeros((TERMS, model.dimension)), options.pivot, *of_days)


def learn_shear(
    shear: ShearMap, gradients: Callable[[Array], Array], curvature: Array, weight: float, options: LatentMapOptions
) -> ShearMap:
    """Updates the mode's sensitivity by the implicit function theorem, from finite differences of the gradient.

    `gradients` takes a nudge (days, latents) to the latents. It gives each day's gradient of the log-likelihood in its
    latents and then in the position, as (days, latents + dimension). `curvature` sets the size of the nudges.
    """
    days, latents = curvature.shape
    nudges = options.nudge / np.sqrt(1 + curvature)
    here = gradients(np.zeros((days, latents)))
    hessian = np.stack([(here - gradients(nudges * unit)) / (nudges @ unit)[:, None] for unit in np.eye(latents)], 1)
    hessian[~np.isfinite(hessian).all(axis=(1, 2))] = 0
    own, cross = hessian[..., :latents], hessian[..., latents:]
    # Away from the mode a day can curve the wrong way.
    eigenvalues, vectors = np.linalg.eigh(np.eye(latents) + (own + own.mT) / 2)
    own = vectors * np.maximum(np.abs(eigenvalues), options.least_precision)[:, None] @ vectors.mT
    force = (1 - weight) * (shear.precision @ shear.mode_sensitivity) - weight * cross
    precision = (1 - weight) * shear.precision + weight * own
    return ShearMap(precision.astype(np.float32), np.linalg.solve(precision, force).astype(np.float32))


def learn_days(
    stretch: StretchMap, scores: Array, gradient: Array, curvature: Array, rate: float, options: LatentMapOptions
) -> StretchMap:
    """Updates each day's own shifts by a step of proportionate normalised least mean squares (Duttweiler 2000).

    They are to take the noise out of `scores`, each day's gradient (days, scalars) in the position under the present
    map. `gradient` and `curvature` are (days, knots), and are those in the latents.
    """
    firmness, surprise = curvature / (options.half_firm_curvature + curvature), scores - stretch.mean_score
    gains, rate = firmness + options.least_gain, max(rate, options.least_rate)
    direction = gains * gradient / np.vecdot(gains, gradient**2 + (1 + curvature) / 2)[:, None]
    shifts = stretch.own_shifts - rate * surprise[:, :, None] * direction[:, None]
    mean_score = stretch.mean_score + options.mean_share * rate * surprise
    return replace(stretch, firmness=firmness, own_shifts=shifts, mean_score=mean_score)


def stretch_coefficients(moments: Array, days: int, options: LatentMapOptions) -> Array:
    """Finds the stretch that takes the most noise out of the days' gradients, as control variates do, by regression.

    `moments` is (terms, terms + dimension). It is the sum over the days of the gradient in the amounts, times itself
    and times the gradient in the position. The first has a posterior mean of zero, so no intercept is needed.
    """
    own, cross = moments[:, :TERMS], moments[:, TERMS:]
    ridge = np.diag((options.ridge + options.ridge_days / days) * np.diag(own) + 1e-12)
    return np.asarray(-np.linalg.solve(own + ridge, cross), float)
