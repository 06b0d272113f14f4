"""How far each block of days, and the prior, move the posterior mean of the sampled parameters.

With V the posterior covariance, a block whose score is S moves it by V S. The sum of the squares of these is the
sandwich covariance, which holds when the model does not (Mueller 2013). The prior's curvature P adds V P V.
"""

import numpy as np

from hpcgsm.base.arrays import Array, Indices
from hpcgsm.data.blocks import Blocks
from hpcgsm.mcmc.scores import ScoreSums
from hpcgsm.model.prior import UnconstrainedPrior

PRIOR_ROWS = 64


def _prior_rows(prior: UnconstrainedPrior, positions: Array) -> Array:
    """Gives rows whose outer products sum to the posterior mean of the prior's curvature."""
    rng, chosen = np.random.default_rng(0), positions[np.linspace(0, len(positions) - 1, PRIOR_ROWS).astype(int)]
    rows = np.array([prior.curvature_sample(point, rng) for point in map(prior.at, chosen) if point])
    rows = rows.reshape(-1, positions.shape[1]) / np.sqrt(PRIOR_ROWS)
    return np.linalg.qr(rows).R if len(rows) > rows.shape[1] else rows


def _without_noise(first: Array, second: Array, variance: Array) -> Array:
    """Gives the mean of two independent estimates (rows, dimension), scaled to take out their Monte Carlo noise.

    Where that noise hides the answer, the posterior's own `variance` stands in for it.
    """
    mean = (first + second) / 2
    total, noise = np.square(mean).sum(axis=0), np.square(first - second).sum(axis=0) / 4
    return mean * np.sqrt(np.maximum(total - noise, np.minimum(variance, noise)) / np.where(total > 0, total, 1))


def sampled_influence(
    prior: UnconstrainedPrior, positions: Array, halves: Indices, sums: ScoreSums, blocks: Blocks, shifts: Array | None
) -> Array:
    """Gives one row for each block and then some for the prior, whose outer products sum to the robust covariance.

    `positions` are draws (draws, dimension), and `halves` tells which half each is in. `shifts` is the blocks'
    influence (blocks, knots) on margins that were fitted first. A shift moves the mean by its gradient's covariance
    with the position (Giordano, Broderick and Jordan 2018).
    """
    centred, of_prior, found = positions - positions.mean(axis=0), _prior_rows(prior, positions), []
    for half, (count, position, by_block, in_odds, products) in enumerate(zip(*sums, strict=True)):
        own = centred[halves == half]
        influence = np.vstack([blocks.centred(by_block / count), of_prior]) @ own.T @ own / len(own)
        share = np.square(influence[len(blocks) :]).sum(axis=0) / np.square(own).mean(axis=0)
        influence[len(blocks) :] /= np.sqrt(np.fmax(share, 1))  # the prior's share cannot be more than the whole
        if shifts is not None:
            influence[: len(blocks)] += (
                blocks.centred(shifts) @ (products - np.outer(in_odds, position) / count) / count
            )
        found.append(influence)
    return _without_noise(found[0], found[1], centred.var(axis=0))
