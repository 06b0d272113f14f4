"""Fits parametric margins by penalised maximum likelihood, as if all the values were independent.

This gives the plug-in estimate and the sampler's start. Newton's method with step halving finds the coefficients, and
the penalties are chosen along the way.
"""

from dataclasses import replace

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.base.errors import InputError
from hpcgsm.data.blocks import Blocks
from hpcgsm.data.observations import Observations
from hpcgsm.model.margins.design import CoefficientCovariance, from_sites, made_positive
from hpcgsm.model.margins.independence import IndependenceLikelihood
from hpcgsm.model.margins.parametric import COEFFICIENTS, ParametricMargins
from hpcgsm.model.margins.penalties import match_blocks, reml_step

MOST_STEPS = 500
GAIN_LEFT = 1e-4  # in log-likelihood
REML_STEPS, MATCHINGS = 60, 8
SMOOTHING_CHANGE = 0.01  # in the logarithm of a penalised part's prior standard deviation
SMOOTHEST = 1e-4  # that deviation, as a share of a covariate's
LIKELY_SPREAD = 0.25  # the same share, where the blocks say nothing of it


class _Search:
    """It holds where the search stands: the estimate, the likelihood there, and the penalties' deviations."""

    def __init__(self, margins: ParametricMargins, observed: Observations) -> None:
        self._margins, self._designs = margins, list(margins.designs.values())
        self._likelihood = IndependenceLikelihood(margins.family, observed, list(margins.designs))
        (self._prior,) = margins.vectors
        self.estimate, self.sd, self.spread = self._prior.mean, self._prior.sd, self._prior.sd
        self.value, self._gradients = self._evaluate(self.estimate)

    def _evaluate(self, coefficients: Array) -> tuple[float, Array]:
        return self._likelihood(self._margins.surfaces({COEFFICIENTS: coefficients}))

    def _penalty(self, coefficients: Array) -> float:
        return np.sum(np.square((coefficients - self._prior.mean) / self.sd)) / 2

    def climb(self) -> float:
        """Takes one step of Newton's method, and gives the gain that it promised."""
        nudges = self._margins.nudges()
        slopes = [(self._gradients - self._evaluate(self.estimate + own)[1]) / own.sum() for own in nudges]
        self._by_site = made_positive(np.nan_to_num(slopes).T)
        self.covariance = CoefficientCovariance.of(self._designs, self._by_site, self.sd)
        gradient = from_sites(self._designs, self._gradients) - (self.estimate - self._prior.mean) / self.sd**2
        step = self.covariance.times(gradient)
        gain, height = float(gradient @ step) / 2, self.value - self._penalty(self.estimate)
        for size in 0.5 ** np.arange(30):
            value, gradients = self._evaluate(trial := self.estimate + size * step)
            if value - self._penalty(trial) >= height + size * gain / 2:
                self.estimate, self.value, self._gradients = trial, value, gradients
                break
        return gain

    def smooth(self, blocks: Blocks | None) -> float:
        """Moves the penalties, and gives the largest change in the logarithm of a deviation."""
        before, offset, spans = self.sd, self.estimate - self._prior.mean, self._margins.penalised
        if blocks is None:
            least = SMOOTHEST * self._prior.sd
            self.spread = self.sd = reml_step(spans, offset, self.covariance.variances(), self.sd, least)
        elif spans := spans + self._margins.slopes:
            by_block = self._likelihood.block_scores(self._margins.surfaces({COEFFICIENTS: self.estimate}), blocks)
            scores, gradient = (from_sites(self._designs, own) for own in (by_block, self._gradients))
            start, likely = (self.spread, self.sd), LIKELY_SPREAD * self._prior.sd
            self.spread, self.sd = match_blocks(
                self._designs, spans, self._by_site, offset, gradient, blocks.centred(scores), start, likely
            )
        return float(np.abs(np.log(self.sd / before)).max())


@np.errstate(all="ignore")
def fit_margins(margins: ParametricMargins, observed: Observations, blocks: Blocks | None = None) -> list[str]:
    """Sets the estimate and the penalties, which are REML's unless `blocks` are given. Gives any warnings."""
    search = _Search(margins, observed)
    if not np.isfinite(search.value):
        raise InputError("Some values lie outside the margins' support.")
    if not margins.designs:
        return []
    if blocks is not None:
        search.spread = search.sd = search.sd.copy()
        for span in margins.penalised + margins.slopes:
            search.sd[span] *= LIKELY_SPREAD
    smoothings_left, settled = REML_STEPS if blocks is None else MATCHINGS, False
    for _ in range(MOST_STEPS):
        gain, change = search.climb(), 0.0
        if gain < (len(search.sd) if blocks is None else 1) and smoothings_left:
            smoothings_left, change = smoothings_left - 1, search.smooth(blocks)
        if settled := gain < GAIN_LEFT and change < SMOOTHING_CHANGE:
            break
    margins.vectors = (replace(margins.vectors[0], sd=search.sd),)
    margins.estimate, margins.covariance, margins.spread = search.estimate, search.covariance, search.spread
    # Below a shape of -1 the density is unbounded at the end of its support, and the likelihood has no maximum.
    settled &= bool(margins.surfaces({COEFFICIENTS: search.estimate})["shape"].min() > -1)
    return [] if settled else ["The first fit of the margins did not converge. Their family may not suit the data."]
