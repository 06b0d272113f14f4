"""How much a change of climate has altered one event, at one value of the parameters.

The probability ratio is the event's rate in the factual climate over its rate in the counterfactual one. The change of
intensity is the factual level less the level that is just as rare in the counterfactual climate (Philip et al. 2020).
"""

from typing import NamedTuple

import numpy as np

from hpcgsm.analysis.aggregates import BATCH, DAYS, extreme_days
from hpcgsm.analysis.prediction_sites import PredictionSites
from hpcgsm.analysis.seasons.windows import reached_by
from hpcgsm.analysis.site_levels import SMALLEST_CHANCE
from hpcgsm.base.arrays import Array, Values
from hpcgsm.model.mixtures.importance import upper_quantiles

TURNS = 5  # each simulated day is tried at so many times of the year
UNSEEN_DAYS = 3  # if no simulated day passes, the chance is below that of the most extreme so many, at 95%


class Event(NamedTuple):
    """It is given by one of these."""

    chance: float | None
    """This is its probability on one day of the factual climate."""
    levels: Array | None


class Effect(NamedTuple):
    """Each array has one entry for each site, or for each statistic of a region."""

    ratio: Array
    least_ratio: Array
    most_ratio: Array
    """These allow for a chance that was too small for the simulation to show."""
    intensity: Array
    level: Array
    chance: Array
    """This is the factual one."""


def at_sites(factual: PredictionSites, counterfactual: PredictionSites, event: Event, values: Values) -> Effect:
    """An event that neither climate can reach is taken as the most extreme that one of them can."""
    sign, worlds = factual.fitted.sign, (factual, counterfactual)
    level = factual.upper_quantile(np.array([[event.chance]]), values) if event.levels is None else event.levels[None]
    now, before = (own.chances(level, values).mean(axis=-2) for own in worlds)
    if (is_beyond := np.maximum(now, before) < SMALLEST_CHANCE).any():
        furthest = np.maximum(*(sign * own.upper_quantile(np.array([[SMALLEST_CHANCE]]), values) for own in worlds))
        reached = np.where(is_beyond, sign * furthest, level)
        ratio = np.divide(*(own.chances(reached, values).mean(axis=-2) for own in worlds))
    else:
        ratio = now / before
    rarity = np.clip(np.nan_to_num(now, nan=0.5), SMALLEST_CHANCE, 1 - SMALLEST_CHANCE)
    intensity = factual.upper_quantile(rarity, values) - counterfactual.upper_quantile(rarity, values) + 0 * level
    return Effect(*(own[0] for own in (ratio, ratio, ratio, intensity, level, now)))


def statistics(y: Array, areas: Array, shares: Array, sign: int) -> Array:
    """Gives the mean of values (days, sites), and then the level that each share of the sites passes, by day."""
    return np.vstack([y @ areas, sign * reached_by(sign * y, shares).T])


def _chance(sample: Array, weights: Array, level: float) -> tuple[float, float]:
    """Gives the chance that the sample passes the level, and the most that it could be if none does."""
    found = weights[sample > level].sum() / len(weights)
    return found, found or weights[np.argpartition(-sample, UNSEEN_DAYS)[:UNSEEN_DAYS]].sum() / len(weights)


def _of_statistic(samples: Array, weights: Array, chance: float | None, level: float) -> tuple[float, ...]:
    """The samples (2, days) are of the two climates, with their extremes in the upper tail."""
    level = level if chance is None else upper_quantiles(samples[0], weights, np.array([chance]))[0]
    (now, most_now), (before, most_before) = (_chance(own, weights, level) for own in samples)
    in_factual, in_other = (upper_quantiles(own, weights, np.array([most_now]))[0] for own in samples)
    return now / before, now / most_before, most_now / before, in_factual - in_other, level, now


def in_region(
    factual: PredictionSites,
    counterfactual: PredictionSites,
    event: Event,
    areas: Array,
    shares: Array,
    values: Values,
    rng: np.random.Generator,
) -> Effect:
    """Both climates get the same simulated weather, which takes most of the noise out of their difference."""
    assert factual.times is not None
    sign, lower, steady, count = factual.fitted.sign, factual.field.root(values), factual.on(None), len(factual.times)
    turns, weights, found = range(0, count, -(-count // TURNS)), [], []
    for _ in range(DAYS // BATCH):
        own_weights, days = extreme_days(steady, values, lower, rng)
        for turn in turns:
            worlds = factual.from_day(turn), counterfactual.from_day(turn)
            found.append([sign * statistics(own.from_steady(days, values), areas, shares, sign) for own in worlds])
            weights.append(own_weights)
    samples = np.concatenate(found, axis=2).swapaxes(0, 1)
    levels = np.zeros(len(samples)) if event.levels is None else sign * event.levels
    pairs = zip(samples, levels, strict=True)
    effect = Effect(
        *np.transpose([_of_statistic(own, np.hstack(weights), event.chance, level) for own, level in pairs])
    )
    return effect._replace(intensity=sign * effect.intensity, level=sign * effect.level)
