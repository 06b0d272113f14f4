"""Starting values from the data: rough moment fits, scattered so that chains start apart."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from hpcgsm.arrays import Array, Values
from hpcgsm.data.extremes import Extremes
from hpcgsm.data.observations import Observations
from hpcgsm.margins.linear import LinearMargins
from hpcgsm.margins.parametric import COEFFICIENTS, ParametricMargins
from hpcgsm.model import Model
from hpcgsm.parameters import Parameter, constrain, unconstrain

SCATTER = 0.15  # standard deviation between chains, on a log or logit scale
SIMULATED_DAYS = 4000
FEWEST_SIMULATED_DAYS = 400
SIMULATED_VALUES = 100_000
SPREAD_ERROR = 0.03  # among the values that fit within it, the most central is taken
ASPECTS = (1.2, 2, 4)


def _inside(value: float, parameter: Parameter) -> float:
    lower, upper = parameter.support
    if lower < value < upper:
        return value
    margin = 0.05 * min(upper - lower, abs(lower if value <= lower else upper) or 1.0)
    return lower + margin if value <= lower else upper - margin


def _candidates(parameter: Parameter, count: int) -> list[float]:
    """A grid over its likely values, moved inside the prior's support."""
    low, high = parameter.likely
    return [_inside(value, parameter) for value in (np.geomspace if low > 0 else np.linspace)(low, high, count)]


def _scattered(value: float, parameter: Parameter, rng: np.random.Generator) -> float:
    # A step on the logit scale of a wide prior would be huge for a parameter that can take either sign.
    if parameter.lower < 0:
        return _inside(value + SCATTER * rng.standard_normal() * np.ptp(parameter.likely) / 4, parameter)
    position = unconstrain(value, *parameter.support) + SCATTER * rng.standard_normal()
    return constrain(position, *parameter.support)[0]


def _simulate(model: Model, values: Values, rng: np.random.Generator, is_pooled: bool) -> Array:
    """Draws of X, as (draws, sites), or as (draws, 1) when all sites share one law. Pooled ones can be fewer."""
    sites = model.field.sites if model.mixture.has_knots else 1
    days = np.clip(SIMULATED_VALUES * (1 if is_pooled else 8) // sites, FEWEST_SIMULATED_DAYS, SIMULATED_DAYS)
    days = days // 8 if is_pooled and days * sites > 8 * SIMULATED_VALUES else days
    count = days * model.mixture.latents
    latents = ndtri((rng.permutation(count) + 0.5) / max(count, 1)).reshape(days, model.mixture.latents)
    return model.mixture.mix(latents, rng.standard_normal((days, sites if is_pooled else 1)), values)


def _fit_mixture(model: Model, extremes: Extremes, values: dict[str, Any], free: dict[str, Parameter]) -> None:
    """Match how far the largest excesses lie beyond the middle one. Only the last parameter is needed for that."""
    middle, high = np.quantile(extremes.excess, [0.5, 0.95])
    levels = 1 - extremes.share.mean() * np.array([1, 0.5, 0.05])
    for parameter in [free[p.name] for p in type(model.mixture).parameters if p.name in free][-1:]:
        candidates = _candidates(parameter, 15)
        draws = (_simulate(model, {**values, parameter.name: c}, np.random.default_rng(0), True) for c in candidates)
        quantiles = np.array([np.quantile(own, levels) for own in draws])
        spread = (quantiles[:, 2] - quantiles[:, 0]) / (quantiles[:, 1] - quantiles[:, 0])
        misfit = np.abs(np.log(spread * middle / high))
        near = np.flatnonzero(misfit <= np.nanmin(misfit) + SPREAD_ERROR)
        values[parameter.name] = candidates[near[np.abs(near - len(candidates) // 2).argmin()]]


def _fit_field(model: Model, extremes: Extremes, values: dict[str, Any], free: dict[str, Parameter]) -> None:
    """Match log(1 - correlation) between neighbours, which is what the likelihood mostly sees."""
    lengths = _candidates(free["range"], 20) if "range" in free else [values["range"]]
    ratios = 1 - np.geomspace(0.01, 0.8, 20) if "ratio" in free else np.array([values["ratio"]])
    shapes = [{"aspect": _inside(own, free["aspect"])} for own in ASPECTS] if "aspect" in free else [{}]
    best, base = np.inf, dict(values)
    for trial in ({"range": length, **shape} for length in lengths for shape in shapes):
        scaled = np.linalg.norm(extremes.lags @ model.field.stretch(base | trial).T, axis=1)
        fitted = np.outer(ratios, extremes.pooled(model.field.profile(scaled, base | trial)))
        misfit = np.square(np.log1p(-fitted) - np.log1p(-extremes.correlations)).sum(axis=1)
        if misfit.min() < best:
            best = misfit.min()
            values.update(trial, ratio=ratios[misfit.argmin()])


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
    centre: dict[str, Any] = {vector.name: vector.mean for vector in model.mixture.vectors}
    centre = centre | {name: _candidates(free[name], 3)[1] for name in of_dependence} | dict(model.fixed)
    if isinstance(margins, LinearMargins):
        _fit_mixture(model, extremes, centre, free)
    _fit_field(model, extremes, centre, free)
    starts: list[Values] = []
    for rng in rngs:
        values = centre | {
            name: _scattered(_inside(centre[name], free[name]), free[name], rng) for name in of_dependence
        }
        for vector in model.mixture.vectors:
            values[vector.name] = model.fixed.get(vector.name, rng.normal(vector.mean, SCATTER))
        if isinstance(margins, LinearMargins):
            _fit_linear_margins(margins, np.sort(_simulate(model, values, rng, False), axis=0), extremes, values)
        if isinstance(margins, ParametricMargins) and COEFFICIENTS not in values:
            values[COEFFICIENTS] = _scattered_coefficients(margins, observed, rng)
        starts.append(values | {name: _inside(values[name], parameter) for name, parameter in free.items()})
    return starts
