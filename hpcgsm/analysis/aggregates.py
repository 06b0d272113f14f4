"""A region's mean, and how much of it is extreme at once, at one value of the parameters."""

from typing import NamedTuple

import numpy as np

from hpcgsm.analysis.places import PredictionSites
from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.mixtures.importance import inflated_latents, raised_field, upper_quantiles

DAYS, BATCH = 10_000, 2000  # of each half


class Aggregates(NamedTuple):
    """Each array has one row for each half of the simulation."""

    means: Array
    """The levels that the mean passes with the given chances."""
    below: Array
    """On the days that pass them, the share of the sites that are below their thresholds."""
    chances: Array
    """By level and by share."""


def _days(places: PredictionSites, values: Values, lower: Array, levels: Array, rng: np.random.Generator) -> Array:
    """Rows: the weight, the mean, the share below the thresholds, and the share above each level."""
    mixture = places.mixture
    shares = mixture.influence(values).sum(axis=0) if mixture.has_knots else np.ones(mixture.latents)
    (latents, of_latents), (z, of_field) = inflated_latents(shares, BATCH, rng), raised_field(lower, BATCH, rng)
    y = places.to_data(mixture.mix(latents, z, values), values)
    above = [(y > level).mean(axis=1) for level in levels]
    return np.array([of_latents * of_field, y.mean(axis=1), (~places.exceeds(y)).mean(axis=1), *above])


def aggregates(
    places: PredictionSites, values: Values, chances: Array, levels: Array, shares: Array, rng: np.random.Generator
) -> Aggregates:
    """`levels` is (levels, sites)."""
    lower, values = places.field.root(values), places.draw_margins(values, rng)
    halves = []
    for _ in range(2):
        weights, mean, below, *above = np.hstack(
            [_days(places, values, lower, levels, rng) for _ in range(DAYS // BATCH)]
        )
        means = upper_quantiles(mean, weights, chances)
        passing = (mean >= means[:, None]) * weights
        of_shares = (np.array(above)[:, None] >= shares[:, None] - 1e-9) @ weights / len(weights)
        halves.append((means, passing @ below / passing.sum(axis=1), of_shares))
    return Aggregates(*map(np.array, zip(*halves, strict=True)))
