"""Estimates how the margins change, before anything else is fitted. Each site is fitted alone, and then all are pooled.

Values above a threshold take a quantile regression for that threshold, and then a regression of their excesses' scale.
Maxima take the likelihood of a GEV. Every array of values is (days, sites), in the user's own sign.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.config.schema import ChangeForm
from hpcgsm.data.blocks import Blocks
from hpcgsm.model.change import criteria
from hpcgsm.model.change.change import Change
from hpcgsm.model.change.pooling import Pooled, pool
from hpcgsm.model.change.sitewise import Regression, SiteFits, Terms
from hpcgsm.model.change.terms import TimeTerms
from hpcgsm.model.margins.base import EstimateError
from hpcgsm.model.margins.families import EULER, SHAPE
from hpcgsm.model.margins.margin_error import IndependentError

CHUNK_VALUES = 200_000
WIDTH, ROUNDING_WIDTH = 0.08, 0.3  # of the quantile's kernel, as shares of the mean excess and of the rounding's step
NARROWING, ROUGH_STEPS = 3.0, 2  # the kernel starts wide, and narrows by this factor after so many steps
WIDENING = 2.0  # of the kernel for the curvature, which would otherwise rest on too few values
PRIOR_SD = 3.0  # of a coefficient, in the values' standard deviations or in logarithms
VAGUE = 1e-8


class ChangeEstimator:
    def __init__(self, values: Array, sign: int, terms: TimeTerms, blocks: Blocks, is_amount: bool) -> None:
        self._values, self._sign, self._terms, self._blocks, self._is_amount = values, sign, terms, blocks, is_amount
        self._trend = len(terms.names)
        self._design = np.column_stack([np.ones(len(values)), terms.record])

    def _by_site(self, fit: Callable[[Indices], SiteFits]) -> SiteFits:
        sites = np.arange(self._values.shape[1])
        parts = map(fit, np.array_split(sites, min(-(-self._values.size // CHUNK_VALUES), len(sites))))
        return SiteFits(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))

    def _fits(self, regression: Regression, terms: Terms, estimate: Array) -> SiteFits:
        return regression.fits(terms, estimate, self._blocks, self._terms.record[:, : self._trend])

    def _quantile_regression(self, chance: Array, steps: Array, sites: Indices) -> SiteFits:
        values, chance, steps, side = self._sign * self._values[:, sites], chance[sites], steps[sites], self._sign
        if self._is_amount:
            sizes = np.abs(values)
            least = np.min(sizes, axis=0, where=sizes > 0, initial=np.inf)
            steps = steps / np.maximum(np.abs(np.nanquantile(values, 1 - chance.mean(), axis=0)), least)
            values = np.log(np.maximum(sizes, least / 100)) * (side := int(np.sign(np.nansum(values))))
        level = np.array([np.nanquantile(own, 1 - share) for own, share in zip(values.T, chance, strict=True)])
        spread = np.nanstd(values, axis=0)
        excess = np.maximum(np.mean(values - level, axis=0, where=values >= level), spread / 100)
        width = np.maximum(WIDTH * excess, ROUNDING_WIDTH * np.minimum(steps, 2 * excess))
        precision = np.append(VAGUE, np.full(self._terms.record.shape[1], PRIOR_SD**-2))[:, None] / spread**2
        regression, estimate = Regression(self._design[None], precision), 0 * precision
        criterion, wide = partial(criteria.of_quantile, values - level, chance), np.minimum(spread / 2, 4 * excess)
        while (wide > width).any():
            estimate = regression.maximise(partial(criterion, np.maximum(wide, width)), estimate, ROUGH_STEPS)
            wide = wide / NARROWING
        estimate = regression.maximise(partial(criterion, width), estimate)
        terms, smoother = (criterion(own * width, (self._design @ estimate)[None]) for own in (1, WIDENING))
        fits = self._fits(regression, terms._replace(curvatures=WIDENING * smoother.curvatures), estimate)
        # The criterion is a likelihood but for this factor, which is its slopes' variance over its curvature.
        return SiteFits(side * fits.estimate, side * fits.influence, fits.variance * excess / width)

    def _excess_regression(self, excesses: Array, columns: slice, sites: Indices) -> SiteFits:
        design, own = np.column_stack([self._design[:, 0], self._terms.record[:, columns]]), excesses[:, sites]
        own = own / np.mean(own, axis=0, where=own > 0)
        precision = np.append(VAGUE, np.ones(design.shape[1] - 1))[:, None] * np.ones(len(sites))
        regression, criterion = Regression(design[None], precision), partial(criteria.of_excesses, own)
        estimate = regression.maximise(criterion, 0 * precision)
        return self._fits(regression, criterion((design @ estimate)[None]), estimate)

    def _stretched(self, form: ChangeForm, shift: Pooled, free: Pooled | None, tied: int) -> Pooled:
        """The stretch's first `tied` terms are the shift's, or 0 in the form of a shift. The rest are `free`."""
        parts = [own[..., :tied, :] * (form == "scale") for own in shift]
        return (
            Pooled(*(np.concatenate(own, axis=-2) for own in zip(parts, free, strict=True))) if free else Pooled(*parts)
        )

    def _change(self, form: ChangeForm, tail: int, pivot: Array, shift: Pooled, stretch: Pooled, tied: int) -> Change:
        """A site's level is best known in the mean climate of its own record, so its slope's error turns about that."""
        is_present = ~np.isnan(self._values)
        centres = self._terms.record.T @ is_present / is_present.sum(axis=0)
        estimate, influence, sd = (np.stack(own, axis=-3) for own in zip(shift, stretch, strict=True))
        estimate = np.concatenate([np.zeros((2, 1, len(pivot))), estimate], axis=1)
        hidden = _HiddenError(IndependentError(sd.ravel()), centres, tied * (form == "scale"))
        error = EstimateError(estimate.ravel(), _with_constant(influence, centres).reshape(len(influence), -1), hidden)
        return Change(self._terms, form, self._is_amount, tail, pivot, error)

    def thresholds(self, chance: Array, steps: Array) -> Pooled:
        """Gives the shift of the level that each site passes with that chance. `steps` are those of the rounding."""
        return pool(self._by_site(partial(self._quantile_regression, chance, steps)).of(slice(1, None)), self._blocks)

    def of_tail(self, form: ChangeForm, chance: Array, shift: Pooled, only_scales: bool = False) -> Change:
        """`shift` is what `thresholds` gave. With `only_scales`, the season too only multiplies the values."""
        moves, count = self._terms.record @ shift.estimate, len(shift.estimate)
        shifted = self._sign * (self._values * np.exp(-moves) if self._is_amount else self._values - moves)
        pivot = self._sign * np.array([np.nanquantile(own, 1 - p) for own, p in zip(shifted.T, chance, strict=True)])
        tied, free = count if only_scales else self._trend * (form != "free"), None
        if tied < count:
            excesses = self._sign * (self._values - (pivot * np.exp(moves) if self._is_amount else pivot + moves))
            excesses *= np.exp(-self._terms.record[:, :tied] @ shift.estimate[:tied] * (form == "scale"))
            fits = self._by_site(partial(self._excess_regression, excesses, slice(tied, None)))
            free = pool(fits.of(slice(1, None)), self._blocks)
        return self._change(form, self._sign, pivot, shift, self._stretched(form, shift, free, tied), tied)

    def _gev_regression(self, form: ChangeForm, tied: int, sites: Indices) -> SiteFits:
        """The coefficients are the location's, the log scale's and the shape. The first's constant is the pivot."""
        values, width = self._sign * self._values[:, sites], self._design.shape[1]
        centre, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
        designs = np.zeros((3, len(values), 2 * width - tied + 1))
        designs[0, :, :width], designs[2, :, -1] = self._design, 1
        designs[1, :, width:-1] = np.delete(self._design, slice(1, 1 + tied), axis=1)
        designs[1, :, 1 : 1 + tied] = self._design[:, 1 : 1 + tied] * (form == "scale")
        start = centre - EULER * np.sqrt(6) / np.pi * spread

        def link(predictor: Array) -> tuple[Array, Array | float]:
            location = start / spread * np.exp(predictor) if self._is_amount else start / spread + predictor
            return location, location if self._is_amount else 1.0

        precision = np.full((designs.shape[2], len(sites)), PRIOR_SD**-2)
        precision[[0, width]], precision[-1] = VAGUE, SHAPE.sd**-2
        regression, criterion = Regression(designs, precision), partial(criteria.of_maxima, values / spread, link)
        estimate = regression.maximise(criterion, 0 * precision)
        fits = self._fits(regression, criterion(designs @ estimate), estimate)
        factor = np.ones(precision.shape)
        factor[:width] = 1 if self._is_amount else self._sign * spread
        fits = SiteFits(factor * estimate, factor * fits.influence, factor**2 * fits.variance)
        fits.estimate[0] = self._sign * spread * link(estimate[0])[0]
        return fits

    def of_maxima(self, form: ChangeForm) -> Change:
        tied, width = self._trend * (form != "free"), self._design.shape[1]
        fits = self._by_site(partial(self._gev_regression, form, tied))
        shift, free = (pool(fits.of(own), self._blocks) for own in (slice(1, width), slice(width + 1, -1)))
        return self._change(form, 0, fits.estimate[0], shift, self._stretched(form, shift, free, tied), tied)


def _with_constant(errors: Array, centres: Array) -> Array:
    """Puts the constant's error before those (..., terms, sites) of the slopes."""
    return np.concatenate([-(errors * centres).sum(axis=-2, keepdims=True), errors], axis=-2)


class _HiddenError:
    def __init__(self, of_slopes: IndependentError, centres: Array, tied: int) -> None:
        self._of_slopes, self._centres, self._tied = of_slopes, centres, tied

    def __call__(self, rng: np.random.Generator) -> Array:
        errors = self._of_slopes(rng).reshape(2, *self._centres.shape)
        errors[1, : self._tied] = errors[0, : self._tied]
        return _with_constant(errors, self._centres).ravel()
