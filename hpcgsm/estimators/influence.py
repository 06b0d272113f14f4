"""How far each block of days moves an estimate, to first order. This is the sandwich of Huber (1967), by blocks.

An estimate solves some equations. A block changes them through its own terms, and through the margins that were fitted
first (Murphy and Topel 1985). Every derivative is a finite difference.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from hpcgsm.base.arrays import Array, Indices, Values
from hpcgsm.data.blocks import Blocks
from hpcgsm.estimators.estimator import Estimator
from hpcgsm.estimators.two_step import TwoStep
from hpcgsm.model.margins.distortion import odds_knots

STEP, ODDS_STEP = 1e-3, 1e-2
WAVES = 10

ByBlock = Callable[[Values, tuple[float, ...]], Array]
"""It gives each block's log-likelihood, under a distortion of the margins by these shifts, or by none."""


def _smoothed(slopes: Array) -> Array:
    """Keeps the slow waves of the sorted residuals' slopes (days, parameters).

    The rest only exchanges neighbouring days once a step has any length, and so would overstate the curvature.
    """
    waves = np.sin(np.pi * np.outer(np.arange(0.5, len(slopes)) / len(slopes), np.arange(1, WAVES + 1)))
    return waves @ np.linalg.lstsq(waves, slopes)[0]


class _Equations:
    def __init__(self, estimator: Estimator, values: Values, by_block: ByBlock, blocks: Blocks) -> None:
        self._estimator, self._values, self._blocks = estimator, values, blocks
        space, model, observed = estimator.space, estimator.model, estimator.observed
        self._position = space.position(values)
        self._steps = np.where(self._position + 2 * STEP > space.upper, -STEP, STEP)
        self.free = np.flatnonzero(~space.on_limit(self._position))
        stage = model.margins.first_stage(observed, blocks, model.slices)
        shifts = model.margins.odds_influence(observed, blocks, stage, odds_knots(observed))
        self._shifts = np.zeros((len(blocks), 0)) if shifts is None else shifts
        self._distortions = [tuple(own) for own in ODDS_STEP * np.eye(self._shifts.shape[1])]
        self._heights = cache(lambda distortion, *moved: by_block(self._at(*moved), distortion)[: len(blocks)])

    def _at(self, *moved: int) -> Values:
        """Gives the values after one step in each of these parameters."""
        counts = np.bincount(np.array(moved, int), minlength=len(self._steps))
        return {**self._values, **self._estimator.space.values(self._position + counts * self._steps)}

    def _scores(self, among: Indices, distortion: tuple[float, ...] = (), *moved: int) -> Array:
        """Gives each block's gradient (blocks, among)."""
        there = [self._heights(distortion, *sorted((*moved, i))) - self._heights(distortion, *moved) for i in among]
        return np.reshape(there, (len(among), len(self._blocks))).T / self._steps[among]

    def of_likelihood(self, among: Indices) -> Array:
        """Gives each block's change (blocks, among) to the likelihood's gradient in these parameters."""
        scores = self._scores(among)
        slopes = [(self._scores(among, own) - scores).sum(axis=0) / ODDS_STEP for own in self._distortions]
        return scores + self._shifts @ np.reshape(slopes, (len(slopes), len(among)))

    def of_two_steps(self) -> Array:
        """Gives the influence (blocks, free). The law's equations are those of least squares."""
        estimator, free, steps = self._estimator, self.free, self._steps
        own, *distorted = (
            TwoStep(estimator.model, estimator.distorted_sample(shifts), lambda _: np.empty(0))
            for shifts in ((), *self._distortions)
        )
        is_field = np.isin(np.array(estimator.space.names)[free], own.field_space.names)
        field, residuals = free[is_field], own.residuals(self._at())
        hessian = np.transpose(
            [(self._scores(field, (), i) - self._scores(field)).sum(axis=0) / steps[i] for i in free.tolist()]
        )
        jacobian = np.transpose([(own.residuals(self._at(i)) - residuals) / steps[i] for i in free.tolist()])
        jacobian = _smoothed(jacobian)
        following = np.linalg.solve(hessian[:, is_field], hessian[:, ~is_field])
        along = jacobian[:, ~is_field] - jacobian[:, is_field] @ following
        slopes = [(other.residuals(self._at()) - residuals) @ along / ODDS_STEP for other in distorted]
        of_law = own.residual_influence(self._at(), self._blocks) @ along
        of_law += self._shifts @ np.reshape(slopes, (len(slopes), along.shape[1]))
        changes = np.hstack([self.of_likelihood(field), of_law])
        return -np.linalg.solve(np.vstack([hessian, along.T @ jacobian]), changes.T).T


def block_influence(
    estimator: Estimator, values: Values, covariance: Array, by_block: ByBlock, blocks: Blocks
) -> Array | None:
    """Gives the influence (blocks, parameters) on the position, or None if the data leave some direction flat.

    A parameter on a limit stays there.
    """
    equations = _Equations(estimator, values, by_block, blocks)
    influence, free = np.zeros((len(blocks), len(covariance))), equations.free
    if len(free) and estimator.settings.method == "two-step":
        try:
            influence[:, free] = equations.of_two_steps()
        except np.linalg.LinAlgError:
            return None
    elif len(free) and np.isfinite(covariance).all():
        influence[:, free] = equations.of_likelihood(free) @ covariance[np.ix_(free, free)]
    elif len(free):
        return None
    return influence if np.isfinite(influence).all() else None
