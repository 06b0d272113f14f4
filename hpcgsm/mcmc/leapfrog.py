"""The day kernel's integrator. Arrays are (days, coordinates); `step` has one entry for each coordinate.

The loops hold no sums, so vectorising them cannot change a result. They are compiled afresh by each
process, because ranks that share numba's disk cache on a network file system corrupt it.
"""

import numba
import numpy as np

from hpcgsm.arrays import Array

HARDEST_KICK = 2.0
"""Keeps a day that starts far from its posterior from being flung past it. Any force leaves the chain exact."""


@numba.njit(error_model="numpy")
def kick_and_rotate(position: Array, momentum: Array, gradient: Array, step: Array) -> tuple[Array, Array]:
    """Half a kick by the likelihood, then the prior's own flow: a rotation by 2 atan(step / 2)."""
    new_position = np.empty_like(position)
    new_momentum = np.empty_like(position)
    for day in range(position.shape[0]):
        for i in range(position.shape[1]):
            half = 0.5 * step[day, i]
            kicked = momentum[day, i] + min(max(half * gradient[day, i], -HARDEST_KICK), HARDEST_KICK)
            shrink = 1 / (1 + half * half)
            cosine = (1 - half * half) * shrink
            sine = 2 * half * shrink
            new_position[day, i] = cosine * position[day, i] + sine * kicked
            new_momentum[day, i] = cosine * kicked - sine * position[day, i]
    return new_position, new_momentum


@numba.njit(error_model="numpy")
def kick(momentum: Array, gradient: Array, step: Array) -> None:
    for day in range(momentum.shape[0]):
        for i in range(momentum.shape[1]):
            momentum[day, i] += min(max(0.5 * step[day, i] * gradient[day, i], -HARDEST_KICK), HARDEST_KICK)
