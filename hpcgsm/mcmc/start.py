"""Starting values from the data: rough moment fits, scattered so that chains start apart."""

from typing import Any

import numpy as np
from scipy.special import ndtri, owens_t

from hpcgsm.arrays import Array, Values
from hpcgsm.data.observations import Observations
from hpcgsm.model import Model
from hpcgsm.parameters import Parameter

SCATTER = 0.15  # standard deviation between chains, on a log or logit scale
SIMULATED_DAYS = 4000
MOST_SITES = 400  # whose pairs are compared
NEIGHBOURS = 12


def _candidates(parameter: Parameter, low: float, high: float, count: int) -> Array:
    """A geometric grid from low to high, moved inside the prior's support."""
    lower, upper = parameter.support
    margin = 0.01 * (min(upper, 2 * lower + high) - lower)
    return np.clip(np.geomspace(low, high, count), lower + min(margin, low), upper - margin)


class _Tail:
    """The data above each site's reference level: its threshold, or else its median."""

    def __init__(self, observed: Observations, reference: Array) -> None:
        self.present = ~np.isnan(observed.values)
        self.above = observed.values > reference
        self.share = np.clip(self.above.sum(axis=0) / self.present.sum(axis=0), 1e-3, 0.9)
        self.excess = (observed.values - reference)[self.above]


def _fit_mixture(model: Model, tail: _Tail, values: dict[str, Any], free: dict[str, Parameter]) -> None:
    """Match how far the largest excesses lie beyond the middle one."""
    middle, high = np.quantile(tail.excess, [0.5, 0.95])
    levels = tail.share.mean() * np.array([1, 0.5, 0.05])
    for name in [p.name for p in reversed(model.mixture.parameters) if p.name in free]:
        candidates = _candidates(free[name], 0.5, 20, 30)
        quantiles = np.array([model.mixture.marginal({**values, name: c}).isf(levels) for c in candidates])
        spread = (quantiles[:, 2] - quantiles[:, 0]) / (quantiles[:, 1] - quantiles[:, 0])
        values[name] = candidates[np.nanargmin(np.abs(np.log(spread * middle / high)))]


def _pair_correlations(tail: _Tail, sites: slice) -> Array:
    """The Gaussian correlation that would give each pair its share of joint exceedances."""
    above, present = tail.above[:, sites].astype(float), tail.present[:, sites].astype(float)
    either = above.T @ present
    agreement = 2 * (above.T @ above) / np.maximum(either + either.T, 1)
    share = tail.share.mean()
    correlation = np.linspace(0, 0.999, 500)
    expected = 1 - 2 * owens_t(ndtri(share), np.sqrt((1 - correlation) / (1 + correlation))) / share
    return np.interp(agreement, expected, correlation)


def _fit_field(model: Model, tail: _Tail, values: dict[str, Any], free: dict[str, Parameter]) -> None:
    """Match log(1 - correlation) between neighbours, which is what the likelihood mostly sees."""
    sites = slice(None, None, -(-tail.above.shape[1] // MOST_SITES))
    empirical = _pair_correlations(tail, sites)
    diameter = model.field.diameter
    lengths = _candidates(free["range"], 0.02 * diameter, diameter, 12) if "range" in free else [values["range"]]
    ratios = 1 - np.geomspace(0.02, 0.8, 12) if "ratio" in free else np.array([values["ratio"]])
    best = np.inf
    for length in lengths:
        correlation = model.field.correlation({**values, "range": length})[sites, sites]
        nearest = np.argsort(-correlation, axis=1)[:, 1 : NEIGHBOURS + 1]
        fitted = np.multiply.outer(ratios, np.take_along_axis(correlation, nearest, axis=1))
        misfit = np.square(np.log1p(-fitted) - np.log1p(-np.take_along_axis(empirical, nearest, axis=1))).sum((1, 2))
        if misfit.min() < best:
            best = misfit.min()
            values.update(range=length, ratio=ratios[misfit.argmin()])


def _fit_margins(model: Model, tail: _Tail, values: dict[str, Any], rng: np.random.Generator) -> None:
    """Match each site's share of exceedances, and the median excess, to a simulation."""
    scale = model.mixture.scale(rng.standard_normal((SIMULATED_DAYS, model.mixture.latents)), values)
    x = np.sort(scale * rng.standard_normal((SIMULATED_DAYS, 1)), axis=0)
    x = np.broadcast_to(x, (SIMULATED_DAYS, len(tail.share)))
    sites = np.arange(len(tail.share))
    threshold, middle = (x[(SIMULATED_DAYS * (1 - tail.share * part)).astype(int), sites] for part in (1, 0.5))
    values.setdefault("tau", (np.mean(middle - threshold) / np.median(tail.excess)) ** 2)
    values.setdefault("mu", model.margins.reference - threshold / np.sqrt(values["tau"]))
    residual = values["mu"] - model.margins.design @ np.linalg.lstsq(model.margins.design, values["mu"])[0]
    values.setdefault("tau_mu", len(residual) / (residual @ residual + 0.2))


def _inside(value: float, parameter: Parameter) -> float:
    lower, upper = parameter.support
    if lower < value < upper:
        return value
    margin = 0.05 * min(upper - lower, lower if value <= lower and lower > 0 else np.inf)
    return lower + margin if value <= lower else upper - margin


def _scattered(value: float, parameter: Parameter, rng: np.random.Generator) -> float:
    lower, upper = parameter.support
    factor = np.exp(SCATTER * rng.standard_normal())
    if np.isinf(upper):
        return lower + (value - lower) * factor
    odds = (value - lower) / (upper - value) * factor
    return lower + (upper - lower) * odds / (1 + odds)


def starting_values(model: Model, observed: Observations, rngs: list[np.random.Generator]) -> list[Values]:
    """One set for each generator."""
    tail = _Tail(observed, model.margins.reference)
    free = {parameter.name: parameter for parameter in model.scalars}
    of_dependence = [p.name for p in model.mixture.parameters + model.field.parameters if p.name in free]
    centre = {**model.fixed, **{name: _inside(0.5 if name == "beta" else 1.0, free[name]) for name in of_dependence}}
    _fit_mixture(model, tail, centre, free)
    _fit_field(model, tail, centre, free)
    starts: list[Values] = []
    for rng in rngs:
        values = dict(centre)
        for name in of_dependence:
            values[name] = _scattered(_inside(values[name], free[name]), free[name], rng)
        _fit_margins(model, tail, values, rng)
        starts.append(values | {name: _inside(values[name], parameter) for name, parameter in free.items()})
    return starts
