"""One regression in time at each site, by Newton's method, with each block of days' influence on it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcgsm.base.arrays import Array
from hpcgsm.data.blocks import Blocks
from hpcgsm.model.margins.design import made_positive

MOST_STEPS, HALVINGS = 60, 25
GAIN_LEFT = 1e-4
LARGEST_LEVERAGE = 0.9


class Terms(NamedTuple):
    """These are a criterion's, which is maximised. They are 0 where a value is missing."""

    total: Array
    """It is (sites,), and is not finite where a value is impossible."""
    slopes: Array
    """These are the derivatives (predictors, days, sites)."""
    curvatures: Array
    """These are the second derivatives (predictors, predictors, days, sites), with their sign turned."""


Criterion = Callable[[Array], Terms]
"""It takes the linear predictors (predictors, days, sites)."""


class SiteFits(NamedTuple):
    estimate: Array
    """It is (coefficients, sites)."""
    influence: Array
    """It is (blocks, coefficients, sites)."""
    variance: Array
    """This is the estimate's, were the days independent."""

    def of(self, coefficients: slice) -> "SiteFits":
        return SiteFits(self.estimate[coefficients], self.influence[:, coefficients], self.variance[coefficients])


class Regression:
    def __init__(self, designs: Array, precision: Array) -> None:
        """The designs are (predictors, days, coefficients).

        `precision` (coefficients, sites) is that of a weak normal prior about 0, which keeps every estimate finite.
        """
        self._designs, self._precision = designs, precision

    def _weighed(self, weights: Array) -> Array:
        """Gives each site's sum (sites, coefficients, coefficients) of the designs' weighted outer products."""
        count, (days, width) = len(self._designs), self._designs.shape[1:]
        total = sum(
            weights[j, k].T @ (self._designs[j][:, :, None] * self._designs[k][:, None]).reshape(days, -1)
            for j, k in np.ndindex(count, count)
        )
        return np.reshape(total, (-1, width, width))

    def _information(self, terms: Terms) -> Array:
        diagonal = self._precision.T[:, None] * np.eye(len(self._precision))
        return made_positive(self._weighed(terms.curvatures)) + diagonal

    def _height(self, terms: Terms, estimate: Array) -> Array:
        return terms.total - (self._precision * estimate**2).sum(axis=0) / 2

    def maximise(self, criterion: Criterion, estimate: Array, most_steps: int = MOST_STEPS) -> Array:
        terms = criterion(self._designs @ estimate)
        for _ in range(most_steps):
            gradient = (self._designs.mT @ terms.slopes).sum(axis=0) - self._precision * estimate
            step = np.linalg.solve(self._information(terms), gradient.T[..., None])[..., 0].T
            gain, height = (step * gradient).sum(axis=0) / 2, self._height(terms, estimate)
            if not (size := 1.0 * (gain > GAIN_LEFT)).any():
                break
            for halving in range(HALVINGS + 1):
                terms = criterion(self._designs @ (trial := estimate + size * step))
                if not (is_worse := (size > 0) & ~(self._height(terms, trial) >= height + size * gain / 10)).any():
                    break
                size[is_worse] *= 0.25 * (halving < HALVINGS - 1)
            estimate = trial
        return estimate

    def fits(self, terms: Terms, estimate: Array, blocks: Blocks, trend: Array) -> SiteFits:
        """`trend` has the trend's terms (days, terms).

        The years at its ends pull the slope to themselves, so their influence is enlarged for that leverage.
        """
        inverse, in_order = np.linalg.inv(self._information(terms)), np.argsort(blocks.of_day, kind="stable")
        members = np.split(in_order, np.cumsum(blocks.sizes[:-1]).astype(np.intp))
        scores = np.array([(self._designs[:, own].mT @ terms.slopes[:, own]).sum(axis=0) for own in members])
        leverage = np.square(blocks.totals(np.linalg.qr(trend)[0])).sum(axis=1) / blocks.sizes
        scores /= np.sqrt(1 - np.minimum(leverage, LARGEST_LEVERAGE))[:, None, None]
        return SiteFits(estimate, np.einsum("sab,kbs->kas", inverse, scores), np.einsum("saa->as", inverse))
