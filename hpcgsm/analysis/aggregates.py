"""A region's mean, and how much of it is extreme at once, at one value of the parameters.

Both come from importance sampling of extreme days, as `mixtures.importance` draws them.
"""

from typing import NamedTuple

import numpy as np

from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.mixtures.importance import inflated_latents, raised_field, upper_quantiles

DAYS, BATCH = 10_000, 2000  # of each half
MOST_SITES = 1000


class Aggregates(NamedTuple):
    """Each array has one row for each half of the simulation."""

    means: Array
    """The region's mean exceeds these levels (halves, periods) with the given probabilities."""
    below: Array
    """This is the share (halves, periods) of the sites below their thresholds, on the days that pass those levels."""
    chances: Array
    """These are the probabilities (halves, levels, shares) that at least each share of the sites exceeds each level."""


def extreme_days(
    prediction_sites: PredictionSites, values: Values, lower: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Simulates one batch of days, and gives their weights and their values. `lower` is the field's root."""
    mixture = prediction_sites.mixture
    shares = mixture.influence(values).sum(axis=0) if mixture.has_knots else np.ones(mixture.latents)
    (latents, of_latents), (z, of_field) = inflated_latents(shares, BATCH, rng), raised_field(lower, BATCH, rng)
    return of_latents * of_field, prediction_sites.to_data(mixture.mix(latents, z, values), values)


def _days(
    prediction_sites: PredictionSites,
    areas: Array,
    values: Values,
    lower: Array,
    levels: Array,
    rng: np.random.Generator,
) -> Array:
    """The rows are each day's weight, its mean, the share below the thresholds, and the share above each level."""
    weights, y = extreme_days(prediction_sites, values, lower, rng)
    above = [prediction_sites.passes(y, level).mean(axis=1) for level in levels]
    return np.array([weights, y @ areas, (~prediction_sites.exceeds(y)).mean(axis=1), *above])


def aggregates(
    prediction_sites: PredictionSites,
    areas: Array,
    values: Values,
    chances: Array,
    levels: Array,
    shares: Array,
    rng: np.random.Generator,
) -> Aggregates:
    """`chances` are the exceedance probabilities (periods,) of the mean, and `levels` is (levels, sites).

    `areas` are the sites' shares of the region. The values have their margins drawn.
    """
    lower, sign = prediction_sites.field.root(values), prediction_sites.fitted.sign
    halves = []
    for _ in range(2):
        weights, mean, below, *above = np.hstack(
            [_days(prediction_sites, areas, values, lower, levels, rng) for _ in range(DAYS // BATCH)]
        )
        means = sign * upper_quantiles(sign * mean, weights, chances)
        passing = (sign * mean >= sign * means[:, None]) * weights
        of_shares = (np.array(above)[:, None] >= shares[:, None] - 1e-9) @ weights / len(weights)
        halves.append((means, passing @ below / passing.sum(axis=1), of_shares))
    return Aggregates(*map(np.array, zip(*halves, strict=True)))
