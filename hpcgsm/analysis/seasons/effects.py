"""How much a change of climate has altered an event of several days. Both climates get the same simulated weather."""

import numpy as np

from hpcgsm.analysis.attribution import UNSEEN_DAYS, Effect
from hpcgsm.analysis.seasons.maxima import YearlyMaxima
from hpcgsm.base.arrays import Array

NEARLY_ALWAYS = 0.98  # of the years


def _rates(maxima: YearlyMaxima, levels: Array) -> tuple[Array, Array]:
    """Gives the episodes a year that pass the levels, and the most that they could be if the simulation had none."""
    chances = np.minimum(maxima.chances(levels), 1 - 1 / maxima.years)
    return -np.log1p(-chances), -np.log1p(-np.where(chances > 0, chances, UNSEEN_DAYS / maxima.years))


def _effect(worlds: list[YearlyMaxima], levels: Array, sign: int, in_replicates: bool) -> Effect:
    """The levels are (replicates or 1, 1, columns)."""
    at_estimates = [own.from_replicates(levels) if in_replicates else levels for own in worlds]
    (now, most_now), (before, most_before) = map(_rates, worlds, at_estimates)
    as_rare = [own.levels(-np.expm1(-most_now)) for own in worlds]
    if in_replicates:
        as_rare = list(map(YearlyMaxima.to_replicates, worlds, as_rare))
    intensity, levels = sign * (as_rare[0] - as_rare[1]), np.broadcast_to(sign * levels, now.shape)
    parts = now / before, now / most_before, most_now / before, intensity, levels, now
    return Effect(*((own + 0 * levels)[:, 0] for own in parts))


def effects(worlds: list[YearlyMaxima], chance: float | None, levels: Array | None, sign: int) -> tuple[Effect, Effect]:
    """Gives the estimate (columns,) and the replicates' (replicates, columns). Their `chance` is a rate a year.

    The event is the factual level that a year passes with a chance, or else some levels (columns,) of the measures.
    """
    factual = worlds[0]
    event = (factual.levels(np.array([[chance]])) if levels is None else levels[None])[None]
    estimate = Effect(*(own[0] for own in _effect(worlds, event, sign, in_replicates=False)))
    is_yearly = np.maximum(*(own.chances(event)[0, 0] for own in worlds)) > NEARLY_ALWAYS
    found = _effect(worlds, factual.to_replicates(event) if levels is None else event, sign, in_replicates=True)
    unknown = np.where(is_yearly, np.nan, 1)
    return _without_rates(estimate, unknown), _without_rates(found, unknown)


def _without_rates(effect: Effect, unknown: Array) -> Effect:
    """Yearly maxima cannot tell how often a level is passed that nearly every year passes."""
    return Effect(*(own * unknown for own in effect))._replace(level=effect.level)
