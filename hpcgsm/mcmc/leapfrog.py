"""The day kernel's integrator. It works in place, on arrays with one row for each entry of `steps`.

The loops hold no sums, so vectorising them cannot change a result. They are compiled afresh by each
process, because ranks that share numba's disk cache on a network file system corrupt it.
"""

import numba

from hpcgsm.arrays import Array

HARDEST_KICK = 4.0
"""Keeps a day that starts far from its posterior from being flung past it. Any force leaves the chain exact."""


@numba.njit(error_model="numpy")
def kick_and_rotate(position: Array, momentum: Array, force: Array, steps: Array, share: float) -> None:
    """That share of a kick by the likelihood, then the prior's own flow: a rotation by 2 atan(step / 2)."""
    hardest = share * HARDEST_KICK
    for row in range(position.shape[0]):
        step = steps[row]
        shrink = 1 / (1 + step * step / 4)
        cosine = (1 - step * step / 4) * shrink
        sine = step * shrink
        for i in range(position.shape[1]):
            place = position[row, i]
            kicked = momentum[row, i] + min(max(share * step * force[row, i], -hardest), hardest)
            position[row, i] = cosine * place + sine * kicked
            momentum[row, i] = cosine * kicked - sine * place


@numba.njit(error_model="numpy")
def half_kick(momentum: Array, force: Array, steps: Array) -> None:
    for row in range(momentum.shape[0]):
        step = steps[row]
        for i in range(momentum.shape[1]):
            momentum[row, i] += min(max(0.5 * step * force[row, i], -0.5 * HARDEST_KICK), 0.5 * HARDEST_KICK)
