"""The level that a whole year passes at a given rate, where its days have different laws."""

from collections.abc import Callable

import numpy as np

from hpcgsm.base.arrays import Array

HALVINGS = 12


def level_of_year(chance: Callable[[Array], Array], wanted: Array, by_time: Array, sign: int) -> Array:
    """Solves chance(level) = wanted, for arrays (levels, sites), by bisection and then along a straight line.

    `by_time` (levels, times, sites) has each time's own level of that chance. The year's lies between them.
    """
    if by_time.shape[1] == 1:
        return by_time[:, 0]
    mild, severe = sign * np.min(sign * by_time, axis=1), sign * np.max(sign * by_time, axis=1)
    at_mild, at_severe = chance(mild), chance(severe)
    for _ in range(HALVINGS):
        is_mild = (found := chance(middle := (mild + severe) / 2)) > wanted
        mild, at_mild = np.where(is_mild, [middle, found], [mild, at_mild])
        severe, at_severe = np.where(is_mild, [severe, at_severe], [middle, found])
    fall = at_mild - at_severe
    return mild + (severe - mild) * np.clip(np.divide(at_mild - wanted, fall, out=0 * fall, where=fall > 0), 0, 1)
