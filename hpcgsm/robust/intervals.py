"""The 95% interval of any quantity, from its value in each replicate."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from hpcgsm.base.arrays import Array
from hpcgsm.robust.replicates import Replicates

LARGEST_ACCELERATION = 0.1
NARROWING = 0.5  # The skewness is itself noisy, so the end that it would draw in moves by only this share.


def robust_reach(replicates: Replicates, draws: Array) -> Array:
    """Gives how far the interval's ends lie from the median of the draws (draws, quantities), as (2, quantities).

    The percentiles are stretched by Student's t, since a variance between few blocks is itself uncertain. Where a few
    blocks pull a quantity one way, a record that lacks such blocks gives both too mild an estimate and too small a
    variance. So both ends move that way, by the term for skewness in a studentised quantile (Hall 1992).
    """
    lower, middle, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0, method="weibull")
    sd, student = draws.std(axis=0, ddof=1), stdtrit(replicates.blocks.freedom, 0.975)
    by_block = replicates.block_weights(len(draws)).T @ ((draws - middle) / np.where(sd > 0, sd, 1)) / (len(draws) - 1)
    acceleration = np.sum(by_block**3, axis=0) / 6
    further = np.outer([-1, 1], np.clip(acceleration, -LARGEST_ACCELERATION, LARGEST_ACCELERATION)) * (
        2 * ndtri(0.975) ** 2 + 1
    )
    further[further < 0] *= NARROWING
    return np.array([lower - middle, upper - middle]) * (student + further) / ndtri(0.975)


def percentile_ends(replicates: Replicates, draws: Array) -> Array:
    """Gives the interval's ends (2, quantities) for a quantity that may be infinite, such as a ratio of chances.

    They are percentiles, which no transformation changes. Student's t moves them outwards. A slope rests mostly on the
    years at the record's two ends, so it has about half the degrees of freedom that a mean has.
    """
    outer = ndtr(-stdtrit(max(replicates.blocks.freedom / 2, 1), 0.975))
    rank = max(round(outer * (len(draws) + 1)), 1)
    return np.sort(draws, axis=0)[[rank - 1, -rank]]
