"""Rough fits of a model to the size of the excesses and to how often sites exceed together.

This is a method of simulated moments (McFadden 1989) on a coarse grid. It gives only the starting values.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from hpcgsm.base.arrays import Array, Values
from hpcgsm.data.extremes import CORRELATIONS, Extremes, gaussian_agreement
from hpcgsm.model.model import Model
from hpcgsm.model.parameters import Parameter

SHARED_DAYS = (1000, 16_000)  # simulated where all sites share one law: two for each exceedance, within these
SIMULATED_VALUES, FEWEST_DAYS = 100_000, 50  # where they do not
EXCESS_LEVELS = np.array([0.2, 0.5, 0.75, 0.9, 0.97, 0.99])
# The errors to expect in the logarithms of those quantiles, and of one less an agreement.
EXCESS_ERRORS = np.array([0.02, 0.02, 0.02, 0.025, 0.04, 0.06])
AGREEMENT_ERROR = 0.02


def _even_normals(shape: tuple[int, int], rng: np.random.Generator) -> Array:
    count = shape[0] * shape[1]
    return ndtri((rng.permutation(count) + 0.5) / max(count, 1)).reshape(shape)


class _Misfit:
    """This is the weighted distance between simulated and observed summaries, with common random numbers."""

    def __init__(self, model: Model, extremes: Extremes, values: Values, free: dict[str, Parameter]) -> None:
        self._model, self._extremes, self._share = model, extremes, float(extremes.share.mean())
        rng, sites = np.random.default_rng(0), model.field.sites
        if model.mixture.has_knots:
            self._z = rng.standard_normal((max(SIMULATED_VALUES // sites, FEWEST_DAYS), sites))
        else:
            own, other = _even_normals((2, np.clip(2 * len(extremes.excess), *SHARED_DAYS)), rng)[..., None]
            self._z = np.hstack([own, own * CORRELATIONS + other * np.sqrt(1 - CORRELATIONS**2)])
        self._latents = _even_normals((len(self._z), model.mixture.latents), rng)
        self._log_excesses = np.log(np.quantile(extremes.excess, EXCESS_LEVELS))

        field, (profiles, nuggets) = model.field, model.field.starting_grid(free)
        self._fields = [profile | nugget for profile in profiles for nugget in nuggets]
        by_profile = [extremes.pooled(field.profile_at(extremes.lags, {**values, **own})) for own in profiles]
        shares = [field.smooth_share({**values, **own}) for own in nuggets]
        self._correlations = np.array([share * own for own in by_profile for share in shares])

    def _of_excesses(self, x: Array) -> float:
        threshold, *quantiles = np.quantile(x, 1 - self._share * np.append(1, 1 - EXCESS_LEVELS))
        gaps = np.log(np.array(quantiles) - threshold) - self._log_excesses
        return float(np.mean(np.square((gaps - np.average(gaps, weights=EXCESS_ERRORS**-2)) / EXCESS_ERRORS)))

    def _agreements(self, x: Array) -> Array:
        """Gives chi at the threshold for each of `CORRELATIONS`. A scale that varies over space adds little to it."""
        if self._model.mixture.has_knots:
            return gaussian_agreement(self._share)
        above = x > np.quantile(x, 1 - self._share, axis=0)
        return np.minimum(above[above[:, 0], 1:].mean(axis=0), 0.999)

    def __call__(self, values: Values) -> tuple[float, dict[str, float]]:
        """Gives the misfit at these parameters of the mixture, and the field's parameters that are best for them."""
        x = self._model.mixture.mix(self._latents, self._z, values)
        fitted = np.interp(self._correlations, CORRELATIONS, self._agreements(x))
        misfits = np.mean(
            np.square((np.log1p(-fitted) - np.log1p(-self._extremes.agreements)) / AGREEMENT_ERROR), axis=1
        )
        total = misfits.min() + (self._of_excesses(x) if self._model.margins.keeps_shape else 0)
        return (total if np.isfinite(total) else np.inf), self._fields[misfits.argmin()]


def fit_dependence(model: Model, extremes: Extremes) -> dict[str, Any]:
    """Gives the parameters of the mixture and of the field, with all that are fixed."""
    free = {p.name: p for p in model.scalars if p.name not in {own.name for own in model.margins.parameters}}
    values: dict[str, Any] = {vector.name: vector.mean for vector in model.mixture.vectors}
    values |= {name: parameter.candidates(3)[1] for name, parameter in free.items()} | dict(model.fixed)
    misfit = _Misfit(model, extremes, values, free)
    for name in [p.name for p in type(model.mixture).parameters if p.name in free]:
        candidates = free[name].candidates(13)
        # Where the data cannot tell the candidates apart, this picks the middle one.
        misfits = [misfit(values | {name: own})[0] for own in candidates] + np.linspace(-1, 1, len(candidates)) ** 2
        values[name] = candidates[np.argmin(misfits)]
    return values | misfit(values)[1]
