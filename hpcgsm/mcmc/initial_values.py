"""Starting values from the data: rough moment fits, scattered so that chains start apart."""

from typing import Any

import numpy as np

from hpcgsm.base.arrays import Array, Values
from hpcgsm.data.extremes import Extremes
from hpcgsm.data.observations import Observations
from hpcgsm.mcmc.moments import fit_dependence, inside
from hpcgsm.model.margins.linear import LinearMargins
from hpcgsm.model.margins.parametric import COEFFICIENTS, ParametricMargins
from hpcgsm.model.model import Model
from hpcgsm.model.parameters import Parameter, constrain, unconstrain

SCATTER = 0.15  # standard deviation between chains, on a log or logit scale
SIMULATED_VALUES, SIMULATED_DAYS = 800_000, (400, 4000)


def _scattered(value: float, parameter: Parameter, rng: np.random.Generator) -> float:
    # A step on the logit scale of a wide prior would be huge for a parameter that can take either sign.
    if parameter.lower < 0:
        return inside(value + SCATTER * rng.standard_normal() * np.ptp(parameter.likely) / 4, parameter)
    position = unconstrain(value, *parameter.support) + SCATTER * rng.standard_normal()
    return constrain(position, *parameter.support)[0]


def _simulate(model: Model, values: Values, rng: np.random.Generator) -> Array:
    """Sorted draws of X, as (draws, sites), or as (draws, 1) when all sites share one law."""
    days = np.clip(SIMULATED_VALUES // (model.field.sites if model.mixture.has_knots else 1), *SIMULATED_DAYS)
    latents = rng.standard_normal((days, model.mixture.latents))
    return np.sort(model.mixture.mix(latents, rng.standard_normal((days, 1)), values), axis=0)


def _fit_linear_margins(margins: LinearMargins, x: Array, extremes: Extremes, values: dict[str, Any]) -> None:
    """Match each site's share of exceedances, and the median excess, to sorted draws of X."""
    sites = np.arange(len(extremes.share))
    x = np.broadcast_to(x, (len(x), len(sites)))
    threshold, middle = (x[(len(x) * (1 - extremes.share * part)).astype(int), sites] for part in (1, 0.5))
    values.setdefault("tau", (np.mean(middle - threshold) / np.median(extremes.excess)) ** 2)
    values.setdefault("mu", margins.reference - threshold / np.sqrt(values["tau"]))
    residual = values["mu"] - margins.design @ np.linalg.lstsq(margins.design, values["mu"])[0]
    values.setdefault("tau_mu", len(residual) / (residual @ residual + 0.2))


def _scattered_coefficients(margins: ParametricMargins, observed: Observations, rng: np.random.Generator) -> Array:
    """About their estimate, and never so far that a value leaves the support."""
    offset = margins.estimate_root @ rng.standard_normal(len(margins.estimate))
    for size in 0.5 ** np.arange(20):
        values = {COEFFICIENTS: margins.estimate + 2 * size * offset}
        if np.isfinite(margins.probabilities(observed.entries.values, observed.entries.sites, values).value).all():
            return margins.estimate + size * offset
    return margins.estimate


def starting_values(model: Model, observed: Observations, rngs: list[np.random.Generator]) -> list[Values]:
    """One set for each generator."""
    extremes, margins = Extremes(observed, model.field.coordinates), model.margins
    free = {parameter.name: parameter for parameter in model.scalars}
    of_dependence = [p.name for p in model.mixture.parameters + model.field.parameters if p.name in free]
    centre = fit_dependence(model, extremes)
    starts: list[Values] = []
    for rng in rngs:
        values = centre | {
            name: _scattered(inside(centre[name], free[name]), free[name], rng) for name in of_dependence
        }
        for vector in model.mixture.vectors:
            values[vector.name] = model.fixed.get(vector.name, rng.normal(vector.mean, SCATTER))
        if isinstance(margins, LinearMargins):
            _fit_linear_margins(margins, _simulate(model, values, rng), extremes, values)
        if isinstance(margins, ParametricMargins) and COEFFICIENTS not in values:
            values[COEFFICIENTS] = _scattered_coefficients(margins, observed, rng)
        starts.append(values | {name: inside(values[name], parameter) for name, parameter in free.items()})
    return starts
